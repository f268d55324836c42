"""The one sender of test frames: for links, their sizes, paths, switches and discovery."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Disconnected, Frame, Inject, Send, Write
from pwe3app.control.stepping.scheduler import Scheduler
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.switches.throttles import Throttles
from pwe3app.forwarding.rules import Port
from pwe3app.forwarding.stamps import STAMP, stamp_in, stamp_of

Listener = Callable[[Port, bytes], None]

_BACK_OFFS = (0.25, 0.5, 1, 2, 4, 4, 4, 4)
"""The longest waits before a volley that met a rate limit is sent again, in seconds."""


class Inconclusive(Exception):
    """Not even a small frame came back, so nothing is known about the others."""


class Probe(NamedTuple):
    frame: Frame
    """With the port where it goes in, and a ``STAMP`` somewhere in its payload."""
    exit: Port | None = None
    """Where it should come out, unless any port will do."""


@dataclass(eq=False)
class Probes:
    scheduler: Scheduler
    send: Send
    _random_bits: Callable[[], int]
    _listeners: dict[bytes, Listener] = field(default_factory=dict)
    throttles: Throttles = field(default_factory=Throttles)

    def listen(self, listener: Listener) -> bytes:
        """A new stamp. Each frame that comes with it goes to the listener, until ``forget``."""
        self._listeners[stamp := stamp_of(self._random_bits())] = listener
        return stamp

    def listen_for(self, stamp: bytes, listener: Listener) -> bool:
        """One that another domain will send. False if it is in use."""
        return self._listeners.setdefault(stamp, listener) is listener

    def forget(self, stamps: Iterable[bytes]) -> None:
        for stamp in stamps:
            del self._listeners[stamp]

    def take(self, at: Port, frame: bytes) -> bool:
        self.throttles.arrived(at.dpid, self.scheduler.now)
        if listener := self._listeners.get(stamp := stamp_in(frame)):
            listener(at, frame.replace(stamp, STAMP))
        return listener is not None

    async def back_off(self, longest: float) -> None:
        await self.scheduler.sleep(longest * (1 + self._random_bits() % 100) / 100)

    @contextmanager
    def volley(
        self, dpid: int, probes: Sequence[Probe], guard: Callable[[], None] = lambda: None
    ) -> Iterator["Volley"]:
        """``guard`` is called before each sending, and may raise to prevent it."""
        volley = Volley(self, dpid, guard)
        for probe in probes:
            volley.stamps[probe] = self.listen(partial(volley.take, probe))
        try:
            yield volley
        finally:
            self.forget(volley.stamps.values())


class Volley:
    """Probes that go in at one switch. One that comes back late still counts."""

    def __init__(self, probes: Probes, dpid: int, guard: Callable[[], None]) -> None:
        self.stamps: dict[Probe, bytes] = {}
        self.arrivals: dict[Probe, list[tuple[Port, bytes]]] = {}
        self.under_way = 0
        self._probes = probes
        self._dpid = dpid
        self._guard = guard
        self._tries = 0
        self._news = Signal()

    @property
    def missing(self) -> list[Probe]:
        return [probe for probe in self.stamps if probe not in self.arrivals]

    def take(self, probe: Probe, at: Port, frame: bytes) -> None:
        if probe.exit in (None, at):
            self.under_way -= 1
            if self._tries > 1 and probe not in self.arrivals:
                self._probes.throttles.arrived_at_another_try(at.dpid, self._probes.scheduler.now)
            self.arrivals.setdefault(probe, []).append((at, frame))
            self._news.fire()

    async def fire(
        self, pilot: Probe, seconds: float, lag: float = times.STRAGGLER, via: Sequence[int] = ()
    ) -> bool:
        """Send those that are missing, and a small *pilot* with them. False if that is lost.

        Once it is back, the others get only ``lag`` longer. So a test waits for no timeout, and a
        busy switch does not seem to lose frames. ``via`` are other switches that may be busy.

        A try that may have met a switch's rate limit does not count. Raises Inconclusive if no
        other can be had.
        """
        probes, dpids = self._probes, dict.fromkeys((self._dpid, *via))
        for longest in _BACK_OFFS:
            is_back = await self._fire_once(pilot, seconds, lag, dpids)
            if (is_back and not self.missing) or not probes.throttles.have_dropped(
                dpids, probes.scheduler.now
            ):
                return is_back
            await probes.back_off(longest)
        raise Inconclusive("a switch keeps dropping frames on their way to the controller")

    async def _fire_once(
        self, pilot: Probe, seconds: float, lag: float, dpids: Iterable[int]
    ) -> bool:
        self._guard()
        self._tries += 1
        wait, earlier = self._probes.scheduler.wait, len(self.arrivals.get(pilot, ()))
        frames = [
            probe.frame._replace(data=probe.frame.data.replace(STAMP, stamp))
            for probe, stamp in self.stamps.items()
            if probe is pilot or probe not in self.arrivals
        ]
        self.under_way += len(frames)
        self._probes.send(Inject(self._dpid, frames))

        def is_back() -> bool:
            return len(self.arrivals.get(pilot, ())) > earlier

        if not await wait(self._news, is_back, seconds):
            for dpid in dpids:
                self._probes.send(barrier := Write(dpid, []))
                with suppress(Disconnected):
                    await barrier.reply
        await wait(self._news, lambda: is_back() and not self.missing, lag)
        return is_back()
