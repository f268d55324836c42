"""Gets circuits ready for a service: planned, reserved, and confirmed but for the ingress."""

from collections.abc import Iterator

from pwe3app.control.building.detouring import Detouring
from pwe3app.control.building.route_finder import Aim, RouteFinder
from pwe3app.control.checks.paths import PathChecks
from pwe3app.control.circuit import NO_DETOURS, Route
from pwe3app.control.errors import Infeasible, Refused, RulesRefused
from pwe3app.control.planning.crossings import keeps_to_leases
from pwe3app.control.planning.ledger import Exhausted
from pwe3app.control.planning.narrowing import Bar, off_route
from pwe3app.control.services import detour_flaws, health
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.service import LiveCircuit, Service, State, Status
from pwe3app.control.services.stages import Stage
from pwe3app.control.stepping.tasks import Lock
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.forwarding.abilities.fitting import Loss, shortfalls
from pwe3app.model.attachment import Attachments
from pwe3app.model.service import ServiceSpec

_MOST_ATTEMPTS = 32
_MOST_BARS = 12
"""After so many lossy places, a service makes do with the route that it has come to."""


class Builder:
    def __init__(
        self, topology: Topology, lifecycle: Lifecycle, finder: RouteFinder, checks: PathChecks
    ) -> None:
        self._topology = topology
        self._lifecycle = lifecycle
        self._finder = finder
        self._checks = checks

    def start(
        self,
        service: Service,
        spec: ServiceSpec,
        queue: Lock,
        aim: Aim,
        shunned: frozenset[str] = frozenset(),
    ) -> "Build":
        """``queue`` bounds how many searches of the caller's kind run at a time."""
        parts = (self._topology, self._lifecycle, self._finder, self._checks)
        return Build(*parts, service, spec, queue, aim, shunned)

    async def ingress_refusal(self, service: Service) -> str | None:
        """Wait for the switches' answer to the ingress rules of a circuit that was just adopted."""
        active = service.active
        if active is None:
            return None
        await self._lifecycle.until_ingress_answered(active)
        return health.refusal(self._topology, active.ingress)


