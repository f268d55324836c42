"""Which hosts can reach which."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

from pwe3app.model.network import Network
from pwe3app.paths.automaton.ends import Configuration
from pwe3app.paths.automaton.problem import pose, write_out
from pwe3app.paths.errors import BeyondSummary, PathTooLong, SearchGaveUp
from pwe3app.paths.query import Objective, Pause, Query
from pwe3app.paths.search.best_run import solve
from pwe3app.paths.search.closure import goals_reached
from pwe3app.paths.summaries.doubts import check_none_missed, vouched
from pwe3app.paths.underlays import meshed
from pwe3app.paths.validation import check_constraints
from pwe3app.paths.work import Work


class Reach(NamedTuple):
    """The other hosts, as seen from one."""

    source: str
    reaches: list[str]
    does_not_reach: list[str]
    unknown: list[str]
    """Those for which the search gave up, or that a summary cannot settle."""


def reach_of_hosts(
    network: Network, constraints: Query, *, pause: Pause | None = None
) -> Iterator[Reach]:
    """For each host in turn. The two ends of ``constraints`` are ignored.

    One closure answers for all pairs at once. Only limits and budgets need more: a search for
    each pair that the closure leaves possible.
    """
    check_constraints(network, constraints)
    network, constraints = meshed(network, constraints)
    hosts, work = list(network.hosts), Work(pause)
    if not hosts:
        return
    objective: Objective = "hops" if constraints.max_delay_ms is None else "delay"
    query = replace(constraints, source=hosts[0], destination=hosts[0], objective=objective)
    problem = pose(network, query, work)[0]
    automaton = problem.automaton
    entries = {host: automaton.entries(host, query.protocol).values() for host in hosts}
    goals = [automaton.exits(host, query.protocol) for host in hosts]
    starts = [Configuration(state) for states in entries.values() for state in states]
    found = goals_reached(automaton, problem.weights, starts, goals, work)
    reached = {start.state: bits for start, bits in zip(starts, found, strict=True)}
    settled = not (problem.limits or problem.delay or problem.bandwidth)
    for source in hosts:
        possible = reduce(or_, (reached[state] for state in entries[source]), 0)
        reach = Reach(source, [], [], [])
        for index, destination in enumerate(hosts):
            if destination == source:
                continue
            answer: bool | None = bool(possible >> index & 1)
            if network.summaries or (answer and not settled):
                pair = replace(query, source=source, destination=destination)
                answer = _has_path(network, pair, work)
            verdicts = {True: reach.reaches, False: reach.does_not_reach, None: reach.unknown}
            verdicts[answer].append(destination)
            work.spend(1)
        yield reach


def _has_path(network: Network, query: Query, work: Work) -> bool | None:
    try:
        problems = pose(network, query, work)
        run = solve(problems, work)
        if run is None:
            check_none_missed(network, query)
        elif network.summaries:
            vouched(network, query, [write_out(problems[0], query, run, work)], work)
        return run is not None
    except PathTooLong:
        return True
    except (SearchGaveUp, BeyondSummary):
        return None
