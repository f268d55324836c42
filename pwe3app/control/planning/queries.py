"""The path queries behind a service."""

from dataclasses import replace

from pwe3app.model.attachment import attach
from pwe3app.model.framing import TAG_OR_LABEL_BYTES, carries_frames
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Query


def service_queries(network: Network, spec: ServiceSpec) -> tuple[Query, Query]:
    """The way there and the way back, with everything up. Raises InvalidService."""
    ends = attach(network, spec)
    carries_tag = carries_frames(ends.client) and None not in (ends.a.vlan, ends.z.vlan)
    forward = Query(
        ends.a.node,
        ends.z.node,
        objective=spec.objective,
        protocol=ends.client,
        max_depth=spec.max_depth,
        installable=True,
        mtu=spec.mtu,
        customer_tag_bytes=TAG_OR_LABEL_BYTES if carries_tag else 0,
        avoid=frozenset(spec.avoid),
        via=spec.via,
        max_delay_ms=spec.max_delay_ms,
        bandwidth_mbps=spec.bandwidth_mbps,
        co_routed=spec.co_routed,
        confine_tunnels=spec.confine_tunnels,
    )
    return forward, replace(
        forward, source=ends.z.node, destination=ends.a.node, via=spec.via[::-1]
    )
