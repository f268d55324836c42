"""The path queries behind a service."""

from functools import partial
from typing import Any

from pwe3app.forwarding.templates.shape import carries_vlan
from pwe3app.model.attachment import attach
from pwe3app.model.framing import TAG_OR_LABEL_BYTES, carries_frames
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Query


def service_queries(
    network: Network, spec: ServiceSpec, closed: frozenset[str] = frozenset(), **more: Any
) -> tuple[Query, Query]:
    """The way there and back, round what is ``closed``, with ``more`` fields of a query.

    Raises InvalidService.
    """
    ends = attach(network, spec)
    kinds, frames = (ends.a.selection.kind, ends.z.selection.kind), carries_frames(ends.client)
    carries_tag = carries_vlan(*kinds, frames=frames) or carries_vlan(*kinds[::-1], frames=frames)
    at_a, at_z = ((ends.client, *kind.layers) if kind.layers else () for kind in kinds)
    query = partial(
        Query,
        objective=spec.objective,
        protocol=ends.client,
        max_depth=spec.max_depth,
        installable=True,
        mtu=spec.mtu,
        customer_tag_bytes=TAG_OR_LABEL_BYTES if carries_tag else 0,
        avoid=closed.union(spec.avoid),
        max_delay_ms=spec.max_delay_ms,
        bandwidth_mbps=spec.bandwidth_mbps,
        co_routed=spec.co_routed,
        confine_tunnels=spec.confine_tunnels,
        **more,
    )
    a, z = ends.a.node, ends.z.node
    return (
        query(source=a, destination=z, via=spec.via, source_stack=at_a, destination_stack=at_z),
        query(
            source=z, destination=a, via=spec.via[::-1], source_stack=at_z, destination_stack=at_a
        ),
    )
