"""Finds routes for a service on the network as it is now, or says what it is waiting for."""

from typing import NamedTuple

from pwe3app.control.circuit import Route
from pwe3app.control.errors import Infeasible
from pwe3app.control.planning.planner import Conditions
from pwe3app.control.planning.searches import Question, Searches
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.switches.topology import Topology
from pwe3app.model.attachment import Attachment, Attachments
from pwe3app.model.service import ServiceSpec


class Found(NamedTuple):
    routes: tuple[Route, ...] = ()
    """The working route, and then any backup."""
    obstacle: str | None = None
    """What is down or drained, and keeps the service from having routes."""


class RouteFinder:
    def __init__(self, topology: Topology, holdings: Holdings, searches: Searches) -> None:
        self._topology = topology
        self._holdings = holdings
        self._searches = searches

    async def find(
        self,
        name: str,
        spec: ServiceSpec,
        ends: Attachments,
        *,
        shunned: frozenset[str] = frozenset(),
        working: Route | None = None,
    ) -> Found:
        """Nothing is reserved. Raises Infeasible if there is no route even with everything up.

        A route that is ``working`` gives way only to a pair that protects the service.
        """
        topology, searches = self._topology, self._searches
        needs_capacity = spec.bandwidth_mbps is not None
        reserved = self._holdings.reserved_mbps(apart_from=name) if needs_capacity else {}
        conditions = Conditions(topology.unusable_links, shunned, reserved)
        question = Question(topology.network, spec, ends, conditions)
        obstacle = self._obstacle_at(ends.a) or self._obstacle_at(ends.z)

        if obstacle is None and not (working and spec.protect == "none"):
            if working and (backup := await searches.backup_for(working, question)):
                return Found((working, backup))
            routes = await searches.plan(question)
            if len(routes) >= (2 if working else 1):
                return Found(routes)
        if working:
            return Found(obstacle=obstacle)

        ideal = await searches.ideal(question)
        return Found(obstacle=obstacle or self._obstacle_on(ideal) or "waiting for a path")

    def _obstacle_at(self, end: Attachment) -> str | None:
        """A path need not cross any link to start at a switch's port, so that is checked here."""
        topology = self._topology
        switch = topology.network.switches.get(end.node)
        if switch is None:
            return None
        port = topology.port_at(end.ports[0])
        if port is None:
            raise Infeasible(f"switch {switch.name} has no dpid in the network file")
        return topology.switch_obstacle(switch.name) or topology.fault_at(port)

    def _obstacle_on(self, route: Route) -> str | None:
        links = (step.link for path in route for step in path.steps if step.link is not None)
        return next(filter(None, map(self._topology.link_obstacle, links)), None)
