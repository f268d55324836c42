"""One direction of a service, in the switches' own terms.

A lane holds all that its rules depend on. So the rules of a stored service stay the same whatever
has since happened to the network file.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from pwe3app.forwarding.rules import Meter, Port
from pwe3app.forwarding.wire import Move, Rewrite, client_of, move_of, rewrites
from pwe3app.model.attachment import Attachment
from pwe3app.model.framing import carries_frames
from pwe3app.model.network import Network
from pwe3app.paths.path import Path


class Hop(NamedTuple):
    switch: str
    dpid: int
    in_port: int
    out_port: int
    move: Move


@dataclass(frozen=True, slots=True)
class Lane:
    hops: tuple[Hop, ...]
    frames: bool
    """True for an Ethernet service, false for an IP service."""
    vlan_in: int | None = None
    vlan_out: int | None = None
    marks: tuple[int, ...] = ()
    """For each link between two hops, the number that tells this lane from all others there."""
    meter: Meter | None = None

    @property
    def rewrites(self) -> tuple[Rewrite, ...]:
        return _rewrites(tuple(hop.move for hop in self.hops), self.frames)

    @property
    def ports(self) -> list[Port]:
        return [Port(hop.dpid, port) for hop in self.hops for port in (hop.in_port, hop.out_port)]


@lru_cache(maxsize=4096)
def _rewrites(moves: tuple[Move, ...], frames: bool) -> tuple[Rewrite, ...]:
    return tuple(rewrites(moves, frames=frames))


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
    return Lane(tuple(hops), carries_frames(client_of(path)), source.vlan, destination.vlan)
