"""Two disjoint runs of least total weight.

With protocols this is NP-hard, so it is solved in stages, each of which may end the search:

1. The best run and its best partner. If they weigh the same, no pair is better.
2. The best two routes through the bare links. They bound every pair from below, prove that none
   exists if there are no such routes, and show the way where the best run blocks all partners.
3. A link, switch or risk that every run uses proves that there is no pair.
4. Branch and bound: where two runs share an element, one or the other must avoid it.
"""

from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from itertools import count
from weakref import WeakKeyDictionary

from pwe3app.model.functions import Kind
from pwe3app.paths.automaton.problem import Problem, Run, avoided
from pwe3app.paths.automaton.pushdown import TIE_BITS, Automaton
from pwe3app.paths.errors import SearchGaveUp
from pwe3app.paths.query import Disjoint, Objective, Query
from pwe3app.paths.search.best_run import solve
from pwe3app.paths.several.suurballe import Edges, Routes, disjoint_routes
from pwe3app.paths.sharing import Element, elements_of, members, shareable
from pwe3app.paths.work import Work

Pair = tuple[Run, Run]

STEPS_TO_FIND = 1_500_000
STEPS_TO_IMPROVE = 300_000
"""The work granted to branch and bound while it has no pair, and once it has one."""

_INSIDE = " "
"""Stands for whatever joins two borders of a foreign domain. No real link has this name."""

_edges: WeakKeyDictionary[Automaton, dict[Objective, Edges]] = WeakKeyDictionary()


