"""A domain as its owner publishes it: the border switches, and offers to cross between them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from pwe3app.model.functions import Stack

DEFAULT_DEPTH = 4
"""A client under as many labels as Open vSwitch can hold."""


class Room(NamedTuple):
    """What the tightest switches and links of a crossing leave to spare. More is better."""

    labels: float = inf
    """Negative if the crossing itself needs more than some switch holds."""
    frame_mtu: float = inf
    packet_mtu: float = inf
    """The largest payload of a client that is carried as frames, and of an ``ip`` client."""
    carries_frames: bool = True
    """False if a switch would have to open or close an Ethernet pseudowire, and cannot."""


class Clearance(NamedTuple):
    """All that the limits on a stack need to know of a crossing.

    The innermost protocol that an offer names may be the client, which is no label, or a layer over
    others that the domain never sees. So there is a room for either case.
    """

    depth: int = 1
    """The highest stack on the way, counted from that innermost protocol."""
    bare: Room = Room()
    wrapped: Room = Room()
    """With only the client beneath. The room over anything more follows from it."""

    def to_dict(self) -> dict[str, Any]:
        """What sets no limit is left out."""
        bare, wrapped = (
            {k: value for k, value in room._asdict().items() if value != Room._field_defaults[k]}
            for room in (self.bare, self.wrapped)
        )
        return {"depth": self.depth, "bare": bare, "wrapped": wrapped}


class Offer(NamedTuple):
    """Arrive at one border with these outer layers, and leave another with those in their place.

    The figures count the functions of both border switches, and the links inside the domain.
    """

    domain: str
    enter: str
    takes: Stack
    leave: str
    gives: Stack
    hops: int
    adaptations: int
    cost: float
    delay_ms: float
    clearance: Clearance

    @property
    def figures(self) -> tuple[int, int, float, float]:
        return self.hops, self.adaptations, self.cost, self.delay_ms

    def mirrored(self) -> "Offer":
        """The way back, which a symmetric domain has too."""
        return self._replace(enter=self.leave, takes=self.gives, leave=self.enter, gives=self.takes)

    def to_dict(self) -> dict[str, Any]:
        stacks = {"takes": list(self.takes), "gives": list(self.gives)}
        return self._asdict() | stacks | {"clearance": self.clearance.to_dict()}


@dataclass(frozen=True, slots=True)
class Summary:
    domain: str
    max_depth: int
    """Crossings that go deeper than this were not looked for."""
    is_complete: bool
    """No crossing goes deeper, so that the offers hold at any depth."""
    is_symmetric: bool
    """The mirror image of every crossing is feasible too."""
    wires: Mapping[str, str]
    """Of the protocols that the offers name."""
    borders: Mapping[str, int]
    """The most labels that each border switch holds."""
    offers: tuple[Offer, ...]
    file: str | None = field(default=None, compare=False)
    """The absolute path that it was read from. None if a network file held the summary itself."""
