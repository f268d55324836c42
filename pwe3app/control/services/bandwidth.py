"""The bandwidth that circuits hold. Those of a transport hold the sum of its riders'.

A rider counts towards that sum as soon as it reserves. A circuit that cannot hold the new sum keeps
what it had and is *short*, and no rider is let on until the transport has left it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from pwe3app.control.planning.capacity import (
    Capacity,
    Demand,
    Reservations,
    bits_of,
    demand_of,
    share_of,
)
from pwe3app.control.planning.ledger import Exhausted
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Lane
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Arc

_BITS_PER_MEGABIT = bits_of(1)


class Bandwidth:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._capacity = Capacity()
        self._held: dict[LiveCircuit, tuple[int, Demand]] = {}
        """In bits a second, and what that comes to on each link."""
        self._carriers: defaultdict[int, list[LiveCircuit]] = defaultdict(list)
        self._loads: Counter[int] = Counter()
        """Both by the number of a transport."""
        self._shares: dict[Service, dict[int, int]] = {}
        """What each rider has of each transport, and under 0 of circuits of its own."""
        self._movers: dict[Service, None] = {}
        """Those that have several shares."""

    def use(self, network: Network) -> None:
        """A new version of the network may give the same ports to other links."""
        self._capacity = self.capacity_in(network)
        self._held = {
            live: (bits, demand_of(network, live.circuit.ways, bits))
            for live, (bits, _) in self._held.items()
        }

    def capacity_in(self, network: Network) -> Capacity:
        """What the present circuits would hold in that version of the network."""
        capacity = Capacity()
        for live, (bits, _) in self._held.items():
            capacity.hold(live.service.account, demand_of(network, live.circuit.ways, bits))
        return capacity

    def needed_by(self, service: Service, spec: ServiceSpec) -> float | None:
        load = self._loads[service.number] / _BITS_PER_MEGABIT if service.number else None
        return load or spec.bandwidth_mbps

    def reserved_mbps(self, *, apart_from: Service | None = None) -> Mapping[Arc, float]:
        return self.reservations(apart_from=apart_from).mbps()

    def reservations(self, *, apart_from: Service | None = None) -> Reservations:
        if apart_from is None:
            return self._capacity.reservations()
        return self._capacity.reservations(apart_from.account, [*self._held_twice(apart_from)])

    def is_tight_for(self, mbps: float | None) -> bool:
        return mbps is not None and self._capacity.is_tight_for(self._topology.network, mbps)

    def is_short(self, live: LiveCircuit) -> bool:
        number = live.service.number
        return bool(number) and live in self._held and self._held[live][0] < self._loads[number]

    def has_room(self, live: LiveCircuit, rider: Service, mbps: float | None) -> bool:
        """Whether a transport's circuit could hold the rider too, for so much."""
        number = live.service.number
        more = bits_of(mbps or 0) - self._shares.get(rider, {}).get(number, 0)
        if more <= 0:
            return not self.is_short(live)
        return self._fits(live, self._loads[number] + more, [*self._elsewhere(rider, number)])

    def check(
        self,
        service: Service,
        ways: Sequence[tuple[Lane, Sequence[Detour]]],
        bits: int,
        spared: Sequence[Demand] = (),
    ) -> None:
        """Raises Exhausted unless it could hold this in the place of all that it holds."""
        network = self._topology.network
        demand = demand_of(network, ways, bits)
        try:
            self._capacity.check(network, service.account, demand)
        except Exhausted:  # Only now, since very many riders may be moving.
            spared = [*spared, *self._held_twice(service)]
            self._capacity.check(network, service.account, demand, spared)

    def hold(self, live: LiveCircuit, *, is_stored: bool) -> None:
        service = live.service
        if service.number:
            self._carriers[service.number].append(live)
            self._book(live, self._loads[service.number])
        elif live.circuit.bandwidth_mbps is not None:
            self._book(live, bits_of(live.circuit.bandwidth_mbps))
            self._share_out(service, is_stored)

    def release(self, live: LiveCircuit) -> bool:
        """False if it held none."""
        if live not in self._held:
            return False
        service, (bits, demand) = live.service, self._held.pop(live)
        self._capacity.release(service.account, demand)
        if not service.number:
            self._share_out(service, is_stored=False)
        elif self._carriers[service.number] == [live]:
            del self._carriers[service.number]
        else:
            self._carriers[service.number].remove(live)
        return bool(bits)

    def _book(self, live: LiveCircuit, bits: int) -> None:
        if live in self._held:
            self._capacity.release(live.service.account, self._held[live][1])
        self._held[live] = bits, demand_of(self._topology.network, live.circuit.ways, bits)
        self._capacity.hold(live.service.account, self._held[live][1])

    def _share_out(self, service: Service, is_stored: bool) -> None:
        before, shares = self._shares.pop(service, {}), dict[int, int]()
        for live in filter(self._held.__contains__, service.circuits):
            shares[live.rides] = max(shares.get(live.rides, 0), self._held[live][0])
        self._movers.pop(service, None)
        if any(shares):
            self._shares[service] = shares
        if len(shares) > 1:
            self._movers[service] = None
        for number in filter(None, before | shares):
            load = self._loads.pop(number, 0) + shares.get(number, 0) - before.get(number, 0)
            self._loads.update({number: load} if load else {})
            for live in self._carriers.get(number, ()):
                held = self._held[live][0]
                if load < held or (load > held and (is_stored or self._fits(live, load))):
                    self._book(live, load)

    def _fits(self, live: LiveCircuit, bits: int, spared: Sequence[Demand] = ()) -> bool:
        try:
            self.check(live.service, live.circuit.ways, bits, spared)
        except Exhausted:
            return False
        return True

    def _held_twice(self, service: Service) -> Iterator[Demand]:
        """A moving service's frames take one way at a time, so it is no rival to itself."""
        if not service.number:
            yield from self._elsewhere(service, 0)
        for mover in self._movers if service.number else ():
            if service.number in self._shares[mover]:
                yield from self._elsewhere(mover, service.number)

    def _elsewhere(self, service: Service, here: int) -> Iterator[Demand]:
        if here:
            yield share_of([self._held[x][1] for x in service.circuits if x in self._held])
        for number, bits in self._shares.get(service, {}).items():
            carriers = self._carriers.get(number, ()) if number != here else ()
            held = ((x.circuit.ways, min(bits, self._held[x][0])) for x in carriers)
            yield share_of([demand_of(self._topology.network, *each) for each in held])
