"""What would become of a service if it were asked for now. Nothing is held or changed."""

from typing import NamedTuple

from pwe3app.control.changes.route_finder import Aim, RouteFinder
from pwe3app.control.circuit import Route
from pwe3app.control.errors import Conflict, Infeasible
from pwe3app.control.services.registry import Registry, attach_or_refuse
from pwe3app.control.services.service import Service
from pwe3app.control.switches.topology import Topology
from pwe3app.model.service import ServiceSpec


class Preview(NamedTuple):
    is_feasible: bool
    routes: tuple[Route, ...]
    reason: str | None
    """Why it would be refused, have to wait, or lack its backup."""
    conflict: str | None
    """Who holds one of its ends. The paths are worked out all the same."""


class Previewer:
    def __init__(self, topology: Topology, registry: Registry, finder: RouteFinder) -> None:
        self._topology = topology
        self._registry = registry
        self._finder = finder

    async def preview(self, name: str, spec: ServiceSpec) -> Preview:
        """A service of that name is no rival for ports or bandwidth. Raises Invalid."""
        claims, conflict = self._registry.claims, None
        try:
            claims.give_up(name, claims.take(name, spec))
        except Conflict as error:
            conflict = str(error)
        self._registry.check_partners(name, spec)
        service = self._registry.find(name) or Service(name)
        ends = attach_or_refuse(self._topology.network, spec)
        try:
            routes, obstacle = await self._finder.find(service, spec, ends, Aim.EDIT)
        except Infeasible as error:
            return Preview(False, (), str(error), conflict)
        if not spec.enabled:
            obstacle = "it would be switched off"
        elif len(routes) == 1 and spec.protect != "none":
            cause = await self._finder.why_no_backup(service, spec, ends)
            obstacle = f"it would have no {spec.protect}-disjoint backup: {cause}"
        return Preview(True, routes, obstacle, conflict)
