"""Coroutines with no event loop behind them.

The core's long operations read best as straight-line code, but the core must not block or do I/O.
So they are coroutines that wait on futures, and whoever carries out a command resolves its future.
The same events in the same order give the same run, in a test as under Ryu.
"""

import heapq
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")
_Queue = deque[Callable[[], object]]

_STEPS_PER_RUN = 4
_FEW_TASKS = 10
_LONGEST_RUSH_SECONDS = 2.0


class Future(Generic[T]):
    """A result that is not there yet. Only the first outcome that it is given counts."""

    __slots__ = ("_callbacks", "_error", "_value", "done")

    def __init__(self) -> None:
        self.done = False
        self._value: T | None = None
        self._error: Exception | None = None
        self._callbacks: list[Callable[[], object]] = []

    def resolve(self, value: T) -> None:
        if not self.done:
            self._value = value
            self._finish()

    def fail(self, error: Exception) -> None:
        if not self.done:
            self._error = error
            self._finish()

    def result(self) -> T:
        assert self.done
        if self._error is not None:
            raise self._error
        return cast(T, self._value)

    def when_done(self, callback: Callable[[], object]) -> None:
        if self.done:
            callback()
        else:
            self._callbacks.append(callback)

    def __await__(self) -> Generator["Future[T]", None, T]:
        if not self.done:
            yield self
        return self.result()

    def _finish(self) -> None:
        self.done = True
        for callback in self._callbacks:
            callback()
        self._callbacks.clear()


class Signal:
    """Lets tasks wait for a condition. Whoever may have changed the condition fires the signal."""

    __slots__ = ("_next",)

    def __init__(self) -> None:
        self._next: Future[None] | None = None

    def fire(self) -> None:
        waiting, self._next = self._next, None
        if waiting is not None:
            waiting.resolve(None)

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._next = self._next or Future()
            await self._next


class Lock:
    """Admits a number of tasks at a time, first come first served."""

    __slots__ = ("_free", "_waiting")

    def __init__(self, places: int = 1) -> None:
        self._free = places
        self._waiting: list[Future[None]] = []

    async def __aenter__(self) -> None:
        if self._free:
            self._free -= 1
        else:
            self._waiting.append(Future())
            await self._waiting[-1]

    async def __aexit__(self, *_: object) -> None:
        if self._waiting:
            self._waiting.pop(0).resolve(None)
        else:
            self._free += 1


class _Activity:
    """Counts the tasks that are inside it."""

    def __init__(self) -> None:
        self.tasks = 0
        self.ended = Signal()

    def __enter__(self) -> None:
        self.tasks += 1

    def __exit__(self, *_: object) -> None:
        self.tasks -= 1
        if not self.tasks:
            self.ended.fire()


class Scheduler:
    def __init__(self, now: float) -> None:
        self.now = now
        self.is_halted = False
        """No task runs and no timer counts down, though both can be added."""
        self._ready: _Queue = deque()
        self._urgent: _Queue = deque()
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()
        self._rush = _Activity()
        self.bulk_work = _Activity()
        self.burst_end: Future[None] = Future()
        self.burst_end.resolve(None)

    @property
    def next_due(self) -> float | None:
        """When there is work to do next, if no event comes first."""
        if self.is_halted:
            return None
        if self._urgent or self._ready:
            return self.now
        return self._timers[0][0] if self._timers else None

    @property
    def is_busy(self) -> bool:
        return len(self._ready) + self._rush.tasks > _FEW_TASKS

    def spawn(self, task: Coroutine[Any, Any, T], *, urgent: bool = False) -> Future[T]:
        """An urgent task never waits behind a thousand others that are ready too."""
        outcome: Future[T] = Future()
        queue = self._urgent if urgent else self._ready
        queue.append(partial(self._resume, task, outcome, queue))
        return outcome

    def start(self, task: Coroutine[Any, Any, None], *, urgent: bool = False) -> None:
        """Run a task that nobody waits for. An error in it is a bug, and leaves through ``run``."""
        outcome = self.spawn(task, urgent=urgent)
        outcome.when_done(lambda: self._ready.append(outcome.result))

    def later(self, seconds: float, callback: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (self.now + seconds, next(self._order), callback))

    def sleep(self, seconds: float) -> Future[None]:
        """With 0, resumes in the next run, which lets waiting events in."""
        alarm: Future[None] = Future()
        self.later(seconds, partial(alarm.resolve, None))
        return alarm

    @contextmanager
    def rush(self) -> Iterator[None]:
        """Marks work that traffic is waiting for."""
        self.burst_end.resolve(None)
        with self._rush, self.bulk_work:
            yield

    @contextmanager
    def burst(self) -> Iterator[None]:
        """Marks a run of work whose results are best handled together, unless there is a rush."""
        if self.burst_end.done and not self._rush.tasks:
            self.burst_end = Future()
        try:
            yield
        finally:
            self.burst_end.resolve(None)

    async def after_rush(self) -> None:
        """Housekeeping gives way to such work, though not for ever."""
        if self._rush.tasks:
            deadline = self.now + _LONGEST_RUSH_SECONDS
            self.later(_LONGEST_RUSH_SECONDS, self._rush.ended.fire)
            await self._rush.ended.until(lambda: not self._rush.tasks or self.now >= deadline)

    async def after_bulk_work(self) -> None:
        """Routine inspections, for which nobody waits, also give way to large requests.

        Each sits out its whole time. Or all would start together, just as the answer is written.
        """
        if self.bulk_work.tasks:
            await self.sleep(_LONGEST_RUSH_SECONDS)

    async def pace(self, items: Iterable[T], at_a_time: int = 10) -> AsyncIterator[T]:
        """Go through many items without holding up events."""
        for index, item in enumerate(items, 1):
            yield item
            if index % at_a_time == 0:
                await self.sleep(0)

    def resume(self, now: float) -> None:
        halted_for, self.now, self.is_halted = now - self.now, now, False
        self._timers = [(due + halted_for, order, call) for due, order, call in self._timers]

    def run(self, now: float) -> None:
        self.now = now
        while self._timers and self._timers[0][0] <= now:
            heapq.heappop(self._timers)[2]()
        for queue in self._urgent, self._ready:
            for _ in range(_STEPS_PER_RUN):
                if queue:
                    queue.popleft()()

    def _resume(self, task: Coroutine[Any, Any, T], outcome: Future[T], queue: _Queue) -> None:
        try:
            awaited: Future[Any] = task.send(None)
        except StopIteration as stop:
            outcome.resolve(stop.value)
        except Exception as error:
            outcome.fail(error)
        else:
            awaited.when_done(partial(queue.append, partial(self._resume, task, outcome, queue)))
