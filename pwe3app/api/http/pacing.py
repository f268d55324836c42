"""Keeps the API's work from holding up failovers and echo replies, which share its one thread."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http.problems import Problem
from pwe3app.host.runtime import pause

T = TypeVar("T")

_SLICE_SECONDS = 0.001

_turn = hub.Semaphore()
_costly = hub.Semaphore(limits.COSTLY_AT_A_TIME)
_slice_ends = 0.0


def give_way() -> None:
    """Pause, if the API has had its slice of time. Cheap enough to call for every item.

    Requests queue for the next slice, so that a hundred of them delay a failover no more than one.
    """
    global _slice_ends
    if time.monotonic() > _slice_ends:
        with _turn:
            pause()
        _slice_ends = time.monotonic() + _SLICE_SECONDS


def paced(items: Iterable[T]) -> Iterator[T]:
    for item in items:
        give_way()
        yield item


@contextmanager
def costly_work() -> Iterator[None]:
    """Wait for one of the few places for work that takes much memory or loads the switches."""
    if not _costly.acquire(timeout=limits.SEARCH_SECONDS):
        detail = f"{limits.COSTLY_AT_A_TIME} queries or traces are under way; try again later"
        raise Problem(503, detail, headers={"Retry-After": str(limits.SEARCH_SECONDS)})
    try:
        yield
    finally:
        _costly.release()
