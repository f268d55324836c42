"""Keeps one outside party's requests from crowding out all others."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from pwe3app.api.http.problems import Problem
from pwe3app.api.limits import OUTSIDER_AT_A_TIME, OUTSIDER_BURST, OUTSIDER_PER_SECOND


class Ration:
    """A token bucket, and a count of the requests under way."""

    def __init__(self) -> None:
        self._left, self._since = float(OUTSIDER_BURST), time.monotonic()
        self._under_way = 0

    @contextmanager
    def taken(self) -> Iterator[None]:
        now = time.monotonic()
        self._left = min(self._left + (now - self._since) * OUTSIDER_PER_SECOND, OUTSIDER_BURST)
        self._since = now
        if self._left < 1 or self._under_way >= OUTSIDER_AT_A_TIME:
            limit = f"{OUTSIDER_PER_SECOND} requests a second, and {OUTSIDER_AT_A_TIME} at a time"
            raise Problem(429, f"the limit is {limit}", headers={"Retry-After": "1"})
        self._left -= 1
        self._under_way += 1
        try:
            yield
        finally:
            self._under_way -= 1
