"""Why a failure leaves a service without a path. The planner is asked again with less to meet."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from pwe3app.control.circuit import Route
from pwe3app.control.planning.planner import Conditions, Planner
from pwe3app.control.planning.queries import service_queries
from pwe3app.control.whatif.failures import Failure
from pwe3app.control.whatif.outcome import Why
from pwe3app.model.attachment import attach
from pwe3app.model.lan import is_at_a_bridge
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.causes.bare_links import shortest_route
from pwe3app.paths.causes.diagnosis import why_no_path
from pwe3app.paths.engine import find_path
from pwe3app.paths.errors import NoFeasiblePath, PathError
from pwe3app.paths.query import Arc, Query
from pwe3app.paths.work import Work

Reserved = Mapping[Arc, float]
"""What the other services hold, once the controller has come to rest."""


class Aftermath:
    """A network after one failure."""

    def __init__(self, network: Network, failure: Failure) -> None:
        self.network, self.failure = network, failure
        self._planner = Planner(network)

    @cached_property
    def remains(self) -> Network:
        return self.failure.remains_of(self.network)

    def why_lost(self, spec: ServiceSpec, reserved: Reserved, as_told: str) -> Why:
        """``as_told`` is the controller's own reason, which stands where no better is found."""
        ends = attach(self.network, spec)
        for end, written in zip((ends.a, ends.z), spec.ends, strict=True):
            if self.failure.cuts_off(self.network, end):
                return Why("end", f"its end {written.at} is cut off")
        if is_at_a_bridge(ends):
            return Why("other", as_told)
        queries = self.queries(spec)
        if not all(shortest_route(self.remains, x.source, x.destination, Work()) for x in queries):
            return Why("disconnected", "no chain of links is left between its ends")
        if spec.pinned:
            return Why("pinned", "it is pinned to its path")
        for name in spec.via:
            if name in self.failure.links or name in self.failure.switches:
                return Why("constraint", f"it is to go via {name}, which has failed")
        with suppress(PathError):  # A search gave up.
            return self._lacking(spec, queries, reserved) or Why("other", as_told)
        return Why("other", as_told)

    def full_on_backup(
        self, spec: ServiceSpec, working: Route, reserved: Reserved
    ) -> tuple[str, ...]:
        """The links that lack the room for the backup that the service would otherwise get."""
        if spec.bandwidth_mbps is None or spec.protect == "none":
            return ()
        free = spec.model_copy(update={"bandwidth_mbps": None})
        backup = self._planner.backup_for(working, free, self._conditions({}), _no_pause)
        return self._too_full(backup, spec.bandwidth_mbps, reserved) if backup else ()

    def route(self, spec: ServiceSpec, reserved: Reserved, **changes: Any) -> Route | None:
        changed = spec.model_copy(update={"protect": "none", **changes})
        routes = self._planner.plan(changed, self._conditions(reserved), _no_pause)
        return routes[0] if routes else None

    def queries(self, spec: ServiceSpec) -> list[Query]:
        """There and back, naming only what remains."""
        remains = self.remains
        kinds = (remains.switches, remains.links, remains.domains, remains.at_risk)
        avoid = frozenset(
            name
            for name in spec.avoid
            if remains.link_named(name) or any(name in kind for kind in kinds)
        )
        return [replace(query, avoid=avoid) for query in service_queries(self.network, spec)]

    def _lacking(self, spec: ServiceSpec, queries: list[Query], reserved: Reserved) -> Why | None:
        if self.route(spec, reserved):
            return None
        mbps, limit = spec.bandwidth_mbps, spec.max_delay_ms
        if mbps is not None and (route := self.route(spec, {}, bandwidth_mbps=None)):
            full = self._too_full(route, mbps, reserved)
            where = f" on {', '.join(full)}" if full else ""
            return Why("capacity", f"there is no room for its {mbps:g} Mbit/s{where}", full)
        unhurried = {"bandwidth_mbps": None, "max_delay_ms": None, "objective": "delay"}
        if limit is not None and (route := self.route(spec, {}, **unhurried)):
            fastest = max(path.delay_ms for path in route)
            reason = f"the fastest path left has a delay of {fastest:g} ms, over its {limit:g} ms"
            return Why("delay", reason, fastest_ms=fastest)
        if not all(has_path(self.remains, _unconstrained(query)) for query in queries):
            return Why("function", "a function is missing on every way that is left")
        blocked = (query for query in queries if not has_path(self.remains, query))
        return next((Why("constraint", why_no_path(self.remains, x)) for x in blocked), None)

    def _conditions(self, reserved: Reserved) -> Conditions:
        return Conditions(self.failure.links, frozenset(), reserved)

    def _too_full(self, route: Route, mbps: float, reserved: Reserved) -> tuple[str, ...]:
        steps = (step for path in route for step in path.steps)
        crossings = Counter(
            x for step in steps if step.link for x in step.link.arcs_from(step.node)
        )
        return _once(
            link.name
            for (link, node), times in crossings.items()
            if link.capacity_mbps is not None
            and reserved.get((link.name, node), 0) + times * mbps > link.capacity_mbps
        )


def has_path(network: Network, query: Query) -> bool:
    try:
        find_path(network, query)
    except NoFeasiblePath:
        return False
    return True


def _unconstrained(query: Query) -> Query:
    return Query(
        query.source,
        query.destination,
        protocol=query.protocol,
        source_stack=query.source_stack,
        destination_stack=query.destination_stack,
    )


def _once(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _no_pause() -> None:
    pass
