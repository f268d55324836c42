"""Shared transports: the terms on which services ride one together.

A transport is a service of the controller's own, whose ends are inside two switches. To its riders
it is one more link, on which each has a label.
"""

from functools import lru_cache
from typing import Any

from pwe3app.model.attachment import Attachment, Attachments
from pwe3app.model.framing import ETHERNET_BYTES, TAG_OR_LABEL_BYTES, carries_frames
from pwe3app.model.network import Link, Network
from pwe3app.model.selection import Inside, Selection
from pwe3app.model.service import End, ServiceSpec

_PREFIX = "transport/"
"""No service's name has a slash."""
_IN_COMMON = (
    *("objective", "protect", "fast_reroute", "max_depth", "co_routed", "confine_tunnels"),
    *("priority", "revert_after_s", "mtu"),
)


class _InnerEnd(End):
    inside: Inside

    @property
    def selection(self) -> Selection:
        return self.inside


class TransportSpec(ServiceSpec):
    """Its ends name switches. Its bandwidth is that of its riders, and is not kept here."""

    protocol: str  # type: ignore[assignment]
    wrapping: int
    """The most bytes that lie between a rider's label and its payload."""
    number: int = 0
    """None has 0, which stands for any transport on these terms."""

    def __hash__(self) -> int:
        return hash((self.a, self.z, self.number))

    def circuit_fields(self) -> dict[str, object]:
        return {key: x for key, x in super().circuit_fields().items() if key != "number"}

    @property
    def ends(self) -> tuple[End, End]:
        inside = Inside(self.number, self.wrapping)
        a, z = (_InnerEnd.model_construct(at=str(at), inside=inside) for at in (self.a, self.z))
        return a, z

    def numbered(self, number: int) -> "TransportSpec":
        return self.model_copy(update={"number": number})


def name_of_transport(number: int) -> str:
    return f"{_PREFIX}{number}"


def number_of_transport(name: str) -> int:
    """0 for the name of any other service."""
    return int(name.removeprefix(_PREFIX)) if name.startswith(_PREFIX) else 0


def id_of_transport(number: int) -> str:
    return f"t{number}"


def why_alone(network: Network, spec: ServiceSpec, ends: Attachments) -> str | None:
    """What keeps it off every shared transport, apart from partners and the want of a path."""
    if spec.pinned:
        return "it is pinned"
    for end in ends.a, ends.z:
        if len(end.ports) != 1:
            return f"host {end.node} is not on exactly one switch port"
        if end.selection.kind.is_tunnel:
            return "one of its ends is a VXLAN tunnel"
        link = access_link(network, end)
        if link and not _is_plain(network, spec, ends.client, link, end.node):
            return f"the link {link.name} to its host restricts it"
    if (switch := ends.a.ports[0].node) == ends.z.ports[0].node:
        return f"both its ends are on switch {switch}"
    return None


def access_link(network: Network, end: Attachment) -> Link | None:
    """The link that a path crosses before its first switch, if it starts at a host."""
    return network.link_on_port.get(end.ports[0]) if end.node in network.hosts else None


def terms_for(
    network: Network, spec: ServiceSpec, ends: Attachments, *, carries_tag: bool
) -> list[TransportSpec]:
    """Those of the transports that it can ride. The first has room for any kind of end."""
    a, z, via = ends.a.ports[0].node, ends.z.ports[0].node, spec.via
    if z < a:
        a, z, via = z, a, via[::-1]
    if (delay := spec.max_delay_ms) is not None:
        links = filter(None, (access_link(network, end) for end in (ends.a, ends.z)))
        delay = round(delay - sum(link.delay_ms for link in links), 9)
        if delay < 0:
            return []
    wrappings = [0]
    if carries_frames(ends.client):
        wrappings = [ETHERNET_BYTES + TAG_OR_LABEL_BYTES, ETHERNET_BYTES][: 2 - carries_tag]
    fields = {name: getattr(spec, name) for name in _IN_COMMON}
    fields |= {"avoid": tuple(sorted({*spec.avoid})), "via": via, "max_delay_ms": delay}
    return [_terms(a=a, z=z, protocol=ends.client, wrapping=x, **fields) for x in wrappings]


@lru_cache(maxsize=8192)
def _terms(**fields: Any) -> TransportSpec:
    return TransportSpec(**fields)


def _is_plain(network: Network, spec: ServiceSpec, client: str, link: Link, host: str) -> bool:
    """A transport's search does not see the link, so it must have no say in the path."""
    is_named = link.name in spec.via or (
        spec.avoid and not {link.name, *link.risks}.isdisjoint(spec.avoid)
    )
    return (
        not (link.oneway or is_named)
        and (link.mtu is None or link.mtu >= spec.mtu)
        and (link.protocols is None or client in link.protocols)
        and client in network.hosts[host].protocols
    )
