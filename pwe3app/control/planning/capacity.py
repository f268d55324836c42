"""Bandwidth on each direction of each link, in bits a second so that sums are exact.

Two kinds of reservation are shared, because they are never used at the same time.

- A service's frames take one of its circuits at a time. So where those share a link, the service
  holds the most that any of them needs, and an edit or a backup does not compete with itself.
- Detours carry frames only while what they protect has failed. So a link holds, beside its working
  traffic, just as much *spare* as the worst single failure would send over it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

from pwe3app.control.planning.ledger import Exhausted
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Lane
from pwe3app.model.network import Network
from pwe3app.paths.query import Arc
from pwe3app.paths.sharing import Element, elements_of

_MOST_CROSSINGS = 16
"""Of one link in one direction, by a service's paths, backups and detours together."""
_BITS_PER_MEGABIT = 1_000_000

Demand = Counter[tuple[Arc, Element | None]]
"""What a circuit puts on an arc while all is well (None), and where a failure makes that more."""


class Reservations(NamedTuple):
    """What is held, at one moment."""

    working: Mapping[Arc, int]
    spare: Mapping[Arc, Mapping[Element, int]]

    def mbps(self, failures: Iterable[Element] | None = None) -> dict[Arc, float]:
        """What is in use after the worst of these failures, or of all that there are."""
        bits = dict(self.working)
        for arc, spare in self.spare.items():
            needs = spare.values() if failures is None else (spare.get(x, 0) for x in failures)
            bits[arc] = bits.get(arc, 0) + max(needs, default=0)
        return {arc: held / _BITS_PER_MEGABIT for arc, held in bits.items() if held}


class Capacity:
    def __init__(self) -> None:
        self._working: Counter[Arc] = Counter()
        self._spare: defaultdict[Arc, Counter[Element]] = defaultdict(Counter)
        self._demands: dict[str, list[Demand]] = {}
        self._left: dict[Arc, float] = {}
        """The bits that are free where any are held, but for the arcs that have changed since."""
        self._changed: set[Arc] = set()

    def reservations(self, apart_from: str = "", spared: Sequence[Demand] = ()) -> Reservations:
        with self._without(apart_from, spared):
            spare = {arc: dict(needs) for arc, needs in self._spare.items()}
            return Reservations(dict(self._working), spare)

    def check(
        self, network: Network, service: str, demand: Demand, spared: Sequence[Demand] = ()
    ) -> None:
        """Raises Exhausted unless it fits in the place of all that the service holds, and more."""
        with self._without(service, spared):
            for (arc, failure), bits in demand.items():
                link = network.links[arc[0]]
                if link.capacity_mbps is None:
                    continue
                held = self._held(arc)
                if failure is not None:
                    held = self._working[arc] + self._spare.get(arc, Counter())[failure]
                free = bits_of(link.capacity_mbps) - held
                if bits > free:
                    raise Exhausted(
                        link.name,
                        f"not enough bandwidth on link {link.name}: "
                        f"{bits / _BITS_PER_MEGABIT:g} Mbit/s are needed "
                        f"and {max(free, 0) / _BITS_PER_MEGABIT:g} are free",
                    )

    def overbooked(self, network: Network) -> Iterator[tuple[str, float]]:
        """The links that hold more than their capacity, and how many Mbit/s they hold."""
        for arc in dict.fromkeys((*self._working, *self._spare)):
            capacity = network.links[arc[0]].capacity_mbps
            if capacity is not None and self._held(arc) > bits_of(capacity):
                yield arc[0], self._held(arc) / _BITS_PER_MEGABIT

    def is_tight_for(self, network: Network, mbps: float) -> bool:
        """Whether any link's capacity, or what is held of it, could be in such a service's way."""
        while self._changed:
            arc = self._changed.pop()
            total, held = network.links[arc[0]].capacity_mbps, self._held(arc)
            self._left[arc] = bits_of(total) - held if total and held else math.inf
        least = min(_least_capacity(network), *self._left.values(), math.inf)
        return least < bits_of(mbps) * _MOST_CROSSINGS

    def hold(self, service: str, demand: Demand) -> None:
        if demand:
            self._changed.update(arc for arc, _ in demand)
            self._replace(service, [*self._demands.get(service, ()), demand])

    def release(self, service: str, demand: Demand) -> None:
        if demand:
            self._changed.update(arc for arc, _ in demand)
            left = self._demands[service].copy()
            left.remove(demand)
            self._replace(service, left)

    @contextmanager
    def _without(self, service: str, spared: Sequence[Demand]) -> Iterator[None]:
        shares = [share_of(self._demands.get(service, ())), *spared]
        for share in shares:
            self._book(share, -1)
        try:
            yield
        finally:
            for share in shares:
                self._book(share, 1)

    def _replace(self, service: str, demands: list[Demand]) -> None:
        self._book(share_of(self._demands.pop(service, ())), -1)
        self._book(share_of(demands), 1)
        if demands:
            self._demands[service] = demands

    def _book(self, share: Demand, sign: int) -> None:
        for (arc, failure), bits in share.items():
            if failure is None:
                self._working[arc] += sign * bits
            else:
                self._spare[arc][failure] += sign * max(bits - share[arc, None], 0)

    def _held(self, arc: Arc) -> int:
        return self._working[arc] + max(self._spare.get(arc, {}).values(), default=0)


@lru_cache(maxsize=2)
def _least_capacity(network: Network) -> float:
    limited = (x.capacity_mbps for x in network.links.values() if x.capacity_mbps is not None)
    return min(map(bits_of, limited), default=math.inf)


def share_of(demands: Sequence[Demand]) -> Demand:
    first, *others = demands or [Counter()]
    share = first.copy() if others else first
    for demand in others:
        share |= demand
    return share


def demand_of(network: Network, ways: Sequence[tuple[Lane, Sequence[Detour]]], bits: int) -> Demand:
    """For a lane each way, with its detours."""
    if not bits:
        return Counter()
    usual = Counter(_crossings(network, (lane for lane, _ in ways)))
    demand: Demand = Counter({(arc, None): times * bits for arc, times in usual.items()})
    taken: dict[Element, list[Lane]] = {}
    for direction, (_, detours) in enumerate(ways):
        for detour in reversed(detours):  # Frames take the first of those that a failure starts.
            for failure in elements_of(network, detour.protects, "node"):
                taken.setdefault(failure, [lane for lane, _ in ways])[direction] = detour.lane
    for failure, lanes in taken.items():
        for arc, times in Counter(_crossings(network, lanes)).items():
            if times > usual[arc]:
                demand[arc, failure] = times * bits
    return demand


def _crossings(network: Network, lanes: Iterable[Lane]) -> Iterator[Arc]:
    """It goes by ports, which also finds the access link behind an end written ``switch:port``."""
    for lane in lanes:
        first = lane.hops[0]
        ports = [(first.dpid, first.in_port), *((hop.dpid, hop.out_port) for hop in lane.hops)]
        for index, (dpid, port) in enumerate(ports):
            switch = network.switch_with_dpid.get(dpid)
            if switch and (link := network.link_at(switch.name, port)):
                sender = switch.name if index else link.end_opposite(switch.name).node
                yield from ((each.name, node) for each, node in link.arcs_from(sender))


def bits_of(mbps: float) -> int:
    return round(mbps * _BITS_PER_MEGABIT)
