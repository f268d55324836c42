"""A question about a path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from pwe3app.model.functions import Function, Stack
from pwe3app.model.summary import Offer
from pwe3app.paths.path import Objective as Objective
from pwe3app.paths.path import Path

Disjoint = Literal["link", "node"]

Arc = tuple[str, str]
"""One direction of a link: the link's name, and the node that the packet leaves."""

Barred = frozenset[tuple[str, Function]]
"""Switches, each with a function that it has in the file and is not to apply."""

Pause = Callable[[], None]
"""Called about once a millisecond during a search. It may run other work, or raise to stop."""


@dataclass(frozen=True, slots=True)
class Query:
    """A switch at either end applies one function, like every other switch on the path."""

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
    """Switches, links, domains and risks."""
    max_delay_ms: float | None = None
    bandwidth_mbps: float | None = None
    reserved_mbps: Mapping[Arc, float] = field(default_factory=dict)
    """Capacity that others already hold."""
    co_routed: bool = False
    confine_tunnels: bool = False
    via: tuple[str, ...] = ()
    """The *waypoints*: switches and links to cross, in this order."""
    diverse_from: tuple[Path, ...] = ()
    """Paths with which to share no link and no risk, access links aside."""
    source_stack: Stack = ()
    """What arrives at the source switch, before its function. Left out, a bare client."""
    destination_stack: Stack = ()
    """What leaves the destination switch, after its function. Left out, a bare client."""
    sealed_layers: int = 0
    """How many of the innermost protocols of those two stacks stay buried all the way."""
    opened_in: tuple[str | None, ...] = ()
    """For ``confine_tunnels``, the domain where each tunnel of ``source_stack`` opened, innermost
    first. Left out, they all opened in the source's."""
    closed_in: tuple[str | None, ...] = ()
    """Likewise where each tunnel of ``destination_stack`` will close."""
    barred: Barred = frozenset()
    barred_offers: frozenset[Offer] = frozenset()
    is_transport: bool = False
    """The first switch opens a layer of labels, and only the last closes it. Beneath that lies one
    more label, a rider's. It needs ``installable``."""
