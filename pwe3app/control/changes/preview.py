"""What would become of a service if it were asked for now. Nothing is held or changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pwe3app.control.building.route_finder import Aim, RouteFinder
from pwe3app.control.checks.cautions import cautions
from pwe3app.control.circuit import (
    NO_DETOURS,
    Detours,
    Route,
    attach_or_refuse,
    shared_risks,
    uncovered,
)
from pwe3app.control.errors import Conflict, Infeasible
from pwe3app.control.planning.obstacles import lanes_along
from pwe3app.control.services import protection
from pwe3app.control.services.protection import overlap
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.forwarding.lane import Lane
from pwe3app.model.service import ServiceSpec


class Preview(NamedTuple):
    is_feasible: bool
    routes: tuple[Route, ...]
    reason: str | None
    """Why it would be refused, have to wait, or lack its backup."""
    conflict: str | None
    """Who holds one of its ends. The paths are worked out all the same."""
    found: Found
    """What was known of the switches."""
    lanes: tuple[tuple[Lane, Lane], ...] = ()
    """For each route, without marks."""
    cautions: Sequence[str] = ()
    detours: Detours = NO_DETOURS
    unprotected: tuple[str, ...] = ()


@dataclass(eq=False)
class Previewer:
    _topology: Topology
    _registry: Registry
    _finder: RouteFinder

    async def preview(self, name: str, spec: ServiceSpec) -> Preview:
        """A service of that name is no rival for ports or bandwidth. Raises Invalid."""
        service = self._registry.find(name) or Service(name)
        network, found = self._topology.network, self._topology.found
        ends = attach_or_refuse(network, spec)
        claims, conflict = self._registry.claims, None
        try:
            claims.give_up(name, claims.take(name, ends))
        except Conflict as error:
            conflict = str(error)
        self._registry.check_partners(name, spec)
        try:
            routes, obstacle = await self._finder.find(service, spec, ends, Aim.EDIT)
        except Infeasible as error:
            return Preview(False, (), str(error), conflict, found)
        if not spec.enabled:
            obstacle = "it would be switched off"
        elif (
            routes
            and spec.protect != "none"
            and (not routes[1:] or overlap(network, spec, *routes))
        ):
            cause = await self._finder.why_no_backup(service, spec, ends)
            obstacle = f"it would have no {spec.protect}-disjoint backup: {cause}"
        lanes = tuple(lanes_along(network, route, ends, found) for route in routes)
        told = cautions(self._topology, spec, lanes[0] if lanes else ())
        if not (routes and spec.fast_reroute):
            return Preview(True, routes, obstacle, conflict, found, lanes, told)
        detours, _ = await self._finder.detours(service, spec, ends, routes[0])
        names = uncovered(routes[0], detours, switches=spec.protect == "node")
        unprotected = tuple(dict.fromkeys(names))
        if unprotected and obstacle is None:
            what = protection.describe(self._topology, routes[0], unprotected)
            obstacle = f"it would have no detour round {what}"
        if obstacle is None and (risks := shared_risks(network, detours, spec.via)):
            obstacle = f"its {risks[0]}"
        return Preview(True, routes, obstacle, conflict, found, lanes, told, detours, unprotected)
