"""Looks at a service, for the decision. It notes on the chart since when each thing has been so."""

import math
from dataclasses import dataclass

from pwe3app.control.building.boarding import Boarding
from pwe3app.control.services import health, turns
from pwe3app.control.services.bandwidth import Bandwidth
from pwe3app.control.services.diversity import Diversity
from pwe3app.control.services.leftovers import Leftovers
from pwe3app.control.services.reasons import Cause, Reason
from pwe3app.control.services.service import Service
from pwe3app.control.stepping import times
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.topology import Topology
from pwe3app.control.upkeep.chart import Chart
from pwe3app.control.upkeep.decision import Frames, Sight
from pwe3app.model.service import ServiceSpec

_WELL = Sight(Frames.CARRIED)


@dataclass(eq=False)
class Lookout:
    _topology: Topology
    _reconciler: Reconciler
    _diversity: Diversity
    _leftovers: Leftovers
    _boarding: Boarding
    _bandwidth: Bandwidth
    switches_due: float = 0

    def glance(self, service: Service, chart: Chart, now: float) -> Sight:
        """Only what a failover depends on. The switches may share our processor."""
        topology, active, backup = self._topology, service.active, service.backup
        if service.stitch is not None:
            return Sight(Frames.LOST) if service.stitch.is_down else _WELL
        if active is None:
            return Sight(Frames.NO_PATH)
        dead_end = health.dead_end(topology, active)
        if service.is_astray or not (dead_end or health.fault(topology, active)):
            return _WELL
        chart.broken_since = min(chart.broken_since, now)
        if now < chart.broken_since + times.HOLD_OFF and (
            turns.was_ready_for_the_cut(topology, active)
            or health.is_detoured(topology, active, sure=False)
        ):
            return Sight(Frames.TURNING)
        frames = Frames.DETOURED if health.is_detoured(topology, active) else Frames.LOST
        return Sight(frames, bool(dead_end and backup and not health.dead_end(topology, backup)))

    def look(self, service: Service, chart: Chart, now: float, *, came_first: bool) -> Sight:
        spec, active, attempt = service.spec, service.active, chart.attempt
        frames, has_way_out, *_ = sight = self.glance(service, chart, now)
        if frames is Frames.TURNING or has_way_out or spec is None:
            return sight
        is_overtaken = attempt is not None and attempt.build.version != service.version
        if service.stitch is not None:
            need = service.stitch.need(spec)
            chart.in_need_since = min(chart.in_need_since, now) if need else math.inf
            chart.idle_since = math.inf
            is_settled = not (need or spec.pinned or service.stitches[1:])
            sight = sight._replace(need=need, may_revert=is_settled and chart.revert_at < math.inf)
            return sight._replace(
                is_overtaken=is_overtaken, is_being_switched=service.switchings > 0
            )
        awaits_ingress = active is not None and not self._reconciler.is_at_rest(active.ingress)
        if awaits_ingress and frames is not Frames.LOST:
            return Sight(frames, False, is_overtaken, awaits_ingress)

        need = self.need(service, chart)
        has_moved = self._has_moved(service)
        chart.in_need_since = min(chart.in_need_since, now) if need else math.inf
        chart.idle_since = min(chart.idle_since, now) if self._is_idle(service) else math.inf
        if now >= chart.calm_until or frames is Frames.CARRIED:
            chart.calm_until = 0
        if frames is Frames.NO_PATH or (frames is Frames.CARRIED and not has_moved):
            chart.broken_since = math.inf
        may_revert = (
            chart.revert_at < math.inf and active and not health.flaw(self._topology, active)
        )
        return Sight(
            *(frames, False, is_overtaken, awaits_ingress, has_moved, service.switchings > 0),
            *(need, bool(may_revert), self.switches_due, came_first),
        )

    def need(self, service: Service, chart: Chart) -> Reason | None:
        spec, transports = service.spec, self._boarding.transports
        assert spec is not None
        if (
            service.number
            and transports.is_overfull(service)
            and transports.is_fit_to_ride(service)
        ):
            return Reason(Cause.OVERFULL, f"{self._bandwidth.needed_by(service, spec):g}")
        need = health.need(self._topology, service) or self._other_transport(service, spec)
        need = need or (None if spec.pinned else self._diversity.breach(service))
        return need or (Reason(Cause.MORE_SWITCHES) if chart.may_do_better else None)

    def _other_transport(self, service: Service, spec: ServiceSpec) -> Reason | None:
        """For a service whose circuit is up to date."""
        if spec.transport != "shared" or service.active is None:
            return None
        transports, ends = self._boarding.transports, service.attach(self._topology.network, spec)
        if not service.rides:
            return (
                None if self._boarding.why_alone(service, spec, ends) else Reason(Cause.COULD_SHARE)
            )
        if self._diversity.partners(service.name, spec):
            return Reason(Cause.PARTNERED)
        transport = transports.under(service.active)
        if transport is None or (
            transport.holds_riders_back and not transports.is_fit_to_ride(transport)
        ):
            return Reason(Cause.STRANDED)
        return None

    def _has_moved(self, service: Service) -> bool:
        active = service.active
        if active is None or active.ingress.unsettled or service.is_astray:
            return False
        others = (live for live in service.circuits if live is not active)
        return service.carrier is not active or any(live.ingress.wanted for live in others)

    def _is_idle(self, service: Service) -> bool:
        """A way in on an absent switch is no reason to keep what lies behind it."""
        active, retiring = service.active, service.retiring
        if active is None or service.is_astray:
            return bool(retiring) and not service.is_astray
        if service.carrier is not active or not (retiring or service in self._leftovers):
            return False
        awaited = (active.ingress, active.transit, *(live.ingress for live in retiring))
        return not active.ingress.unsettled and all(map(self._reconciler.is_at_rest, awaited))
