"""A priority queue for searches in which many things weigh the same."""

from heapq import heappop, heappush
from typing import TypeVar

T = TypeVar("T")

_BATCH = 16
"""The most that is handed out at once, so that the caller can pause in between."""


class Buckets(dict[int, list[T]]):
    """Add to it with ``buckets[weight].append(thing)``."""

    __slots__ = ("_weights",)

    def __init__(self) -> None:
        self._weights: list[int] = []

    def __missing__(self, weight: int) -> list[T]:
        heappush(self._weights, weight)
        return self.setdefault(weight, [])

    def take(self) -> tuple[int, list[T]]:
        """Remove some of the lightest things, and return them with their weight."""
        weight = self._weights[0]
        bucket = self[weight]
        if len(bucket) <= _BATCH:
            return heappop(self._weights), self.pop(weight)
        batch = bucket[-_BATCH:]
        del bucket[-_BATCH:]
        return weight, batch
