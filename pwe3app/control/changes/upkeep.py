"""Keeps every service on a working path without being asked.

Whatever may have changed a service *touches* it. A touched service is reviewed, and one that needs
another circuit is tended. Only a failover skips the queue, since it has nothing to compute.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

from pwe3app.control.changes.builder import Builder
from pwe3app.control.errors import Conflict, GaveUp, Refused, RulesRefused
from pwe3app.control.services import health
from pwe3app.control.services.history import History
from pwe3app.control.services.lifecycle import LINGER_SECONDS, Lifecycle
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import LiveCircuit, Service, State, Status
from pwe3app.control.stepping.commands import Measure, Send
from pwe3app.control.stepping.tasks import Lock, Scheduler, Signal
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.topology import Topology

_SEARCHES_AT_A_TIME = 2
RETRY_SECONDS = 3.0
"""No event tells of a switch that would now take a rule, or of capacity that was freed."""
ARRIVAL_SECONDS = 2.0
"""While switches are still connecting for the first time, a path found now may be a poor one."""


_NOT_REVIEWED = Status(State.PENDING)


@dataclass(slots=True)
class _Condition:
    """What upkeep knows of one service."""

    status: Status = _NOT_REVIEWED
    """As of the last review."""
    reported: Status | None = None
    """The last status that went into its history."""
    obstacle: Status | None = None
    """Why the last attempt to give it a better circuit came to nothing."""
    broken_since: float | None = None


class Upkeep:
    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        topology: Topology,
        reconciler: Reconciler,
        registry: Registry,
        builder: Builder,
        lifecycle: Lifecycle,
        history: History,
    ) -> None:
        self._scheduler = scheduler
        self._send = send
        self._topology = topology
        self._reconciler = reconciler
        self._registry = registry
        self._builder = builder
        self._lifecycle = lifecycle
        self._history = history
        self._conditions: defaultdict[Service, _Condition] = defaultdict(_Condition)
        self._touched: dict[Service, None] = {}
        self._tending: set[Service] = set()
        self._tried: dict[Service, str] = {}
        """The need that planning could not meet. It is not tried again until something changes."""
        self._retrying: set[Service] = set()
        self._is_reviewing = False
        self._quiet = Signal()
        self._restoring, self._improving = Lock(_SEARCHES_AT_A_TIME), Lock(_SEARCHES_AT_A_TIME)

        self._seen: set[int] = set()
        self._last_arrival = self._scheduler.now
        self._arrivals = Signal()
        self._provisional: dict[Service, bool] = {}
        """Services placed before every switch had connected, and whether one has come since."""
        self._scheduler.later(ARRIVAL_SECONDS, self._arrivals.fire)

    def touch(self, service: Service) -> None:
        self._touched[service] = None
        if not self._is_reviewing:
            self._is_reviewing = True
            self._scheduler.start(self._review_touched(), urgent=True)

    def reconsider(self, services: Iterable[Service]) -> None:
        for service in services:
            self._tried.pop(service, None)
            self._fail_over(service)
            self.touch(service)

    def network_improved(self) -> None:
        self.reconsider(list(self._tried))

    def switch_ready(self, dpid: int) -> None:
        if dpid not in self._seen:
            self._seen.add(dpid)
            self._last_arrival = self._scheduler.now
            self._arrivals.fire()
            self._scheduler.later(ARRIVAL_SECONDS, self._arrivals.fire)
            self._provisional = dict.fromkeys(self._provisional, True)
            self.reconsider(self._provisional)
        self.network_improved()

    def status(self, service: Service) -> Status:
        if service in self._touched:
            return health.status(self._topology, service, self.obstacle(service))
        return self._conditions[service].status if service in self._conditions else _NOT_REVIEWED

    def obstacle(self, service: Service) -> Status | None:
        return self._conditions[service].obstacle if service in self._conditions else None

    def set_obstacle(self, service: Service, obstacle: Status | None) -> None:
        self._conditions[service].obstacle = obstacle

    def forget(self, service: Service) -> None:
        self._conditions.pop(service, None)

    async def until_quiet(self, services: Iterable[Service]) -> None:
        """Wait until all that can be done for these services has been done."""
        async for service in self._scheduler.pace(services):
            await self._quiet.until(partial(self._is_quiet, service))
            await self._lifecycle.until_cleared(service)

    def _is_quiet(self, service: Service) -> bool:
        return service not in self._touched and service not in self._tending

    async def _review_touched(self) -> None:
        try:
            while self._touched:
                await self._scheduler.sleep(0)  # Rules that were just wanted go out first.
                async for service in self._scheduler.pace(list(self._touched)):
                    self._review(service)
                self._quiet.fire()
        finally:
            self._is_reviewing = False

    def _review(self, service: Service) -> None:
        self._fail_over(service)
        self._touched.pop(service, None)
        if service.spec is None:
            self._tried.pop(service, None)
            self._provisional.pop(service, None)
            return
        self._follow_ingress(service)

        need, condition = self._need(service), self._conditions[service]
        if need is None:
            condition.obstacle = None
            self._tried.pop(service, None)
        elif service not in self._tending and self._tried.get(service) != need:
            self._tending.add(service)
            self._scheduler.start(self._tend(service))

        condition.status = status = health.status(self._topology, service, condition.obstacle)
        if status != condition.reported and not self._is_passing(service):
            condition.reported = status
            self._history.note(service, status.state, status.reason)

    def _need(self, service: Service) -> str | None:
        is_due = self._provisional.get(service)
        return health.need(self._topology, service) or (
            "more switches are here" if is_due else None
        )

    def _is_passing(self, service: Service) -> bool:
        """Whether the status is about to change, and so not worth a line of history."""
        active, condition = service.active, self._conditions[service]
        if active is None:
            return condition.obstacle is None
        return bool(active.ingress.unsettled or active.transit.unsettled) and (
            condition.reported is None or not self._reconciler.is_at_rest(active.ingress)
        )

    def _fail_over(self, service: Service) -> None:
        active = service.active
        fault = None if active is None else health.path_fault(self._topology, active)
        if active is None or fault is None:
            return
        standby, condition = service.standby, self._conditions[service]
        if condition.broken_since is None:
            condition.broken_since = self._scheduler.now
        if standby is not None and not health.path_fault(self._topology, standby):
            self._lifecycle.adopt(service, [standby, active], urgent=True)
            self._history.note(service, "switched to its backup", fault)

    def _follow_ingress(self, service: Service) -> None:
        active, condition = service.active, self._conditions[service]
        if active is None or active.ingress.unsettled:
            return
        if condition.broken_since is not None and not health.path_fault(self._topology, active):
            if service.carrier not in (None, active):
                gap = self._scheduler.now - condition.broken_since
                by_backup = service.carrier is service.standby
                self._send(Measure("failover_seconds" if by_backup else "reroute_seconds", gap))
            condition.broken_since = None
        self._lifecycle.complete_move(service)

    async def _tend(self, service: Service) -> None:
        try:
            is_broken = service.active is not None and health.fault(self._topology, service.active)
            if not is_broken:
                await self._arrivals.until(self._have_switches_arrived)
            if not is_broken and service.active is not None:
                # Failovers and repairs have the controller and the switches first.
                await self._scheduler.sleep(LINGER_SECONDS)
                await self._scheduler.after_rush()
            async with service.lock:
                need = None if service.spec is None else self._need(service)
                if need is not None:
                    self._tried[service] = need
                    with self._scheduler.rush() if is_broken else nullcontext():
                        await self._rebuild(service, need)
        finally:
            self._tending.discard(service)
            self.touch(service)

    def _have_switches_arrived(self) -> bool:
        return self._have_all_arrived() or (
            self._scheduler.now >= self._last_arrival + ARRIVAL_SECONDS
        )

    def _have_all_arrived(self) -> bool:
        return self._seen >= self._topology.network.switch_with_dpid.keys()

    async def _rebuild(self, service: Service, need: str) -> None:
        spec, active = service.spec, service.active
        assert spec is not None
        wants_the_best = self._provisional.pop(service, False)
        if (active is None or wants_the_best) and not self._have_all_arrived():
            self._provisional[service] = False
        is_broken = active is not None and health.fault(self._topology, active)
        queue = self._restoring if is_broken else self._improving
        build = self._builder.start(service, spec, queue, keep_active=not wants_the_best)
        may_pass = spec.bandwidth_mbps is not None
        try:
            if service.claims is None:
                self._registry.move_claims(service, self._registry.claims.take(service.name, spec))
            await build.reserve()
            await build.finish()
            if build.circuits:
                await self._move(service, build.circuits, need)
            self.set_obstacle(service, build.waiting)
        except Refused as error:
            self.set_obstacle(service, Status(State.DOWN, str(error)))
            may_pass |= isinstance(error, Conflict | GaveUp | RulesRefused)
        self._shed_flawed_backup(service)
        if (may_pass or build.setback is not None) and service not in self._retrying:
            self._retrying.add(service)
            self._scheduler.later(RETRY_SECONDS, partial(self._retry, service))

    async def _move(self, service: Service, circuits: list[LiveCircuit], need: str) -> None:
        before = service.in_use
        if circuits == before:
            return
        self._lifecycle.adopt(service, circuits)
        refusal = await self._builder.ingress_refusal(service)
        if refusal is not None:
            self._lifecycle.adopt(service, before)
        self._lifecycle.retire(service)
        if refusal is not None:
            raise RulesRefused(refusal)
        if before:
            moved = circuits[0] is not before[0]
            self._history.note(
                service, "moved to another path" if moved else "got a new backup", need
            )

    def _shed_flawed_backup(self, service: Service) -> None:
        """A drained or outdated path is better than none, but not as a spare."""
        standby = service.standby
        if standby is not None and health.reason_to_move(self._topology, standby):
            self._lifecycle.adopt(service, service.in_use[:1])
            self._lifecycle.retire(service)

    def _retry(self, service: Service) -> None:
        self._retrying.discard(service)
        if service in self._tried:
            self.reconsider([service])
