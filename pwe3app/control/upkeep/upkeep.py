"""Keeps every service on a working path without being asked.

Whatever may have changed a service *touches* it. A touched service is reviewed, and one that needs
another circuit is tended. Only a failover skips the queue, since it has nothing to compute.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

from pwe3app.control.building.builder import Build, Builder
from pwe3app.control.building.route_finder import Aim
from pwe3app.control.checks.paths import PathChecks
from pwe3app.control.errors import Conflict, GaveUp, Refused, RulesRefused
from pwe3app.control.journal import entries
from pwe3app.control.journal.journal import Journal
from pwe3app.control.services import health
from pwe3app.control.services.diversity import Diversity
from pwe3app.control.services.lifecycle import LINGER_SECONDS, Lifecycle
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import LiveCircuit, Service, State, Status
from pwe3app.control.stepping.commands import Send
from pwe3app.control.stepping.tasks import Lock, Scheduler, Signal
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.topology import Topology
from pwe3app.control.upkeep.arrivals import Arrivals
from pwe3app.control.upkeep.failover import FAR_END_SECONDS, Failover
from pwe3app.control.upkeep.partners import Partners
from pwe3app.control.upkeep.precedence import Precedence, by_priority
from pwe3app.control.upkeep.reverting import Reverter
from pwe3app.forwarding.rules import Port
from pwe3app.model.service import ServiceSpec

_SEARCHES_AT_A_TIME = 2
RETRY_SECONDS = 3.0
"""No event tells of a switch that would now take a rule, or of capacity that was freed."""
_WISHES = {Aim.BEST: "more switches are here", Aim.REVERT: "its best path is well again"}
_NOT_REVIEWED = Status(State.PENDING)


@dataclass(slots=True)
class _Condition:
    """What upkeep knows of one service."""

    status: Status = _NOT_REVIEWED
    """As of the last review."""
    reported: Status | None = None
    """The last status that went into the journal."""
    obstacle: Status | None = None
    """Why the last attempt to give it a better circuit came to nothing."""


class Upkeep:
    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        topology: Topology,
        reconciler: Reconciler,
        registry: Registry,
        diversity: Diversity,
        builder: Builder,
        checks: PathChecks,
        lifecycle: Lifecycle,
        journal: Journal,
    ) -> None:
        self._scheduler = scheduler
        self._topology = topology
        self._reconciler = reconciler
        self._registry = registry
        self._diversity = diversity
        self._builder = builder
        self._checks = checks
        self._lifecycle = lifecycle
        self._journal = journal
        self._conditions: defaultdict[Service, _Condition] = defaultdict(_Condition)
        self._touched: dict[Service, None] = {}
        self._tending: set[Service] = set()
        self._moving: set[Service] = set()
        """Of those, the ones whose new circuits are adopted. The end of tending touches them."""
        self._tried: dict[Service, str] = {}
        """The need that planning could not meet. It is not tried again until something changes."""
        self._retrying: dict[Service, None] = {}
        self._is_reviewing = False
        self._quiet = Signal()
        self._restoring, self._improving = Lock(_SEARCHES_AT_A_TIME), Lock(_SEARCHES_AT_A_TIME)
        self._precedence = Precedence()
        self._failover = Failover(scheduler, send, topology, lifecycle, journal, self.touch)
        self._partners = Partners(diversity)
        self._arrivals = Arrivals(scheduler, topology)
        self._reverter = Reverter(scheduler, topology, partial(self._wish, Aim.REVERT))
        self._wishes: dict[Service, Aim] = {}
        """The services that lack nothing, but may be able to do better."""

    def touch(self, service: Service) -> None:
        self._touched[service] = None
        if not self._is_reviewing:
            self._is_reviewing = True
            self._scheduler.start(self._review_touched(), urgent=True)

    def reconsider(self, services: Iterable[Service]) -> None:
        self._reverter.network_changed()
        for service in by_priority(services):
            self._tried.pop(service, None)
            if not self._failover.puts_off(service):
                self._failover.attempt(service)
                self.touch(service)

    def port_changed(self, port: Port, services: list[Service], *, is_up: bool) -> None:
        """A switch turns frames aside or back by its own port, before or after the link changes."""
        is_first_back = is_up and port in self._topology.faulty_link_ports
        for service in services:
            if service.spec is not None and service.spec.fast_reroute:
                if is_first_back:
                    self._failover.await_far_end(service, FAR_END_SECONDS)
                if service not in self._failover.due_soon:
                    self.touch(service)

    def network_improved(self) -> None:
        self.reconsider(list(self._tried))

    def switch_ready(self, dpid: int, services: list[Service]) -> None:
        """Its services need no failover at once, and after a restart each has many switches."""
        for service in services:
            self.touch(service)
        self._wish(Aim.BEST, self._arrivals.arrived(dpid))
        self.network_improved()

    def status(self, service: Service) -> Status:
        if self._awaits_review(service):
            return self._judge(service)
        return self._conditions[service].status if service in self._conditions else _NOT_REVIEWED

    def obstacle(self, service: Service) -> Status | None:
        return self._conditions[service].obstacle if service in self._conditions else None

    def set_obstacle(self, service: Service, obstacle: Status | None) -> None:
        self._conditions[service].obstacle = obstacle

    def forget(self, service: Service) -> None:
        self._conditions.pop(service, None)
        self._touched.pop(service, None)
        self._wishes.pop(service, None)
        self._arrivals.forget(service)
        self._failover.forget(service)
        self._reverter.look_again()  # What it held is free.

    async def until_quiet(self, services: Iterable[Service]) -> None:
        """Wait until all that can be done for these services has been done."""
        async for service in self._scheduler.pace(services):
            await self._quiet.until(partial(self._is_quiet, service))
            await self._lifecycle.until_cleared(service)

    def _is_quiet(self, service: Service) -> bool:
        return service not in self._tending and not self._awaits_review(service)

    def _awaits_review(self, service: Service) -> bool:
        is_due = service in self._touched or service in self._failover.due_soon
        return is_due or self._is_switching(service)

    def _is_switching(self, service: Service) -> bool:
        """Whether a sound ingress awaits a switch. A review can wait, as the answer touches it."""
        active = service.active
        is_awaited = service in self._moving or (
            active is not None and not self._reconciler.is_at_rest(active.ingress)
        )
        return is_awaited and not self._is_broken(service)

    async def _review_touched(self) -> None:
        try:
            while self._touched:
                await self._scheduler.sleep(0)  # Rules that were just wanted go out first.
                async for service in self._scheduler.pace(by_priority(self._touched)):
                    self._review(service)
                self._quiet.fire()
        finally:
            self._is_reviewing = False

    def _review(self, service: Service) -> None:
        self._failover.attempt(service)
        self._touched.pop(service, None)
        if self._is_switching(service) or self._failover.puts_off(service):
            return
        self._reverter.watch(service)
        if partners := self._partners.concerned_by(service):
            self.reconsider(partners)
        if service.spec is None:
            self._tried.pop(service, None)
            return
        self._failover.follow_ingress(service)
        for live in service.in_use:
            self._checks.request(live, service.spec.mtu)

        need, condition = self._need(service), self._conditions[service]
        if need is None:
            condition.obstacle = None
            self._tried.pop(service, None)
        elif service not in self._tending and self._tried.get(service) != need:
            self._tending.add(service)
            is_down = service.active is None or self._is_broken(service)
            self._precedence.join(service, is_down=is_down)
            self._scheduler.start(self._tend(service))

        condition.status = status = self._judge(service)
        if status != condition.reported and not self._is_passing(service):
            condition.reported = status
            self._journal.note_state(status.state, status.reason, service=service.name)

    def _wish(self, aim: Aim, services: list[Service]) -> None:
        self._wishes |= dict.fromkeys(services, aim)
        self.reconsider(services)

    def _lack(self, service: Service) -> str | None:
        assert service.spec is not None
        lack = health.need(self._topology, service)
        return lack or (None if service.spec.pinned else self._diversity.breach(service))

    def _need(self, service: Service) -> str | None:
        wish = self._wishes.get(service)
        return self._lack(service) or (wish and _WISHES[wish])

    def _judge(self, service: Service) -> Status:
        shared = self._diversity.breach(service)
        return health.status(self._topology, service, self.obstacle(service), shared)

    def _is_broken(self, service: Service) -> bool:
        """Whether its frames are being lost, so that it cannot wait."""
        active, topology = service.active, self._topology
        if active is None or not health.fault(topology, active):
            return False
        return not health.is_detoured(topology, active)

    def _is_passing(self, service: Service) -> bool:
        """Whether the status is about to change, and so not worth an event."""
        active, condition = service.active, self._conditions[service]
        if condition.status is health.BEING_CHECKED or self._failover.hold_off(service):
            return True
        if condition.status.state is State.DOWN and self._failover.is_turning(service):
            return True
        if active is None:
            return condition.obstacle is None and condition.status.state is not State.DISABLED
        if condition.reported is None and not self._topology.ready.issuperset(active.dpids):
            return not self._is_broken(service)  # Its switches are coming to a new controller.
        return bool(active.ingress.unsettled or active.transit.unsettled) and (
            condition.reported is None or not self._reconciler.is_at_rest(active.ingress)
        )

    async def _tend(self, service: Service) -> None:
        try:
            if seconds := self._failover.hold_off(service):
                await self._scheduler.sleep(seconds + 0.002)
            is_broken = self._is_broken(service)
            if not is_broken:
                await self._arrivals.until_settled()
            if not is_broken and service.active is not None:
                # Failovers and repairs have the controller and the switches first.
                lingers = 2 if self._partners.was_there_first(service) else 1
                await self._scheduler.sleep(lingers * LINGER_SECONDS)
                await self._scheduler.after_rush()
            await self._precedence.until_first(service)
            async with self._partners.turn_of(service), service.lock:
                need = None if service.spec is None else self._need(service)
                if need is not None:
                    self._tried[service] = need
                    with self._scheduler.rush() if is_broken else nullcontext():
                        await self._rebuild(service, need)
        finally:
            self._precedence.leave(service)
            self._tending.discard(service)
            self._moving.discard(service)
            self.touch(service)

    async def _rebuild(self, service: Service, need: str) -> None:
        spec = service.spec
        assert spec is not None
        build = self._start_build(service, spec)
        may_pass = spec.bandwidth_mbps is not None
        try:
            if service.claims is None:
                self._registry.move_claims(service, self._registry.claim(service, spec))
            await build.reserve()
            self._precedence.leave(service)
            await build.finish()
            await self._move(service, build.outcome, need)
            self.set_obstacle(service, build.waiting)
        except Refused as error:
            self.set_obstacle(service, Status(State.DOWN, str(error)))
            may_pass |= isinstance(error, Conflict | GaveUp | RulesRefused)
        self._shed_flawed_backup(service)
        if may_pass or build.may_do_better:
            if not self._retrying:
                self._scheduler.later(RETRY_SECONDS, self._retry)
            self._retrying[service] = None

    def _start_build(self, service: Service, spec: ServiceSpec) -> Build:
        active, aim = service.active, self._wishes.get(service, Aim.MEND)
        if aim is Aim.REVERT and (active is None or health.flaw(self._topology, active)):
            aim = Aim.MEND  # The wish stays, for when the service is well.
        else:
            self._wishes.pop(service, None)
        if (active is None or aim is Aim.BEST) and not spec.pinned:
            self._arrivals.placing(service)
        restless: frozenset[str] = frozenset()
        if aim is Aim.REVERT and active is not None:
            restless = self._reverter.restless_links(spec.revert_after_s or 0)
            restless -= active.circuit.route.link_names
            self._tried.pop(service, None)  # Whatever it lacks besides has not been tried.
        queue = self._restoring if self._is_broken(service) else self._improving
        return self._builder.start(service, spec, queue, aim, restless)

    async def _move(self, service: Service, circuits: list[LiveCircuit], need: str) -> None:
        before = service.in_use
        if circuits == before:
            return
        self._moving.add(service)
        self._lifecycle.adopt(service, circuits)
        refusal = await self._builder.ingress_refusal(service)
        if refusal is not None:
            self._lifecycle.adopt(service, before)
        self._lifecycle.retire(service)
        if refusal is not None:
            raise RulesRefused(refusal)
        if before and circuits and circuits[0] is not before[0]:
            has_stayed = circuits[0].circuit.route == before[0].circuit.route
            is_for_detours = has_stayed and circuits[0].circuit.detours != before[0].circuit.detours
            kind = entries.Kind.NEW_DETOURS if is_for_detours else entries.Kind.MOVED
            self._note_move(kind, before[0], circuits[0], need)
        elif before and circuits[1:]:
            old = before[1] if before[1:] else None
            self._note_move(entries.Kind.NEW_BACKUP, old, circuits[1], need)

    def _note_move(
        self, kind: entries.Kind, old: LiveCircuit | None, new: LiveCircuit, reason: str
    ) -> None:
        before = old.circuit if old else None
        self._journal.note(entries.move(kind, new.service.name, before, new.circuit, reason))

    def _shed_flawed_backup(self, service: Service) -> None:
        standby = service.standby
        if standby is not None and not health.may_stand_by(self._topology, standby):
            self._lifecycle.adopt(service, service.in_use[:1])
            self._lifecycle.retire(service)

    def _retry(self) -> None:
        """All at once, so that priority decides who gets capacity that was freed meanwhile."""
        retrying, self._retrying = self._retrying, {}
        self.reconsider([each for each in retrying if each in self._tried])
