"""Keeps every service on a working path without being asked.

Whatever may have changed a service *touches* it. A touched service is reviewed, and one that needs
another circuit is tended. Only a failover skips the queue, since it has nothing to compute.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial

from pwe3app.control.changes.builder import Build, ingress_refusal
from pwe3app.control.errors import Conflict, GaveUp, Refused, RulesRefused
from pwe3app.control.services import health
from pwe3app.control.services.lifecycle import LINGER_SECONDS, Fabric
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Circuits, Service, State, Status
from pwe3app.control.stepping.commands import Measure
from pwe3app.control.stepping.tasks import Lock, Signal

_SEARCHES_AT_A_TIME = 2
RETRY_SECONDS = 3.0
"""No event tells of a switch that would now take a rule, or of capacity that was freed."""
ARRIVAL_SECONDS = 2.0
"""While switches are still connecting for the first time, a path found now may be a poor one."""


class Upkeep:
    def __init__(self, fabric: Fabric, registry: Registry) -> None:
        self._fabric = fabric
        self._scheduler = fabric.scheduler
        self._registry = registry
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
        return health.status(self._fabric, service) if service in self._touched else service.status

    async def until_quiet(self, services: Iterable[Service]) -> None:
        """Wait until all that can be done for these services has been done."""
        async for service in self._scheduler.pace(services):
            await self._quiet.until(partial(self._is_quiet, service))
            await self._fabric.until_cleared(service)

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

        need = self._need(service)
        if need is None:
            service.obstacle = None
            self._tried.pop(service, None)
        elif service not in self._tending and self._tried.get(service) != need:
            self._tending.add(service)
            self._scheduler.start(self._tend(service))

        service.status = status = health.status(self._fabric, service)
        if status != service.reported and not self._is_passing(service):
            service.reported = status
            self._fabric.note(service, status.state, status.reason)

    def _need(self, service: Service) -> str | None:
        is_due = self._provisional.get(service)
        return health.need(self._fabric, service) or ("more switches are here" if is_due else None)

    def _is_passing(self, service: Service) -> bool:
        """Whether the status is about to change, and so not worth a line of history."""
        active = service.active
        if active is None:
            return service.obstacle is None
        return bool(active.ingress.unsettled or active.transit.unsettled) and (
            service.reported is None or not self._fabric.reconciler.is_at_rest(active.ingress)
        )

    def _fail_over(self, service: Service) -> None:
        fabric, (active, standby) = self._fabric, service.circuits
        fault = None if active is None else health.path_fault(fabric, active)
        if fault is None:
            return
        if service.broken_since is None:
            service.broken_since = self._scheduler.now
        if standby is not None and not health.path_fault(fabric, standby):
            fabric.adopt(service, Circuits(standby, active), urgent=True)
            fabric.note(service, "switched to its backup", fault)

    def _follow_ingress(self, service: Service) -> None:
        fabric, active = self._fabric, service.active
        if active is None or active.ingress.unsettled:
            return
        if service.broken_since is not None and not health.path_fault(fabric, active):
            if service.carrier not in (None, active):
                gap = self._scheduler.now - service.broken_since
                by_backup = service.carrier is service.standby
                fabric.send(Measure("failover_seconds" if by_backup else "reroute_seconds", gap))
            service.broken_since = None
        fabric.complete_move(service)

    async def _tend(self, service: Service) -> None:
        fabric = self._fabric
        try:
            is_broken = service.active is not None and health.fault(fabric, service.active)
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
        return self._seen >= self._fabric.network.switch_with_dpid.keys()

    async def _rebuild(self, service: Service, need: str) -> None:
        fabric, spec, active = self._fabric, service.spec, service.active
        assert spec is not None
        wants_the_best = self._provisional.pop(service, False)
        if (active is None or wants_the_best) and not self._have_all_arrived():
            self._provisional[service] = False
        is_broken = active is not None and health.fault(fabric, active)
        queue = self._restoring if is_broken else self._improving
        build = Build(fabric, service, spec, queue, keep_active=not wants_the_best)
        may_pass = spec.bandwidth_mbps is not None
        try:
            if service.claims is None:
                service.claims = self._registry.claims.take(service.name, spec)
            await build.reserve()
            await build.finish()
            if build.circuits.active is not None:
                await self._move(service, build.circuits, need)
            service.obstacle = build.waiting
        except Refused as error:
            service.obstacle = Status(State.DOWN, str(error))
            may_pass |= isinstance(error, Conflict | GaveUp | RulesRefused)
        self._shed_flawed_backup(service)
        if (may_pass or build.setback is not None) and service not in self._retrying:
            self._retrying.add(service)
            self._scheduler.later(RETRY_SECONDS, partial(self._retry, service))

    async def _move(self, service: Service, circuits: Circuits, need: str) -> None:
        fabric, before = self._fabric, service.circuits
        if circuits == before:
            return
        fabric.adopt(service, circuits)
        refusal = await ingress_refusal(fabric, service)
        if refusal is not None:
            fabric.adopt(service, before)
        fabric.retire(service)
        if refusal is not None:
            raise RulesRefused(refusal)
        if before.active is not None:
            moved = circuits.active is not before.active
            fabric.note(service, "moved to another path" if moved else "got a new backup", need)

    def _shed_flawed_backup(self, service: Service) -> None:
        """A drained or outdated path is better than none, but not as a spare."""
        fabric, (active, standby) = self._fabric, service.circuits
        if standby is not None and health.reason_to_move(fabric, standby):
            fabric.adopt(service, Circuits(active))
            fabric.retire(service)

    def _retry(self, service: Service) -> None:
        self._retrying.discard(service)
        if service in self._tried:
            self.reconsider([service])
