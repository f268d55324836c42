"""The effort that one query spends: when it pauses, and when it gives up."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from pwe3app.paths.errors import SearchGaveUp
from pwe3app.paths.query import Pause

_STEPS_BETWEEN_PAUSES = 400


class Work:
    """Counts steps of a microsecond or two each.

    Limits are in steps and not in seconds, so that a query has the same answer on every machine.
    """

    __slots__ = ("_limit", "_next_pause", "_pause", "spent")

    def __init__(self, pause: Pause | None = None) -> None:
        self.spent = 0
        self._pause = pause
        self._next_pause = _STEPS_BETWEEN_PAUSES
        self._limit: float = math.inf

    def spend(self, steps: int) -> None:
        self.spent += steps
        if self.spent >= self._next_pause:
            if self.spent > self._limit:
                raise SearchGaveUp("the search gave up at its limit of work; a path may exist")
            self._next_pause = self.spent + _STEPS_BETWEEN_PAUSES
            if self._pause is not None:
                self._pause()

    @contextmanager
    def at_most(self, steps: int) -> Iterator[None]:
        """Within the block, raise SearchGaveUp after this many further steps."""
        outer = self._limit
        self._limit = min(outer, self.spent + steps)
        try:
            yield
        finally:
            self._limit = outer
