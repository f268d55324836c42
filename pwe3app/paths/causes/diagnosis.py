"""Why a query has no path.

The cause is found by experiment: lift constraints until a path appears, then tell what that path
breaks. If lifting them all does not help, the links or the functions are at fault.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, get_args

from pwe3app.model.network import Network
from pwe3app.paths.automaton.limits import SwitchLimit
from pwe3app.paths.automaton.problem import Problem, pose, write_out
from pwe3app.paths.causes import evidence
from pwe3app.paths.causes.bare_links import shortest_route
from pwe3app.paths.errors import (
    NoDisjointPair,
    NoFeasiblePath,
    PathError,
    PathTooLong,
    SearchGaveUp,
)
from pwe3app.paths.path import Path
from pwe3app.paths.query import Disjoint, Objective, Pause, Query
from pwe3app.paths.search.best_run import solve
from pwe3app.paths.several.pairs import PairSearch
from pwe3app.paths.sharing import describe
from pwe3app.paths.underlays import to_explain
from pwe3app.paths.validation import check_query
from pwe3app.paths.work import Work

DIAGNOSIS_STEPS = 3_000_000
_STEPS_FOR_LEAST_DEPTH = 300_000

Constraint = (
    SwitchLimit
    | Literal[
        "max_depth",
        "bandwidth_mbps",
        "max_delay_ms",
        "link protocols",
        "co_routed",
        "confine_tunnels",
        "diverse_from",
        "avoid",
        "via",
    ]
)

_NAMES: dict[Constraint, str] = {
    "labels": "a label limit",
    "profile": "a switch's profile",
    "mtu": "the MTU",
    "bandwidth_mbps": "bandwidth_mbps",
    "max_delay_ms": "max_delay_ms",
    "max_depth": "max_depth",
    "link protocols": "a link's protocols",
    "co_routed": "co_routed",
    "confine_tunnels": "confine_tunnels",
    "diverse_from": "diverse_from",
    "avoid": "avoid",
    "via": "via",
}
"""In the order in which they are blamed: what the user is least aware of comes first."""

_CONFLICTS: dict[Constraint, Callable[[Network, Query, Path], str]] = {
    "max_delay_ms": evidence.too_slow,
    "link protocols": evidence.not_carried,
    "co_routed": evidence.not_reversible,
    "confine_tunnels": evidence.not_confined,
    "diverse_from": evidence.not_diverse,
    "avoid": evidence.not_avoided,
}


def why_no_path(network: Network, query: Query, *, pause: Pause | None = None) -> str:
    """The cause in one sentence, for a query that raised NoFeasiblePath."""
    check_query(network, query)
    work = Work(pause)
    try:
        with work.at_most(DIAGNOSIS_STEPS):
            cause = _Diagnosis(*to_explain(network, query), work).cause()
    except SearchGaveUp:
        cause = "the search for the cause gave up at its limit of work"
    if cause is None:
        return f"there is a path from '{query.source}' to '{query.destination}'"
    return f"no path from '{query.source}' to '{query.destination}': {cause}"


@contextmanager
def causes(network: Network, query: Query, *, pause: Pause | None = None) -> Iterator[None]:
    """Give a NoFeasiblePath that is raised in the block its cause, as its ``reason``."""
    try:
        yield
    except NoDisjointPair as error:
        cause = _why_no_pair(network, query, error.disjoint, Work(pause))
        raise NoDisjointPair(error.reason + cause, error.disjoint) from None
    except NoFeasiblePath:
        raise NoFeasiblePath(why_no_path(network, query, pause=pause)) from None


def _why_no_pair(network: Network, query: Query, disjoint: Disjoint, work: Work) -> str:
    with suppress(PathError), work.at_most(DIAGNOSIS_STEPS):
        network, query = to_explain(network, query)
        problems = pose(network, query, work)
        shortest = solve(problems, work)
        if shortest and (name := PairSearch(problems, query, disjoint, work).bottleneck(shortest)):
            whose = " that a shared transport can take" * query.is_transport
            return f": every path{whose} uses {describe(network, name)}"
    return ""


class _Diagnosis:
    def __init__(self, network: Network, query: Query, work: Work) -> None:
        self._network, self._query, self._work = network, query, work

    def cause(self) -> str | None:
        network, query, work = self._network, self._query, self._work
        if query.is_transport:
            return "none opens MPLS there and closes it at the end, with room for its riders"
        for end in (query.source, query.destination):
            host = network.hosts.get(end)
            if host and query.protocol is not None and query.protocol not in host.protocols:
                speaks = ", ".join(host.protocols) or "nothing"
                return f"host '{end}' does not speak {query.protocol}; it speaks {speaks}"
        route = shortest_route(network, query.source, query.destination, work)
        if route is None:
            return self._disconnection()
        active = self._active()
        if not self._has_path(active):
            return self._missing_functions(route, active)
        if not active or self._has_path(()):
            return None
        if alone := [each for each in active if self._has_path([each])]:
            others = " or ".join(_NAMES[each] for each in alone[1:])
            also = f"; lifting {others} instead would also open one" if others else ""
            return self._blocked_by(alone[:1]) + also
        needed = list(active)
        for each in reversed(active):
            if self._has_path(rest := [other for other in needed if other != each]):
                needed = rest
        return self._blocked_by(needed)

    def _blocked_by(self, constraints: Sequence[Constraint]) -> str:
        clauses = (f"{_NAMES[each]} ({self._evidence(each, constraints)})" for each in constraints)
        return "blocked by " + " and by ".join(clauses)

    def _disconnection(self) -> str:
        network, ends = self._network, (self._query.source, self._query.destination)
        for end in ends:
            if not network.links_at[end]:
                return f"they are disconnected, as '{end}' has no link"
        if shortest_route(network, *ends, self._work, either_way=True):
            return "they are disconnected in this direction, as one-way links run the other way"
        return "they are disconnected, as no chain of links and switches joins them"

    def _missing_functions(self, route: Sequence[str], active: Sequence[Constraint]) -> str:
        from pwe3app.paths.causes.additions import (
            fewest_additions,  # Seldom used, so not at start-up.
        )

        try:
            if found := fewest_additions(self._network, self._query, route, self._work):
                return found.advice()
            if active and (found := fewest_additions(*self._lifted(active), route, self._work)):
                return f"{found.advice()}, though constraints block that path too"
        except PathError:
            return "functions are missing, and the search for which ones gave up"
        if foreign := next(filter(None, map(self._network.foreign.get, route)), None):
            return f"domain '{foreign.domain}' offers no crossing that this network could use"
        if any(node in self._network.switches for node in route):
            return "functions are missing, and the search for which ones found none that suffice"
        return "the hosts share no protocol, and the link between them has no switch to convert it"

    def _active(self) -> list[Constraint]:
        query = self._query
        applies: dict[Constraint, bool] = {
            "labels": query.installable,
            "profile": query.installable,
            "mtu": query.installable or query.mtu is not None,
            "bandwidth_mbps": query.bandwidth_mbps is not None,
            "max_delay_ms": query.max_delay_ms is not None,
            "max_depth": query.max_depth is not None,
            "link protocols": self._carrying_all is not self._network,
            "co_routed": query.co_routed,
            "confine_tunnels": query.confine_tunnels,
            "diverse_from": bool(query.diverse_from),
            "avoid": bool(query.avoid),
            "via": bool(query.via),
        }
        return [each for each in _NAMES if applies[each]]

    @cached_property
    def _carrying_all(self) -> Network:
        links = dict(self._network.links)
        restricted = [x for x in links.values() if x.protocols is not None and not x.underlay]
        for link in restricted:
            links[link.name] = replace(link, protocols=None)
            self._work.spend(5)
        return replace(self._network, links=links) if restricted else self._network

    def _lifted(self, lifted: Collection[Constraint]) -> tuple[Network, Query]:
        """Without these constraints. The three of ``installable`` go only all together."""
        query = self._query
        real = not set(get_args(SwitchLimit)).issubset(lifted)
        return self._carrying_all if "link protocols" in lifted else self._network, replace(
            query,
            installable=query.installable and real,
            mtu=None if "mtu" in lifted else query.mtu,
            bandwidth_mbps=None if "bandwidth_mbps" in lifted else query.bandwidth_mbps,
            max_delay_ms=None if "max_delay_ms" in lifted else query.max_delay_ms,
            max_depth=None if "max_depth" in lifted else query.max_depth,
            co_routed=query.co_routed and "co_routed" not in lifted,
            confine_tunnels=query.confine_tunnels and "confine_tunnels" not in lifted,
            avoid=frozenset() if "avoid" in lifted else query.avoid,
            diverse_from=() if "diverse_from" in lifted else query.diverse_from,
            via=() if "via" in lifted else query.via,
        )

    def _pose(self, lifted: Collection[Constraint], max_depth: int | None = None) -> list[Problem]:
        network, query = self._lifted(lifted)
        # The fastest path is found in polynomial time, and it keeps a delay limit if any does.
        objective: Objective = "hops" if self._query.max_delay_ms is None else "delay"
        query = replace(query, objective=objective, max_depth=max_depth or query.max_depth)
        waived = [limit for limit in get_args(SwitchLimit) if limit in lifted]
        return pose(network, query, self._work, waived)

    def _has_path(self, lifted: Collection[Constraint], max_depth: int | None = None) -> bool:
        try:
            return solve(self._pose(lifted, max_depth), self._work) is not None
        except PathTooLong:
            return True

    def _evidence(self, constraint: Constraint, lifted: Sequence[Constraint]) -> str:
        """How the best path without the lifted constraints breaks this one."""
        if constraint == "via":
            return self._waypoint_missed([each for each in lifted if each != constraint])
        problems = self._pose(lifted)
        try:
            run = solve(problems, self._work)
            assert run is not None
            path = write_out(problems[0], self._query, run, self._work)
        except PathTooLong as error:
            return f"without it {error.reason}"
        if constraint == "max_depth":
            return f"{self._depth_needed(path, lifted)}, and the limit is {self._query.max_depth}"
        if constraint not in ("labels", "profile", "mtu", "bandwidth_mbps"):
            return _CONFLICTS[constraint](self._network, self._query, path)
        # These four leave the automaton as it is, so the run can be replayed under each.
        first, last = problems[0].automaton.transitions[run.transitions[0]], run.transitions[-1]
        return next(
            evidence.overrun(problem, run)
            for problem in self._pose([each for each in lifted if each != constraint])
            if last in problem.finishes
            and any(start.at.state == first.source for start in problem.starts)
        )

    def _waypoint_missed(self, lifted: Sequence[Constraint]) -> str:
        """The first waypoint that no path crosses at all, or else after those before it."""
        network, via = self._network, self._query.via

        def can_cross(*names: str) -> bool:
            return _Diagnosis(network, replace(self._query, via=names), self._work)._has_path(
                lifted
            )

        count = next(n for n in range(1, len(via) + 1) if not can_cross(*via[:n]))
        *earlier, missed = via[:count]
        order = " and then ".join(f"'{name}'" for name in earlier)
        after = f" after {order}" if earlier and can_cross(missed) else ""
        return f"no feasible path crosses {describe(network, missed)}{after}"

    def _depth_needed(self, path: Path, lifted: Sequence[Constraint]) -> str:
        enough = path.depth
        try:
            with self._work.at_most(_STEPS_FOR_LEAST_DEPTH):
                least = bisect_left(range(enough), True, 1, key=partial(self._has_path, lifted))
        except SearchGaveUp:
            return f"the best path needs a depth of {enough}"
        return f"every path needs a depth of {least}"
