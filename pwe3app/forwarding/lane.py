"""One direction of a service, in the switches' own terms.

A lane holds all that its rules depend on. So the rules of a stored service stay the same whatever
has since happened to the network file.
"""

from functools import lru_cache
from typing import NamedTuple

from pwe3app.forwarding.rules import Meter, Port, shared_port
from pwe3app.forwarding.templates.hops import HopTemplate, templates
from pwe3app.forwarding.templates.shape import EndKind, Shape
from pwe3app.forwarding.wire import Move, client_of, move_of
from pwe3app.model.attachment import Attachment
from pwe3app.model.framing import carries_frames
from pwe3app.model.network import Network
from pwe3app.model.selection import WHOLE_PORT, Selection
from pwe3app.paths.path import Path


class Hop(NamedTuple):
    switch: str
    dpid: int
    in_port: int
    out_port: int
    move: Move


class Lane(NamedTuple):
    hops: tuple[Hop, ...]
    frames: bool
    """True for an Ethernet service, false for an IP service."""
    entry: Selection = WHOLE_PORT
    exit: Selection = WHOLE_PORT
    marks: tuple[int, ...] = ()
    """For each link between two hops, the number that tells this lane from all others there."""
    meter: Meter | None = None
    has_own_source: bool = True
    """Whether its pseudowires come from an address of the first switch. Those of the first release
    repeat the customer's, which a bridge on a link may refuse, and would have to learn."""

    @property
    def ports(self) -> list[Port]:
        """Where its frames enter and leave each switch, in order."""
        return [shared_port(x.dpid, port) for x in self.hops for port in (x.in_port, x.out_port)]

    @property
    def shape(self) -> Shape:
        moves = tuple([hop.move for hop in self.hops])
        return Shape(moves, self.frames, *_kinds_of(self.entry, self.exit), self.has_own_source)

    @property
    def templates(self) -> tuple[HopTemplate, ...]:
        return templates(self.shape)


@lru_cache(maxsize=8192)
def _kinds_of(entry: Selection, exit: Selection) -> tuple[EndKind, EndKind, bool]:
    keeps_vlan_id = (entry.inner_vlan or entry.vlan) == (exit.inner_vlan or exit.vlan)
    return EndKind.of(entry), EndKind.of(exit), keeps_vlan_id


def lay_lane(network: Network, path: Path, source: Attachment, destination: Attachment) -> Lane:
    """The lane along a path whose switches all have dpids and ports. It has no marks yet."""
    hops = []
    for index, step in enumerate(path.steps):
        if step.function is None:
            continue
        before = path.steps[index - 1].link if index else None
        entering = source.ports[0] if before is None else before.end_at(step.node)
        leaving = destination.ports[0] if step.link is None else step.link.end_at(step.node)
        dpid = network.switches[step.node].dpid
        assert dpid is not None
        assert entering.port is not None
        assert leaving.port is not None
        hops.append(Hop(step.node, dpid, entering.port, leaving.port, move_of(network, step)))
    return Lane(
        tuple(hops), carries_frames(client_of(path)), source.selection, destination.selection
    )