class Build:
    """One search for circuits, which goes round whatever runs out, refuses or loses frames.

    Once ``finish`` returns, ``circuits`` is ready to be adopted: the active one, and then any
    standby. If it is empty, ``obstacle`` says what the service is waiting for.
    """

    def __init__(
        self,
        topology: Topology,
        lifecycle: Lifecycle,
        finder: RouteFinder,
        checks: PathChecks,
        service: Service,
        spec: ServiceSpec,
        queue: Lock,
        aim: Aim,
        shunned: frozenset[str],
    ) -> None:
        self.service = service
        self.spec = spec
        self.circuits: list[LiveCircuit] = []
        self.obstacle: str | None = None
        self.setback: Refused | None = None
        """Why the last switch or link was shunned."""
        self._topology = topology
        self._lifecycle = lifecycle
        self._finder = finder
        self._checks = checks
        self._queue = queue
        self._aim = aim
        self._network = topology.network
        """The version that was planned on. Nothing that was planned on an older one is adopted."""
        self._shunned = shunned
        self._no_backup: Status | None = None
        self._bars: frozenset[Bar] = frozenset()
        active = None if aim is Aim.BEST else service.active
        self._earlier_bars = active.bars if active else frozenset()
        """Only detours heed these. A path is checked, and so may try such a place again."""
        self._attempts = 0
        self._new: list[LiveCircuit] = []
        self._detouring = Detouring(topology, finder, service, spec)
        self._kept_backup: list[LiveCircuit] = []
        """Where all that changes is the working circuit's detours."""

    @property
    def waiting(self) -> Status | None:
        """It is ``degraded`` where all that the service has to wait for is a backup or detours."""
        if self.obstacle:
            return Status(State.PENDING, self.obstacle)
        setback = self._detouring.setback
        return self._no_backup or (Status(State.DEGRADED, setback) if setback else None)

    @property
    def may_do_better(self) -> bool:
        """Whether something ran out or was refused, of whose return no event would tell."""
        return self.setback is not None or self._detouring.setback is not None

    @property
    def outcome(self) -> list[LiveCircuit]:
        """The circuits to use from now on. A service that has to wait keeps those that it has."""
        if self.circuits:
            return self.circuits + self._kept_backup
        return self.service.in_use if self.spec.enabled else []

    async def reserve(self) -> None:
        """Plan, and take what the routes need. Nothing reaches a switch yet. Raises Refused."""
        while True:
            self._attempts += 1
            if self._attempts > _MOST_ATTEMPTS:
                raise self.setback or Infeasible("the network kept changing; gave up")
            async with self._queue:
                self._network = self._topology.network
                ends = self.service.attach(self._network, self.spec)
                routes = await self._find_routes(ends)
                bars = self._bars | self._earlier_bars
                working = await self._detouring.find(routes, ends, self._shunned, bars)
                if self._network is not self._topology.network or self._detouring.is_stale:
                    continue
                self._kept_backup = self.service.in_use[1:] if working and not routes else []
                try:
                    self._take(routes or working, ends, bars)
                except Exhausted as error:
                    self.cancel()
                    self._shun(error.element, Infeasible(str(error)))
                    continue
            if not self._bar_losses(despite_doubt=False):
                async with self._queue:
                    self._no_backup = await self._why_no_backup(ends)
                return

    def install(self) -> None:
        for live in self._new:
            if live.stage is Stage.RESERVED:
                self._lifecycle.install(live)

    async def finish(self, *, is_hurried: bool = False) -> None:
        """In a hurry, it waits for no check of a path. Raises Refused, and then holds nothing."""
        while True:
            self.install()
            for live in self._new:
                await self._lifecycle.until_transit_answered(live)
            if is_hurried:
                self._checks.put_off(self.circuits)
            elif self._is_ready() and not self._is_repair():
                await self._checks.until_checked(self.circuits)
            if self._is_ready() and not self._bar_losses(despite_doubt=True):
                self._mind_loss()
                return
            refused = self._first_refusal()
            self.cancel()
            if refused is not None:
                self._shun(*refused)
            await self.reserve()

    def give_up_if_broken(self) -> None:
        """A path that failed since ``finish`` must not take the place of one that works."""
        if self.circuits and (fault := health.path_fault(self._topology, self.circuits[0])):
            self.cancel()
            self.obstacle = fault

    def cancel(self) -> None:
        for live in self._new:
            self._lifecycle.drop(live)
        self._new, self.circuits = [], []

    def _is_ready(self) -> bool:
        return self._network is self._topology.network and all(map(self._is_sound, self.circuits))

    def _is_repair(self) -> bool:
        """Traffic is waiting, so the new path is used first and checked afterwards."""
        active = self.service.active
        return active is not None and bool(health.fault(self._topology, active))

    def _bar_losses(self, *, despite_doubt: bool) -> bool:
        """Give up the circuits if they lose frames at a place that was not tried around yet."""
        found = self._topology.lacking
        bars = {bar for live in self.circuits for bar in _bars_of(live, found, despite_doubt)}
        if bars <= self._bars or len(self._bars) >= _MOST_BARS:
            return False
        self._bars |= bars
        self.cancel()
        return True

    def _mind_loss(self) -> None:
        """A service takes a path that loses frames only if it must, or if its own loses more."""
        if not self.circuits or not (loss := health.loss(self.circuits[0])):
            return
        self.obstacle = loss
        new, active = self.circuits[0], self.service.active
        if active in (None, new) or self.service.spec != self.spec or self._is_repair():
            return
        assert active is not None
        must_leave = health.reason_to_move(self._topology, active)
        gain = _harm(active) - _harm(new)
        if gain < 0 or (gain == 0 and not must_leave):
            self.cancel()

    def _is_sound(self, live: LiveCircuit) -> bool:
        ready = self._topology.ready
        if live.is_dropped or health.path_fault(self._topology, live):
            return False
        is_confirmed = not (live.transit.unsettled or live.detour_rules.unsettled)
        return live not in self._new or (is_confirmed and ready.issuperset(live.dpids))

    def _first_refusal(self) -> tuple[str, RulesRefused] | None:
        """The switch that refused, and its reason. Cancelling forgets both."""
        for rules in (each for live in self._new for each in (live.transit, live.detour_rules)):
            if rules.refusal is not None:
                switch = self._topology.name_of(rules.refusal[0])
                return switch, RulesRefused(health.refusal(self._topology, rules))
        return None

    def _shun(self, element: str, setback: Refused) -> None:
        if self._detouring.give_way_at(element, str(setback)):
            return
        if element in self._shunned:  # There was no way round it.
            raise setback
        self._shunned |= {element}
        self.setback = setback

    async def _find_routes(self, ends: Attachments) -> tuple[Route, ...]:
        try:
            routes, self.obstacle = await self._finder.find(
                self.service, self.spec, ends, self._aim, self._shunned, self._bars
            )
        except Infeasible as error:
            raise self.setback or error from None
        if self.obstacle and self.setback:  # That is why it could not go round the obstacle.
            self.obstacle += f"; {self.setback}"
        return routes

    async def _why_no_backup(self, ends: Attachments) -> Status | None:
        """A repair does not wait to find out. The next attempt at a backup does that."""
        topology, service = self._topology, self.service
        if self.spec.protect == "none" or self.obstacle:
            return None
        if self._aim is Aim.MEND and service.active and health.fault(topology, service.active):
            return None
        staying = (live for live in self.outcome if health.may_stand_by(topology, live))
        if len(self.circuits if self.circuits and not self._kept_backup else list(staying)) != 1:
            return None
        setback = str(self.setback) if self.setback else None
        cause = await self._finder.why_no_backup(service, self.spec, ends, self._shunned, setback)
        return Status(State.DEGRADED, cause)

    def _take(self, routes: tuple[Route, ...], ends: Attachments, bars: frozenset[Bar]) -> None:
        """Circuits that the service already has on the same routes are kept as they are."""
        taken: list[LiveCircuit] = []
        for route in routes:
            basis = self.service.basis(self._network, self.spec, route)
            detours = NO_DETOURS if taken else self._detouring.detours
            live = next(
                (
                    each
                    for each in self.service.in_use
                    if (each.circuit.basis, each.circuit.route) == (basis, route)
                    and each not in taken
                    and (taken or not self._detouring.improves_on(each))
                    and not health.path_fault(self._topology, each)
                    and keeps_to_leases(self._network, each.circuit.lanes)
                    and not health.needs_other_rules(self._topology, each)
                ),
                None,
            )
            if live is None:
                live = self._lifecycle.reserve(self.service, self.spec, ends, route, basis, detours)
                health.note_up_to_date(live, self._network, self.spec)
                detour_flaws.note_up_to_date(self._topology, live)
                self._new.append(live)
            if self.spec.fast_reroute:
                live.bars = off_route(bars, route)
            self._checks.enrol(live, self.spec.mtu)
            taken.append(live)
        self.circuits = taken


def _bars_of(live: LiveCircuit, found: Found, despite_doubt: bool) -> Iterator[Bar]:
    """Where a switch's own tests explain a loss, planning has tried to go round it already."""
    verdict, circuit = live.verdict, live.circuit
    if verdict is None or verdict.reason is None or (verdict.is_due and not despite_doubt):
        return
    for path, lane, losses in zip(circuit.route, circuit.lanes, verdict.losses, strict=True):
        last_link = max(len(lane.hops) - 2, 0)  # It takes the blame for the last switch.
        explained = {
            min(x.hop, last_link) for x in shortfalls(lane, found) if x.loss is Loss.TAGGED
        }
        for loss in losses:
            step = [each for each in path.steps if each.function][loss.hop]
            if step.link is not None and (loss.is_total or loss.hop not in explained):
                yield Bar(step.link.name, step.stack[-1], loss.is_total)


def _harm(live: LiveCircuit) -> int:
    return bool(health.loss(live)) + bool(health.total_loss(live))
