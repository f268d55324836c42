"""A service's state, and the reason for it in words."""

from enum import StrEnum
from typing import NamedTuple

from pwe3app.control.services import health, protection
from pwe3app.control.services.reasons import Cause, Hindrance, Reason, Setback
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.stitches import LiveStitch, Part
from pwe3app.control.switches.topology import Topology
from pwe3app.model.segment import Phase, SegmentSpec
from pwe3app.model.service import ServiceSpec


class State(StrEnum):
    PENDING = "pending"
    UP = "up"
    DEGRADED = "degraded"
    DOWN = "down"
    DISABLED = "disabled"


class Status(NamedTuple):
    state: State
    reason: str | None = None


BEING_CHECKED = Status(State.PENDING, "its path is being checked")
_UP = Status(State.UP)
RESERVED = Status(State.PENDING, "it is reserved, and its requester has yet to commit it")
_WORST_FIRST = (State.DOWN, State.PENDING, State.DEGRADED)
_NONE_FOUND = ", and no other path was found"
_WAITING = Setback(Hindrance.WAITING, "waiting for a path")


def status_of(
    topology: Topology, service: Service, setback: Setback | None, shared: Reason | None
) -> Status:
    """``setback`` is that of the last attempt, and ``shared`` what it shares with a partner."""
    active, claims = service.active, service.claims
    cause = None
    if setback is not None and setback.hindrance is Hindrance.PARTLY:
        cause, setback = setback.detail, None
    if service.spec is not None and service.stitch is not None:
        return _stitched(service, service.spec, service.stitch, setback)
    if service.spec is not None and not service.spec.enabled and active is None:
        return Status(State.DISABLED, Cause.SWITCHED_OFF.value)
    if service.is_astray:
        return Status(State.PENDING, _and_none_found(Reason(Cause.ASTRAY), setback))
    if active is None or (
        claims and health.is_outdated(topology, active) and not active.joins(claims)
    ):
        hindrance, detail = setback or _WAITING
        state = State.DOWN if hindrance is Hindrance.REFUSED else State.PENDING
        return Status(state, detail + "; meanwhile it still joins its former ends" * bool(active))
    if reason := health.fault(topology, active) or health.total_loss(active):
        if health.is_detoured(topology, active):
            detoured = ", so its frames take a detour"
            return Status(State.DEGRADED, _and_yet(reason, service, setback, detoured))
        if _keeps_to_former_path(topology, service, active):
            return Status(State.DEGRADED, f"{reason}, so some frames keep to its former path")
        return Status(State.DOWN, _and_yet(reason, service, setback))
    if unsure := _unconfirmed(topology, service, active):
        return unsure

    # Probes tell where frames are lost, and a switch's own tests may tell why.
    move = health.reason_to_move(topology, active) or health.flapping(topology, active)
    if reasons := [each for each in (health.loss(active), move, shared) if each]:
        more = "".join(f"; {each}" for each in reasons[1:])
        return Status(State.DEGRADED, _and_yet(reasons[0], service, setback, more))
    if any(verdict.is_awaited for verdict in active.verdicts[:2]):
        return BEING_CHECKED
    if lack := _lack_of_protection(topology, service, setback, cause):
        return Status(State.DEGRADED, lack)
    verdicts = [verdict for live in service.in_use for verdict in live.verdicts]
    if doubt := next((each.doubt for each in verdicts if each.doubt), None):
        return Status(State.DEGRADED, f"its path cannot be checked: {doubt}")
    is_unchecked = any(each.is_awaited for each in verdicts) if verdicts else active.has_own_path
    return BEING_CHECKED if is_unchecked else _UP


def riding(own: Status, transport: Status) -> Status:
    """A rider's state, from that of its own ends and that of its transport."""
    is_running = own.state in (State.UP, State.DEGRADED)
    return transport if is_running and transport.state is not State.UP else own


def as_reserved(spec: ServiceSpec | None, status: Status) -> Status:
    """A segment that is not committed carries nothing, however well it is."""
    if isinstance(spec, SegmentSpec) and not spec.is_committed:
        return RESERVED
    return status


def status_of_part(live: LiveStitch, part: Part) -> Status:
    report, trouble = part.report, part.contact.trouble
    if report is not None and part.is_down:
        return Status(State.DOWN, report.reason or "it gives no reason")
    if trouble:
        cause = trouble.removeprefix(f"domain {part.contact.domain} ")
        return Status(
            State.DEGRADED if live.stitch.is_open else State.PENDING, f"its controller {cause}"
        )
    if report is None or not report.phase.has_reached(Phase.OPEN):
        return Status(State.PENDING, "it has yet to confirm its segment")
    state = State(report.state)
    return _UP if state is State.UP else Status(state, report.reason or "it gives no reason")


