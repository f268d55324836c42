"""The shared transports, and who rides which."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pwe3app.control.circuit import Circuit
from pwe3app.control.errors import NotFound
from pwe3app.control.planning.rides import as_ridden
from pwe3app.control.services import health
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.stages import Stage
from pwe3app.control.switches.topology import Topology
from pwe3app.model.transport import TransportSpec, id_of_transport, name_of_transport


@dataclass(eq=False)
class Transports:
    _topology: Topology
    _registry: Registry
    _holdings: Holdings

    def open(self, terms: TransportSpec) -> Service:
        """It has no path yet, and lasts only if a rider reserves a place on it at once."""
        number = self._registry.highest_transport + 1
        transport = self._registry.place_for(name_of_transport(number))
        self._registry.define(transport, terms.numbered(number))
        return transport

    def sweep(self, numbers: Iterable[int]) -> None:
        """Remove those that nobody rides."""
        for transport in [*filter(None, map(self._registry.transports.get, numbers))]:
            if not self._holdings.riding(transport) and not self._registry.is_in_request(transport):
                self._registry.discard(transport)

    def with_id(self, text: str) -> Service:
        found = (
            x for number, x in self._registry.transports.items() if id_of_transport(number) == text
        )
        if (transport := next(found, None)) is None:
            raise NotFound(f"no shared transport has the id '{text}'")
        return transport

    def under(self, live: LiveCircuit | None) -> Service | None:
        return self._registry.transports.get(live.rides) if live else None

    def way_of(self, service: Service) -> Service:
        """What has its path, its backup and its detours: the transport that it rides, or itself."""
        return self.under(service.active) or service

    def over_real_links(self, in_use: Sequence[LiveCircuit]) -> list[Circuit]:
        """A service's circuits, or for a rider those of its transport as they look to it."""
        if not (in_use and in_use[0].rides):
            return [live.circuit for live in in_use]
        route, transport = in_use[0].circuit.route, self.under(in_use[0])
        return [as_ridden(route, x.circuit) for x in transport.in_use] if transport else []

    def riders_of(self, transport: Service) -> list[Service]:
        return [x.service for x in self._holdings.riding(transport) if x.stage is Stage.ACTIVE]

    def with_riders(self, services: Iterable[Service]) -> list[Service]:
        """Each transport gives way to its riders, and a part or segment to its service."""
        found = (self.riders_of(each) if each.number else [each] for each in services)
        shown = (self._registry.shown_as(service) for some in found for service in some)
        return list(dict.fromkeys(filter(None, shown)))

    def services_using(self, name: str) -> list[Service]:
        """A switch, a link or a risk, by themselves or by their transports."""
        return self.with_riders(self._holdings.services_using(name))

    def is_fit_to_ride(self, transport: Service) -> bool:
        """It carries frames, on a path that it need not leave."""
        topology, active = self._topology, transport.active
        if active is None or transport.is_astray:
            return False
        if health.fault(topology, active) or health.total_loss(active):
            return health.is_detoured(topology, active)
        unfit = health.needs_other_rules(topology, active)
        return not unfit and health.may_stand_by(topology, active)

    def is_overfull(self, transport: Service) -> bool:
        circuits = (x for x in transport.circuits if x.stage is not Stage.RETIRING)
        return any(map(self._holdings.bandwidth.is_short, circuits))

    def is_ready(self, transport: Service) -> bool:
        """For the frames of all who have reserved a place on it."""
        active = transport.active
        if active is None or active.ingress.unsettled or active.transit.unsettled:
            return False
        return self.is_fit_to_ride(transport) and not self.is_overfull(transport)

    def prospect(self, transport: Service) -> Sequence[LiveCircuit]:
        """The circuits that it is about to take, or else those on which it can be ridden."""
        is_fit = self.is_fit_to_ride(transport)
        if is_fit and not self.is_overfull(transport):
            return transport.in_use + transport.coming
        return transport.coming or (transport.in_use if is_fit else ())
