"""Finds the largest frame that crosses a link."""

from collections.abc import Awaitable, Callable
from functools import partial

from pwe3app.control.stepping.commands import Frame, Inject, Send
from pwe3app.control.stepping.tasks import Future, Scheduler
from pwe3app.forwarding.probing.links import BARE, SMALLEST_PROBE, Cover, Heard, Journey, Probes
from pwe3app.forwarding.rules import Port

LARGEST_PROBE = 65_000
"""An OpenFlow message holds little more."""
_USUAL_SIZES = (9216, 9217, 9000, 9001, 1500, 1501, LARGEST_PROBE)
_TRIES = 4
_ANSWER_SECONDS = 2.0
_STRAGGLER_SECONDS = 0.01


class Inconclusive(Exception):
    """Not even a small frame came back, so nothing is known about larger ones."""


async def largest_that_fits(fits: Callable[[int], Awaitable[bool]], low: int, high: int) -> int:
    """By bisection, given that ``low`` fits. The usual MTUs are tried first."""
    while low < high:
        size = next((each for each in _USUAL_SIZES if low < each <= high), (low + high + 1) // 2)
        low, high = (size, high) if await fits(size) else (low, size - 1)
    return low


class Sizer:
    """Small and large probes take turns. A large one is lost if the next small one overtakes it.

    So a measurement waits for no timeout, and a slow controller cannot make a link look narrow.
    The small one leads, since Open vSwitch drops all of a batch after an oversized frame.
    """

    def __init__(self, scheduler: Scheduler, send: Send, probes: Probes) -> None:
        self._scheduler = scheduler
        self._send = send
        self._probes = probes
        self._awaited: dict[tuple[Port, Journey, int], Future[bool]] = {}

    def heard(self, probe: Heard) -> None:
        if answer := self._awaited.get((probe.sender, probe.journey, probe.size)):
            answer.resolve(True)

    async def measure(self, sender: Port, journey: Journey, cover: Cover = BARE) -> int | None:
        """The MTU, or None if the link takes all that can be sent. Raises Inconclusive."""
        fits = partial(self.fits, sender, journey, cover)
        mtu = await largest_that_fits(fits, SMALLEST_PROBE + 1, LARGEST_PROBE)
        # Some switches pass no large frame to or from the controller, whatever their ports take.
        if mtu == LARGEST_PROBE or not await self.fits(sender, Journey.SELF_TEST, cover, mtu + 1):
            return None
        return mtu

    async def fits(self, sender: Port, journey: Journey, cover: Cover, size: int) -> bool:
        """Raises Inconclusive."""
        chaser = SMALLEST_PROBE + 1  # No probe of the rounds has this size.
        frames = [
            Frame(sender.number, self._probes.self_test(sender, each), as_received=True)
            if journey is Journey.SELF_TEST
            else Frame(sender.number, self._probes.across(sender, cover, each))
            for each in (chaser, size)
        ]
        large = self._awaited[sender, journey, size] = Future()
        try:
            for _ in range(_TRIES):
                small = self._awaited[sender, journey, chaser] = Future()
                self._scheduler.later(_ANSWER_SECONDS, partial(small.resolve, False))
                self._send(Inject(sender.dpid, frames))
                if not await small and not large.done:
                    raise Inconclusive
                if not large.done:
                    await self._scheduler.sleep(_STRAGGLER_SECONDS)
                if large.done:
                    return True
            return False
        finally:
            self._awaited.pop((sender, journey, size), None)
            self._awaited.pop((sender, journey, chaser), None)
