"""Finds routes for a service on the network as it is now, or says what it is waiting for.

All policy about where a service may go is here. It is a *ladder* of conditions, the most preferred
first, and the service takes the first rung on which the planner finds a route:

1. Apart from all circuits of the services that it is to be diverse from.
2. Apart from their working paths.
3. Anywhere that is up and not drained.
4. Over what is drained, but only if the service was running and is now broken.

The first three are climbed for a route that has room for the service's frames and is not known to
lose any, and only then for a worse one: see ``narrowings``.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from pwe3app.control.circuit import Route, attach_or_refuse
from pwe3app.control.errors import Infeasible
from pwe3app.control.planning.crossings import keeps_to_leases
from pwe3app.control.planning.detours import Planned
from pwe3app.control.planning.narrowing import Bar, narrowings
from pwe3app.control.planning.no_backup import why_no_backup
from pwe3app.control.planning.planner import Conditions, why_beyond_control
from pwe3app.control.planning.searches import Question, Searches
from pwe3app.control.services import health, protection
from pwe3app.control.services.diversity import Diversity
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.rules import Op
from pwe3app.model.attachment import Attachment, Attachments
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.service import ServiceSpec


class Aim(Enum):
    """Why routes are wanted, which decides how readily the service leaves the one that it has."""

    BEST = auto()
    """The best that there is now, even for a pinned service."""
    EDIT = auto()
    """The best for new settings. A pinned service stays on its links if they can still carry it."""
    MEND = auto()
    """Only what it lacks. A sound route gives way to nothing but a pair that protects it."""
    REVERT = auto()
    """The best, if that takes nothing from the service."""
    IMPROVE = auto()
    """As ``BEST``, but unasked."""
    GROW = auto()
    """The same for a transport that is to take more riders, if it loses no protection by that."""

    @property
    def is_unasked(self) -> bool:
        return self not in (Aim.BEST, Aim.EDIT)


class Found(NamedTuple):
    routes: tuple[Route, ...] = ()
    """The working route, and then any backup. With none, the service keeps what it has."""
    obstacle: str | None = None
    """What is down or drained, and keeps the service from having routes."""


@dataclass(eq=False)
class RouteFinder:
    _topology: Topology
    _holdings: Holdings
    diversity: Diversity
    _searches: Searches

    async def find(
        self,
        service: Service,
        spec: ServiceSpec,
        ends: Attachments,
        aim: Aim,
        shunned: frozenset[str] = frozenset(),
        bars: frozenset[Bar] = frozenset(),
    ) -> Found:
        """Nothing is reserved. Raises Infeasible if there is no route even with everything up."""
        if not spec.enabled:
            return Found()
        topology, active = self._topology, service.own_path
        for end in ends.a, ends.z:
            self._check_learns(end)
        question = self._question(service, spec, ends, shunned, bars)
        obstacle = self._obstacle_at(ends.a) or self._obstacle_at(ends.z)

        if active is not None and aim is Aim.REVERT:
            return Found(() if obstacle else await self._better(service, active, question))
        if active is not None and spec.pinned and aim is not Aim.BEST:
            with suppress(Infeasible):  # Its links can never carry it again, so it has to move.
                return await self._in_place(service, active, question)

        is_mending = aim is Aim.MEND and active is not None
        sound = active if active and is_mending and not health.flaw(topology, active) else None
        may_go_back = service.is_astray and spec == service.spec
        stored = takewhile(self._would_carry, service.in_use if may_go_back and active else ())
        way_back = tuple(live.circuit.route for live in stored)
        if way_back and sound:
            return Found(way_back)
        sound = None if service.is_astray else sound
        if obstacle is None and (routes := await self._climb(service, sound, question)):
            return Found(routes)
        if sound or way_back:
            return Found(way_back, None if way_back else obstacle)
        is_broken = active and is_mending and health.fault(topology, active)
        if is_broken and (routes := await self._over_drains(question)):
            return Found(routes)
        return Found(obstacle=await self._what_is_awaited(question))

    async def any_routes(
        self, service: Service, spec: ServiceSpec, mbps: float | None
    ) -> tuple[Route, ...]:
        """Those that the service could have now, under other settings and for that bandwidth."""
        spec = (
            spec.model_copy(update={"bandwidth_mbps": mbps})
            if spec.bandwidth_mbps != mbps
            else spec
        )
        ends = attach_or_refuse(self._topology.network, spec)
        return await self._searches.plan(self._question(service, spec, ends, frozenset()))

    async def why_no_backup(
        self,
        service: Service,
        spec: ServiceSpec,
        ends: Attachments,
        shunned: frozenset[str] = frozenset(),
        setback: str | None = None,
    ) -> str:
        question = self._question(service, spec, ends, shunned)
        return await why_no_backup(self._searches, question, self._topology.link_obstacle, setback)

    async def detours(
        self,
        service: Service,
        spec: ServiceSpec,
        ends: Attachments,
        route: Route,
        shunned: frozenset[str] = frozenset(),
        bars: frozenset[Bar] = frozenset(),
        without_groups: frozenset[str] = frozenset(),
    ) -> Planned:
        """They keep to the top rung, though diversity gives way where it must."""
        topology = self._topology
        switches = topology.network.switches
        on_route = (switches[x.node] for path in route for x in path.steps if x.node in switches)
        able = {
            x.name: x.dpid in topology.facts and x.dpid not in topology.groupless for x in on_route
        }
        question = self._question(service, spec, ends, shunned, bars)
        question = question.under(
            without_groups=without_groups.union(name for name in able if not able[name]),
            obstacles=frozenset(topology.lacking.items()),
            reservations=question.spec.bandwidth_mbps
            and self._holdings.bandwidth.reservations(apart_from=service),
        )
        return await self._searches.detours(route, self._ladder(service, question)[0])

    def _check_learns(self, end: Attachment) -> None:
        """Any other switch than Open vSwitch may crash on a bridge's rules."""
        port = self._topology.port_at(end.ports[0]) if end.selection.kind.is_bridge else None
        facts = self._topology.facts.get(port.dpid) if port else None
        if facts and facts.description and not (facts.is_ovs and Op.LEARN in (facts.actions or Op)):
            cause = f"switch {end.node} has no learn action that a LAN could use"
            raise Infeasible(f"{cause}: it is {facts.description}, not Open vSwitch 2.17 or later")

    def _would_carry(self, live: LiveCircuit) -> bool:
        topology = self._topology
        is_whole = health.is_fit_to_keep(topology, live) and not health.dead_end(topology, live)
        return is_whole and topology.ready.issuperset(live.dpids)

    def _question(
        self,
        service: Service,
        spec: ServiceSpec,
        ends: Attachments,
        shunned: frozenset[str],
        bars: frozenset[Bar] = frozenset(),
    ) -> Question:
        topology, bandwidth = self._topology, self._holdings.bandwidth
        mbps = bandwidth.needed_by(service, spec)
        mbps = mbps if bandwidth.is_tight_for(mbps) else None  # Such a search is quick, and shared.
        if mbps != spec.bandwidth_mbps:
            spec = spec.model_copy(update={"bandwidth_mbps": mbps})
        reserved = bandwidth.reserved_mbps(apart_from=service) if mbps else {}
        # What is worked round shows in the headers, and those of a border are agreed.
        is_segment = isinstance(spec, SegmentSpec)
        found = frozenset(topology.lacking.items()) if is_segment else topology.obstacles
        conditions = Conditions(
            topology.unusable_links, shunned, reserved, obstacles=found, bars=bars
        )
        return Question(topology.network, spec, ends, conditions)

    def _ladder(self, service: Service, question: Question) -> list[Question]:
        """The first three rungs. A service without partners has only the third."""
        choices = self.diversity.paths_to_avoid(service.name, question.spec)
        rungs = [*(question.under(diverse_from=paths) for paths in choices), question]
        ends, lacking = question.ends, self._topology.lacking
        if lacking and (ends.a.selection.kind.hands_off or ends.z.selection.kind.hands_off):
            # A hand-off's pseudowire cannot stow tags, so what is otherwise worked round counts.
            rungs = [*(x.under(obstacles=frozenset(lacking.items())) for x in rungs), *rungs]
        steps = narrowings(self._topology.narrow_links, question.spec.mtu, question.conditions.bars)
        return rungs if len(steps) == 1 else [x.under(narrowing=y) for y in steps for x in rungs]

    async def _climb(
        self, service: Service, sound: LiveCircuit | None, question: Question
    ) -> tuple[Route, ...]:
        """A backup may come from a lower rung than the working route. Empty if none is gained."""
        ladder = self._ladder(service, question)
        wanted = 1 if question.spec.protect == "none" else 2
        if sound is None:
            is_hurried = bool(service.active and health.fault(self._topology, service.active))
            return await self._first_plan(ladder, wanted, ladder, is_hurried=is_hurried)
        # A route that is shared with a partner is left for a diverse one, and for no other.
        if self.diversity.breach(service):
            routes = await self._first_plan(_diverse(ladder), wanted, ladder)
            if not routes and (routes := await self._make_way(service, sound, question)):
                backup = await self._first_backup(routes[0], ladder if wanted > 1 else [])
                routes += (backup,) if backup else ()
            if routes:
                return routes
        if wanted == 1 or not health.lack_of_backup(self._topology, service):
            return ()
        working = sound.circuit.route
        if backup := await self._searches.backup_for(working, ladder[0]):
            return working, backup
        pair = await self._searches.plan(ladder[0])
        if len(pair) == wanted:
            return pair
        routes = await self._backed_up(working, ladder[1:], ladder[0])
        held = [x.circuit.route for x in service.in_use if not health.flaw(self._topology, x)]
        return routes if _exposure(question, routes) < _exposure(question, held) else ()

    async def _first_plan(
        self,
        rungs: list[Question],
        wanted: int,
        ladder: list[Question],
        *,
        is_hurried: bool = False,
    ) -> tuple[Route, ...]:
        for rung in rungs:
            if routes := await self._searches.plan(rung):
                lower = ladder[ladder.index(rung) + 1 :]
                if len(routes) >= wanted or is_hurried:
                    return routes
                return await self._backed_up(routes[0], lower, rung)
        return ()

    async def _backed_up(
        self, working: Route, lower: list[Question], rung: Question
    ) -> tuple[Route, ...]:
        """With a disjoint backup from a lower rung, or else with one that shares the least."""
        if backup := await self._first_backup(working, lower):
            return working, backup
        for each in rung, *lower:
            if backup := await self._searches.nearest_backup(working, each):
                routes = working, backup
                pair = await self._searches.nearest_pair(routes, rung)
                return min(routes, pair or routes, key=partial(_exposure, rung))
        return (working,)

    async def _make_way(
        self, service: Service, sound: LiveCircuit, question: Question
    ) -> tuple[Route, ...]:
        """Where neither of two partners can leave the other: a route that lets the other leave."""
        present, plan, others = (
            sound.circuit.route,
            self._searches.plan,
            self.diversity.carried_by_others,
        )
        for partner in self.diversity.partners(service.name, question.spec):
            if partner.spec is None or partner.spec.pinned or not self.diversity.breach(partner):
                continue
            ours = question.under(diverse_from=others(service, but=partner))
            ends = partner.attach(question.network, partner.spec)
            theirs = self._question(partner, _with(partner.spec, "none"), ends, frozenset())
            asked = [ours._replace(spec=_with(ours.spec, "link"))]
            asked += [
                ours.under(shunned=ours.conditions.shunned | {x})
                for x in sorted(present.link_names)
            ]
            for each in None, *asked:
                for route in await plan(each) if each else [present]:
                    if await plan(
                        theirs.under(diverse_from=(*others(partner, but=service), *route))
                    ):
                        return () if route == present else (route,)
        return ()

    async def _first_backup(self, working: Route, rungs: Iterable[Question]) -> Route | None:
        for rung in rungs:
            if backup := await self._searches.backup_for(working, rung):
                return backup
        return None

    async def _over_drains(self, question: Question) -> tuple[Route, ...]:
        """No backup is taken here: a drain gives way to lost traffic, and to nothing less."""
        ends = question.ends
        if not self._topology.drained or self._fault_at(ends.a) or self._fault_at(ends.z):
            return ()
        question = question._replace(spec=_with(question.spec, "none")).under(
            unusable=self._dead_links()
        )
        return await self._searches.plan(question)

    async def _in_place(self, service: Service, active: LiveCircuit, question: Question) -> Found:
        """A pinned service keeps its links, drained or not. Only a backup may be found anew."""
        network, spec, ends, _ = question
        working = active.circuit.route
        is_outdated = service.basis(network, spec, working) != active.circuit.basis
        is_outdated |= not keeps_to_leases(network, active.circuit.lanes)
        if is_outdated or health.needs_other_rules(self._topology, active):
            confined = self._confined(question, [active]).under(unusable=self._dead_links())
            routes = await self._searches.plan(confined)
            if not routes or self._fault_at(ends.a) or self._fault_at(ends.z):
                return Found(obstacle=await self._what_is_awaited(confined))
            working = routes[0]
        elif fault := health.fault(self._topology, active):
            return Found(obstacle=str(fault))
        if spec.protect == "none":
            return Found((working,))
        same = [self._confined(question, service.in_use[1:])] if service.backup else []
        ladder = self._ladder(service, question)
        backup = await self._first_backup(working, [*same, *ladder])
        for rung in () if backup else (*same, *ladder):
            backup = backup or await self._searches.nearest_backup(working, rung)
        return Found((working, backup) if backup else (working,))

    async def _better(
        self, service: Service, active: LiveCircuit, question: Question
    ) -> tuple[Route, ...]:
        """The best routes, unless they cost the service its backup or its diversity."""
        present = active.circuit.route
        if question.spec.pinned:
            question = self._confined(question, service.in_use)
        ladder = self._ladder(service, question)
        routes = await self._first_plan(_diverse(ladder) or ladder, len(service.in_use), ladder)
        held = tuple(live.circuit.route for live in service.in_use)
        is_no_loss = routes and _exposure(question, routes) <= _exposure(question, held)
        return (
            routes
            if is_no_loss and present != routes[0] and routes[0].weight <= present.weight
            else ()
        )

    def _confined(self, question: Question, circuits: list[LiveCircuit]) -> Question:
        """The same question, with no link between switches open but those of the circuits."""
        network = question.network
        own = frozenset().union(*(live.circuit.route.link_names for live in circuits))
        core = {link.name for link in network.links.values() if network.joins_switches(link)}
        return question.under(shunned=question.conditions.shunned | (core - own))

    def _dead_links(self) -> frozenset[str]:
        """Those that would be unusable even if nothing were drained."""
        topology = self._topology
        links = filter(None, map(topology.network.link_named, topology.unusable_links))
        return frozenset(
            link.name
            for link in links
            if topology.link_fault(link) or any(self._absence(end.node) for end in link.ends)
        )

    def _absence(self, node: str) -> str | None:
        switch = self._topology.network.switches.get(node)
        is_absent = switch is not None and switch.dpid not in self._topology.ready
        is_absent &= node not in self._topology.network.underlays
        return self._topology.switch_obstacle(node) if is_absent else None

    async def _what_is_awaited(self, question: Question) -> str:
        at_an_end = self._obstacle_at(question.ends.a) or self._obstacle_at(question.ends.z)
        ideal = await self._searches.ideal(question)
        links = (link for path in ideal for link in path.links)
        on_the_way = next(filter(None, map(self._topology.link_obstacle, links)), None)
        return at_an_end or on_the_way or "waiting for a path"

    def _obstacle_at(self, end: Attachment) -> str | None:
        """A path need not cross any link to start at a switch's port, so that is checked here."""
        topology = self._topology
        border = topology.network.border_links[end.ports[0]] if end.selection.kind.border else None
        obstacle = self._fault_at(end) or topology.switch_obstacle(end.node)
        return obstacle or (topology.link_obstacle(border) if border else None)

    def _fault_at(self, end: Attachment) -> str | None:
        topology = self._topology
        switch = topology.network.switches.get(end.node)
        if switch is None:
            return None
        port = topology.port_at(end.ports[0])
        if port is None:
            raise Infeasible(why_beyond_control(topology.network, switch.name))
        port = port._replace(number=end.selection.on_port(port.number))
        return self._absence(switch.name) or topology.fault_at(port)


def _with(spec: ServiceSpec, protect: str) -> ServiceSpec:
    return spec.model_copy(update={"protect": protect})


def _exposure(question: Question, routes: Sequence[Route]) -> float:
    """How many single failures would break a working route along with its backup."""
    return (
        len(protection.overlap(question.network, question.spec, *routes))
        if routes[1:]
        else math.inf
    )


def _diverse(ladder: list[Question]) -> list[Question]:
    """The rungs for which a sound route is left. None has less regard for the switches' tests."""
    heeded = ladder[0].conditions.obstacles
    return [x for x in ladder if x.conditions.diverse_from and x.conditions.obstacles == heeded]
