"""What probe frames have shown of a lane."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Loss(NamedTuple):
    """Some kinds of frame do not get through one place of a lane as they should."""

    reason: str
    hop: int
    """The index of the hop that sends them over the link that is to blame."""
    is_total: bool
    """Whether nothing gets beyond it."""


@dataclass(eq=False)
class Verdict:
    """All lanes with the same hops, shape and MTU share one. Only ``checks.paths`` changes it."""

    mtu: int
    circuits: dict[Any, None] = field(default_factory=dict, repr=False)
    """Those that have such a lane. Each leaves as it is dropped."""
    losses: tuple[Loss, ...] = ()
    has_passed: bool = False
    is_due: bool = True
    is_awaited: bool = True
    """Its first check is still to end, and until then no service on it counts as up."""
    is_shunned: bool = False
    """It found a loss, and has not been checked again since no service used it."""
    doubt: str | None = None
    """Why its last check came to no conclusion."""
    failing: object = field(default=None, repr=False)
    """The kinds of frame that failed last time. While they stay so, the place is not sought."""
