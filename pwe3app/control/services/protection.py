"""Judgements on a circuit's detours: which would work, which are in use, and what has none."""

from collections.abc import Iterator, Sequence

from pwe3app.control.circuit import Detours, Route, bases_of, shared_risks, uncovered
from pwe3app.control.planning.crossings import keeps_to_leases
from pwe3app.control.services.service import Coverage, LiveCircuit, Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.fitting import fitted, worse_than
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Port
from pwe3app.model.framing import TAG_OR_LABEL_BYTES, header_bytes
from pwe3app.model.network import Wire

_NAMES_IN_A_REASON = 5


def detour_fault(topology: Topology, live: LiveCircuit, detour: Detour) -> str | None:
    """Why frames that took the detour would not get back to the working lane."""
    refusal = live.detour_rules.refusal
    if lack := _lack_of_groups(topology, detour):
        return lack
    for port in detour.ports:
        if refusal is not None and refusal[0] == port.dpid:
            return f"switch {topology.name_of(port.dpid)} refused a rule: {refusal[1]}"
        if fault := topology.fault_at(port):
            return fault
    if topology.obstacles or detour.lane.exit.hand_off:
        working = live.circuit.lanes[detour in live.circuit.detours[1]]
        for shortfall in worse_than(working, detour.lane, topology.lacking):
            if detour.forks <= shortfall.hop <= detour.rejoins:
                return shortfall.describe(detour.lane)
    return None


def dead_fork(topology: Topology, live: LiveCircuit) -> str | None:
    """The working lane's frames pass each fork's group too, and are lost where that fails."""
    ways = live.circuit.detours if topology.groupless else ()
    return next(filter(None, (_lack_of_groups(topology, x) for way in ways for x in way)), None)


def coverage(topology: Topology, live: LiveCircuit) -> Coverage:
    seen_as = (topology.version, live.detour_rules.refusal, live.service.spec)
    if live.coverage[0] != seen_as:
        detours = live.circuit.detours
        flaws = [_flaw(topology, live, each) for way in detours for each in way]
        in_turn = iter(flaws)
        there, back = (tuple(x for x in way if not next(in_turn)) for way in detours)
        live.coverage = seen_as, Coverage(flaws, *_gaps(topology, live, (there, back)))
    return live.coverage[1]


def note_up_to_date(topology: Topology, live: LiveCircuit) -> None:
    """Spares ``_is_outdated`` its work, for detours that were just planned and numbered."""
    live.detour_check = ((topology.network, topology.found), False)


def unprotected(topology: Topology, service: Service) -> list[str]:
    """The links, and under ``protect: node`` the switches, that it has no sound detour round."""
    spec, active = service.spec, service.active
    if spec is None or active is None or not spec.fast_reroute:
        return []
    return list(dict.fromkeys(coverage(topology, active).uncovered))


def lack_of_detours(topology: Topology, service: Service) -> str | None:
    active = service.active
    if active is None or service.spec is None or not service.spec.fast_reroute:
        return None
    if _is_outdated(topology, active):
        return "the network has changed since its detours were chosen"
    if names := unprotected(topology, service):
        lack = f"it has no detour round {describe(topology, active.circuit.route, names)}"
        lossy = ", ".join(sorted({f"link {bar.link}" for bar in active.bars}))
        return f"{lack}, and none may use {lossy}, where its frames were lost" if lossy else lack
    return next((f"its {clause}" for clause in coverage(topology, active).risks), None)


def describe(topology: Topology, route: Route, names: Sequence[str]) -> str:
    """The first few of what is unprotected, and any switch that is the cause."""
    network = topology.network
    words = [f"{'link' if name in network.links else 'switch'} {name}" for name in names]
    more = len(words) - _NAMES_IN_A_REASON
    text = ", ".join(words[:_NAMES_IN_A_REASON]) + (f" and {more} more" if more > 0 else "")
    for step in (step for path in route for step in path.steps):
        switch = network.switches.get(step.node)
        if switch and switch.dpid in topology.groupless and step.link and step.link.name in names:
            return f"{text}, and switch {step.node} has no fast-failover groups"
    return text


def would_gain(topology: Topology, live: LiveCircuit, detours: Detours) -> bool:
    """Whether a copy of the circuit with these detours is worth building, and can be built.

    A detour with a link that is down is better than none, since the link may come back.
    """
    if not topology.ready.issuperset(live.dpids):
        return False
    _, *now = coverage(topology, live)
    is_gain = [*map(len, _gaps(topology, live, detours))] < [*map(len, now)]
    is_drained = any(_drain_on(topology, x) for way in live.circuit.detours for x in way)
    return is_gain or is_drained or _is_outdated(topology, live)


