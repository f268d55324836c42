"""Why a service should not count on one of its detours."""

from pwe3app.control.circuit import bases_of
from pwe3app.control.planning.crossings import keeps_to_leases
from pwe3app.control.services.service import LiveCircuit
from pwe3app.control.services.verdict import Loss
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.fitting import fitted, worse_than
from pwe3app.forwarding.detours import Detour
from pwe3app.model.framing import TAG_OR_LABEL_BYTES, header_bytes
from pwe3app.model.network import Wire
from pwe3app.model.selection import Inside


def flaw(topology: Topology, live: LiveCircuit, detour: Detour) -> str | None:
    return (
        fault_on(topology, live, detour)
        or next((loss.reason for loss in losses_on(live, detour)), None)
        or drain_on(topology, detour)
        or _bottleneck_on(topology, live, detour)
        or _blind_spot_on(topology, live, detour)
        or ("the network has changed since it was chosen" if is_outdated(topology, live) else None)
    )


def fault_on(topology: Topology, live: LiveCircuit, detour: Detour) -> str | None:
    """Why frames that took the detour would not get back to the working lane."""
    refusal = live.detour_rules.refusal
    if lack := _lack_of_groups(topology, detour):
        return lack
    for port in detour.ports:
        if refusal is not None and refusal[0] == port.dpid:
            return f"switch {topology.name_of(port.dpid)} refused a rule: {refusal[1]}"
        if fault := topology.fault_at(port):
            return fault
    if total := [loss.reason for loss in losses_on(live, detour) if loss.is_total]:
        return total[0]
    if topology.obstacles or detour.lane.exit.kind.hands_off:
        working = live.circuit.lanes[detour in live.circuit.detours[1]]
        for shortfall in worse_than(working, detour.lane, topology.lacking):
            if detour.forks <= shortfall.hop <= detour.rejoins:
                return shortfall.describe(detour.lane)
    return None


def losses_on(live: LiveCircuit, detour: Detour) -> list[Loss]:
    """What its check has found between its fork and the path, unless the path loses as much."""
    on_it = (x for x in live.losses_along(detour.lane) if detour.forks <= x.hop <= detour.rejoins)
    return [loss for loss in on_it if loss.is_total or not live.losses]


def dead_fork(topology: Topology, live: LiveCircuit) -> str | None:
    """The working lane's frames pass each fork's group too, and are lost where that fails."""
    ways = live.circuit.detours if topology.groupless else ()
    return next(filter(None, (_lack_of_groups(topology, x) for way in ways for x in way)), None)


def is_outdated(topology: Topology, live: LiveCircuit) -> bool:
    """Whether some detour no longer suits the network or its switches."""
    circuit, network = live.circuit, topology.network
    if live.detour_check[0] != (network, topology.found):
        detours = [each for way in circuit.detours for each in way]
        is_outdated = (
            bases_of(network).of_detours(circuit.detours) != circuit.detour_basis
            or not keeps_to_leases(network, (each.lane for each in detours))
            or any(fitted(x.lane, topology.found, x.forks) is not x.lane for x in detours)
        )
        live.detour_check = ((network, topology.found), is_outdated)
    return live.detour_check[1]


def note_up_to_date(topology: Topology, live: LiveCircuit) -> None:
    """Spares ``is_outdated`` its work, for detours that were just planned and numbered."""
    live.detour_check = ((topology.network, topology.found), False)


def drain_on(topology: Topology, detour: Detour) -> str | None:
    for step in detour.steps[:-1] if topology.drained else ():
        assert step.link is not None
        if drain := topology.drain_of(step.link):
            return f"{drain} is drained"
        for end in step.link.ends:
            if end.node in topology.drained:
                return f"switch {end.node} is drained"
    return None


def _lack_of_groups(topology: Topology, detour: Detour) -> str | None:
    if topology.groupless and (fork := detour.lane.hops[detour.forks]).dpid in topology.groupless:
        return f"switch {fork.switch} has no fast-failover groups"
    return None


def _blind_spot_on(topology: Topology, live: LiveCircuit, detour: Detour) -> str | None:
    """While a switch of the path is away too, that says it all, and nothing can be rebuilt."""
    unseen = topology.unseen_links
    for step in detour.steps[:-1] if unseen and topology.ready.issuperset(live.dpids) else ():
        if step.link and (switch := unseen.get(step.link.name)):
            return f"link {step.link.name} cannot be tested: switch {switch} is not connected"
    return None


def _bottleneck_on(topology: Topology, live: LiveCircuit, detour: Detour) -> str | None:
    """Probes may have found a link to be narrower than the file says."""
    spec, lane, wires = live.service.spec, detour.lane, topology.network.protocols
    narrow = topology.narrow_links
    for step in detour.steps[:-1] if narrow else ():
        if spec and step.link and (mtu := narrow.get(step.link.name)):
            inside = step.stack[1 : len(step.stack) - bool(step.link.underlay)]
            layers = len(inside) + lane.entry.is_inner
            most = header_bytes(frames=True, layers=layers, labels=layers) + TAG_OR_LABEL_BYTES
            if spec.mtu + most <= mtu:
                continue  # As on most links, it fits whatever those headers are.
            labels = sum(wires.get(layer) is Wire.MPLS for layer in inside)
            headers = header_bytes(frames=lane.frames, layers=layers, labels=labels)
            if step.link.underlay and not layers:
                headers = 0
            elif isinstance(lane.entry, Inside):
                headers = TAG_OR_LABEL_BYTES * layers + lane.entry.wrapping
            if spec.mtu + headers + TAG_OR_LABEL_BYTES * lane.shape.carries_vlan > mtu:
                return f"link {step.link.name} has an MTU of only {mtu}"
    return None
