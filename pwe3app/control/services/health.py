"""Judgements on circuits and services. Nothing here changes anything that a switch would notice."""

from contextlib import suppress

from pwe3app.control.errors import Invalid
from pwe3app.control.planning.crossings import keeps_to_leases
from pwe3app.control.services import detour_flaws, protection, turns
from pwe3app.control.services.fit import Misfit, misfit_of
from pwe3app.control.services.service import LiveCircuit, Service, State, Status
from pwe3app.control.switches.table import RuleSet
from pwe3app.control.switches.topology import Topology
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec

_OUTDATED = "the service or the network has changed since its path was chosen"
_DETOURED = ", so its frames take a detour"
BEING_CHECKED = Status(State.PENDING, "its path is being checked")
_UP = Status(State.UP)


def refusal(topology: Topology, rules: RuleSet) -> str | None:
    if rules.refusal is None or not rules.wanted:
        return None
    dpid, reason = rules.refusal
    return f"switch {topology.name_of(dpid)} refused a rule: {reason}"


def path_fault(topology: Topology, live: LiveCircuit) -> str | None:
    """Why frames that entered the circuit would not come out."""
    if live.port_fault[0] != topology.version:
        found = topology.fault_among(live.ports)
        if found is None and (unfit := misfit(topology, live)) and unfit.is_total:
            found = unfit.reason
        live.port_fault = (topology.version, found)
    return live.port_fault[1] or refusal(topology, live.transit)


def misfit(topology: Topology, live: LiveCircuit) -> Misfit | None:
    if reason := detour_flaws.dead_fork(topology, live):
        return Misfit(reason, is_total=True)
    # That a switch lacks nothing matters only to a circuit that works round a lack.
    found = topology.found if live.clears_tags else topology.lacking
    if live.fit_check[0] is not found:
        live.fit_check = (found, misfit_of(live.circuit, found) if found else None)
    return live.fit_check[1]


def needs_other_rules(topology: Topology, live: LiveCircuit) -> bool:
    """Whether what its switches were found to do rules it out, even if its route is to stay."""
    unfit = misfit(topology, live)
    return bool(_refusal_of_a_fork(topology, live)) or (unfit is not None and not unfit.is_inherent)


def _refusal_of_a_fork(topology: Topology, live: LiveCircuit) -> str | None:
    """It may be the group that a switch refuses, and the path can do without that."""
    return refusal(topology, live.transit) if any(live.circuit.detours) else None


def fault(topology: Topology, live: LiveCircuit) -> str | None:
    return path_fault(topology, live) or refusal(topology, live.ingress)


def loss(live: LiveCircuit) -> str | None:
    """What the circuit's path was seen to lose, and where."""
    return live.verdict.reason if live.verdict else None


def total_loss(live: LiveCircuit) -> str | None:
    return loss(live) if live.verdict and live.verdict.is_total else None


def dead_end(topology: Topology, live: LiveCircuit) -> str | None:
    """Why any backup that works is better."""
    return path_fault(topology, live) or total_loss(live)


def is_detoured(topology: Topology, live: LiveCircuit, *, sure: bool = True) -> bool:
    """Whether the switches carry its frames round all that is wrong with it, by themselves."""
    if not any(live.circuit.detours) or live.transit.refusal or live.ingress.refusal:
        return False
    unfit = misfit(topology, live)
    return not (unfit and unfit.is_total) and turns.go_round(topology, live, sure=sure)


def reason_to_move(topology: Topology, live: LiveCircuit) -> str | None:
    """Why a circuit that may well work should be replaced."""
    if drain := _drain_on(topology, live):
        return drain
    if is_outdated(topology, live):
        return _OUTDATED
    unfit = misfit(topology, live)
    return unfit and unfit.reason


def is_fit_to_keep(topology: Topology, live: LiveCircuit) -> bool:
    """Whether it is what a new circuit on its route would be."""
    return not is_outdated(topology, live) and not needs_other_rules(topology, live)


def may_stand_by(topology: Topology, live: LiveCircuit) -> bool:
    """A drained or outdated path is better than none, but not as a spare."""
    return not _drain_on(topology, live) and is_fit_to_keep(topology, live)


def _drain_on(topology: Topology, live: LiveCircuit) -> str | None:
    if drains := topology.drains:
        for path in live.circuit.route:
            for step in path.steps:
                if step.node in drains:
                    return f"switch {step.node} is drained"
                if step.link is not None and step.link.name in drains:
                    return f"link {step.link.name} is drained"
    return None


def flaw(topology: Topology, live: LiveCircuit) -> str | None:
    return fault(topology, live) or loss(live) or reason_to_move(topology, live)


def is_outdated(topology: Topology, live: LiveCircuit) -> bool:
    network, spec, circuit = topology.network, live.service.spec, live.circuit
    checked_network, checked_spec, outdated = live.basis_check
    if checked_network is not network or checked_spec is not spec:
        outdated = True
        with suppress(Invalid):
            if spec is not None:
                basis = live.service.basis(network, spec, circuit.route)
                outdated = basis != circuit.basis or not keeps_to_leases(network, circuit.lanes)
        live.basis_check = (network, spec, outdated)
    return outdated


