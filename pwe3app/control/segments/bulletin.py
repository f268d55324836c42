"""What a requester is told of its segments. To a peer, nothing here names anything inside."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from pwe3app.control.circuit import Route
from pwe3app.control.services import health
from pwe3app.control.services.reasons import Cause, Hindrance, Setback
from pwe3app.control.services.service import Service
from pwe3app.control.services.status import State, Status
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.switches.topology import Topology
from pwe3app.model.peering.messages import Figures
from pwe3app.model.segment import Phase, SegmentSpec

_CHANGES_KEPT = 20_000
_IN_OUTLINE = {
    Cause.FAULT: "a fault has broken its path",
    Cause.LOSS: "its path loses frames",
    Cause.MISFIT: "its path loses some kinds of frame",
    Cause.DRAINED: "its path is drained",
    Cause.FLAPPING: "a link of its path flaps",
    Cause.OUTDATED: "its network has changed under the path",
    Cause.NO_PATH: "it has no path",
    Cause.NO_BACKUP: "it has no disjoint backup",
    Cause.BAD_BACKUP: "its backup is unusable",
    Cause.NO_DETOUR: "a part of its path has no detour",
    Cause.RISKY_DETOUR: "a detour shares a risk with its path",
}


@dataclass(eq=False)
class Bulletin:
    """One requester's segments, and which have changed when."""

    since: int
    """Of older changes, nothing is known."""
    segments: dict[str, Service] = field(default_factory=dict)
    told: dict[str, tuple[int, object]] = field(default_factory=dict)
    """Each one's revision, and what that stood for."""
    changes: deque[tuple[int, str]] = field(default_factory=deque)
    loudest: int = 0
    """The last change that cannot wait for the next poll."""
    news: Signal = field(default_factory=Signal)

    def note(self, segment: str, revision: int, *, is_loud: bool) -> None:
        self.changes.append((revision, segment))
        if len(self.changes) > _CHANGES_KEPT:
            self.since = self.changes.popleft()[0]
        if is_loud:
            self.loudest = revision
            self.news.fire()

    def changed_after(self, cursor: int) -> list[str]:
        found: dict[str, None] = {}
        for revision, segment in reversed(self.changes):
            if revision <= cursor:
                break
            found[segment] = None
        return list(found)


def standing(
    topology: Topology, service: Service, status: Status, setback: Setback | None
) -> dict[str, Any]:
    """The fields of a report that tell how a built segment is."""
    spec, active = service.spec, service.active
    assert isinstance(spec, SegmentSpec)
    has_tried = setback is not None and setback.hindrance is not Hindrance.PARTLY
    is_stuck = has_tried and (active is None or health.flaw(topology, active) is not None)
    state = State.DOWN if is_stuck and active is None else status.state
    reason = (
        status.reason if spec.requester is None else _outline(topology, service, state, is_stuck)
    )
    phase = Phase.BUILT if active and active.is_opening and active.ingress.unsettled else spec.phase
    figures = active and figures_of(active.circuit.route)
    return {
        "state": state.value,
        "reason": reason,
        "is_stuck": is_stuck,
        "phase": phase,
        "figures": figures,
    }


def figures_of(route: Route) -> tuple[Figures, Figures]:
    there, back = (Figures(**{key: getattr(x, key) for key in Figures.model_fields}) for x in route)
    return there, back


def fault_at_an_end(topology: Topology, service: Service) -> tuple[int, str] | None:
    """Which end it is, and the words for that."""
    assert service.spec is not None
    network = topology.network
    ends = service.attach(network, service.spec)
    for side, end in enumerate((ends.a, ends.z)):
        port, link = topology.port_at(end.ports[0]), network.border_links.get(end.ports[0])
        what = f"its link at {end.ports[0]}" if link else f"its port {end.ports[0]}"
        if port is None or topology.fault_at(port) or (link and topology.link_fault(link)):
            return side, f"{what} is down"
        if end.ports[0].node in topology.drained or (link and topology.is_out_of_use(link)):
            return side, f"{what} is drained"
    return None


def _outline(topology: Topology, service: Service, state: State, is_stuck: bool) -> str | None:
    if state in (State.UP, State.PENDING):
        return None if state is State.UP else "it is waiting for its switches"
    need = health.need(topology, service)
    need = need or (health.flaw(topology, service.active) if service.active else None)
    if need and need.cause in (Cause.FAULT, Cause.DRAINED) and service.claims:
        if at_an_end := fault_at_an_end(topology, service):
            return at_an_end[1]
        if need.cause is Cause.FAULT and state is State.DEGRADED:
            return "its frames take a detour"
    text = _IN_OUTLINE.get(need.cause) if need else None
    return (text or "it cannot vouch for its path") + ", and it has no other" * is_stuck
