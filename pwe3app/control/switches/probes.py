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
from pwe3app.forwarding.rules import Port
from pwe3app.forwarding.stamps import STAMP, stamp_in, stamp_of

Listener = Callable[[Port, bytes], None]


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

    def listen(self, listener: Listener) -> bytes:
        """A new stamp. Each frame that comes with it goes to the listener, until ``forget``."""
        self._listeners[stamp := stamp_of(self._random_bits())] = listener
        return stamp

    def forget(self, stamps: Iterable[bytes]) -> None:
        for stamp in stamps:
            del self._listeners[stamp]

    def take(self, at: Port, frame: bytes) -> bool:
        if listener := self._listeners.get(stamp := stamp_in(frame)):
            listener(at, frame.replace(stamp, STAMP))
        return listener is not None

    @contextmanager
    def volley(self, dpid: int, probes: Sequence[Probe]) -> Iterator["Volley"]:
        volley = Volley(self, dpid)
        for probe in probes:
            volley.stamps[probe] = self.listen(partial(volley.take, probe))
        try:
            yield volley
        finally:
            self.forget(volley.stamps.values())


class Volley:
    """Probes that go in at one switch. One that comes back late still counts."""

    def __init__(self, probes: Probes, dpid: int) -> None:
        self.stamps: dict[Probe, bytes] = {}
        self.arrivals: dict[Probe, list[tuple[Port, bytes]]] = {}
        self.under_way = 0
        self._probes = probes
        self._dpid = dpid
        self._news = Signal()

    @property
    def missing(self) -> list[Probe]:
        return [probe for probe in self.stamps if probe not in self.arrivals]

    def take(self, probe: Probe, at: Port, frame: bytes) -> None:
        if probe.exit in (None, at):
            self.under_way -= 1
            self.arrivals.setdefault(probe, []).append((at, frame))
            self._news.fire()

    async def fire(
        self, pilot: Probe, seconds: float, lag: float = times.STRAGGLER, via: Iterable[int] = ()
    ) -> bool:
        """Send those that are missing, and a small *pilot* with them. False if that is lost.

        Once it is back, the others get only ``lag`` longer. So a test waits for no timeout, and a
        busy switch does not seem to lose frames. ``via`` are other switches that may be busy.
        """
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
            for dpid in dict.fromkeys((self._dpid, *via)):
                self._probes.send(barrier := Write(dpid, []))
                with suppress(Disconnected):
                    await barrier.reply
        await wait(self._news, lambda: is_back() and not self.missing, lag)
        return is_back()