def note_up_to_date(live: LiveCircuit, network: Network, spec: ServiceSpec) -> None:
    """Spares ``is_outdated`` its work, for a circuit that was just planned on these."""
    live.basis_check = (network, spec, False)


def lack_of_backup(topology: Topology, service: Service) -> str | None:
    if service.spec is None or service.spec.protect == "none":
        return None
    if service.standby is None:
        return f"it has no {service.spec.protect}-disjoint backup"
    reason = flaw(topology, service.standby)
    return reason and f"its backup is unusable: {reason}"


def need(topology: Topology, service: Service) -> str | None:
    """Why the service should be planned again."""
    spec, active, standby = service.spec, service.active, service.standby
    if spec is not None and not spec.enabled:
        return "it is switched off" if active else None
    if spec is None or active is None:
        return "it has no path"
    if not spec.pinned:
        lack = flaw(topology, active) or lack_of_backup(topology, service)
        return lack or protection.lack_of_detours(topology, service)
    # It waits for its own paths to come back, and only a backup that must leave is replaced.
    if is_outdated(topology, active):
        return _OUTDATED
    if unfit := misfit(topology, active):
        return unfit.reason
    if fault(topology, active):
        return _refusal_of_a_fork(topology, active)
    is_settled = standby and not reason_to_move(topology, standby)
    lack = None if is_settled else lack_of_backup(topology, service)
    return lack or protection.lack_of_detours(topology, service)


def status(
    topology: Topology, service: Service, hindrance: Status | None, shared: str | None
) -> Status:
    """``hindrance`` is why the last attempt to give it a better circuit came to nothing.

    ``shared`` is what it shares with a service that it is to be diverse from.
    """
    cause = None
    if hindrance is not None and hindrance.state is State.DEGRADED:
        cause, hindrance = hindrance.reason, None
    active, obstacle = service.active, hindrance and hindrance.reason
    if service.spec is not None and not service.spec.enabled and active is None:
        return Status(State.DISABLED, "it is switched off")
    if active is None:
        return hindrance or Status(State.PENDING, "waiting for a path")
    if (
        service.claims is not None
        and is_outdated(topology, active)
        and not active.joins(service.claims)
    ):
        state, reason = hindrance or Status(State.PENDING, "waiting for a path")
        return Status(state, f"{reason}; meanwhile it still joins its former ends")
    if reason := fault(topology, active) or total_loss(active):
        if is_detoured(topology, active):
            return Status(State.DEGRADED, _and_yet(reason + _DETOURED, service, obstacle))
        return Status(State.DOWN, _and_yet(reason, service, obstacle))

    if unconfirmed := active.ingress.unsettled or active.transit.unsettled:
        waiting = f"waiting for switch {topology.name_of(min(unconfirmed))} to confirm its rules"
        carrier = service.carrier
        if carrier is None or carrier is active or active.transit.unsettled:
            return Status(State.PENDING, waiting)
        if (reason := path_fault(topology, carrier)) and not is_detoured(topology, carrier):
            return Status(State.DOWN, f"{reason}; {waiting}")

    if not topology.ready.issuperset(active.dpids):
        name = topology.name_of(next(x for x in active.dpids if x not in topology.ready))
        return Status(State.DEGRADED, f"switch {name} has lost its control channel")
    # Probes tell where frames are lost, and a switch's own tests may tell why.
    if reason := "; ".join(filter(None, (loss(active), reason_to_move(topology, active), shared))):
        return Status(State.DEGRADED, _and_yet(reason, service, obstacle))
    if reason := lack_of_backup(topology, service):
        if cause and service.standby is None:
            return Status(State.DEGRADED, f"{reason}: {cause}")
        return Status(State.DEGRADED, _and_none_found(reason, obstacle))
    if reason := protection.lack_of_detours(topology, service):
        cause = cause or obstacle
        return Status(State.DEGRADED, f"{reason}: {cause}" if cause else reason)
    if absent := active.detour_rules.unsettled:
        name = topology.name_of(min(absent))
        return Status(State.DEGRADED, f"switch {name} has not confirmed the rules of its detours")
    return BEING_CHECKED if active.verdict is None or active.verdict.is_awaited else _UP


def _and_yet(reason: str, service: Service, obstacle: str | None) -> str:
    """Why the service has not left its path."""
    if service.spec is not None and service.spec.pinned and reason != _OUTDATED:
        return f"{reason}, and the service is pinned"
    return _and_none_found(reason, obstacle)


def _and_none_found(reason: str, obstacle: str | None) -> str:
    if obstacle is None:
        return reason
    said = reason.removesuffix(_DETOURED)
    news = obstacle.removeprefix(said).removeprefix("; ")
    return f"{reason}, and no other path was found" + (news and f" ({news})")
