"""What would become of a service if it were asked for now. Nothing is held or changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pwe3app.control.building.boarding import Boarding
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
from pwe3app.control.peers.negotiation import Negotiation, Wish
from pwe3app.control.peers.stitcher import Stitcher
from pwe3app.control.planning.obstacles import lanes_along
from pwe3app.control.planning.rides import ride, whole_detours, whole_lanes, whole_route
from pwe3app.control.services import protection
from pwe3app.control.services.lans import as_the_lans, wanted_parts
from pwe3app.control.services.protection import overlap
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.forwarding.abilities.warnings import warnings_of
from pwe3app.forwarding.lane import Lane
from pwe3app.model.attachment import Attachments, obstacle_to_crossing
from pwe3app.model.lan import PartSpec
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
    parts: Sequence[tuple[PartSpec, "Preview"]] = ()
    """A LAN's."""


@dataclass(eq=False)
class Previewer:
    _topology: Topology
    _registry: Registry
    _finder: RouteFinder
    _boarding: Boarding
    _stitcher: Stitcher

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
        if spec.is_lan:
            return (await self._of_a_lan(name, spec))._replace(conflict=conflict)
        if ends.are_abroad:
            return (await self._abroad(name, spec))._replace(conflict=conflict)
        try:
            shared = await self._as_a_rider(service, spec, ends)
            preview = shared or await self._alone(service, spec, ends)
        except Infeasible as error:
            may_cross = self._stitcher.peers.foreign and not obstacle_to_crossing(spec)
            if may_cross and (abroad := await self._abroad(name, spec)).routes:
                return abroad._replace(conflict=conflict)
            return Preview(False, (), str(error), conflict, found)
        if preview.routes and not shared:
            told = [*preview.cautions, *self._boarding.warnings(service, spec, ends)]
            preview = preview._replace(cautions=told)
        return preview._replace(conflict=conflict)

    async def _of_a_lan(self, name: str, spec: ServiceSpec) -> Preview:
        """Each part is planned by itself, so only the request shows if all have room together."""
        network, found, parts = self._topology.network, self._topology.found, []
        for key, part in wanted_parts(self._registry, network, name, spec).items():
            if part is None:
                continue
            service, ends = (
                self._registry.find(key) or Service(key),
                attach_or_refuse(network, part),
            )
            try:
                shared = await self._as_a_rider(service, part, ends)
                parts.append((part, shared or await self._alone(service, part, ends)))
            except Infeasible as error:
                return Preview(False, (), str(as_the_lans(error, part)), None, found)
        reason = next((f"{part}: {each.reason}" for part, each in parts if each.reason), None)
        return Preview(True, (), reason, None, found, parts=parts)

    async def _abroad(self, name: str, spec: ServiceSpec) -> Preview:
        """By the peers' summaries. Only a reservation tells whether they can keep those offers."""
        found, wish = self._topology.found, Wish(name, spec)
        await self._stitcher.until_informed([wish])
        try:
            route = await Negotiation(self._stitcher.ways, wish).foresee()
        except Infeasible as error:
            return Preview(False, (), str(error), None, found)
        if isinstance(route, str):
            return Preview(True, (), route, None, found)
        return Preview(True, (route,), None, None, found)

    async def _alone(self, service: Service, spec: ServiceSpec, ends: Attachments) -> Preview:
        routes, obstacle = await self._finder.find(service, spec, ends, Aim.EDIT)
        obstacle = obstacle if spec.enabled else "it would be switched off"
        return await self._on(routes, service, spec, ends, obstacle)

    async def _as_a_rider(
        self, service: Service, spec: ServiceSpec, ends: Attachments
    ) -> Preview | None:
        topology, boarding = self._topology, self._boarding
        network, terms = topology.network, boarding.terms(service, spec, ends)
        roomy = (
            x for x in boarding.candidates(service, terms) if boarding.has_room(x, service, spec)
        )
        transport = next((x for x in roomy if x.active), None)
        if transport and transport.spec and transport.active:
            routes = tuple(live.circuit.route for live in transport.in_use)
            inner = transport.attach(network, transport.spec)
            detours = transport.active.circuit.detours
            preview = await self._on(routes, transport, transport.spec, inner, None, detours)
        elif way := await boarding.new_way(service, spec, terms):
            asked = way[0].model_copy(update={"bandwidth_mbps": spec.bandwidth_mbps})
            preview = await self._on(way[1], service, asked, attach_or_refuse(network, asked))
        else:
            return None
        own, working = ride(network, ends, spec.objective, 0), preview.routes[0]
        own_lanes = lanes_along(network, own, ends, preview.found)
        return preview._replace(
            routes=tuple(whole_route(own, route) for route in preview.routes),
            lanes=tuple(whole_lanes(own_lanes, each) for each in preview.lanes),
            cautions=[*warnings_of(own_lanes, preview.found), *cautions(topology, spec, own_lanes)],
            detours=whole_detours(own, working, preview.detours),
        )

    async def _on(
        self,
        routes: tuple[Route, ...],
        service: Service,
        spec: ServiceSpec,
        ends: Attachments,
        obstacle: str | None = None,
        detours: Detours | None = None,
    ) -> Preview:
        network, found = self._topology.network, self._topology.found
        if (
            routes
            and spec.protect != "none"
            and (not routes[1:] or overlap(network, spec, *routes))
        ):
            cause = await self._finder.why_no_backup(service, spec, ends)
            obstacle = f"it would have no {spec.protect}-disjoint backup: {cause}"
        lanes = tuple(lanes_along(network, route, ends, found) for route in routes)
        told = cautions(self._topology, spec, lanes[0] if lanes else ())
        if not (routes and spec.fast_reroute):
            return Preview(True, routes, obstacle, None, found, lanes, told)
        if detours is None:
            detours, _ = await self._finder.detours(service, spec, ends, routes[0])
        names = uncovered(routes[0], detours, switches=spec.protect == "node")
        unprotected = tuple(dict.fromkeys(names))
        if unprotected and obstacle is None:
            what = protection.describe(self._topology, routes[0], unprotected)
            obstacle = f"it would have no detour round {what}"
        if obstacle is None and (risks := shared_risks(network, detours, spec.via)):
            obstacle = f"its {risks[0]}"
        return Preview(True, routes, obstacle, None, found, lanes, told, detours, unprotected)
