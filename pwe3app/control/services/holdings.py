"""What the circuits hold of the network: ports, bandwidth and numbers.

A circuit holds all three from the moment that it is reserved. It gives back its ports and bandwidth
when it is dropped, and its ends and numbers only when it is freed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from pwe3app.control.circuit import Access, Circuit, Detours, Route, bases_of
from pwe3app.control.planning.capacity import bits_of
from pwe3app.control.planning.crossings import Crossing, crossing_into
from pwe3app.control.planning.kept_marks import replaces_cleanly
from pwe3app.control.planning.ledger import Exhausted, Numbers
from pwe3app.control.planning.obstacles import lanes_along
from pwe3app.control.services.bandwidth import Bandwidth
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.stages import Stage
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.marks import mark_of
from pwe3app.forwarding.rules import Entry, Placed, Port
from pwe3app.model.attachment import Attachments
from pwe3app.model.end_table import EndTable
from pwe3app.model.framing import carries_frames
from pwe3app.model.network import LinkEnd
from pwe3app.model.segment import BorderEnd, Lease, SegmentSpec
from pwe3app.model.selection import Border, BridgePort
from pwe3app.model.service import ServiceSpec


class Holdings:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.bandwidth = Bandwidth(topology)
        self._numbers = Numbers()
        self._border_marks: dict[Service, list[tuple[Crossing, int]]] = {}
        self._at_access: EndTable[Port, LiveCircuit] = EndTable()
        self._at_port: defaultdict[Port, dict[LiveCircuit, None]] = defaultdict(dict)
        self._riding: defaultdict[int, dict[LiveCircuit, None]] = defaultdict(dict)

    def number_with(self, numbers: Numbers) -> None:
        """Before there is any circuit."""
        self._numbers = numbers

    def circuits_at(self, port: Port) -> Collection[LiveCircuit]:
        return self._at_port.get(port, ())

    def ports_in_use(self) -> list[Port]:
        return [port for port, circuits in self._at_port.items() if circuits]

    def riding(self, transport: Service) -> Collection[LiveCircuit]:
        return self._riding.get(transport.number, ())

    def services_at(self, ports: Iterable[Port]) -> list[Service]:
        return list({live.service: None for port in ports for live in self.circuits_at(port)})

    def services_on(self, dpid: int) -> list[Service]:
        return self.services_at(port for port in self._at_port if port.dpid == dpid)

    def services_using(self, name: str) -> list[Service]:
        """A switch, a link or a risk."""
        topology, network, found = self._topology, self._topology.network, list[Service]()
        for each in network.elements_of(name):
            if link := network.links.get(each):
                found += self.services_at(filter(None, map(topology.port_at, link.ends)))
            elif (dpid := network.switches[each].dpid) is not None:
                found += self.services_on(dpid)
            else:
                found += (
                    x for link in network.links_at[each] for x in self.services_using(link.name)
                )
        return list(dict.fromkeys(found))

    def rivals_at(self, service: Service, ends: list[Access]) -> list[LiveCircuit]:
        """The circuits of other services that may have frames going in or out at these ends."""
        if service.runs_between(ends):
            return []  # They were cut when it took these ends.
        others = {
            x: None
            for *_, x in self._at_access.overlapping(ends)
            if not _is_kin(x.service, service)
        }
        return [x for x in others if x.stage not in (Stage.RESERVED, Stage.INSTALLED)]

    def intruder(self, service: Service, ends: list[Access]) -> str | None:
        """What keeps these ends from the service: a circuit that no switch in reach can cut."""
        ready = self._topology.ready
        for rival in self.rivals_at(service, ends):
            lanes = (
                rival.circuit.all_lanes if rival.ingress.wanted or rival.ingress.unsettled else ()
            )
            left = {dpid for rules in rival.rule_sets for dpid in rules.unsettled}
            for dpids in ({hop.dpid for hop in lane.hops} for lane in lanes):
                if ready.isdisjoint(dpids) and (dpids <= left or not rival.is_dropped):
                    return (
                        f"its end still gets the frames of service '{rival.service.holder}', "
                        "since no switch of that path is connected"
                    )
        return None

    def lay_out(
        self,
        service: Service,
        spec: ServiceSpec,
        ends: Attachments,
        route: Route,
        basis: str,
        planned: Detours,
        keeping: tuple[Circuit, frozenset[str]] | None,
    ) -> Circuit:
        """A circuit on this route, with its numbers. Raises Exhausted, and takes none.

        They are its own, unless it is ``keeping`` those of another circuit on some links.
        """
        network, bandwidth = self._topology.network, spec.bandwidth_mbps
        lanes = lanes_along(network, route, ends, self._topology.lacking)
        ways = [(x, [d.beside(x) for d in way]) for x, way in zip(lanes, planned, strict=True)]
        if needed := self.bandwidth.needed_by(service, spec):
            self.bandwidth.check(service, ways, bits_of(needed))

        def number(way: int) -> tuple[Lane, tuple[Detour, ...]]:
            facts = self._topology.facts.get(lanes[way].hops[0].dpid)
            kept = keeping and (keeping[0].lanes[way], keeping[1])
            max_meters = facts.max_meters if facts else 0
            entry = lanes[way].entry
            mbps = (
                entry.flood_mbps if isinstance(entry, BridgePort) and entry.is_an_end else bandwidth
            )
            return self._numbers.number(network, *ways[way], mbps, max_meters, kept)

        there = number(0)
        try:
            back = number(1)
        except Exhausted:
            self._numbers.release(*there)
            raise
        detours = (there[1], back[1])
        detour_basis = bases_of(network).of_detours(detours)
        circuit = Circuit(route, (there[0], back[0]), bandwidth, basis, detours, detour_basis)
        if keeping is None or replaces_cleanly(circuit, keeping[0]):
            return circuit
        for way in there, back:
            self._numbers.release(*way)
        return self.lay_out(service, spec, ends, route, basis, planned, None)

    def hold_numbers(self, circuit: Circuit) -> None:
        """For a stored circuit, which was numbered before."""
        for lane, detours in circuit.ways:
            self._numbers.hold(lane, detours)

    def scatter_marks(self, chance: int) -> None:
        """A neighbour may still send with a mark that we gave up just before a restart."""
        self._numbers.start_anywhere(chance)

    def next_border_mark(self, lane: Lane, neighbours: Lease) -> int:
        """A free VLAN ID or label for the frames that enter it at a border. Raises Exhausted."""
        assert isinstance(lane.entry, Border)
        crossing = crossing_into(lane.ports[0], lane.entry.wrapping_in, frames=lane.frames)
        within = neighbours.numbers(is_tag=crossing.is_tag)
        mark = self._numbers.take_mark(self._topology.network, [crossing], within)
        self._numbers.count_mark(crossing, mark, -1)
        return crossing.numbers(mark)[0]

    def hold_border_marks(self, service: Service) -> None:
        """Those of its present spec. They are the segment's, and outlast any of its circuits."""
        for crossing, mark in self._border_marks.pop(service, ()):
            self._numbers.count_mark(crossing, mark, -1)
        spec, topology = service.spec, self._topology
        for end in spec.ends if isinstance(spec, SegmentSpec) else ():
            switch, _, number = end.at.rpartition(":")
            if isinstance(end, BorderEnd) and (
                port := topology.port_at(LinkEnd(switch, int(number)))
            ):
                stack, headers, mark = end.arriving.stack, end.arriving.headers, end.arriving.mark
                crossing = crossing_into(port, headers, frames=carries_frames(stack[0]))
                held = crossing, mark if crossing.is_tag else mark_of(mark)
                if mark:
                    self._border_marks.setdefault(service, []).append(held)
                    self._numbers.count_mark(*held, 1)

    def has_segments(self, port: Port) -> bool:
        return any(isinstance(x.service.spec, SegmentSpec) for x in self.circuits_at(port))

    def count_found(self, entries: list[Placed], sending: list[Entry], change: int) -> None:
        for entry in sending:
            self._numbers.count_sent(entry, change)
        for dpid, entry in entries:
            self._numbers.count_found(dpid, entry, change)

    def free(self, live: LiveCircuit) -> None:
        self._at_access.remove(live.accesses, live)
        for lane, detours in live.circuit.ways:
            self._numbers.release(lane, detours)

    def hold(self, live: LiveCircuit, *, is_stored: bool) -> None:
        """Take the circuit's ports and bandwidth."""
        self.bandwidth.hold(live, is_stored=is_stored)
        self._at_access.add(live.accesses, live)
        for port in live.all_ports:
            self._at_port[port][live] = None
        if live.rides:
            self._riding[live.rides][live] = None

    def release(self, live: LiveCircuit) -> bool:
        """Returns whether any bandwidth was freed."""
        for port in live.all_ports:
            del self._at_port[port][live]
        if live.rides:
            del self._riding[live.rides][live]
            if not self._riding[live.rides]:
                del self._riding[live.rides]
        return self.bandwidth.release(live)


def _is_kin(one: Service, other: Service) -> bool:
    """The same service, or a version of it that is still to be replaced."""
    return one is other or (one.holder == other.holder and one.spec is not None)
