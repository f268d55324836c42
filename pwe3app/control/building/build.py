"""One service's search for circuits, round whatever runs out, refuses or loses frames."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pwe3app.control.building.boarding import Boarding
from pwe3app.control.building.detouring import Detouring
from pwe3app.control.building.route_finder import Aim, RouteFinder
from pwe3app.control.checks.paths import PathChecks
from pwe3app.control.circuit import NO_DETOURS, Access, Route
from pwe3app.control.errors import GaveUp, Infeasible, Refused, RulesRefused, Scarce
from pwe3app.control.peers.negotiation import Deal, Wish
from pwe3app.control.peers.stitcher import Abroad, Stitcher
from pwe3app.control.planning.crossings import keeps_to_leases
from pwe3app.control.planning.ledger import Exhausted
from pwe3app.control.planning.narrowing import Bar
from pwe3app.control.planning.rides import is_ride
from pwe3app.control.services import detour_flaws, health, protection
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.reasons import Hindrance, Setback
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.forwarding.abilities.fitting import Extent, shortfalls
from pwe3app.model.attachment import Attachments, obstacle_to_crossing
from pwe3app.model.service import ServiceSpec

_MOST_ATTEMPTS = 32
_MOST_BOARDINGS = 4
_MOST_BARS = 12
"""After so many lossy places, a service makes do with the route that it has come to."""


class Site(NamedTuple):
    topology: Topology
    holdings: Holdings
    lifecycle: Lifecycle
    finder: RouteFinder
    checks: PathChecks
    boarding: Boarding
    saver: Saver
    stitcher: Stitcher


class Build:
    """With no ``circuits`` the service keeps those that it has, and ``setback`` may say why."""

    def __init__(
        self, site: Site, service: Service, spec: ServiceSpec, aim: Aim, shunned: frozenset[str]
    ) -> None:
        self.service, self.spec = service, spec
        self.claims: list[Access] = service.claims or []
        self.circuits: list[LiveCircuit] = []
        """The one to be active, and then any backup."""
        self.before: list[LiveCircuit] | None = None
        """Those that were in use, once the new ones have been adopted."""
        self.version = service.version
        """The service's, as it was planned for, and then as the adoption left it."""
        self.deals: Mapping[str, Deal] = {}
        self.deal: Deal | None = None
        """The one of those that it has taken, if it needs other domains."""
        self.failures: list[Refused] = []
        """What has run out, refused or given up on the way. No event may tell of its return."""
        self._topology, self._holdings, self._lifecycle, self._finder, self._checks = site[:5]
        self._boarding, self._saver, self._stitcher = site[5:]
        self._aim, self._shunned = aim, shunned
        self._network = site.topology.network
        """The version that was planned on. Nothing that was planned on an older one is adopted."""
        self._setback: Setback | None = None
        self._reason_to_shun: Refused | None = None
        self._refusing: tuple[str, Refused] | None = None
        """A switch that has just refused a rule."""
        self._bars: frozenset[Bar] = frozenset()
        self._full_links: frozenset[str] = frozenset()
        """Those where the new working circuit is to keep the marks of the present one."""
        self._attempts = 0
        self._new: dict[LiveCircuit, LiveCircuit | None] = {}
        """Each with any circuit of whose marks it has kept some."""
        self._detouring = Detouring(site.topology, site.finder, service, spec, self.failures)
        self._kept_backup: list[LiveCircuit] = []
        """Where all that changes is the working circuit's detours."""

    @property
    def setback(self) -> Setback | None:
        return self._setback or (
            None if any(x.rides for x in self.circuits) else self._detouring.setback
        )

    @property
    def outcome(self) -> list[LiveCircuit]:
        if self.circuits:
            return self.circuits + self._kept_backup
        return self.service.in_use if self.spec.wants_path else []

    async def reserve(self) -> None:
        """Plan, and take what the routes need. Nothing reaches a switch yet. Raises Refused."""
        service, topology = self.service, self._topology
        while True:
            self._attempts += 1
            if self._attempts > _MOST_ATTEMPTS:
                raise self._reason_to_shun or Infeasible("the network kept changing; gave up")
            self._network, self.version = topology.network, service.version
            ends, avoided = service.attach(self._network, self.spec), self._partners_paths()
            if self.spec.is_lan:
                return
            if ends.are_abroad and self.spec.enabled:
                self._go_abroad(None)
                return
            if await self._board(ends):
                return
            if not self._is_current:
                continue
            try:
                routes = await self._find_routes(ends)
            except Infeasible as error:
                if type(error) is not Infeasible or not self._may_cross():
                    raise
                self._go_abroad(error)
                return
            if service.stitch and not routes and self._may_cross():
                self._go_abroad(None)
                return
            working = await self._detouring.find(routes, ends, self._shunned, self._bars)
            # Two partners that moved at the same time could both choose the same way.
            if (
                not self._is_current
                or self._detouring.is_stale
                or avoided != self._partners_paths()
            ):
                continue
            is_staying = service.active and working == (service.active.circuit.route,)
            self._kept_backup = service.in_use[1:] if is_staying else []
            try:
                self._take(routes or working, ends)
            except Exhausted as error:
                self.cancel()
                if not self._may_keep_marks(error):
                    self._shun(error.element, Scarce(str(error)))
                continue
            is_growing = self._aim is Aim.GROW and self.circuits and service.active
            if is_growing and protection.is_weaker(topology, service, self.outcome):
                self.cancel()
                return
            if not self._bar_losses(despite_doubt=False):
                self._setback = self._setback or await self._why_no_backup(ends)
                return

    def install(self) -> None:
        for live, beside in self._new.items():
            if not live.is_dropped:
                self._lifecycle.install(live, beside)

    async def until_installed(self) -> list[LiveCircuit]:
        """Returns the circuits to check. If traffic is waiting, that is done afterwards."""
        for live in self._new:
            await self._until_answered(live)
        if self.circuits and self.circuits[0].rides:
            await self._boarding.until_ready(self.circuits[0])
            return []
        return self.circuits if not self._is_repair() and self._is_ready() else []

    def is_finished(self) -> bool:
        """If not, it has given back all that it held, and is to ``reserve`` again."""
        if self._is_ready() and not self._bar_losses(despite_doubt=True):
            self._mind_loss()
            return True
        sets = (rules for live in self._new for rules in (live.transit, live.detour_rules))
        refused = next((rules for rules in sets if rules.refusal), None)
        if refused is not None and refused.refusal is not None:
            refusal = RulesRefused(health.refusal(self._topology, refused))
            self._refusing = self._topology.name_of(refused.refusal[0]), refusal
        self.cancel()
        return False

    def adopt(self) -> None:
        """A path that has failed in the meantime must not take the place of one that works."""
        service, is_upkeep = self.service, self._aim.is_unasked
        if is_upkeep and not self._is_current and not self.deal:
            return self.cancel()
        fault = self.circuits and health.path_fault(self._topology, self.circuits[0])
        if obstacle := self._intruder() or fault:
            self.cancel()
            self._setback = Setback(Hindrance.WAITING, str(obstacle))
        elif any(live.is_dropped for live in self.circuits[:1]):
            self.cancel()
        if not self.spec.wants_path:
            self._lifecycle.disown_leftovers(service)
        if self.outcome != service.in_use or (self.circuits and service.is_astray):
            self.before = service.in_use
            self._lifecycle.adopt(service, self.outcome)
        self._new, self.version = {}, service.version
        return None

    async def ingress_refusal(self) -> Refused | None:
        active = self.service.active
        if self.before is None or active is None:
            return None
        await self._until_answered(active)
        refusal = self.service.active is active and health.refusal(self._topology, active.ingress)
        return RulesRefused(refusal) if refusal else None

    def take_back(self) -> None:
        if self.before is not None:
            self._lifecycle.adopt(self.service, self.before)
            self.before, self.version = None, self.service.version

    def cancel(self) -> None:
        """Give back whatever has not been adopted."""
        for live in self._new:
            self._lifecycle.drop(live)
        self._new, self.circuits = {}, []

    def stitch(self) -> None:
        """Once nothing can be taken back any more."""
        service, live = self.service, self.deal and self.deal.live
        if live or (service.stitch and (self.circuits or not self.spec.wants_path)):
            self._stitcher.adopt(service, live)
            self.version = service.version

    def _may_cross(self) -> bool:
        """One with both ends here does so only for want of a path here, and never unasked."""
        spec, service = self.spec, self.service
        has_peers = any(peer.urls for peer in self._network.peers.values())
        is_free = not (spec.holder or service.number or obstacle_to_crossing(spec))
        is_staying = self._aim.is_unasked and service.active and not service.stitch
        partners = self._finder.diversity.partners(service.name, spec)
        return has_peers and spec.enabled and is_free and not (is_staying or partners)

    def _go_abroad(self, at_home: Infeasible | None) -> None:
        service, spec, live = self.service, self.spec, self.service.stitch
        if (deal := self.deals.get(service.name)) is None or deal.spec != spec:
            wish = Wish(service.name, spec, is_carried=live is not None)
            if live and self._aim.is_unasked:
                wish = wish._replace(
                    shunned=frozenset(live.stitch.removed_by),
                    below=live.stitch.weight if self._aim is Aim.REVERT else math.inf,
                    is_desperate=live.is_down or live.is_outdated(spec),
                )
            raise Abroad([wish])
        self.deal, self._setback = deal, deal.setback
        if deal.refusal:
            raise at_home if at_home and type(deal.refusal) is Infeasible else deal.refusal
        if deal.setback:  # No peer is sure to tell when it could do better.
            self.failures.append(GaveUp(deal.setback.detail))

    @property
    def _is_current(self) -> bool:
        return self._network is self._topology.network and self.version == self.service.version

    async def _until_answered(self, live: LiveCircuit) -> None:
        """A switch that hangs is not waited for once the path has failed anyway."""
        is_at_rest, topology = self._lifecycle.is_at_rest, self._topology
        await self.service.progress.until(
            lambda: is_at_rest(live) or live.is_dropped or health.path_fault(topology, live)
        )

    def _is_ready(self) -> bool:
        return bool(self.deal) or (self._is_current and all(map(self._is_sound, self.circuits)))

    def _is_sound(self, live: LiveCircuit) -> bool:
        if live.is_dropped or health.path_fault(self._topology, live):
            return False
        if live.rides and not self._boarding.is_ready(live):
            return False
        is_confirmed = not (live.transit.unsettled or live.detour_rules.unsettled)
        return live not in self._new or (
            is_confirmed and self._topology.ready.issuperset(live.dpids)
        )

    def _is_repair(self) -> bool:
        active = self.service.active
        return bool(active and not self.service.is_astray and health.fault(self._topology, active))

    def _partners_paths(self) -> object:
        return self._finder.diversity.paths_to_avoid(self.service.name, self.spec)

    def _intruder(self) -> str | None:
        return self._holdings.intruder(self.service, self.claims) if self.spec.wants_path else None

    async def _board(self, ends: Attachments) -> bool:
        """False unless it has reserved a place on a transport. No repair waits for a new one."""
        service, boarding = self.service, self._boarding
        is_mending_its_own = service.own_path and self._aim.is_unasked and self._is_repair()
        if self.spec.transport != "shared" or is_mending_its_own or self._aim is Aim.REVERT:
            return False
        if self._attempts > _MOST_BOARDINGS or self._refusing or self._intruder():
            return False
        self._setback, self._kept_backup = None, []
        if not await boarding.board(service, self.spec, ends, self._take_place, self.cancel):
            if await boarding.lacks_numbers(service, self.spec, ends):
                self.failures.append(Scarce("a new transport has run out of tags or labels"))
            return False
        # After a crash, the rules of a transport that the store never heard of would be removed.
        transport = boarding.transports.under(self.circuits[0])
        if self._aim.is_unasked and not (transport and await self._saver.until_known(transport)):
            self.cancel()
            self.failures.append(GaveUp("the store cannot be written"))
        return bool(self.circuits)

    def _take_place(self, route: Route) -> None:
        self._take((route,), self.service.attach(self._network, self.spec))

    async def _find_routes(self, ends: Attachments) -> tuple[Route, ...]:
        if self._refusing is not None:
            refusing, self._refusing = self._refusing, None
            self._shun(*refusing)
        service, reason = self.service, self._reason_to_shun
        try:
            routes, obstacle = await self._finder.find(
                service, self.spec, ends, self._aim, self._shunned, self._bars
            )
        except Infeasible as error:
            raise reason or error from None
        if intruder := self._intruder():
            routes, obstacle = (), f"{obstacle}; {intruder}" if obstacle else intruder
        elif obstacle and reason:  # That is why it could not go round the obstacle.
            obstacle += f"; {reason}"
        self._setback = Setback(Hindrance.WAITING, obstacle) if obstacle else None
        return routes

    def _take(self, routes: tuple[Route, ...], ends: Attachments) -> None:
        """Circuits that the service already has on the same routes are kept as they are."""
        taken: list[LiveCircuit] = []
        for route in routes:
            basis = self.service.basis(self._network, self.spec, route)
            same = (
                x
                for x in self.service.in_use
                if x.circuit.basis == basis and x.circuit.route == route
            )
            try:
                live = next((x for x in same if self._may_reuse(x, taken)), None)
                taken.append(live or self._lay(route, ends, basis, is_backup=bool(taken)))
            except Exhausted as error:
                steps = (step for path in routes[0] for step in path.steps)
                if not taken or error.element not in {
                    *routes[0].link_names,
                    *(x.node for x in steps),
                }:
                    raise
                # To go round what both need would cost the service its path, and not just this.
                self.failures.append(Scarce(str(error)))
                self._setback = Setback(Hindrance.PARTLY, str(error))
            self._checks.enrol(taken[-1], self.spec.mtu)
        self.circuits = taken

    def _may_reuse(self, live: LiveCircuit, taken: list[LiveCircuit]) -> bool:
        return not (
            live in taken
            or live in self._new.values()  # The new working circuit is to overwrite its rules.
            or (not taken and not live.rides and self._detouring.improves_on(live))
            or health.path_fault(self._topology, live)
            or self._holdings.bandwidth.is_short(live)
            or not keeps_to_leases(self._network, live.circuit.lanes)
            or health.needs_other_rules(self._topology, live)
        )

    def _lay(self, route: Route, ends: Attachments, basis: str, *, is_backup: bool) -> LiveCircuit:
        service = self.service
        is_plain = is_backup or is_ride(route)
        beside = service.own_path if self._full_links and not is_plain else None
        detours = NO_DETOURS if is_plain else self._detouring.detours
        keeping = (beside.circuit, self._full_links) if beside else None
        circuit = self._holdings.lay_out(service, self.spec, ends, route, basis, detours, keeping)
        self._new[live := self._lifecycle.reserve(service, circuit)] = beside
        health.note_up_to_date(live, self._network, self.spec)
        detour_flaws.note_up_to_date(self._topology, live)
        return live

    def _may_keep_marks(self, error: Exhausted) -> bool:
        """Once for each link. Such a circuit cannot be checked first, so requests do without."""
        active = self.service.own_path if self._aim.is_unasked and error.is_of_marks else None
        if active is None or error.element in self._full_links:
            return False
        self._full_links |= {error.element}
        return True

    def _shun(self, element: str, failure: Refused) -> None:
        self.failures.append(failure)
        if self._detouring.give_way_at(element, str(failure)):
            return
        if element in self._shunned:  # There was no way round it.
            raise failure
        self._shunned, self._reason_to_shun = self._shunned | {element}, failure

    def _bar_losses(self, *, despite_doubt: bool) -> bool:
        """Give up the circuits if they lose frames at a place that was not tried around yet."""
        found = self._topology.lacking
        bars = {bar for live in self.circuits for bar in _bars_of(live, found, despite_doubt)}
        if not bars <= self._bars and len(self._bars) < _MOST_BARS:
            self._bars |= bars
        elif not (self.circuits and self._detouring.bar_losses(self.circuits[0], despite_doubt)):
            return False
        self.cancel()
        return True

    def _mind_loss(self) -> None:
        """A service takes a path that loses frames only if it must, or if its own loses more."""
        if not self.circuits or not (loss := health.loss(self.circuits[0])):
            return
        self._setback = Setback(Hindrance.LOSSY, str(loss))
        new, active = self.circuits[0], self.service.active
        if active is None or active is new or self.service.spec != self.spec or self._is_repair():
            return
        gain = _harm(active) - _harm(new)
        if gain < 0 or (gain == 0 and not health.reason_to_move(self._topology, active)):
            self.cancel()
            if loss != health.loss(active):
                self._setback = Setback(Hindrance.WAITING, str(loss))

    async def _why_no_backup(self, ends: Attachments) -> Setback | None:
        """A repair does not wait to find out. The next attempt at a backup does that."""
        topology, spec = self._topology, self.spec
        if spec.protect == "none" or (self._aim is Aim.MEND and self._is_repair()):
            return None
        if any(each.rides for each in self.outcome):
            return None
        staying = [
            x for x in self.outcome if x in self.circuits or health.may_stand_by(topology, x)
        ]
        if not staying or (staying[1:] and not protection.shared_by(self._network, spec, *staying)):
            return None
        reason = str(self._reason_to_shun) if self._reason_to_shun else None
        cause = await self._finder.why_no_backup(self.service, spec, ends, self._shunned, reason)
        return Setback(Hindrance.PARTLY, cause)


def _bars_of(live: LiveCircuit, found: Found, despite_doubt: bool) -> Iterator[Bar]:
    """Where a switch's own tests explain a loss, planning has tried to go round it already."""
    circuit = live.circuit
    for path, lane, verdict in zip(circuit.route, circuit.lanes, live.verdicts, strict=False):
        if verdict.losses and (despite_doubt or not verdict.is_due):
            last_link = max(len(lane.hops) - 2, 0)  # It takes the blame for the last switch.
            missed = (x for x in shortfalls(lane, found) if x.extent is Extent.TAGGED)
            explained = {min(x.hop, last_link) for x in missed}
            losses = (x for x in verdict.losses if x.is_total or x.hop not in explained)
            yield from filter(None, (Bar.at(path, x.hop, x.is_total) for x in losses))


def _harm(live: LiveCircuit) -> int:
    return bool(health.loss(live)) + bool(health.total_loss(live))
