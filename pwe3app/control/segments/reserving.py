"""Takes a segment from nothing to its reservation: its ends, its headers and its marks."""

from dataclasses import dataclass

from pwe3app.control.building.build import Site
from pwe3app.control.building.route_finder import Aim
from pwe3app.control.circuit import Route
from pwe3app.control.errors import Conflict, Invalid, Refused, RulesRefused, StoreError
from pwe3app.control.planning.capacity import bits_of
from pwe3app.control.planning.ledger import Exhausted
from pwe3app.control.planning.obstacles import lanes_along
from pwe3app.control.segments.admission import SIDES, Denied
from pwe3app.control.segments.bulletin import fault_at_an_end
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.forwarding.borders import wrapping_out
from pwe3app.model.peering.messages import Denial
from pwe3app.model.segment import BorderEnd, SegmentSpec

_MOST_MARKS_TRIED = 64
"""The ends of other services on a border's port may have some."""


@dataclass(eq=False)
class Reserving:
    _site: Site
    _registry: Registry

    async def reserve(self, service: Service, spec: SegmentSpec) -> Route:
        """The service has ``spec`` so far. Raises Denied, after which it is to be removed."""
        try:
            self._claim(service, spec)
            route = await self._route(service, spec)
            for _ in range(_MOST_MARKS_TRIED):
                try:
                    self._claim(service, self._marked(service, spec, route))
                except Conflict as error:
                    conflict = error
                else:
                    self._site.holdings.hold_border_marks(service)
                    return route
            raise conflict
        except Exhausted as error:
            raise self._shortage(service, spec, error) from None
        except Refused as error:
            raise self.denial(service, spec, error) from None

    def denial(self, service: Service, spec: SegmentSpec, error: Refused) -> Denied:
        if isinstance(error, Conflict):
            ends = service.attach(self._site.topology.network, spec)
            ports = [[*map(self._site.topology.port_at, end.ports)] for end in (ends.a, ends.z)]
            side = SIDES[error.port not in ports[0]]
            end = spec.ends[side]
            if isinstance(end, BorderEnd):
                return Denied(
                    Denial.UNAVAILABLE, f"a number is taken at {end.at}", None, str(error)
                )
            return Denied(
                Denial.TAKEN, f"{end.selection.describe(end.at)} is taken", side, str(error)
            )
        if isinstance(error, RulesRefused | StoreError):
            return Denied(Denial.UNAVAILABLE, "it cannot set the segment up now", None, str(error))
        reason = "it has no path on these terms"
        reason += " with the bandwidth free" * (spec.bandwidth_mbps is not None)
        reason = "it cannot join these ends" if isinstance(error, Invalid) else reason
        return Denied(Denial.INFEASIBLE, reason, None, str(error))

    def _claim(self, service: Service, spec: SegmentSpec) -> None:
        registry = self._registry
        registry.move_claims(service, registry.claim(service, spec))
        registry.define(service, spec)

    async def _route(self, service: Service, spec: SegmentSpec) -> Route:
        topology, bandwidth = self._site.topology, self._site.holdings.bandwidth
        if at_an_end := fault_at_an_end(topology, service):
            raise Denied(Denial.UNAVAILABLE, at_an_end[1], SIDES[at_an_end[0]])
        ends, asked = (
            service.attach(topology.network, spec),
            spec.model_copy(update={"enabled": True}),
        )
        routes, obstacle = await self._site.finder.find(service, asked, ends, Aim.BEST)
        if not routes:
            raise Denied(Denial.UNAVAILABLE, "a fault or a drain is in the way", None, obstacle)
        if bandwidth.is_tight_for(mbps := spec.bandwidth_mbps):
            lanes = lanes_along(topology.network, routes[0], ends, topology.lacking)
            bandwidth.check(service, [(lane, ()) for lane in lanes], bits_of(mbps or 0))
        return routes[0]

    def _marked(self, service: Service, spec: SegmentSpec, route: Route) -> SegmentSpec:
        topology, holdings = self._site.topology, self._site.holdings
        ends = service.attach(topology.network, spec)
        lanes, marked = lanes_along(topology.network, route, ends, topology.lacking), {}
        for side, end in enumerate(spec.ends):
            if isinstance(end, BorderEnd):
                mark = holdings.next_border_mark(lanes[side], end.lease)
                arriving = end.arriving.model_copy(update={"mark": mark})
                leaving = end.leaving.model_copy(update={"headers": wrapping_out(lanes[1 - side])})
                marked["az"[side]] = end.model_copy(
                    update={"arriving": arriving, "leaving": leaving}
                )
        return spec.model_copy(update=marked)

    def _shortage(self, service: Service, spec: SegmentSpec, error: Exhausted) -> Denied:
        network = self._site.topology.network
        ends = service.attach(network, spec)
        for side, end in zip(SIDES, (ends.a, ends.z), strict=True):
            if (link := network.link_on_port.get(end.ports[0])) and link.name == error.element:
                what = "numbers" if error.is_of_marks else "bandwidth"
                reason = f"its link at {end.ports[0]} has run out of {what}"
                return Denied(Denial.INFEASIBLE, reason, side, str(error))
        return Denied(Denial.INFEASIBLE, "it has not enough bandwidth free", None, str(error))
