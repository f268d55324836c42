"""From a service to its routes, in one version of the network. Pure, and possibly slow."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from pwe3app.control.circuit import Route
from pwe3app.control.errors import Infeasible
from pwe3app.control.planning.capacity import Reservations
from pwe3app.control.planning.detours import DetourPlanner, Planned
from pwe3app.control.planning.narrowing import AS_FILED, Bar, Narrowing
from pwe3app.control.planning.queries import as_links, service_queries
from pwe3app.control.planning.ways import Direction, add_load
from pwe3app.forwarding.abilities.ability import Findings
from pwe3app.model.attachment import attach
from pwe3app.model.limits import MAX_WAYPOINTS
from pwe3app.model.network import Link, Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.causes.diagnosis import causes, why_no_path
from pwe3app.paths.engine import find_disjoint_pair, find_path
from pwe3app.paths.errors import BeyondSummary, NoFeasiblePath, PathError
from pwe3app.paths.path import Path
from pwe3app.paths.query import Arc, Barred, Disjoint, Pause, Query
from pwe3app.paths.sharing import Risk, exposed, members, shareable, shared_elements

_NO_WAY_OF_OUR_OWN = (
    "no path keeps to this controller's switches, and it installs nothing in a foreign domain"
)


@dataclass(frozen=True)
class Conditions:
    unusable: frozenset[str]
    """Links that are down, drained, or at a switch that is."""
    shunned: frozenset[str]
    """Links and switches where this very service has run out of something or been refused."""
    reserved_mbps: Mapping[Arc, float] = field(hash=False)
    diverse_from: tuple[Path, ...] = ()
    """Paths of other services, with which it is to share no link or risk."""
    obstacles: frozenset[tuple[int, Findings]] = frozenset()
    """What the switches were found to do, by dpid, if any of it is in the way."""
    barred: Barred = frozenset()
    """The functions that have proved to be in the way, so far in this search."""
    bars: frozenset[Bar] = frozenset()
    """Where this very service's frames were seen to be lost."""
    narrowing: Narrowing = AS_FILED
    """Those of the bars, and of the measured MTUs, that this search is to honour."""
    without_groups: frozenset[str] = frozenset()
    """The switches at which no detour can start."""
    reservations: Reservations | None = field(default=None, hash=False)
    """What other services hold, for detours that reserve bandwidth."""


