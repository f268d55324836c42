"""A query in the automaton's terms, and a run of the automaton as a path."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

from pwe3app.model.framing import carries_frames
from pwe3app.model.functions import Stack
from pwe3app.model.limits import DEFAULT_MTU
from pwe3app.model.network import Network
from pwe3app.paths.automaton.budgets import Bandwidth, DelayLimit
from pwe3app.paths.automaton.ends import Configuration, Symbols, ends_of
from pwe3app.paths.automaton.limits import Breach, Limits, SwitchLimit
from pwe3app.paths.automaton.pushdown import OUTSIDE, Automaton, Move, Weights, automaton_of
from pwe3app.paths.automaton.waypoints import crossing
from pwe3app.paths.errors import PathTooLong
from pwe3app.paths.path import Path, Step
from pwe3app.paths.query import Query
from pwe3app.paths.sharing import not_diverse
from pwe3app.paths.work import Work

MAX_HOPS = 100_000
MAX_STACK_ENTRIES = 25_000_000
"""Over all steps of one path. Every step spells out its stack, so depth counts as well."""

_SHORT = 200
"""Hops that are written out too quickly to count as work."""


class Start(NamedTuple):
    """Where a search begins, and the transitions that have led there."""

    at: Configuration
    lead: tuple[int, ...] = ()


class Run(NamedTuple):
    """The transitions of a path, by number."""

    weight: int
    transitions: tuple[int, ...]
    proven_best: bool = True


@dataclass(slots=True)
class Problem:
    """What the searches are given. They read it and never change it."""

    network: Network
    automaton: Automaton
    objective: Weights
    weights: Sequence[int | None]
    """By transition. None closes it."""
    starts: Sequence[Start]
    finishes: Sequence[int]
    ending: Symbols = ()
    """The stack that a run must end with."""
    limits: Limits | None = None
    delay: DelayLimit | None = None
    bandwidth: Bandwidth | None = None
    forbidden: Collection[Configuration] = ()

    def weigh(self, transitions: Iterable[int]) -> int:
        return sum(map(self.objective.of_transition.__getitem__, transitions))

    def before(self, finish: int) -> Configuration:
        """Where a run must be, to end with this transition."""
        source, _, symbol = self.automaton.transitions[finish][:3]
        if symbol > 0:
            return Configuration(source, self.ending[:-1])
        return Configuration(source, (*self.ending, -symbol) if symbol else self.ending)

    def breaches(self, run: Sequence[int]) -> Iterator[Breach]:
        """The limits that a whole run breaks."""
        if self.limits is not None:
            stack = self.ending
            for number in reversed(run):
                if symbol := self.automaton.transitions[number].symbol:
                    stack = stack[:-1] if symbol > 0 else (*stack, -symbol)
            yield from self.limits.breaches(stack, run)

    def moves_from(self, state: int) -> list[Move]:
        """With those that finish."""
        transitions = self.automaton.transitions
        last = (number for number in self.finishes if transitions[number].source == state)
        return self.automaton.forward[state] + [(OUTSIDE, transitions[n].symbol, n) for n in last]

    def closing(self, transitions: Iterable[int]) -> "Problem":
        weights = list(self.weights)
        for number in transitions:
            weights[number] = None
        return replace(self, weights=weights)

    def avoiding(self, names: Iterable[str]) -> "Problem":
        """Without these switches and links."""
        automaton, links = self.automaton, self.network.links
        closed: list[int] = []
        for name in names:
            if name in links:
                for end in links[name].ends:
                    closed += automaton.on_arc.get((name, end.node), ())
            else:
                closed += automaton.at_node.get(name, ())
        return self.closing(closed)

    def minimising(self, objective: Weights) -> "Problem":
        if self.weights is self.objective.of_transition:  # Nothing is closed.
            return replace(self, objective=objective, weights=objective.of_transition)
        pairs = zip(self.weights, objective.of_transition, strict=True)
        weights = [None if old is None else new for old, new in pairs]
        return replace(self, objective=objective, weights=weights)

    def within_budgets(self, run: Sequence[int]) -> bool:
        if self.delay is not None and not self.delay.holds(run):
            return False
        return self.bandwidth is None or not any(self.bandwidth.overloaded(run))


def pose(
    network: Network, query: Query, work: Work, waived: Collection[SwitchLimit] = ()
) -> list[Problem]:
    """The problems whose runs, taken together, are the query's paths.

    There is one, unless limits apply and the ends allow both ``ip`` and a client that is carried
    as frames, for which the limits differ.
    """
    automaton = automaton_of(
        network, work, reversible=query.co_routed, confined=query.confine_tunnels
    )
    automaton = crossing(automaton, query.via, work)
    objective = automaton.weights(query.objective, work)
    ends = ends_of(network, automaton, query)
    starts = {client: Start(at) for client, at in ends.starts.items()}
    problem = Problem(
        network,
        automaton,
        objective,
        objective.of_transition,
        list(starts.values()),
        ends.finishes,
        ends.ending,
    )
    work.spend(10 + len(query.avoid) + len(automaton.transitions) // 100)
    if query.max_delay_ms is not None:
        problem.delay = DelayLimit.of(automaton.weights("delay", work), query.max_delay_ms)
    if query.avoid or query.diverse_from:
        problem = problem.avoiding(avoided(network, query))
    if query.barred:
        problem = problem.closing(
            number
            for switch, function in query.barred
            for number in automaton.at_node.get(switch, ())
            if automaton.transitions[number].function == function
        )
    if offers := query.barred_offers:
        at_borders = (n for x in {each.enter for each in offers} for n in automaton.at_node[x])
        problem = problem.closing(n for n in at_borders if automaton.transitions[n].offer in offers)
    if query.bandwidth_mbps is not None:
        bandwidth = Bandwidth(automaton, query.bandwidth_mbps, query.reserved_mbps, query.co_routed)
        problem.bandwidth = bandwidth
        if full := bandwidth.full_arcs():
            problem = problem.closing(n for arc in full for n in bandwidth.sharing(arc))
    mtu = DEFAULT_MTU if query.mtu is None and query.installable else query.mtu
    if mtu is None and query.max_depth is None:
        return [problem]
    problem.limits = Limits(
        network,
        automaton,
        max_depth=query.max_depth,
        labels=query.installable and "labels" not in waived,
        profiles=query.installable and "profile" not in waived,
        mtu=None if "mtu" in waived else mtu,
        customer_tag_bytes=query.customer_tag_bytes,
        frames=True,
        is_transport=query.is_transport,
    )
    if ends.sealed:
        problem.limits.seal(ends.sealed)
    if mtu is None or all(map(carries_frames, starts)):
        return [problem]
    return _by_framing(problem, starts, query)


def _by_framing(problem: Problem, starts: dict[str, Start], query: Query) -> list[Problem]:
    assert problem.limits is not None
    framed = [start for client, start in starts.items() if carries_frames(client)]
    packets = [start for client, start in starts.items() if not carries_frames(client)]
    # What a co-routed path delivers is the client of its way back, under the same limits.
    delivered = query.destination_stack and (query.protocol or query.destination_stack[0])
    framed_back = [
        number
        for number in problem.finishes
        if query.co_routed
        and carries_frames(delivered or problem.automaton.transitions[number].gives)
    ]
    parts = [
        replace(problem, starts=framed),
        replace(problem, starts=packets, finishes=framed_back),
        replace(
            problem,
            starts=packets,
            finishes=[number for number in problem.finishes if number not in framed_back],
            limits=replace(problem.limits, frames=False),
        ),
    ]
    return [part for part in parts if part.starts and part.finishes] or [parts[0]]


def avoided(network: Network, query: Query) -> set[str]:
    """The switches and links that the query may not use, for ``avoid`` or ``diverse_from``."""
    names = {name for name in query.avoid if name in network.switches or name in network.links}
    if not query.avoid.isdisjoint(network.domains):
        names.update(each.name for each in network.switches.values() if each.domain in query.avoid)
    if network.at_risk:
        names.update(*(network.at_risk[risk] for risk in network.at_risk.keys() & query.avoid))
    if query.diverse_from:
        names |= not_diverse(network, query)
    closed = names | query.avoid if network.pair_links else names
    return names.union(x.name for x in network.pair_links if not closed.isdisjoint(x.names))


def check_length(hops: int) -> None:
    if hops > MAX_HOPS:
        raise PathTooLong(hops, f"{MAX_HOPS:,}")


def write_out(problem: Problem, query: Query, run: Run, work: Work) -> Path:
    network = problem.network
    transitions = [problem.automaton.transitions[number] for number in run.transitions]
    hops = len(transitions) - (transitions[-1].link is None)
    check_length(hops)
    if hops * hops > MAX_STACK_ENTRIES:
        changes = ((each.symbol > 0) - (each.symbol < 0) for each in transitions)
        if hops + sum(accumulate(changes)) > MAX_STACK_ENTRIES:
            raise PathTooLong(hops, f"{MAX_STACK_ENTRIES:,} protocols in the stacks of all hops")
    stack: Stack = query.source_stack or (problem.automaton.states[transitions[0].source][1],)
    steps, taken = list[Step](), None
    for _, target, symbol, node, function, gives, link, offer in transitions:
        if hops > _SHORT:
            work.spend(2 + len(stack) // 100)
        if symbol:
            stack = (*stack, gives) if symbol > 0 else stack[:-1]
        elif gives != stack[-1]:
            stack = (*stack[:-1], gives)
        if node in network.underlays and link:
            pair = network.pair_link(node, steps[-1].node, link.ends[0].node)
            steps[-1] = replace(steps[-1], link=pair)
        elif function or node not in network.foreign:
            domain = None if function is None else network.switches[node].domain
            steps.append(Step(node, function, stack, link, domain))
        elif (taken := offer or taken) and (link or target == OUTSIDE):
            steps.append(Step(taken.domain, None, stack, link, taken.domain, taken))
    if transitions[-1].link is not None:
        steps.append(Step(query.destination, None, stack, None))
    return Path(query.objective, tuple(steps), run.proven_best, network.protocols)