class PairSearch:
    def __init__(
        self, problems: Sequence[Problem], query: Query, disjoint: Disjoint, work: Work
    ) -> None:
        self._problems, self._query, self._work = problems, query, work
        self._network, self._automaton = problems[0].network, problems[0].automaton
        self._disjoint = disjoint
        self._shareable = shareable(self._network, query.source, query.destination, query.via)
        self._shareable.add(_INSIDE)
        self._runs: dict[frozenset[Element], Run | None] = {}
        self._best: Pair | None = None
        self._proven = True

    def run(self, shortest: Run) -> Pair | None:
        """The best pair, better run first, given the best single run."""
        self._runs[frozenset()] = shortest
        self._proven = shortest.proven_best
        self._try_with_partner(shortest)
        bound = 2 * shortest.weight
        if not self._reaches(bound) and self._query.source != self._query.destination:
            routes = self._routes()
            if routes is None:
                return None
            bound = max(bound, routes.weight + 2 * self._least_for_adaptations(shortest))
            for elements in routes.elements:
                if not self._reaches(bound):
                    self._try_with_partner(self._avoiding(frozenset(self._exclusive(elements))))
        try:
            if self._best is None and self.bottleneck(shortest):
                return None
            self._branch(bound)
        except SearchGaveUp:
            if self._best is None:
                raise
            self._proven = False
        if self._best is None:
            return None
        better, worse = (run._replace(proven_best=self._proven) for run in sorted(self._best))
        return better, worse

    def bottleneck(self, shortest: Run) -> Element | None:
        """A link, switch or risk that every run uses, and that a pair may not share."""
        suspects = self._elements(shortest)
        while suspects:
            way_round = self._avoiding(frozenset(suspects[:1]))
            if way_round is None:
                return suspects[0]
            also_used = set(self._elements(way_round))
            suspects = [element for element in suspects if element in also_used]
        return None

    def _branch(self, bound: int) -> None:
        nothing: frozenset[Element] = frozenset()
        queue = [(0, 0, nothing, nothing)]
        seen = set()
        order = count(1)
        began = self._work.spent
        while queue and not self._reaches(max(bound, queue[0][0])):
            granted = STEPS_TO_FIND if self._best is None else STEPS_TO_IMPROVE
            with self._work.at_most(began + granted - self._work.spent):
                _, _, ours, theirs = heappop(queue)
                for one, other in self._split(ours, theirs):
                    self._work.spend(10)
                    if frozenset((one, other)) not in seen:
                        seen.add(frozenset((one, other)))
                        first, second = self._avoiding(one), self._avoiding(other)
                        if first and second:
                            total = first.weight + second.weight
                            heappush(queue, (total, -next(order), one, other))

    def _split(
        self, ours: frozenset[Element], theirs: frozenset[Element]
    ) -> list[tuple[frozenset[Element], frozenset[Element]]]:
        """The two ways to settle a conflict between the best runs that avoid these elements."""
        first, second = self._runs[ours], self._runs[theirs]
        assert first is not None
        assert second is not None
        others = set(self._elements(second))
        conflicts = [name for name in self._elements(first) if name in others]
        if not conflicts:
            self._consider(first, second)
            return []
        if self._best is None:
            self._try_with_partner(first)
        # Near the ends there are fewest ways round, so conflicts there raise the bound most.
        conflict = conflicts[-((len(ours) + len(theirs)) % 2)]
        return [(ours | {conflict}, theirs), (ours, theirs | {conflict})]

    def _try_with_partner(self, run: Run | None) -> None:
        if run is not None and (partner := self._avoiding(frozenset(self._elements(run)))):
            self._consider(run, partner)

    def _consider(self, first: Run, second: Run) -> None:
        if not self._reaches(first.weight + second.weight):
            self._best = first, second

    def _reaches(self, bound: int) -> bool:
        return self._best is not None and self._best[0].weight + self._best[1].weight <= bound

    def _avoiding(self, names: frozenset[Element]) -> Run | None:
        if names not in self._runs:
            self._work.spend(30 + len(self._automaton.transitions) // 100)
            closed = members(self._network, names) - self._shareable
            run = solve([each.avoiding(closed) for each in self._problems], self._work)
            self._proven = self._proven and (run is None or run.proven_best)
            self._runs[names] = run
        return self._runs[names]

    def _elements(self, run: Run) -> list[Element]:
        """What a partner must avoid, in the run's order."""
        names = []
        for number in run.transitions:
            transition = self._automaton.transitions[number]
            names.append(transition.node)
            if transition.link is not None:
                names.append(transition.link.name)
        return self._exclusive(names)

    def _exclusive(self, names: Iterable[str]) -> list[Element]:
        exposed = (name for name in names if name not in self._shareable)
        return elements_of(self._network, exposed, self._disjoint)

    def _least_for_adaptations(self, shortest: Run) -> int:
        """The part of any run's weight that its adaptations make up, at least."""
        each = self._problems[0].objective.of_adaptation
        functions = (self._automaton.transitions[n].function for n in shortest.transitions)
        if not each or all(not function or function.kind is Kind.PASS for function in functions):
            return 0
        fewest: Run | None = shortest
        if self._query.objective != "adaptations":
            objective = self._automaton.weights("adaptations", self._work)
            fewest = solve([one.minimising(objective) for one in self._problems], self._work)
        return each * (fewest.weight >> TIE_BITS) if fewest and fewest.proven_best else 0

    def _routes(self) -> Routes | None:
        query, network = self._query, self._network
        closed = avoided(network, query)
        # Hosts never forward. One with a single link is a dead end anyway.
        closed.update(self._automaton.multihomed - {query.source, query.destination})
        if (bandwidth := self._problems[0].bandwidth) is not None:
            full = set(bandwidth.full_arcs())
            closed.update(
                name
                for name, node in full
                if (name, network.links[name].end_opposite(node).node) in full
            )
        return disjoint_routes(
            self._plain_graph(),
            query.source,
            query.destination,
            self._shareable,
            closed,
            nodes_too=self._disjoint == "node",
            work=self._work,
        )

    def _plain_graph(self) -> Edges:
        """The directions of links that some transition crosses."""
        graphs = _edges.setdefault(self._automaton, {})
        if self._query.objective not in graphs:
            weights = self._problems[0].objective.of_link
            edges: dict[str, list[tuple[str, str, int]]] = {
                node: [] for node in self._automaton.states_at
            }
            for name, node in self._automaton.on_arc:
                peer = self._network.links[name].end_opposite(node).node
                edges[node].append((peer, name, weights[name]))
                self._work.spend(1)
            for border, summary in self._network.foreign.items():
                edges[border] += ((peer, _INSIDE, 0) for peer in summary.borders if peer != border)
            graphs[self._query.objective] = edges
        return graphs[self._query.objective]
