"""What probe frames have shown of a path."""

from dataclasses import dataclass
from typing import NamedTuple

from pwe3app.forwarding.rules import Port


class Loss(NamedTuple):
    """Some kinds of frame do not get through one place of a lane as they should."""

    reason: str
    hop: int
    """The index of the hop that sends them over the link that is to blame."""
    is_total: bool
    """Whether nothing gets beyond it."""


@dataclass(eq=False)
class Verdict:
    """All circuits with the same hops and shape share one. Only ``checks.paths`` changes it."""

    ports: frozenset[Port]
    """Those on its links."""
    mtu: int
    losses: tuple[tuple[Loss, ...], tuple[Loss, ...]] = ((), ())
    """There and back."""
    has_passed: bool = False
    is_due: bool = True
    is_awaited: bool = True
    """Its first check is about to end, and until then no service on it counts as up."""

    @property
    def reason(self) -> str | None:
        losses = self.losses[0] + self.losses[1]
        return "; ".join(dict.fromkeys(each.reason for each in losses)) if losses else None

    @property
    def is_total(self) -> bool:
        return any(self.losses) and any(each.is_total for way in self.losses for each in way)
