"""A question about a path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

Objective = Literal["hops", "adaptations", "cost", "delay"]
Disjoint = Literal["link", "node"]

Arc = tuple[str, str]
"""One direction of a link: the link's name, and the node that the packet leaves."""

Pause = Callable[[], None]
"""Called about once a millisecond during a search. It may run other work, or raise to stop."""


@dataclass(frozen=True, slots=True)
class Query:
    source: str
    destination: str
    objective: Objective = "hops"
    protocol: str | None = None
    max_depth: int | None = None
    installable: bool = False
    mtu: int | None = None
    """The client's payload. Left out, it is 1500 if ``installable`` and otherwise unchecked."""
    customer_tag_bytes: int = 0
    """A tag of the customer's that travels along, on top of ``mtu``, between switches."""
    avoid: frozenset[str] = frozenset()
    max_delay_ms: float | None = None
    bandwidth_mbps: float | None = None
    reserved_mbps: Mapping[Arc, float] = field(default_factory=dict)
    """Capacity that others already hold."""
    co_routed: bool = False
    confine_tunnels: bool = False
