"""The constraints that add up along a path: its delay, and its crossings of each link."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from pwe3app.paths.automaton.pushdown import TIE_BITS, Automaton, Weights
from pwe3app.paths.query import Arc

_ROUNDING_MBPS = 1e-9
"""Reservations are sums of floats: three times 0.1 must fit in 0.3."""


@dataclass(frozen=True, slots=True)
class Budget:
    """How much a path may use of one thing, and how much each transition uses."""

    allowed: int
    use: Mapping[int, int]

    def holds(self, run: Sequence[int]) -> bool:
        return sum(self.use.get(number, 0) for number in run) <= self.allowed


@dataclass(slots=True)
class DelayLimit:
    weights: Weights
    allowed: int

    @classmethod
    def of(cls, weights: Weights, max_delay_ms: float) -> "DelayLimit":
        return cls(weights, int(Fraction(str(max_delay_ms)) * weights.scale))

    def holds(self, run: Sequence[int]) -> bool:
        return sum(self.weights.of_transition[each] for each in run) >> TIE_BITS <= self.allowed

    def budget(self) -> Budget:
        delays = (weight >> TIE_BITS for weight in self.weights.of_transition)
        return Budget(self.allowed, dict(enumerate(delays)))


@dataclass(slots=True)
class Bandwidth:
    automaton: Automaton
    mbps: float
    reserved: Mapping[Arc, float]
    both_ways: bool
    """The way back mirrors the path, so that each crossing loads both directions."""

    def full_arcs(self) -> list[Arc]:
        """Those without room for even one crossing."""
        held, needed = self.reserved.get, self.mbps - _ROUNDING_MBPS
        return [
            arc for arc, capacity in self.automaton.capacities if capacity - held(arc, 0) < needed
        ]

    def sharing(self, arc: Arc) -> Sequence[int]:
        """The transitions that load this direction of a link."""
        on_arc = self.automaton.on_arc
        if not self.both_ways:
            return on_arc.get(arc, ())
        link = self.automaton.links[arc[0]]
        return [number for end in link.ends for number in on_arc.get((link.name, end.node), ())]

    def overloaded(self, run: Sequence[int]) -> Iterator[tuple[Arc, int]]:
        """The directions of links that the run crosses too often, each with how often."""
        crossings: Counter[Arc] = Counter()
        for number in run:
            transition = self.automaton.transitions[number]
            link = transition.link
            if link is not None and link.capacity_mbps is not None:
                crossings[link.name, transition.node] += 1
                if self.both_ways:
                    crossings[link.name, link.end_opposite(transition.node).node] += 1
        for arc, count in crossings.items():
            if count * self.mbps > self.free_mbps(arc) + _ROUNDING_MBPS:
                yield arc, count

    def free_mbps(self, arc: Arc) -> float:
        capacity = self.automaton.links[arc[0]].capacity_mbps
        assert capacity is not None
        return capacity - self.reserved.get(arc, 0)

    def budget(self, arc: Arc) -> Budget:
        crossings = Fraction(self.free_mbps(arc) + _ROUNDING_MBPS) // Fraction(self.mbps)
        return Budget(max(crossings, 0), dict.fromkeys(self.sharing(arc), 1))