class Planner:
    """A search that ends without an answer, for a working route, raises its PathError."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._detours = DetourPlanner(network)

    def plan(self, spec: ServiceSpec, conditions: Conditions, pause: Pause) -> tuple[Route, ...]:
        """The best route that can be built now, and then a backup if one is wanted and exists."""
        queries = self._queries(spec, conditions)
        try:
            working = self._route(*queries, pause)
        except NoFeasiblePath:
            return ()
        if spec.protect == "none":
            return (working,)
        if backup := self._backup(working, spec, queries, pause):
            return working, backup
        with suppress(PathError):  # The best route may be in the way of every partner.
            return self._pair(*queries, spec.protect, pause)
        with suppress(PathError):
            if not self._is_symmetric and not spec.co_routed:
                pair = self._pair(queries[1], queries[0], spec.protect, pause)
                return tuple(Route(route.reverse, route.forward) for route in pair)
        return (working,)

    def backup_for(
        self, working: Route, spec: ServiceSpec, conditions: Conditions, pause: Pause
    ) -> Route | None:
        return self._backup(working, spec, self._queries(spec, conditions), pause)

    def nearest_backup(
        self, working: Route, spec: ServiceSpec, conditions: Conditions, pause: Pause
    ) -> Route | None:
        """Where none is disjoint: one that goes round each thing that it still can, in turn."""
        assert spec.protect != "none"
        queries, backup = self._queries(spec, conditions), None
        spared = shareable(self.network, *working.forward.ends, spec.via)
        for element in exposed(self.network, working, spec.protect, spec.via):
            links = as_links(self.network, frozenset(members(self.network, [element]) - spared))
            forward, reverse = (_avoiding(each, links) for each in queries)
            with suppress(PathError):
                if backup is None or not links.isdisjoint(backup.link_names):
                    backup = self._route(forward, reverse, pause)
                queries = forward, reverse
        return backup

    def nearest_pair(
        self, working: Route, backup: Route, spec: ServiceSpec, conditions: Conditions, pause: Pause
    ) -> tuple[Route, ...]:
        """If these share more than every route needs: two that share just that, as waypoints."""
        assert spec.protect != "none"
        forward, reverse = self._queries(spec, conditions)
        theirs = exposed(self.network, backup, spec.protect, spec.via)
        shared = [x for x in exposed(self.network, working, spec.protect, spec.via) if x in theirs]
        needed = []
        for name in (x for x in shared if not isinstance(x, Risk) and not spec.via):
            links = as_links(self.network, frozenset([name]))
            try:
                self._route(_avoiding(forward, links), _avoiding(reverse, links), pause)
            except PathError:
                needed.append(name)
        if 0 < len(needed) < len(shared) and len(needed) <= MAX_WAYPOINTS:
            there, back = replace(forward, via=(*needed,)), replace(reverse, via=(*needed[::-1],))
            with suppress(PathError):
                return self._pair(there, back, spec.protect, pause)
        return ()

    def detours(
        self, working: Route, spec: ServiceSpec, conditions: Conditions, pause: Pause
    ) -> Planned:
        (forward, reverse), ends = self._queries(spec, conditions), attach(self.network, spec)
        return self._detours.plan(
            Direction(working.forward, forward, ends.a, ends.z),
            Direction(working.reverse, reverse, ends.z, ends.a),
            round_switches=spec.protect == "node",
            without_groups=conditions.without_groups,
            found=dict(conditions.obstacles),
            reservations=conditions.reservations or Reservations({}, {}),
            pause=pause,
        )

    def why_no_pair(self, spec: ServiceSpec, conditions: Conditions, pause: Pause) -> str:
        """For a service to which ``plan`` has given only one route."""
        assert spec.protect != "none"
        for query in self._queries(spec, conditions):
            try:
                with causes(self.network, query, pause=pause):
                    find_disjoint_pair(self.network, query, spec.protect, pause=pause)
            except PathError as error:
                return error.reason.rpartition("-disjoint: ")[2]
        return "each direction could have one, but not both at once"

    def ideal(self, spec: ServiceSpec, conditions: Conditions, pause: Pause) -> Route:
        """The route there would be with everything up. Raises Infeasible, with the cause."""
        queries = self._queries(spec, replace(conditions, unusable=frozenset()))
        try:
            return self._route(*queries, pause)
        except NoFeasiblePath:
            raise Infeasible(self._cause(spec, conditions, pause)) from None

    def _queries(self, spec: ServiceSpec, conditions: Conditions) -> tuple[Query, Query]:
        closed = (
            conditions.unusable | self._beyond_control | as_links(self.network, conditions.shunned)
        )
        return service_queries(
            self.network,
            spec,
            closed,
            reserved_mbps=self._reserved(spec, conditions),
            diverse_from=conditions.diverse_from,
            barred=conditions.barred,
        )

    def _reserved(self, spec: ServiceSpec, conditions: Conditions) -> Mapping[Arc, float]:
        """A VXLAN end takes its share of a member's port, which the path may cross as well."""
        if spec.bandwidth_mbps is None or not self.network.underlays:
            return conditions.reserved_mbps
        reserved, ends = dict(conditions.reserved_mbps), attach(self.network, spec)
        for node, port in (*ends.a.ports, *ends.z.ports):
            link = None if port is None else self.network.link_at(node, port)
            if link and link.underlay:
                for arc in ((link.name, end.node) for end in link.ends):
                    reserved[arc] = reserved.get(arc, 0) + spec.bandwidth_mbps
        return reserved

    def _route(self, forward: Query, reverse: Query, pause: Pause) -> Route:
        if self._mirrors(forward, reverse):
            try:
                there = find_path(self.network, _both_ways(forward), pause=pause)
                return Route(there, there.mirrored())
            except NoFeasiblePath:
                # A path that turns back may leave too little bandwidth for its own mirror.
                if forward.co_routed or forward.bandwidth_mbps is None:
                    raise
        there = find_path(self.network, forward, pause=pause)
        return Route(there, find_path(self.network, _after(there, reverse), pause=pause))

    def _backup(
        self, working: Route, spec: ServiceSpec, queries: tuple[Query, Query], pause: Pause
    ) -> Route | None:
        assert spec.protect != "none"
        taken = self._in_the_way(spec.protect, spec.via, *working)
        forward, reverse = (_avoiding(each, taken) for each in queries)
        try:
            return self._route(forward, reverse, pause)
        except PathError:
            return None

    def _pair(
        self, forward: Query, reverse: Query, disjoint: Disjoint, pause: Pause
    ) -> tuple[Route, ...]:
        if self._mirrors(forward, reverse):
            pair = find_disjoint_pair(self.network, _both_ways(forward), disjoint, pause=pause)
            return tuple(Route(path, path.mirrored()) for path in pair)
        first, second = find_disjoint_pair(self.network, forward, disjoint, pause=pause)
        query = _avoiding(_after(first, reverse), self._in_the_way(disjoint, forward.via, second))
        working = Route(first, find_path(self.network, query, pause=pause))
        query = _avoiding(
            _after(second, reverse), self._in_the_way(disjoint, forward.via, *working)
        )
        return working, Route(second, find_path(self.network, query, pause=pause))

    def _cause(self, spec: ServiceSpec, conditions: Conditions, pause: Pause) -> str:
        paths: list[Path] = []
        reserved = self._reserved(spec, conditions)
        for query in service_queries(self.network, spec, reserved_mbps=reserved):
            query = _after(paths[0], query) if paths and not spec.co_routed else query
            try:
                paths.append(find_path(self.network, query, pause=pause))
            except NoFeasiblePath:
                return why_no_path(self.network, query, pause=pause)
            except BeyondSummary as error:
                return f"{_NO_WAY_OF_OUR_OWN}; besides, {error}"
            except PathError as error:
                return str(error)
        links = (step.link for path in paths for step in path.steps if step.link)
        lack = next(filter(None, map(self._lack_of_control, links)), None)
        return lack or "there is not enough bandwidth for both directions at once"

    def _in_the_way(self, disjoint: Disjoint, via: Sequence[str], *paths: Path) -> frozenset[str]:
        elements = (shared_elements(self.network, path, disjoint, via) for path in paths)
        return as_links(self.network, frozenset().union(*elements))

    def _mirrors(self, forward: Query, reverse: Query) -> bool:
        """At a border, the two directions may have different stacks."""
        there, back = ((x.source_stack, x.destination_stack) for x in (forward, reverse))
        return there == back[::-1] and (forward.co_routed or self._is_symmetric)

    @cached_property
    def _is_symmetric(self) -> bool:
        """If so, the mirror of the best way there is the best way back."""
        return not any(link.oneway for link in self.network.links.values()) and all(
            function.inverse() in switch.functions
            for switch in self.network.switches.values()
            for function in switch.functions
        )

    @cached_property
    def _beyond_control(self) -> frozenset[str]:
        links = self.network.links.values()
        return frozenset(link.name for link in links if self._lack_of_control(link))

    def _lack_of_control(self, link: Link) -> str | None:
        ends = [end for end in link.ends if end.node in self.network.switches]
        for node, port in (end for end in ends if end.node != link.underlay):
            if self.network.switches[node].dpid is None:
                return why_beyond_control(self.network, node)
            if port is None:
                return f"link {link.name} has no port at switch {node} in the network file"
        return None if ends else f"link {link.name} joins two hosts, with no switch between them"


def why_beyond_control(network: Network, switch: str) -> str:
    """For a switch without a dpid."""
    if summary := network.foreign.get(switch):
        return (
            f"it needs switch {switch} of domain {summary.domain}, which is known only by its "
            "summary, and the controller installs nothing in a foreign domain"
        )
    if neighbour := network.neighbours.get(switch):
        return f"it needs switch {switch} of domain {neighbour.domain}"
    return f"switch {switch} has no dpid in the network file"


def _avoiding(query: Query, links: frozenset[str]) -> Query:
    return replace(query, avoid=query.avoid | links)


def _both_ways(query: Query) -> Query:
    """A path's mirror needs bandwidth too."""
    return query if query.bandwidth_mbps is None else replace(query, co_routed=True)


def _after(other_direction: Path, query: Query) -> Query:
    """The two directions of a service may cross a link the same way, and then add up."""
    if query.bandwidth_mbps is None:
        return query
    reserved = dict(query.reserved_mbps)
    add_load(reserved, other_direction.steps, query.bandwidth_mbps)
    return replace(query, reserved_mbps=reserved)