def _stitched(
    service: Service, spec: ServiceSpec, live: LiveStitch, setback: Setback | None
) -> Status:
    if live.is_outdated(spec) and live.stitch.spec.ends != spec.ends:
        hindrance, detail = setback or _WAITING
        state = State.DOWN if hindrance is Hindrance.REFUSED else State.PENDING
        return Status(state, f"{detail}; meanwhile it still joins its former ends")
    parts = [(status_of_part(live, part), part.contact.domain) for part in live.parts]
    found = [Status(x.state, f"domain {domain}: {x.reason}") for x, domain in parts if x.reason]
    found += [
        Status(State.DOWN if x.is_total else State.DEGRADED, x.reason) for x in live.stitch.losses
    ]
    found += [Status(State.DEGRADED, Cause.OUTDATED.value)] * live.is_outdated(spec)
    if not found:
        return _UP
    state, reason = min(found, key=lambda each: _WORST_FIRST.index(each.state))
    if state is State.PENDING and all(
        x.is_awaited or x.has_reached(x.phase or Phase.OPEN) for x in live.parts
    ):
        former = next((x for x in service.stitches if x.stitch.is_open and x is not live), None)
        if (
            former
            and all(status_of_part(former, x) is _UP for x in former.parts)
            and not former.stitch.losses
        ):
            return _UP if former.stitch.spec.ends == spec.ends else Status(state, reason)
    if setback is None or setback.hindrance is Hindrance.LOSSY or not live.need(spec):
        return Status(state, reason)
    cause = str(reason).partition(_NONE_FOUND)[0]  # Our own segment has said that of itself.
    return Status(state, _and_none_found(Reason(Cause.FAULT, cause), setback))


def _keeps_to_former_path(topology: Topology, service: Service, active: LiveCircuit) -> bool:
    """Where a switch refuses the new ingress, the old one stays, and so does its circuit."""
    former = service.carrier
    if former is None or former is active or former.transit.unsettled:
        return False
    is_whole = not (health.dead_end(topology, active) or health.dead_end(topology, former))
    return is_whole and former.joins(active.accesses)


def _unconfirmed(topology: Topology, service: Service, active: LiveCircuit) -> Status | None:
    """Where the switches have not said, or cannot say, that they carry it."""
    if unconfirmed := active.ingress.unsettled or active.transit.unsettled:
        waiting = f"waiting for switch {topology.name_of(min(unconfirmed))} to confirm its rules"
        carrier = service.carrier
        if carrier is None or carrier is active or active.transit.unsettled:
            return Status(State.PENDING, waiting)
        # Each direction is on its former lane until its own first switch has confirmed.
        ways = zip(carrier.circuit.lanes, carrier.verdicts, strict=False)
        left = [(lane, verdict) for lane, verdict in ways if lane.hops[0].dpid in unconfirmed]
        is_lost = any(topology.fault_among(x.ports) or verdict.losses for x, verdict in left)
        fault = is_lost and health.dead_end(topology, carrier)
        if fault and not health.is_detoured(topology, carrier):
            return Status(State.DOWN, f"{fault}; {waiting}")
    if not topology.ready.issuperset(active.dpids):
        name = topology.name_of(next(x for x in active.dpids if x not in topology.ready))
        return Status(State.DEGRADED, f"switch {name} has lost its control channel")
    if mute := topology.mute.intersection(active.dpids):
        doubt = "returns no test frame, so nothing shows that it forwards"
        return Status(State.DEGRADED, f"switch {topology.name_of(min(mute))} {doubt}")
    return None


def _lack_of_protection(
    topology: Topology, service: Service, setback: Setback | None, cause: str | None
) -> str | None:
    assert service.active is not None
    if lack := health.lack_of_backup(topology, service):
        is_missing = lack.cause is Cause.NO_BACKUP
        text = f"{lack}: {cause}" if cause and is_missing else _and_none_found(lack, setback)
        shared = protection.describe_overlap(topology, service) if is_missing else None
        return f"{text}; the one that it has shares {shared}" if shared else text
    if lack := protection.lack_of_detours(topology, service):
        cause = cause or (setback.detail if setback else None)
        return f"{lack}: {cause}" if cause else str(lack)
    if absent := service.active.detour_rules.unsettled:
        return f"switch {topology.name_of(min(absent))} has not confirmed the rules of its detours"
    return None


def _and_yet(reason: Reason, service: Service, setback: Setback | None, more: str = "") -> str:
    """Why the service has not left its path."""
    if service.spec is not None and service.spec.pinned and reason.cause is not Cause.OUTDATED:
        return f"{reason}{more}, and the service is pinned"
    return _and_none_found(reason, setback, more)


def _and_none_found(reason: Reason, setback: Setback | None, more: str = "") -> str:
    if setback is None:
        return f"{reason}{more}"
    news = setback.detail.removeprefix(str(reason)).removeprefix("; ")  # Nothing is said twice.
    return f"{reason}{more}{_NONE_FOUND}" + (news and f" ({news})")
