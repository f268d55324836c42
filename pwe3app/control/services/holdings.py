"""What the circuits hold of the network: ports, bandwidth and numbers.

A circuit holds all three from the moment that it is reserved. It gives back its ports and bandwidth
when it is dropped, and its numbers only when it is freed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from pwe3app.control.circuit import Circuit, Detours, Route, bases_of
from pwe3app.control.planning.capacity import Capacity, Demand, Reservations, demand_of
from pwe3app.control.planning.ledger import Exhausted, Numbers
from pwe3app.control.planning.obstacles import lanes_along
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Port
from pwe3app.model.attachment import Attachments
from pwe3app.model.end_table import EndTable
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Arc


class Holdings:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._capacity = Capacity()
        self._numbers = Numbers()
        self._at_access: EndTable[Port, LiveCircuit] = EndTable()
        self._at_port: defaultdict[Port, dict[LiveCircuit, None]] = defaultdict(dict)
        self._demands: dict[LiveCircuit, Demand] = {}
        """Only of the circuits that reserve bandwidth."""

    def number_with(self, numbers: Numbers) -> None:
        """Before there is any circuit."""
        self._numbers = numbers

    def use(self, network: Network) -> None:
        """A new version of the network may give the same ports to other links."""
        self._capacity = self.capacity_in(network)
        self._demands = {live: _demand(network, live) for live in self._demands}

    def capacity_in(self, network: Network) -> Capacity:
        """What the present circuits would hold in that version of the network."""
        capacity = Capacity()
        for live in self._demands:
            capacity.hold(live.service.name, _demand(network, live))
        return capacity

    def reserved_mbps(self, *, apart_from: str | None = None) -> Mapping[Arc, float]:
        return self.reservations(apart_from=apart_from).mbps()

    def reservations(self, *, apart_from: str | None = None) -> Reservations:
        return self._capacity.reservations(apart_from=apart_from)

    def circuits_at(self, port: Port) -> Collection[LiveCircuit]:
        return self._at_port.get(port, ())

    def services_at(self, ports: Iterable[Port]) -> list[Service]:
        return list({live.service: None for port in ports for live in self.circuits_at(port)})

    def services_on(self, dpid: int) -> list[Service]:
        return self.services_at(port for port in self._at_port if port.dpid == dpid)

    def services_using(self, switch_or_link: str) -> list[Service]:
        topology = self._topology
        if switch := topology.network.switches.get(switch_or_link):
            return [] if switch.dpid is None else self.services_on(switch.dpid)
        link = topology.network.links.get(switch_or_link)
        return self.services_at(filter(None, map(topology.port_at, link.ends if link else ())))

    def rivals_of(self, live: LiveCircuit) -> list[LiveCircuit]:
        """The circuits of other services that end on the same ports or VLANs."""
        overlapping = self._at_access.overlapping(live.accesses)
        return list({other: None for *_, other in overlapping if other.service is not live.service})

    def lay_out(
        self,
        name: str,
        spec: ServiceSpec,
        ends: Attachments,
        route: Route,
        basis: str,
        detours: Detours,
    ) -> Circuit:
        """A circuit on this route, with numbers of its own. Raises Exhausted, and takes none."""
        network, bandwidth = self._topology.network, spec.bandwidth_mbps
        lanes = lanes_along(network, route, ends, self._topology.lacking)
        ways = [(x, [d.beside(x) for d in way]) for x, way in zip(lanes, detours, strict=True)]
        if bandwidth is not None:
            self._capacity.check(network, name, demand_of(network, ways, bandwidth))
        there = self._number(*ways[0], bandwidth)
        try:
            back = self._number(*ways[1], bandwidth)
        except Exhausted:
            self._numbers.release(*there)
            raise
        detours = (there[1], back[1])
        detour_basis = bases_of(network).of_detours(detours)
        return Circuit(route, (there[0], back[0]), bandwidth, basis, detours, detour_basis)

    def hold_numbers(self, circuit: Circuit) -> None:
        """For a stored circuit, which was numbered before."""
        for lane, detours in circuit.ways:
            self._numbers.hold(lane, detours)

    def release_numbers(self, circuit: Circuit) -> None:
        for lane, detours in circuit.ways:
            self._numbers.release(lane, detours)

    def hold(self, live: LiveCircuit) -> None:
        """Take the circuit's ports and bandwidth."""
        if live.circuit.bandwidth_mbps is not None:
            self._demands[live] = _demand(self._topology.network, live)
            self._capacity.hold(live.service.name, self._demands[live])
        self._at_access.add(live.accesses, live)
        for port in live.all_ports:
            self._at_port[port][live] = None

    def release(self, live: LiveCircuit) -> None:
        if demand := self._demands.pop(live, None):
            self._capacity.release(live.service.name, demand)
        self._at_access.remove(live.accesses, live)
        for port in live.all_ports:
            del self._at_port[port][live]

    def _number(
        self, lane: Lane, detours: Sequence[Detour], bandwidth_mbps: float | None
    ) -> tuple[Lane, tuple[Detour, ...]]:
        network, facts = self._topology.network, self._topology.facts.get(lane.hops[0].dpid)
        max_meters = 0 if facts is None else facts.max_meters
        return self._numbers.number(network, lane, detours, bandwidth_mbps, max_meters)


def _demand(network: Network, live: LiveCircuit) -> Demand:
    return demand_of(network, live.circuit.ways, live.circuit.bandwidth_mbps)
