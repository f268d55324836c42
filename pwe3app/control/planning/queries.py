"""The path queries behind a service."""

from collections.abc import Collection
from functools import partial
from typing import Any

from pwe3app.forwarding.templates.shape import carries_vlan
from pwe3app.model.attachment import Attachments, attach
from pwe3app.model.framing import ETHERNET_BYTES, TAG_OR_LABEL_BYTES, carries_frames
from pwe3app.model.functions import Stack
from pwe3app.model.network import Network
from pwe3app.model.selection import EndKind, Inside
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Query


def carries_tag(ends: Attachments) -> bool:
    """Whether a tag of an end travels along, in either direction."""
    a, z, frames = ends.a.selection, ends.z.selection, carries_frames(ends.client)
    if isinstance(a, Inside):
        return a.wrapping > ETHERNET_BYTES
    return any(carries_vlan(x.kind, y.kind, frames=frames) for x, y in ((a, z), (z, a)))


def as_links(network: Network, names: Collection[str]) -> frozenset[str]:
    """A switch is avoided through its links, since a domain may have the same name."""
    at_switches = (link.name for name in names for link in network.links_at.get(name, ()))
    return frozenset(filter(network.link_named, names)).union(at_switches)


def service_queries(
    network: Network, spec: ServiceSpec, closed: frozenset[str] = frozenset(), **more: Any
) -> tuple[Query, Query]:
    """The way there and back, round what is ``closed``, with ``more`` fields of a query.

    Raises InvalidService.
    """
    return queries_between(attach(network, spec), spec, closed, **more)


def queries_between(
    ends: Attachments, spec: ServiceSpec, closed: frozenset[str] = frozenset(), **more: Any
) -> tuple[Query, Query]:
    kinds = ends.a.selection.kind, ends.z.selection.kind
    (in_a, out_a), (in_z, out_z) = (_stacks_at(kind, ends.client) for kind in kinds)
    query = partial(
        Query,
        objective=spec.objective,
        protocol=ends.client,
        max_depth=spec.max_depth,
        installable=True,
        mtu=spec.mtu,
        customer_tag_bytes=TAG_OR_LABEL_BYTES if carries_tag(ends) else 0,
        is_transport=kinds[0].is_inner,
        sealed_layers=max(kind.border.sealed_layers if kind.border else 0 for kind in kinds),
        avoid=closed.union(spec.avoid),
        max_delay_ms=spec.max_delay_ms,
        bandwidth_mbps=spec.bandwidth_mbps,
        co_routed=spec.co_routed,
        confine_tunnels=spec.confine_tunnels,
        **more,
    )
    a, z = ends.a.node, ends.z.node
    return (
        query(source=a, destination=z, via=spec.via, source_stack=in_a, destination_stack=out_z),
        query(
            source=z, destination=a, via=spec.via[::-1], source_stack=in_z, destination_stack=out_a
        ),
    )


def _stacks_at(kind: EndKind, client: str) -> tuple[Stack, Stack]:
    """With which frames arrive at an end, and leave there. A bare client is left out."""
    arriving, leaving = kind.border[:2] if kind.border else [(client, *kind.layers)] * 2
    return arriving if arriving[1:] else (), leaving if leaving[1:] else ()
