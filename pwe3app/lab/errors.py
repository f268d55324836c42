"""How a lab fails, and waiting that fails in the same way."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class LabError(Exception):
    """The lab cannot be built, or something in it did not happen. The message says which."""


class Timeout(LabError):
    pass


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = 20) -> T:
    """The first true value of the condition. ``what`` completes "gave up waiting for"."""
    start, pause = time.monotonic(), 0.005
    while not (value := condition()):
        if (waited := time.monotonic() - start) > seconds:
            raise Timeout(f"gave up waiting for {what} after {seconds:g} s")
        time.sleep(pause)
        # Asking may cost a request, so a long wait asks less often.
        pause = min(pause * 1.5, 0.1 if waited < 1 else 0.3)
    return value
