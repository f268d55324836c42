"""Coroutines with no event loop behind them.

The core's long operations read best as straight-line code, but the core must not block or do I/O.
So they are coroutines that wait on futures, and whoever carries out a command resolves its future.
The same events in the same order give the same run, in a test as under Ryu.
"""

from collections.abc import Callable, Generator
from typing import Generic, TypeVar, cast

T = TypeVar("T")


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
            return
        self._waiting.append(turn := Future[None]())
        try:
            await turn
        except GeneratorExit:  # The task was stopped.
            self._pass_on() if turn.done else self._waiting.remove(turn)
            raise

    async def __aexit__(self, *_: object) -> None:
        self._pass_on()

    def _pass_on(self) -> None:
        if self._waiting:
            self._waiting.pop(0).resolve(None)
        else:
            self._free += 1