def detours_in_use(topology: Topology, live: LiveCircuit) -> list[Detour]:
    """Those into which the switches are turning frames, by what they say of their ports."""
    ways = live.circuit.ways if topology.fault_among(live.ports) else []
    return [each for way in ways for each in _turns(topology, live, *way, sure=True) if each]


def go_round(topology: Topology, live: LiveCircuit, *, sure: bool) -> bool:
    """Whether detours take the frames round every fault on the circuit's ports, and there is one.

    Without ``sure``, a port counts as down when the one at the other end of its link is.
    """
    turns = [each for way in live.circuit.ways for each in _turns(topology, live, *way, sure=sure)]
    return bool(turns) and None not in turns


def _turns(
    topology: Topology, live: LiveCircuit, lane: Lane, detours: tuple[Detour, ...], *, sure: bool
) -> Iterator[Detour | None]:
    """The detours that a frame takes, one after another. None where it is lost."""
    forks, index = {each.forks: each for each in detours}, 0
    if topology.fault_at(Port(lane.hops[0].dpid, lane.hops[0].in_port)):
        yield None
        return
    while index < len(lane.hops):
        port = Port(lane.hops[index].dpid, lane.hops[index].out_port)
        if topology.fault_at(port):
            detour, far = forks.get(index), lane.hops[min(index + 1, len(lane.hops) - 1)]
            can_tell = sure and port.dpid in topology.facts
            ends = [port] if can_tell else [port, Port(far.dpid, far.in_port)]
            is_dead = any(topology.port_fault(x) and not topology.is_blocked(x) for x in ends)
            has_turned = is_dead or _is_closed(topology, port)
            if detour is None or not has_turned or detour_fault(topology, live, detour):
                yield None
                return
            yield detour
            index = len(lane.hops) - len(detour.lane.hops) + detour.rejoins
        index += 1


def _is_closed(topology: Topology, port: Port) -> bool:
    """The controller takes a miscabled or silent link's bucket out of its switch's groups."""
    watch = topology.watches.get(port)
    return watch is not None and watch.must_be_closed and port.dpid in topology.ready


def _lack_of_groups(topology: Topology, detour: Detour) -> str | None:
    if topology.groupless and (fork := detour.lane.hops[detour.forks]).dpid in topology.groupless:
        return f"switch {fork.switch} has no fast-failover groups"
    return None


def _flaw(topology: Topology, live: LiveCircuit, detour: Detour) -> str | None:
    return (
        detour_fault(topology, live, detour)
        or _drain_on(topology, detour)
        or _bottleneck_on(topology, live, detour)
        or _blind_spot_on(topology, live, detour)
        or ("the network has changed since it was chosen" if _is_outdated(topology, live) else None)
    )


def _gaps(topology: Topology, live: LiveCircuit, detours: Detours) -> tuple[list[str], list[str]]:
    """What these detours would leave uncovered, and the risks that they would share."""
    spec = live.service.spec
    switches, via = (spec.protect == "node", spec.via) if spec else (False, ())
    names = uncovered(live.circuit.route, detours, switches=switches)
    return names, shared_risks(topology.network, detours, via)


def _is_outdated(topology: Topology, live: LiveCircuit) -> bool:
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
            layers = len(step.stack) - 1
            most = header_bytes(frames=True, layers=layers, labels=layers) + TAG_OR_LABEL_BYTES
            if spec.mtu + most <= mtu:
                continue  # As on most links, it fits whatever those headers are.
            labels = sum(wires.get(layer) is Wire.MPLS for layer in step.stack[1:])
            headers = header_bytes(frames=lane.frames, layers=layers, labels=labels)
            if spec.mtu + headers + TAG_OR_LABEL_BYTES * lane.shape.carries_vlan > mtu:
                return f"link {step.link.name} has an MTU of only {mtu}"
    return None


def _drain_on(topology: Topology, detour: Detour) -> str | None:
    for step in detour.steps[:-1] if topology.drains else ():
        assert step.link is not None
        if step.link.name in topology.drains:
            return f"link {step.link.name} is drained"
        for end in step.link.ends:
            if end.node in topology.drains:
                return f"switch {end.node} is drained"
    return None
