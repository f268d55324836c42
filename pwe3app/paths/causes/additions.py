"""The fewest functions that would open a path, if they were added to switches.

Every switch is offered every function, at a price for each use of one that it lacks, and the
cheapest path names a set of additions. A smaller set may still exist, because a path can use one
addition twice. That makes the problem a Steiner problem, so the search for it is bounded.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, product
from typing import NamedTuple

from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Network
from pwe3app.paths.automaton.problem import Problem, pose
from pwe3app.paths.automaton.pushdown import OUTSIDE, TIE_BITS, Transition
from pwe3app.paths.causes.bare_links import spread
from pwe3app.paths.errors import PathTooLong, SearchGaveUp
from pwe3app.paths.query import Query
from pwe3app.paths.search.best_run import solve
from pwe3app.paths.search.stackless import distances_to_finish
from pwe3app.paths.work import Work

Addition = tuple[str, Function]

_OFFERED_TRANSITIONS = 30_000
_STEPS_AT_ANY_DEPTH = 200_000
_STEPS_FOR_FEWER = 500_000
_SHALLOW = 3

_PRICE = 1 << 3 * TIE_BITS
_CONVERSION_PRICE = 1 << 2 * TIE_BITS
"""Only breaks ties: a conversion is the least likely thing to have been forgotten."""


class Additions(NamedTuple):
    functions: Sequence[Addition]
    proven_fewest: bool

    def advice(self) -> str:
        items = [f"`{function}` at {switch}" for switch, function in self.functions]
        if len(items) == 1:
            return f"a function is missing; add {items[0]}"
        doubt = "" if self.proven_fewest else " (fewer might do)"
        return f"functions are missing; add {', '.join(items[:-1])} and {items[-1]}{doubt}"


def fewest_additions(
    network: Network, query: Query, route: Sequence[str], work: Work
) -> Additions | None:
    """For a query with no path, and a route through the bare links. None if none was found."""
    offered, everywhere = _with_offers(network, query, route, work)
    search = _Search(network, pose(offered, replace(query, objective="hops"), work), query, work)
    try:
        with work.at_most(_STEPS_AT_ANY_DEPTH):
            found = search.cheapest(search.problems)
    except (SearchGaveUp, PathTooLong):
        depth = min(query.max_depth or _SHALLOW, _SHALLOW)
        shallow = pose(offered, replace(query, objective="hops", max_depth=depth), work)
        found = search.cheapest(shallow)
    if found is None:
        return None
    try:
        with work.at_most(_STEPS_FOR_FEWER):
            found = search.fewer_than(len(found)) or found
    except (SearchGaveUp, PathTooLong):
        return Additions(found, False)
    return Additions(found, everywhere or len(found) == 1)


def _with_offers(
    network: Network, query: Query, route: Sequence[str], work: Work
) -> tuple[Network, bool]:
    """The network with functions on offer, and whether that is all functions at all switches.

    In a large network, switches on and near the route are offered the protocols around them.
    """
    spoken = {name: set(host.protocols) for name, host in network.hosts.items()}
    for name, switch in network.switches.items():
        spoken[name] = {p for each in switch.functions for p in (each.takes, each.gives)}
        work.spend(1 + len(switch.functions))
    spoken |= {name: set(summary.wires) for name, summary in network.foreign.items()}
    clients = {query.protocol} if query.protocol else spoken[route[0]] | spoken[route[-1]]
    clients = {*clients, *query.source_stack, *query.destination_stack} or {"ethernet"}
    in_use = clients.union(*spoken.values(), *(x.protocols or () for x in network.links.values()))
    exits = 2 * len(network.links) + len(network.switches)
    everywhere = 3 * len(in_use) ** 2 * exits <= _OFFERED_TRANSITIONS
    switches, room = dict(network.switches), _OFFERED_TRANSITIONS
    nearby = (node for node, _ in spread(network, route, work, either_way=True))
    for position, name in enumerate(dict.fromkeys(chain(route, nearby))):
        if room < 0 and position >= len(route):
            break
        if name in network.own_switches:
            links = network.links_at[name]
            around = clients.union(
                spoken[name],
                *(spoken[link.end_opposite(name).node] for link in links),
                *(link.protocols or () for link in links),
            )
            offers = list(_all_functions(sorted(in_use if everywhere else around)))
            functions = tuple(dict.fromkeys((*switches[name].functions, *offers)))
            switches[name] = replace(switches[name], functions=functions)
            room -= len(offers) * (len(links) + 1)
            work.spend(5 + len(offers))
    return replace(network, switches=switches), everywhere


def _all_functions(protocols: Sequence[str]) -> Iterator[Function]:
    for takes, gives in product(protocols, repeat=2):
        yield Function(Kind.PASS if takes == gives else Kind.CONVERT, takes, gives)
        yield Function(Kind.ENCAP, takes, gives)
        yield Function(Kind.DECAP, takes, gives)


class _Search:
    def __init__(
        self, network: Network, problems: Sequence[Problem], query: Query, work: Work
    ) -> None:
        self.problems, self._work = problems, work
        self._network, self._co_routed = network, query.co_routed
        self._automaton = problems[0].automaton
        self._needs: list[tuple[Addition, ...]] = []
        """By transition."""
        self._uses: dict[Addition, list[int]] = {}
        previous = None
        for number, transition in enumerate(self._automaton.transitions):
            if (transition.source, transition.function) != previous:
                previous = transition.source, transition.function
                needs = self._lacking(transition)
                uses = [self._uses.setdefault(addition, []) for addition in needs]
            self._needs.append(needs)
            for numbers in uses:
                numbers.append(number)
            work.spend(2)

    def cheapest(self, problems: Sequence[Problem]) -> list[Addition] | None:
        hops = problems[0].objective
        prices = list(hops.of_transition)
        for (_, function), numbers in self._uses.items():
            for number in numbers:
                prices[number] += _PRICE + _CONVERSION_PRICE * (function.kind is Kind.CONVERT)
            self._work.spend(len(numbers))
        priced = hops._replace(of_transition=prices)
        run = solve([problem.minimising(priced) for problem in problems], self._work)
        if run is None:
            return None
        return list(dict.fromkeys(chain.from_iterable(self._needs[n] for n in run.transitions)))

    def fewer_than(self, count: int) -> list[Addition] | None:
        """The smallest set that opens a path, if it is smaller than this."""
        for size in range(1, count):
            pending: list[tuple[Addition, ...]] = [()]
            seen = set()
            while pending:
                chosen = pending.pop()
                if len(chosen) == size and self._opens(chosen):
                    return list(chosen)
                for more in self._next_choices(chosen, size - len(chosen)):
                    if (larger := frozenset((*chosen, *more))) not in seen:
                        seen.add(larger)
                        pending.append((*chosen, *more))
        return None

    def _opens(self, chosen: Sequence[Addition]) -> bool:
        self._work.spend(30 + len(self._needs) // 100)
        restricted = []
        for problem in self.problems:
            weights = list(self._as_it_is)
            for addition in chosen:
                for number in self._uses[addition]:
                    if all(each in chosen for each in self._needs[number]):
                        weights[number] = problem.weights[number]
            restricted.append(replace(problem, weights=weights))
        return solve(restricted, self._work) is not None

    @cached_property
    def _as_it_is(self) -> Sequence[int | None]:
        return self.problems[0].closing(chain.from_iterable(self._uses.values())).weights

    def _next_choices(
        self, chosen: Sequence[Addition], room: int
    ) -> Iterable[tuple[Addition, ...]]:
        """What a path may need first, beyond ``chosen``, and still finish within the room.

        Without the stack no route takes a state twice, so that its price is a lower bound.
        """
        if not room:
            return ()
        prices: list[int | None] = []
        for weight, needs in zip(self.problems[0].weights, self._needs, strict=True):
            prices.append(None if weight is None else any(each not in chosen for each in needs))
            self._work.spend(1)
        choices: dict[tuple[Addition, ...], None] = {}
        for problem in self.problems:
            to_go = distances_to_finish(problem, prices, self._work) | {OUTSIDE: 0}
            pending = [start.at.state for start in problem.starts]
            reached = set(pending)
            while pending:
                moves = problem.moves_from(pending.pop())
                for target, _, number in moves:
                    more = tuple(each for each in self._needs[number] if each not in chosen)
                    if prices[number] is None or to_go.get(target, room + 1) + bool(more) > room:
                        continue
                    if 0 < len(more) <= room:
                        choices[more] = None
                    elif not more and target not in reached and target != OUTSIDE:
                        reached.add(target)
                        pending.append(target)
                self._work.spend(1 + 2 * len(moves))
        # The caller takes the last first.
        return sorted(choices, key=lambda more: more[0][1].kind is not Kind.CONVERT)

    def _lacking(self, transition: Transition) -> tuple[Addition, ...]:
        if (function := transition.function) is None:
            return ()
        needed = dict.fromkeys((function, function.inverse()) if self._co_routed else (function,))
        has = self._network.switches[transition.node].functions
        return tuple((transition.node, each) for each in needed if each not in has)
