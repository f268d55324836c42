"""What the circuits hold of the network: ports, bandwidth and numbers.

A circuit holds all three from the moment that it is reserved. It gives back its ports and bandwidth
when it is dropped, and its numbers only when it is freed.
"""

from collections.abc import Iterable, Mapping

from pwe3app.control.circuit import Circuit, Route
from pwe3app.control.planning.capacity import Capacity, Demand, Reservations, demand_of
from pwe3app.control.planning.ledger import Exhausted, Numbers
from pwe3app.control.planning.obstacles import lanes_along
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Port
from pwe3app.model.attachment import Attachments
from pwe3app.model.network import Network
from pwe3app.model.selection import EndTable
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Arc


class Holdings:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._capacity = Capacity()
        self._numbers = Numbers()
        self._at_access: EndTable[Port, LiveCircuit] = EndTable()
        self._at_port: dict[int, dict[int, dict[LiveCircuit, None]]] = {}
        self._demands: dict[LiveCircuit, Demand] = {}
        """Only of the circuits that reserve bandwidth."""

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

    def services_at(self, ports: Iterable[Port]) -> list[Service]:
        users = (self._at_port.get(dpid, {}).get(number, {}) for dpid, number in ports)
        return list({live.service: None for circuits in users for live in circuits})

    def services_on(self, dpid: int) -> list[Service]:
        return self.services_at(Port(dpid, number) for number in self._at_port.get(dpid, ()))

    def services_using(self, switch_or_link: str) -> list[Service]:
        topology = self._topology
        if switch := topology.network.switches.get(switch_or_link):
            return [] if switch.dpid is None else self.services_on(switch.dpid)
        link = topology.network.links.get(switch_or_link)
        return self.services_at(filter(None, map(topology.port_at, link.ends if link else ())))

    def rivals_of(self, live: LiveCircuit) -> list[LiveCircuit]:
        """The circuits of other services that end on the same ports or VLANs."""
        overlapping = self._at_access.overlapping(live.circuit.accesses)
        return list({other: None for *_, other in overlapping if other.service is not live.service})

    def lay_out(
        self, name: str, spec: ServiceSpec, ends: Attachments, route: Route, basis: str
    ) -> Circuit:
        """A circuit on this route, with numbers of its own. Raises Exhausted, and takes none."""
        network, bandwidth = self._topology.network, spec.bandwidth_mbps
        there, back = lanes_along(network, route, ends, self._topology.found)
        self._capacity.check(network, name, demand_of(network, (there, back), bandwidth))
        there = self._number(there, bandwidth)
        try:
            back = self._number(back, bandwidth)
        except Exhausted:
            self._numbers.release(there)
            raise
        return Circuit(route, (there, back), bandwidth, basis)

    def hold_numbers(self, circuit: Circuit) -> None:
        """For a stored circuit, which was numbered before."""
        for lane in circuit.lanes:
            self._numbers.hold(lane)

    def release_numbers(self, circuit: Circuit) -> None:
        for lane in circuit.lanes:
            self._numbers.release(lane)

    def hold(self, live: LiveCircuit) -> None:
        """Take the circuit's ports and bandwidth."""
        if live.circuit.bandwidth_mbps is not None:
            self._demands[live] = _demand(self._topology.network, live)
            self._capacity.hold(live.service.name, self._demands[live])
        self._at_access.add(live.circuit.accesses, live)
        for dpid, number in live.ports:
            self._at_port.setdefault(dpid, {}).setdefault(number, {})[live] = None

    def release(self, live: LiveCircuit) -> None:
        if demand := self._demands.pop(live, None):
            self._capacity.release(live.service.name, demand)
        self._at_access.remove(live.circuit.accesses, live)
        for dpid, number in live.ports:
            del self._at_port[dpid][number][live]

    def _number(self, lane: Lane, bandwidth_mbps: float | None) -> Lane:
        facts = self._topology.facts.get(lane.hops[0].dpid)
        max_meters = 0 if facts is None else facts.max_meters
        return self._numbers.number(self._topology.network, lane, bandwidth_mbps, max_meters)


def _demand(network: Network, live: LiveCircuit) -> Demand:
    return demand_of(network, live.circuit.lanes, live.circuit.bandwidth_mbps)
