"""Keys that wait for work: each at most once, by priority, rank and due time."""

from collections import OrderedDict, defaultdict
from collections.abc import Hashable
from functools import partial
from typing import Generic, TypeVar

from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.stepping.tasks import Signal

Key = TypeVar("Key", bound=Hashable)


class WorkQueue(Generic[Key]):
    """Each priority has a worker of its own. Within one, the highest rank comes first."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.changed: defaultdict[Priority, Signal] = defaultdict(Signal)
        self._scheduler = scheduler
        self._lines: dict[Priority, dict[int, OrderedDict[Key, None]]] = {x: {} for x in Priority}
        self._places: dict[Key, tuple[Priority, int]] = {}
        self._timers: dict[Key, int] = {}

    def __contains__(self, key: Key) -> bool:
        return key in self._places or key in self._timers

    def priority_of(self, key: Key) -> Priority | None:
        """None unless it is due."""
        return self._places[key][0] if key in self._places else None

    def add(self, key: Key, priority: Priority, rank: int = 0) -> None:
        """In the place of wherever it was."""
        if self._places.get(key) != (priority, rank):
            self.discard(key)
            self._places[key] = priority, rank
            line = self._lines[priority]
            if rank not in line:
                line[rank] = OrderedDict()
                self.changed[priority].fire()
            line[rank][key] = None

    def add_at(self, time: float, key: Key, priority: Priority, rank: int = 0) -> None:
        self.discard(key)
        self._timers[key] = self._scheduler.at(time, partial(self.add, key, priority, rank))

    def discard(self, key: Key) -> None:
        if key in self._timers:
            self._scheduler.cancel(self._timers.pop(key))
        elif key in self._places:
            priority, rank = self._places.pop(key)
            line = self._lines[priority]
            del line[rank][key]
            if not line[rank]:
                del line[rank]

    def top_rank(self, priority: Priority) -> int | None:
        return max(self._lines[priority], default=None)

    def pop(self, priority: Priority) -> Key | None:
        if not (line := self._lines[priority]):
            return None
        self.discard(key := next(iter(line[max(line)])))
        return key

    async def until_any(self, priority: Priority) -> None:
        await self.changed[priority].until(lambda: self._lines[priority])
