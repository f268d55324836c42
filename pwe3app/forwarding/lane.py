"""One direction of a service, in the switches' own terms.

A lane holds all that its rules depend on. So the rules of a stored service stay the same whatever
has since happened to the network file.
"""

from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from pwe3app.forwarding.rules import Meter, Port, shared_port
from pwe3app.forwarding.templates.hops import HopTemplate, templates
from pwe3app.forwarding.templates.shape import Shape
from pwe3app.forwarding.wire import Move, client_of, move_of
from pwe3app.model.attachment import Attachment
from pwe3app.model.framing import carries_frames
from pwe3app.model.network import Network
from pwe3app.model.selection import WHOLE_PORT, BridgePort, Selection
from pwe3app.model.underlay import is_tunnel, with_key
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
    """False for an IP service. A transport does not look at what it carries, so for it True."""
    entry: Selection = WHOLE_PORT
    exit: Selection = WHOLE_PORT
    marks: tuple[int, ...] = ()
    """For each link between two hops, the number that tells this lane from all others there."""
    meter: Meter | None = None
    has_own_source: bool = True
    """Whether its pseudowires come from an address of the first switch. Those of the first release
    repeat the customer's, which a bridge on a link may refuse, and would have to learn."""

    @property
    def ports(self) -> tuple[Port, ...]:
        """Where its frames enter and leave each switch, in order."""
        return _ports_of(self.hops)

    @property
    def is_from_bridge_to_end(self) -> bool:
        """Such a lane has no rate to keep, so its meter is for that end's floods."""
        return isinstance(self.entry, BridgePort) and self.entry.is_an_end

    def keyed_ports(self, index: int) -> tuple[int, int]:
        """A hop's ports as its rules have them: a tunnel's with the lane's key there."""
        hop = self.hops[index]
        if hop.in_port > 0 and hop.out_port > 0:
            return hop.in_port, hop.out_port
        keys = (self.entry.key, *self.marks, self.exit.key)
        return with_key(hop.in_port, keys[index]), with_key(hop.out_port, keys[index + 1])

    @property
    def shape(self) -> Shape:
        hops, frames, entry, exit, _, _, has_own_source = self
        keeps_vlan_id = entry.delimiters[-1:] == exit.delimiters[-1:]
        moves = tuple(map(_move_of_hop, hops))
        return _shared_shape(moves, frames, entry.kind, exit.kind, keeps_vlan_id, has_own_source)

    @property
    def templates(self) -> tuple[HopTemplate, ...]:
        return templates(self.shape)


_shared_hop = lru_cache(maxsize=65536)(Hop)
_shared_shape = lru_cache(maxsize=4096)(Shape)
_move_of_hop = attrgetter("move")


@lru_cache(maxsize=8192)
def _ports_of(hops: tuple[Hop, ...]) -> tuple[Port, ...]:
    return tuple([shared_port(x.dpid, port) for x in hops for port in (x.in_port, x.out_port)])


def lay_lane(
    network: Network,
    path: Path,
    source: Attachment,
    destination: Attachment,
    first_hops: tuple[Hop, ...] = (),
) -> Lane:
    """The lane along a path whose switches all have dpids and ports. It has no marks yet."""
    start = len(first_hops) + (path.steps[0].function is None)
    hops, before = list(first_hops), path.steps[start - 1].link if start else None
    for step in path.steps[start:]:
        node, link = step.node, step.link
        if step.function is not None:
            _, in_port = source.ports[0] if before is None else before.end_at(node)
            _, out_port = destination.ports[0] if link is None else link.end_at(node)
            dpid = network.switches[node].dpid
            assert dpid is not None
            assert in_port is not None
            assert out_port is not None
            in_port = in_port if before else source.selection.on_port(in_port)
            out_port = out_port if link else destination.selection.on_port(out_port)
            move = move_of(network, step, to_a_tunnel=is_tunnel(out_port))
            hops.append(_shared_hop(node, dpid, in_port, out_port, move))
        before = link
    frames = source.selection.is_inner or carries_frames(client_of(path))
    return Lane(tuple(hops), frames, source.selection, destination.selection)
