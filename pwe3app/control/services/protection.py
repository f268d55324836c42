"""What a service's detours and its backup leave unprotected, and whether others would do better."""

import math
from collections.abc import Sequence

from pwe3app.control.circuit import Detours, Route, shared_risks, uncovered
from pwe3app.control.services import detour_flaws
from pwe3app.control.services.reasons import Cause, Reason
from pwe3app.control.services.service import Coverage, LiveCircuit, Service
from pwe3app.control.switches.topology import Topology
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths import sharing
from pwe3app.paths.sharing import Element

_NAMES_IN_A_REASON = 5


def coverage(topology: Topology, live: LiveCircuit) -> Coverage:
    losses = [verdict.losses for verdict in live.verdicts]
    seen_as = (topology.version, live.detour_rules.refusal, live.service.spec, losses)
    if live.coverage[0] != seen_as:
        detours = live.circuit.detours
        flaws = [detour_flaws.flaw(topology, live, each) for way in detours for each in way]
        in_turn = iter(flaws)
        there, back = (tuple(x for x in way if not next(in_turn)) for way in detours)
        live.coverage = (
            seen_as,
            Coverage(flaws, *_gaps(topology, live, live.circuit.route, (there, back))),
        )
    return live.coverage[1]


def unprotected(topology: Topology, service: Service) -> list[str]:
    """The links, and under ``protect: node`` the switches, that it has no sound detour round."""
    spec, active = service.spec, service.own_path
    if spec is None or active is None or not spec.fast_reroute:
        return []
    return list(dict.fromkeys(coverage(topology, active).uncovered))


def lack_of_detours(topology: Topology, service: Service) -> Reason | None:
    active = service.own_path
    if active is None or service.spec is None or not service.spec.fast_reroute:
        return None
    if detour_flaws.is_outdated(topology, active):
        return Reason(Cause.OUTDATED_DETOURS)
    if names := unprotected(topology, service):
        return Reason(Cause.NO_DETOUR, describe(topology, active.circuit.route, names))
    return next((Reason(Cause.RISKY_DETOUR, x) for x in coverage(topology, active).risks), None)


def overlap(network: Network, spec: ServiceSpec, working: Route, backup: Route) -> list[Element]:
    """What one failure would take from both routes, although ``protect`` asks otherwise."""
    may_share = spec.protect == "node" or network.at_risk or working.link_names & backup.link_names
    if spec.protect == "none" or not may_share:
        return []
    ours, theirs = (sharing.exposed(network, x, spec.protect, spec.via) for x in (working, backup))
    return [element for element in ours if element in theirs]


def shared_with_backup(topology: Topology, service: Service) -> Sequence[Element]:
    spec, active, backup = service.spec, service.active, service.backup
    return shared_by(topology.network, spec, active, backup) if spec and active and backup else ()


def shared_by(
    network: Network, spec: ServiceSpec, active: LiveCircuit, backup: LiveCircuit
) -> Sequence[Element]:
    seen_as = (active.circuit.route, network, spec)
    if backup.overlap_check[0] != seen_as:
        routes = active.circuit.route, backup.circuit.route
        backup.overlap_check = seen_as, overlap(network, spec, *routes)
    return backup.overlap_check[1]


def describe_overlap(topology: Topology, service: Service) -> str:
    shared = shared_with_backup(topology, service)
    return _first_few([sharing.describe(topology.network, each) for each in shared])


def describe(topology: Topology, route: Route, names: Sequence[str]) -> str:
    """The first few of what is unprotected, and any switch that is the cause."""
    network = topology.network
    text = _first_few([f"{'switch' if x in network.switches else 'link'} {x}" for x in names])
    for step in (step for path in route for step in path.steps):
        switch = network.switches.get(step.node)
        if switch and switch.dpid in topology.groupless and step.link and step.link.name in names:
            return f"{text}, and switch {step.node} has no fast-failover groups"
    return text


def _first_few(words: list[str]) -> str:
    more = len(words) - _NAMES_IN_A_REASON
    return ", ".join(words[:_NAMES_IN_A_REASON]) + (f" and {more} more" if more > 0 else "")


def would_gain(topology: Topology, live: LiveCircuit, detours: Detours) -> bool:
    """Whether a copy of the circuit with these detours is worth building, and can be built.

    A detour with a link that is down is better than none, since the link may come back.
    """
    if not topology.ready.issuperset(live.dpids):
        return False
    is_drained = any(
        detour_flaws.drain_on(topology, x) for way in live.circuit.detours for x in way
    )
    is_gain = left_by(topology, live, live.circuit.route, detours) < left_now(topology, live)
    return is_gain or is_drained or detour_flaws.is_outdated(topology, live)


def is_weaker(topology: Topology, service: Service, circuits: Sequence[LiveCircuit]) -> bool:
    """Whether these circuits would protect it less than those in use."""
    spec = service.spec
    assert spec is not None

    def gaps(each: Sequence[LiveCircuit]) -> tuple[float, int]:
        shared = len(shared_by(topology.network, spec, *each)) if each[1:] else math.inf
        return shared, len(coverage(topology, each[0]).uncovered) if spec.fast_reroute else 0

    return any(new > old for new, old in zip(gaps(circuits), gaps(service.in_use), strict=True))


def left_now(topology: Topology, live: LiveCircuit) -> tuple[int, int]:
    """How much has no detour, and how many risks the detours share."""
    now = coverage(topology, live)
    return len(now.uncovered), len(now.risks)


def left_by(
    topology: Topology, live: LiveCircuit, route: Route, detours: Detours
) -> tuple[int, int]:
    names, risks = _gaps(topology, live, route, detours)
    return len(names), len(risks)


def _gaps(
    topology: Topology, live: LiveCircuit, route: Route, detours: Detours
) -> tuple[list[str], list[str]]:
    """What these detours would leave uncovered, and the risks that they would share."""
    spec = live.service.spec
    switches, via = (spec.protect == "node", spec.via) if spec else (False, ())
    names = uncovered(route, detours, switches=switches)
    return names, shared_risks(topology.network, detours, via)
