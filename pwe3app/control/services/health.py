"""Judgements on circuits and services. Nothing here changes anything that a switch would notice."""

from contextlib import suppress

from pwe3app.control.services.lifecycle import Fabric
from pwe3app.control.services.service import Deployment, Service, State, Status
from pwe3app.control.switches.reconciler import RuleSet
from pwe3app.model.attachment import InvalidService, attach


def refusal(fabric: Fabric, rules: RuleSet) -> str | None:
    if rules.refusal is None or not rules.wanted:
        return None
    dpid, reason = rules.refusal
    return f"switch {fabric.topology.name_of(dpid)} refused a rule: {reason}"


def path_fault(fabric: Fabric, deployment: Deployment) -> str | None:
    """Why frames that entered the circuit would not come out."""
    topology = fabric.topology
    if deployment.port_fault[0] != topology.version:
        found = next(filter(None, map(topology.fault_at, deployment.ports)), None)
        deployment.port_fault = (topology.version, found)
    return deployment.port_fault[1] or refusal(fabric, deployment.transit)


def fault(fabric: Fabric, deployment: Deployment) -> str | None:
    return path_fault(fabric, deployment) or refusal(fabric, deployment.ingress)


def reason_to_move(fabric: Fabric, deployment: Deployment) -> str | None:
    """Why a circuit that may well work should be replaced."""
    if drains := fabric.topology.drains:
        for path in deployment.circuit.route:
            for step in path.steps:
                if step.node in drains:
                    return f"switch {step.node} is drained"
                if step.link is not None and step.link.name in drains:
                    return f"link {step.link.name} is drained"
    if is_outdated(fabric, deployment):
        return "the service or the network has changed since its path was chosen"
    return None


def flaw(fabric: Fabric, deployment: Deployment) -> str | None:
    return fault(fabric, deployment) or reason_to_move(fabric, deployment)


def is_outdated(fabric: Fabric, deployment: Deployment) -> bool:
    network, spec, circuit = fabric.network, deployment.service.spec, deployment.circuit
    checked_network, checked_spec, outdated = deployment.verdict
    if checked_network is not network or checked_spec is not spec:
        outdated = True
        with suppress(InvalidService):
            if spec is not None:
                basis = fabric.bases.of(spec, attach(network, spec), circuit.route)
                outdated = basis != circuit.basis
        deployment.verdict = (network, spec, outdated)
    return outdated


def lack_of_backup(fabric: Fabric, service: Service) -> str | None:
    if service.spec is None or service.spec.protect == "none":
        return None
    if service.standby is None:
        return f"it has no {service.spec.protect}-disjoint backup"
    reason = flaw(fabric, service.standby)
    return reason and f"its backup is unusable: {reason}"


def need(fabric: Fabric, service: Service) -> str | None:
    """Why the service should be planned again."""
    if service.active is None:
        return "it has no path"
    return flaw(fabric, service.active) or lack_of_backup(fabric, service)


def status(fabric: Fabric, service: Service) -> Status:
    active, topology = service.active, fabric.topology
    obstacle = service.obstacle.reason if service.obstacle else None
    if active is None:
        return service.obstacle or Status(State.PENDING, "waiting for a path")
    if (
        service.claims is not None
        and is_outdated(fabric, active)
        and not active.joins(service.claims)
    ):
        state, reason = service.obstacle or Status(State.PENDING, "waiting for a path")
        return Status(state, f"{reason}; meanwhile it still joins its former ends")
    if reason := fault(fabric, active):
        return Status(State.DOWN, _and_yet(reason, obstacle))

    if unconfirmed := active.ingress.unsettled or active.transit.unsettled:
        waiting = f"waiting for switch {topology.name_of(min(unconfirmed))} to confirm its rules"
        carrier = service.carrier
        if carrier is None or carrier is active or active.transit.unsettled:
            return Status(State.PENDING, waiting)
        if reason := path_fault(fabric, carrier):
            return Status(State.DOWN, f"{reason}; {waiting}")

    for dpid, _ in active.ports:
        if dpid not in topology.ready:
            name = topology.name_of(dpid)
            return Status(State.DEGRADED, f"switch {name} has lost its control channel")
    if reason := reason_to_move(fabric, active) or lack_of_backup(fabric, service):
        return Status(State.DEGRADED, _and_yet(reason, obstacle))
    return Status(State.UP)


def _and_yet(reason: str, obstacle: str | None) -> str:
    if obstacle is None:
        return reason
    return f"{reason}, and no other path was found" + (
        "" if obstacle == reason else f" ({obstacle})"
    )
