"""Tells when a switch drops frames on their way to the controller, as a rate limit makes it do.

No switch reports that. But a limit first lets a burst through, and what it then drops arrives once
it is sent again. A fault on a path loses the same frames every time.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from math import inf

from pwe3app.control.stepping import times

_BURST = 20
"""Open vSwitch's tightest limit passes 25 frames at once, and 100 a second."""


class Throttles:
    def __init__(self) -> None:
        self._arrivals: defaultdict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_BURST))
        self._crowded_at: dict[int, float] = {}
        self._dropped_at: dict[int, float] = {}

    def arrived(self, dpid: int, now: float) -> None:
        arrivals = self._arrivals[dpid]
        arrivals.append(now)
        if len(arrivals) == _BURST and now < arrivals[0] + times.CROWD:
            self._crowded_at[dpid] = now

    def arrived_at_another_try(self, dpid: int, now: float) -> None:
        if now < self._crowded_at.get(dpid, -inf) + times.ROUND:
            self._dropped_at[dpid] = now

    def have_dropped(self, dpids: Iterable[int], now: float) -> bool:
        """Whether a probe that should have come from one of these may have met the limit."""
        return any(now < self._dropped_at.get(dpid, -inf) + times.THROTTLED for dpid in dpids)
