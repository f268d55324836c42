"""Where a lane needs marks, and which ones a link allows."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.marks import label_of
from pwe3app.forwarding.rules import Port
from pwe3app.forwarding.templates.hops import IP_ETHERTYPES
from pwe3app.forwarding.templates.shape import Shape
from pwe3app.model.attachment import INNER_PORTS
from pwe3app.model.network import Link, Network
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.underlay import is_tunnel
from pwe3app.model.wrapping import Wrapping, width_of


class Crossing(NamedTuple):
    """A lane's way over one link."""

    sender: Port
    receiver: Port
    is_tag: bool
    width: int
    """How many numbers in a row its mark stands for."""

    @property
    def is_on_a_transport(self) -> bool:
        return self.sender.number >= INNER_PORTS

    @property
    def is_tunnel(self) -> bool:
        return is_tunnel(self.sender.number)

    def numbers(self, mark: int) -> range:
        """The outermost VLAN IDs or labels that its frames have, or their tunnel's key."""
        first = mark if self.is_tag or self.is_tunnel else label_of(mark)
        return range(first, first + self.width)

    def link_in(self, network: Network) -> Link | None:
        switch = network.switch_with_dpid.get(self.sender.dpid)
        return network.link_at(switch.name, self.sender.number) if switch else None

    def lease_in(self, network: Network) -> NumberSet | None:
        """The numbers that its link allows, if not all."""
        link = self.link_in(network)
        return None if link is None else link.vlans if self.is_tag else link.labels


def crossings(lane: Lane, links: range | None = None) -> list[Crossing]:
    """Over all its links, or over those that these hops send to."""
    ports = lane.ports
    found = [*map(_shared_crossing, ports[1:-1:2], ports[2::2], *_forms_on_links(lane.shape))]
    return found if links is None else found[links.start : links.stop]


_shared_crossing = lru_cache(maxsize=65536)(Crossing)


@lru_cache(maxsize=4096)
def _forms_on_links(shape: Shape) -> tuple[list[bool], list[int]]:
    """Whether each mark is a tag, and how many numbers it stands for."""
    changes = zip(shape.moves, shape.rewrites()[:-1], strict=False)
    links = [change.leaving if move.wire else () for move, change in changes]
    are_tags = [bool(x) and x[0].form.is_tag for x in links]
    are_typed = (len(x) == 1 and not (shape.frames or x[0].form.is_tag) for x in links)
    return are_tags, [len(IP_ETHERTYPES) if x else 1 for x in are_typed]


def crossing_into(port: Port, wrapping: Wrapping, *, frames: bool) -> Crossing:
    """From another domain. Our own port stands for both ends of that link."""
    return Crossing(port, port, wrapping[0].is_tag, width_of(wrapping, frames=frames))


def leases_at(network: Network, places: Iterable[Crossing]) -> list[NumberSet]:
    if not _has_leases(network):
        return []
    return [lease for each in places if (lease := each.lease_in(network)) is not None]


def keeps_to_leases(network: Network, lanes: Iterable[Lane]) -> bool:
    """False if a link no longer allows the mark that one of the lanes has on it."""
    return not _has_leases(network) or all(
        number in lease
        for lane in lanes
        for crossing, mark in zip(crossings(lane), lane.marks, strict=True)
        if (lease := crossing.lease_in(network)) is not None
        for number in crossing.numbers(mark)
    )


@lru_cache(maxsize=2)
def _has_leases(network: Network) -> bool:
    return any(link.vlans or link.labels for link in network.links.values())
