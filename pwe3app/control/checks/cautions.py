"""Where a switch or a port keeps a service from being all that was asked for, unseen."""

from collections.abc import Iterator, Sequence

from pwe3app.control.links.sizing import LARGEST_PROBE, largest_probe_along
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import our_meter_ids
from pwe3app.model.limits import DEFAULT_MTU
from pwe3app.model.selection import BridgePort
from pwe3app.model.service import ServiceSpec
from pwe3app.model.underlay import Encapsulation, is_tunnel, tunnel_port


def cautions(topology: Topology, spec: ServiceSpec, lanes: Sequence[Lane]) -> list[str]:
    return list(dict.fromkeys(text for lane in lanes for text in _cautions(topology, spec, lane)))


def _cautions(topology: Topology, spec: ServiceSpec, lane: Lane) -> Iterator[str]:
    first = lane.hops[0]
    if (facts := topology.facts.get(first.dpid)) is None:
        return
    if lane.is_from_bridge_to_end and isinstance(lane.entry, BridgePort):
        if lane.entry.flood_mbps and not our_meter_ids(facts.max_meters):
            yield f"Switch {first.switch} has no meters, so floods from there are not limited."
    elif spec.bandwidth_mbps is not None and not our_meter_ids(facts.max_meters):
        yield (
            f"Switch {first.switch} has no meters, so the bandwidth is reserved but not enforced "
            "on the frames that enter there."
        )
    port = facts.ports.get(first.in_port)
    if is_tunnel(first.in_port):
        number, remote, _ = tunnel_port(first.in_port)
        spoke = topology.network.link_at(first.switch, number)
        needed = spec.mtu + Encapsulation.VXLAN.overhead(remote)
        if not (spoke and spoke.mtu and spoke.mtu >= spec.mtu):
            yield (
                f"No check sees beyond port {first.switch}:{number}. Full-size frames are lost "
                f"unless the way to {remote} has an MTU of {needed:,}, and 4 more for each tag."
            )
    elif port and port.is_tunnel and not _has_stated_mtu(topology, first.switch, first.in_port):
        yield (
            f"Port {first.switch}:{first.in_port} is a tunnel or patch port, and no check sees "
            f"beyond it. Full-size frames are lost unless the network under a tunnel has room for "
            f"its headers: an MTU of {spec.mtu + 50:,} for VXLAN, and 4 more for each tag. If it "
            "has, put the port on a link with an 'mtu' in the network file."
        )
    if spec.mtu > DEFAULT_MTU and all(hop.dpid in topology.facts for hop in lane.hops):
        checked = largest_probe_along(topology, lane)
        if checked < min(spec.mtu, LARGEST_PROBE):
            yield (
                f"Its path was checked with payloads of {checked:,} bytes only, since larger ones "
                "may crash a switch that is not Open vSwitch. Give its links an 'mtu'."
            )


def _has_stated_mtu(topology: Topology, switch: str, port: int) -> bool:
    links = topology.network.links_at.get(switch, ())
    return any(link.mtu and link.end_at(switch).port == port for link in links)
