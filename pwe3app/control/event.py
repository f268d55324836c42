"""One entry of the journal."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Event(NamedTuple):
    id: int
    """Rises from each event to the next, though not by one. It is below 2**53."""
    time: float
    kind: str
    service: str | None = None
    link: str | None = None
    switch: str | None = None
    actor: str | None = None
    """Who asked for it. None for what the network or the controller did unasked."""
    reason: str | None = None
    before: Mapping[str, Any] | None = None
    after: Mapping[str, Any] | None = None
    """Both hold JSON values: settings, a state or a path, as the kind has it."""
