"""Runs the core's coroutines and timers. A task's priority is all that says who gives way."""

import heapq
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine, Generator, Iterable
from enum import IntEnum, auto
from functools import partial
from itertools import count
from types import coroutine
from typing import Any, TypeVar

from pwe3app.control.stepping import times
from pwe3app.control.stepping.tasks import Future, Signal

T = TypeVar("T")

_STEPS_PER_RUN = 8
_FEW_TASKS = 10


class Priority(IntEnum):
    """The order in which tasks run, and in which their rules reach a switch."""

    URGENT = 0
    """Failovers, and the loops that serve all other work."""
    REPAIR = auto()
    REQUEST = auto()
    BULK = auto()
    TIDYING = auto()
    """It can ``give_way`` to repairs."""
    ROUTINE = auto()
    """It can ``give_way`` to bulk requests too."""


class Task(Future[T]):
    __slots__ = ("body", "priority")

    def __init__(self, body: Coroutine[Any, Any, T], priority: Priority) -> None:
        super().__init__()
        self.body, self.priority = body, priority


class Scheduler:
    """``on_bug`` is given whatever is raised where nobody waits for it."""

    def __init__(self, now: float, on_bug: Callable[[Exception], None]) -> None:
        self.now = now
        self.is_halted = False
        """No task runs and no timer counts down, though both can be added."""
        self.on_bug = on_bug
        self._task: Task[Any] | None = None
        self._ready: list[deque[Task[Any]]] = [deque() for _ in Priority]
        self._pausing: list[Task[Any]] = []
        self._under_way: list[set[Task[Any]]] = [set() for _ in Priority]
        """Loops are left out, since they never end."""
        self._repaired = Signal()
        self._timers: dict[int, Callable[[], object]] = {}
        self._due: list[tuple[float, int]] = []
        """A heap, in which a cancelled timer stays until it comes to the top or many have."""
        self._numbers = count()

    @property
    def next_due(self) -> float | None:
        """When there is work to do next, if no event comes first."""
        if self.is_halted:
            return None
        if self._pausing or any(self._ready):
            return self.now
        while self._due and self._due[0][1] not in self._timers:
            heapq.heappop(self._due)
        return self._due[0][0] if self._due else None

    @property
    def priority(self) -> Priority:
        """That of the running task. What is done straight from an event is urgent."""
        return Priority.URGENT if self._task is None else self._task.priority

    @property
    def is_busy(self) -> bool:
        tasks = sum(map(len, self._ready)) + len(self._under_way[Priority.REPAIR])
        return tasks > _FEW_TASKS or bool(self._under_way[Priority.BULK])

    @property
    def time_to_give_way(self) -> float:
        is_outranked = self.priority is Priority.ROUTINE and self._under_way[Priority.BULK]
        return times.GIVE_WAY if is_outranked or self._under_way[Priority.REPAIR] else 0

    def has_more(self, priority: Priority) -> bool:
        """Whether work of that priority is about to bring more rules."""
        is_running = self._ready[priority] or any(x.priority is priority for x in self._pausing)
        # A large request is one task, and its checks wait for the very batch that is being filled.
        is_one_of_many = len(self._under_way[priority]) > _FEW_TASKS
        return bool(is_running) or (is_one_of_many and priority is not Priority.BULK)

    def spawn(self, body: Coroutine[Any, Any, T], priority: Priority | None = None) -> Task[T]:
        task = Task(body, self.priority if priority is None else priority)
        self._under_way[task.priority].add(task)
        self._wake(task)
        return task

    def start(self, body: Coroutine[Any, Any, None], priority: Priority) -> Task[None]:
        """Run a task that nobody waits for."""
        task = self.spawn(body, priority)
        task.when_done(partial(self._guarded, task.result))
        return task

    def keep(self, loop: Callable[[], Coroutine[Any, Any, None]], priority: Priority) -> Task[None]:
        """The same for a loop, which is started again if it raises."""

        async def again_and_again() -> None:
            while True:
                try:
                    return await loop()
                except Exception as error:
                    self.on_bug(error)
                await self.sleep(times.RESTART)

        self._count_out(task := self.start(again_and_again(), priority))
        return task

    def stop(self, task: Task[None]) -> None:
        """End another task where it waits. Its ``finally`` blocks run, and must not wait."""
        if not task.done:
            task.body.close()
            self._count_out(task)
            task.resolve(None)

    def go_on_at(self, priority: Priority) -> None:
        assert self._task is not None
        self._count_out(self._task)
        self._task.priority = priority
        self._under_way[priority].add(self._task)

    def later(self, seconds: float, callback: Callable[[], object]) -> int:
        return self.at(self.now + seconds, callback)

    def at(self, time: float, callback: Callable[[], object]) -> int:
        """Returns a number by which to ``cancel`` it."""
        self._timers[timer := next(self._numbers)] = callback
        heapq.heappush(self._due, (time, timer))
        return timer

    def cancel(self, timer: int) -> None:
        self._timers.pop(timer, None)
        if len(self._due) > 2 * len(self._timers) + _FEW_TASKS:
            self._due = sorted(each for each in self._due if each[1] in self._timers)

    async def wait(self, signal: Signal, condition: Callable[[], object], seconds: float) -> bool:
        """Until the condition holds, or for so long at most. Returns whether it holds."""
        if seconds > 0 and not condition():
            timer = self.later(seconds, signal.fire)
            try:
                await signal.until(lambda: condition() or timer not in self._timers)
            finally:
                self.cancel(timer)
        return bool(condition())

    async def sleep(self, seconds: float) -> None:
        await self.wait(Signal(), bool, seconds)

    async def give_way(self) -> None:
        """Routine work sits out its whole time, or all would start as an answer is written."""
        is_routine = self.priority is Priority.ROUTINE
        await self.wait(
            self._repaired, lambda: not (is_routine or self.time_to_give_way), self.time_to_give_way
        )

    async def pace(self, items: Iterable[T], at_a_time: int = 10) -> AsyncIterator[T]:
        """Go through many items without holding up events."""
        for index, item in enumerate(items, 1):
            yield item
            if index % at_a_time == 0:
                await pause()

    def resume(self, now: float) -> None:
        halted_for, self.now, self.is_halted = now - self.now, now, False
        self._due = [(due + halted_for, timer) for due, timer in self._due]

    def run(self, now: float) -> None:
        self.now = now
        while self._due and self._due[0][0] <= now:
            if callback := self._timers.pop(heapq.heappop(self._due)[1], None):
                self._guarded(callback)
        while self._pausing:
            self._wake(self._pausing.pop(0))
        for _ in range(_STEPS_PER_RUN):
            if (queue := next(filter(None, self._ready), None)) is None:
                break
            self._step(queue.popleft())

    def _wake(self, task: Task[Any]) -> None:
        self._ready[task.priority].append(task)

    def _step(self, task: Task[Any]) -> None:
        if task.done:
            return
        self._task = task
        try:
            awaited: Future[Any] | None = task.body.send(None)
        except StopIteration as stop:
            self._count_out(task)
            task.resolve(stop.value)
        except Exception as error:
            self._count_out(task)
            task.fail(error)
        else:
            if awaited is None:
                self._pausing.append(task)
            else:
                awaited.when_done(partial(self._wake, task))
        finally:
            self._task = None

    def _count_out(self, task: Task[Any]) -> None:
        self._under_way[task.priority].discard(task)
        if not self._under_way[Priority.REPAIR]:
            self._repaired.fire()

    def _guarded(self, callback: Callable[[], object]) -> None:
        try:
            callback()
        except Exception as error:
            self.on_bug(error)


@coroutine
def pause() -> Generator[None, None, None]:
    """Go on in the next run, which lets commands out and events in."""
    yield
