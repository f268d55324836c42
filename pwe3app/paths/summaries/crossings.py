"""The best ways across a domain, from one border switch to all the others.

This is Dijkstra's algorithm over pairs of a switch and an effect, once for each objective. A pair
is dropped where a lighter one at the same switch serves for it. So for each objective, what is left
holds the best crossing for every stack and under every limit on it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from heapq import heappop, heappush
from itertools import count
from math import lcm
from typing import NamedTuple

from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Link, Network
from pwe3app.paths.errors import InvalidQuery
from pwe3app.paths.query import Pause
from pwe3app.paths.summaries.effects import Effects, Hop

MAX_EFFECTS = 200_000
MAX_VISITS = 2_000_000
"""Pairs of a switch and an effect, in one search."""

_VISITS_TO_A_PAUSE = 200
_HOPS, _ADAPTATIONS, _COST, _DELAY = range(4)
_ORDERS = (
    (_HOPS, _ADAPTATIONS, _COST, _DELAY),
    (_ADAPTATIONS, _HOPS, _COST, _DELAY),
    (_COST, _HOPS, _ADAPTATIONS, _DELAY),
    (_DELAY, _HOPS, _ADAPTATIONS, _COST),
)
"""Each objective, the figure by which the engine breaks its ties, and then the others."""


class Leg(NamedTuple):
    switch: str
    function: Function
    link: Link | None
    """None where the crossing ends."""


Trail = tuple["Trail", Leg] | None
"""The legs so far, as a chain that ends with the last."""


class Crossing(NamedTuple):
    leave: str
    effect: int
    figures: tuple[int, int, float, float]
    """Hops, adaptations, cost and delay."""
    trail: Trail


_Moves = list[dict[str, dict[int, list[tuple[int, int, Leg]]]]]
"""By place, outermost protocol and the number of a hop: the next place, the weight, and the leg."""


class Crossings:
    """A *place* is a switch as a packet arrives, or a border once it has applied its function."""

    def __init__(self, network: Network, domain: str, max_depth: int) -> None:
        self.effects = Effects(network.protocols, max_depth)
        self.borders = borders_of(network, domain)
        self._network, self._domain, self._max_depth = network, domain, max_depth
        own = [name for name, switch in network.switches.items() if switch.domain == domain]
        self._places = {name: place for place, name in enumerate(own)}
        self._ways_out = {name: place for place, name in enumerate(self.borders, len(own))}
        self.links = [
            link
            for link in network.links.values()
            if all(end.node in self._places for end in link.ends)
        ]
        self._hops: dict[Hop, int] = {}
        self._after: dict[int, dict[int, int | None]] = defaultdict(dict)

        self._amounts, self._scales = _in_whole_numbers(self.links)
        largest = max((max(amounts) for amounts in self._amounts.values()), default=1)
        self._figure_bits = (largest * MAX_VISITS).bit_length()
        # Where all links cost the same, or take as long, the fewest hops are best by that too.
        self._moves = {
            order: self._weighed(order)
            for order in _ORDERS
            if order[0] in (_HOPS, _ADAPTATIONS)
            or len({amounts[order[0]] for amounts in self._amounts.values()}) > 1
        }

    def best_from(self, border: str, pause: Pause = lambda: None) -> Iterator[Crossing]:
        """One that is best for several objectives comes once for each."""
        mask = (1 << self._figure_bits) - 1
        for order, moves in self._moves.items():
            for place, effect, weight, trail in self._search(border, moves, pause):
                hops, adaptations, cost, delay = (
                    weight >> self._shift(order, figure) & mask for figure in range(4)
                )
                cost_scale, delay_scale = self._scales
                figures = hops, adaptations, _ratio(cost, cost_scale), _ratio(delay, delay_scale)
                yield Crossing(self.borders[place - len(self._places)], effect, figures, trail)

    def _search(
        self, border: str, moves: _Moves, pause: Pause
    ) -> Iterator[tuple[int, int, int, Trail]]:
        effects, hops = self.effects.by_number, list(self._hops)
        family, bit, served_by = self.effects.family, self.effects.bit, self.effects.served_by
        places, inside = len(moves), len(self._places)
        settled_in: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        start, switch = self._places[border], self._network.switches[border]
        weights = {self.effects.start(each, switch) * places + start: 0 for each in moves[start]}
        trails: dict[int, Trail] = dict.fromkeys(weights)
        queue = sorted((0, visit) for visit in weights)
        for turn in count(1):
            if not queue:
                return
            if turn % _VISITS_TO_A_PAUSE == 0:
                pause()
            so_far, visit = heappop(queue)
            effect, place = divmod(visit, places)
            settled = settled_in[family[effect]]
            if settled[place] & served_by[effect]:
                continue
            settled[place] |= bit[effect]
            trail, after = trails[visit], self._after[effect]
            if place >= inside:
                yield place, effect, so_far, trail
                continue
            for hop, arcs in moves[place].get(effects[effect].gives[-1], {}).items():
                if hop not in after:
                    after[hop] = self.effects.after(effect, hops[hop])
                if (then := after[hop]) is None:
                    continue
                settled, rivals, base = settled_in[family[then]], served_by[then], then * places
                for target, weight, leg in arcs:
                    if not settled[target] & rivals:
                        weight += so_far
                        target += base
                        if target not in weights or weight < weights[target]:
                            weights[target], trails[target] = weight, (trail, leg)
                            heappush(queue, (weight, target))
            if len(weights) > MAX_VISITS or len(effects) > MAX_EFFECTS:
                raise too_many_crossings(self._domain, self._max_depth)

    def _weighed(self, order: Sequence[int]) -> _Moves:
        """A weight packs all four figures into one int, so that it compares in this order."""
        shifts = [self._shift(order, figure) for figure in range(4)]
        of_link = {
            name: sum(amount << shift for amount, shift in zip(amounts, shifts, strict=True))
            for name, amounts in self._amounts.items()
        }
        moves: _Moves = [{} for _ in (*self._places, *self._ways_out)]
        for name, place in self._places.items():
            for leg, hop, target in self._legs_from(name):
                weight = (leg.function.kind is not Kind.PASS) << shifts[_ADAPTATIONS]
                weight += of_link[leg.link.name] if leg.link else 0
                number = self._hops.setdefault(hop, len(self._hops))
                by_hop = moves[place].setdefault(leg.function.takes, {})
                by_hop.setdefault(number, []).append((target, weight, leg))
        return moves

    def _legs_from(self, name: str) -> Iterator[tuple[Leg, Hop, int]]:
        network, switch = self._network, self._network.switches[name]
        for function in switch.functions:
            if name in self._ways_out:
                hop = Hop.over(network, switch, function, None)
                yield Leg(name, function, None), hop, self._ways_out[name]
            for link in network.links_at[name]:
                peer = link.end_opposite(name).node
                if (
                    peer in self._places
                    and (not link.oneway or link.ends[0].node == name)
                    and (link.protocols is None or function.gives in link.protocols)
                    and any(f.takes == function.gives for f in network.switches[peer].functions)
                ):
                    hop = Hop.over(network, switch, function, link)
                    yield Leg(name, function, link), hop, self._places[peer]

    def _shift(self, order: Sequence[int], figure: int) -> int:
        return self._figure_bits * (len(order) - 1 - order.index(figure))


def borders_of(network: Network, domain: str) -> list[str]:
    """The domain's switches that have a link to a host, or to a switch that is not of it."""
    own = {name for name, switch in network.switches.items() if switch.domain == domain}
    return sorted(
        name
        for name in own
        if any(link.end_opposite(name).node not in own for link in network.links_at[name])
    )


def legs_of(trail: Trail) -> list[Leg]:
    legs = []
    while trail is not None:
        trail, leg = trail
        legs.append(leg)
    return legs[::-1]


def too_many_crossings(domain: str, max_depth: int) -> InvalidQuery:
    return InvalidQuery(
        f"domain '{domain}' can be crossed in too many ways to publish them to a depth of "
        f"{max_depth}; choose a lower one"
    )


def _in_whole_numbers(links: Sequence[Link]) -> tuple[dict[str, tuple[int, ...]], list[int]]:
    """What each link adds to the four figures, and the scales that make cost and delay whole."""
    written = {
        link.name: (Fraction(str(link.cost)), Fraction(str(link.delay_ms))) for link in links
    }
    scales = [lcm(*{pair[index].denominator for pair in written.values()}) for index in range(2)]
    hops = {link.name: len(link.legs) or 1 for link in links}
    return {
        name: (hops[name], 0, int(cost * scales[0]), int(delay * scales[1]))
        for name, (cost, delay) in written.items()
    }, scales


def _ratio(amount: int, scale: int) -> float:
    return amount / scale if amount % scale else amount // scale
