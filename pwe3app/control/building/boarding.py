"""Finds a shared transport for a service.

It takes the first of these that works, and otherwise gets a path of its own:

1. A transport on its terms that has room, its present one first.
2. One that can move to where there is room, without giving up any of its protection.
3. A new one. Beside others on the same terms, that is only for bandwidth.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from pwe3app.control.building.route_finder import RouteFinder
from pwe3app.control.circuit import Route
from pwe3app.control.errors import Infeasible
from pwe3app.control.planning.ledger import Exhausted
from pwe3app.control.planning.obstacles import lanes_along
from pwe3app.control.planning.queries import carries_tag
from pwe3app.control.planning.rides import ride
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.transports import Transports
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.fitting import Extent, shortfalls
from pwe3app.model.attachment import Attachments
from pwe3app.model.service import ServiceSpec
from pwe3app.model.transport import TransportSpec, access_link, terms_for, why_alone


@dataclass(eq=False)
class Boarding:
    _topology: Topology
    _registry: Registry
    _holdings: Holdings
    transports: Transports
    _finder: RouteFinder
    _hasten: Callable[[Service, Callable[[], object]], Awaitable[None]]
    """Has upkeep do at once what a transport needs, until the condition holds or all was tried."""

    def why_alone(self, service: Service, spec: ServiceSpec, ends: Attachments) -> str | None:
        """Why it cannot ride any transport, whichever paths there are."""
        network, lacking = self._topology.network, self._topology.lacking
        if self._finder.diversity.partners(service.name, spec):
            return "it has a diverse partner"
        if (reason := why_alone(network, spec, ends)) or not lacking:
            return reason
        lanes = lanes_along(network, ride(network, ends, spec.objective, 0), ends, lacking)
        missed = ((x, lane) for lane in lanes for x in shortfalls(lane, lacking))
        return next((x.describe(lane) for x, lane in missed if x.extent >= Extent.TAGGED), None)

    def warnings(self, service: Service, spec: ServiceSpec, ends: Attachments) -> list[str]:
        """For a service that has, or would have, a path of its own."""
        if spec.transport != "shared":
            return []
        reason = self.why_alone(service, spec, ends) or (
            f"no usable path opens MPLS at {ends.a.ports[0].node} and closes it at "
            f"{ends.z.ports[0].node}, with room for one more label"
        )
        return [f"It has a dedicated transport, and not a shared one, since {reason}."]

    def terms(self, service: Service, spec: ServiceSpec, ends: Attachments) -> list[TransportSpec]:
        """Those on which it could ride now."""
        topology = self._topology
        if spec.transport != "shared" or not spec.enabled or self.why_alone(service, spec, ends):
            return []
        for end in ends.a, ends.z:
            link, port = access_link(topology.network, end), topology.port_at(end.ports[0])
            if (
                port is None
                or topology.fault_at(port)
                or topology.switch_obstacle(end.ports[0].node)
            ):
                return []
            if link and link.name in topology.drained:
                return []
        return terms_for(topology.network, spec, ends, carries_tag=carries_tag(ends))

    def candidates(self, service: Service, terms: list[TransportSpec]) -> list[Service]:
        found = [transport for each in terms for transport in self._registry.on_terms(each)]
        present = self.transports.under(service.active)
        return sorted(found, key=lambda transport: transport is not present)

    def has_room(self, transport: Service, service: Service, spec: ServiceSpec) -> bool:
        circuits, has_room = self.transports.prospect(transport), self._holdings.bandwidth.has_room
        return bool(circuits) and all(has_room(x, service, spec.bandwidth_mbps) for x in circuits)

    async def new_way(
        self, service: Service, spec: ServiceSpec, terms: list[TransportSpec]
    ) -> tuple[TransportSpec, tuple[Route, ...]] | None:
        """The routes of a transport that it would ride alone."""
        for each in terms:
            if routes := await self._finder.any_routes(service, each, spec.bandwidth_mbps):
                return each, routes
        return None

    async def board(
        self,
        service: Service,
        spec: ServiceSpec,
        ends: Attachments,
        take: Callable[[Route], None],
        give_back: Callable[[], None],
    ) -> bool:
        """``take`` reserves a circuit on a route, or raises Exhausted. False if it holds none."""
        network, terms = self._topology.network, self.terms(service, spec, ends)

        async def try_out(transport: Service) -> bool:
            if transport.spec is None or network is not self._topology.network:
                return False
            try:
                take(ride(network, ends, spec.objective, transport.number))
            except Exhausted:
                self.transports.sweep([transport.number])
                return False
            if not await self._until_planned(transport, service, spec):
                give_back()
                return False
            return True

        for transport in self.candidates(service, terms):
            if not self.transports.prospect(transport):
                await self._hasten(transport, lambda: self.transports.prospect(transport))  # noqa: B023
            if self.has_room(transport, service, spec) and await try_out(transport):
                return True
        tried = self.candidates(service, terms)
        for transport in tried if spec.bandwidth_mbps else ():
            if self.transports.prospect(transport) and await try_out(transport):
                return True
        needed_by = self._holdings.bandwidth.needed_by
        if tried and not (
            spec.bandwidth_mbps or any(x.spec and needed_by(x, x.spec) for x in tried)
        ):
            return False
        if (way := await self.new_way(service, spec, terms)) is None:
            return False
        if not set(self.candidates(service, terms)).issubset(tried):  # Another has opened one.
            return await self.board(service, spec, ends, take, give_back)
        return network is self._topology.network and await try_out(self.transports.open(way[0]))

    async def lacks_numbers(self, service: Service, spec: ServiceSpec, ends: Attachments) -> bool:
        """For one that could not board: whether there was a way for a first transport."""
        terms = self.terms(service, spec, ends)
        return not self.candidates(service, terms) and bool(
            await self.new_way(service, spec, terms)
        )

    async def until_ready(self, live: LiveCircuit) -> None:
        if transport := self.transports.under(live):
            await self._hasten(transport, lambda: self.transports.is_ready(transport))

    def is_ready(self, live: LiveCircuit) -> bool:
        transport = self.transports.under(live)
        return transport is not None and self.transports.is_ready(transport)

    async def holds_riders_back(self, transport: Service) -> bool:
        """For one that cannot leave a bad path: whether they might do better without it."""
        if transport.active is None or self.transports.is_fit_to_ride(transport):
            return False
        for rider in self.transports.riders_of(transport):
            try:
                spec, network = rider.spec, self._topology.network
                if spec and rider.claims and self.terms(rider, spec, rider.attach(network, spec)):
                    return bool(await self._finder.any_routes(rider, spec, None))
            except Infeasible:
                break
        return False

    async def _until_planned(self, transport: Service, service: Service, spec: ServiceSpec) -> bool:
        if not self.has_room(transport, service, spec):
            await self._hasten(transport, lambda: self.has_room(transport, service, spec))
        return self.has_room(transport, service, spec)
