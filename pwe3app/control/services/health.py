"""Judgements on circuits and services. Nothing here changes anything that a switch would notice."""

from contextlib import suppress

from pwe3app.control.errors import Invalid
from pwe3app.control.planning.crossings import keeps_to_leases
from pwe3app.control.services import detour_flaws, protection, turns
from pwe3app.control.services.fit import Misfit, misfit_of
from pwe3app.control.services.reasons import Cause, Reason
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.switches.table import RuleSet
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.rules import LEARNING_TABLE, Rule
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec

_OUTDATED = Reason(Cause.OUTDATED)


def refusal(topology: Topology, rules: RuleSet) -> Reason | None:
    if rules.refusal is None or not rules.wanted:
        return None
    dpid, reason = rules.refusal
    own = (x for at, x in rules.entries if at == dpid and isinstance(x, Rule))
    if any(rule.match.table == LEARNING_TABLE for rule in own):
        reason += "; a LAN's end needs the learn and clone actions, and tables up to 74"
    return Reason(Cause.FAULT, f"switch {topology.name_of(dpid)} refused a rule: {reason}")


def path_fault(topology: Topology, live: LiveCircuit) -> Reason | None:
    """Why frames that entered the circuit would not come out."""
    if live.port_fault[0] != topology.version:
        found = topology.fault_among(live.ports) or _rewiring(topology, live)
        if found is None and (unfit := misfit(topology, live)) and unfit.is_total:
            found = unfit.reason
        live.port_fault = (topology.version, Reason(Cause.FAULT, found) if found else None)
    return live.port_fault[1] or refusal(topology, live.transit)


def _rewiring(topology: Topology, live: LiveCircuit) -> str | None:
    """A new network file may join a port to another switch, which has no rule for these frames."""
    for lane in live.circuit.lanes if is_outdated(topology, live) else ():
        ports = lane.ports
        for near, far in zip(ports[1:-1:2], ports[2::2], strict=True):
            for one, other in (near, far), (far, near):
                watch = topology.watches.get(one)
                if (
                    watch
                    and other not in watch.ports
                    and watch.opposite(one).dpid in topology.ready
                ):
                    return f"link {watch.link.name} no longer leads where its rules are"
    return None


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


def _refusal_of_a_fork(topology: Topology, live: LiveCircuit) -> Reason | None:
    """It may be the group that a switch refuses, and the path can do without that."""
    return refusal(topology, live.transit) if any(live.circuit.detours) else None


def fault(topology: Topology, live: LiveCircuit) -> Reason | None:
    return path_fault(topology, live) or refusal(topology, live.ingress)


def loss(live: LiveCircuit) -> Reason | None:
    """What the circuit's path was seen to lose, and where."""
    losses = live.losses
    return (
        Reason(Cause.LOSS, "; ".join(dict.fromkeys(x.reason for x in losses))) if losses else None
    )


def total_loss(live: LiveCircuit) -> Reason | None:
    losses = live.losses
    return loss(live) if losses and any(each.is_total for each in losses) else None


def dead_end(topology: Topology, live: LiveCircuit) -> Reason | None:
    """Why any backup that works is better."""
    return path_fault(topology, live) or total_loss(live)


def is_detoured(topology: Topology, live: LiveCircuit, *, sure: bool = True) -> bool:
    """Whether the switches carry its frames round all that is wrong with it, by themselves."""
    if not any(live.circuit.detours) or live.transit.refusal or live.ingress.refusal:
        return False
    unfit = misfit(topology, live)
    return not (unfit and unfit.is_total) and turns.go_round(topology, live, sure=sure)


def reason_to_move(topology: Topology, live: LiveCircuit) -> Reason | None:
    """Why a circuit that may well work should be replaced."""
    if drain := _drain_on(topology, live):
        return drain
    if is_outdated(topology, live):
        return _OUTDATED
    unfit = misfit(topology, live)
    return unfit and Reason(Cause.MISFIT, unfit.reason)


def is_fit_to_keep(topology: Topology, live: LiveCircuit) -> bool:
    """Whether it is what a new circuit on its route would be."""
    return not is_outdated(topology, live) and not needs_other_rules(topology, live)


def may_stand_by(topology: Topology, live: LiveCircuit) -> bool:
    """A drained or outdated path is better than none, but not as a spare."""
    return not _drain_on(topology, live) and is_fit_to_keep(topology, live)


def _drain_on(topology: Topology, live: LiveCircuit) -> Reason | None:
    if drains := topology.drained:
        for path in live.circuit.route:
            for step in path.steps:
                if step.node in drains:
                    return Reason(Cause.DRAINED, f"switch {step.node}")
                if step.link is not None and (drain := topology.drain_of(step.link)):
                    return Reason(Cause.DRAINED, drain)
        for port in filter(topology.border_ports.__contains__, live.ports):
            link = topology.watches[port].link
            if live.service.spec and live.service.spec.holder and topology.is_out_of_use(link):
                return Reason(Cause.DRAINED, f"link {link.name}")
    return None


def flapping(topology: Topology, live: LiveCircuit) -> Reason | None:
    held = topology.held_links and topology.held_links & live.circuit.route.link_names
    return Reason(Cause.FLAPPING, min(held)) if held else None


def flaw(topology: Topology, live: LiveCircuit) -> Reason | None:
    failing = fault(topology, live) or loss(live)
    return failing or reason_to_move(topology, live) or flapping(topology, live)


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


def lack_of_backup(topology: Topology, service: Service) -> Reason | None:
    if service.spec is None or service.spec.protect == "none" or service.rides:
        return None
    if service.backup and (reason := flaw(topology, service.backup)):
        return Reason(Cause.BAD_BACKUP, str(reason))
    is_whole = service.backup and not protection.shared_with_backup(topology, service)
    return None if is_whole else Reason(Cause.NO_BACKUP, service.spec.protect)


def need(topology: Topology, service: Service) -> Reason | None:
    """Why the service should be planned again."""
    spec, active, backup = service.spec, service.active, service.backup
    if spec is not None and service.stitch is not None:
        return service.stitch.need(spec)
    if spec is not None and not spec.wants_path:
        return Reason(Cause.SWITCHED_OFF) if active else None
    if spec is None or active is None or service.is_astray:
        return Reason(Cause.ASTRAY if active else Cause.NO_PATH)
    if not spec.pinned:
        lack = flaw(topology, active) or lack_of_backup(topology, service)
        return lack or protection.lack_of_detours(topology, service)
    # It waits for its own paths to come back, and only a backup that must leave is replaced.
    if is_outdated(topology, active):
        return _OUTDATED
    if unfit := misfit(topology, active):
        return Reason(Cause.MISFIT, unfit.reason)
    if fault(topology, active):
        return _refusal_of_a_fork(topology, active)
    is_settled = backup and not reason_to_move(topology, backup)
    lack = None if is_settled else lack_of_backup(topology, service)
    return lack or protection.lack_of_detours(topology, service)
