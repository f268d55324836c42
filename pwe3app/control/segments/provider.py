"""Carries out a requester's orders. A segment is a service, so upkeep tends it like any other."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from pwe3app.control.building.build import Site
from pwe3app.control.building.builder import Refusals
from pwe3app.control.changes.requests import Requests
from pwe3app.control.changes.transaction import FEW, Transactions
from pwe3app.control.errors import Refused, StoreError
from pwe3app.control.journal import entries
from pwe3app.control.journal.journal import Journal
from pwe3app.control.segments.admission import (
    Allowance,
    Denied,
    check_marks,
    spec_for,
    unsettled,
)
from pwe3app.control.segments.bulletin import figures_of
from pwe3app.control.segments.desk import Desk
from pwe3app.control.segments.reserving import Reserving
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.stepping import times
from pwe3app.control.stepping.scheduler import Priority, Scheduler, Task
from pwe3app.model.peering.messages import Denial, Figures, Order, Orders, Report, Reports
from pwe3app.model.segment import BorderEnd, Phase, SegmentSpec, is_allowed

_POLICY = ("pinned", "revert_after_s", "priority")
_EXPIRED = "its reservation was not committed in time"

_Changes = list[tuple[Service, SegmentSpec]]


@dataclass(eq=False)
class _Call:
    requester: str | None
    origin: int
    denied: dict[str, Denied]
    figures: dict[str, tuple[Figures, Figures]]
    """Of the segments that were reserved just now."""

    @property
    def actor(self) -> str | None:
        return self.requester and f"peer {self.requester}"


@dataclass(eq=False)
class Provider:
    _scheduler: Scheduler
    _site: Site
    _registry: Registry
    _requests: Requests
    _transactions: Transactions
    _journal: Journal
    desk: Desk

    def __post_init__(self) -> None:
        self._topology = self._site.topology
        self._reserving = Reserving(self._site, self._registry)
        self._deadlines: dict[Service, int] = {}
        self._overdue: defaultdict[str, list[Service]] = defaultdict(list)
        """By the reason why they are to be removed."""
        self._removal: Task[None] | None = None

    async def carry_out(self, requester: str | None, call: Orders) -> Reports:
        """Each order stands or falls by itself. Raises StoreError if it cannot release."""
        scheduler, held = self._scheduler, self.desk.bulletin(requester).segments
        if len(call.orders) + len(call.release) > FEW:
            scheduler.go_on_at(Priority.BULK)
        state, specs = _Call(requester, call.origin, {}, {}), {}
        async for order in scheduler.pace(call.orders):
            try:
                specs[order.id] = spec_for(self._topology.network, requester, call.origin, order)
            except Denied as denied:
                state.denied[order.id] = denied
        names = {held[x].name if x in held else specs[x].name for x in specs}
        names.update(held[x].name for x in call.release if x in held)
        with self.desk.answering(names):
            async with self._requests.operating_on(names):
                if going := [
                    held[x] for x in {*call.release} if x in held and held[x].name in names
                ]:
                    await self._requests.remove_all(going, state.actor)
                await self._apply(state, [x for key, x in specs.items() if key not in call.release])
            present = [x for x in call.orders if x.id in held and x.id not in state.denied]
            async for service in scheduler.pace([*going, *(held[x.id] for x in present)]):
                await self._site.lifecycle.until_confirmed(service)
            await self.desk.probe(requester, present)
            await self._store(state, [x.id for x in present if x.probing and x.probing.fire])
            reports = [self._report(state, order) async for order in scheduler.pace(call.orders)]
        return Reports.model_construct(version=1, reports=tuple(reports))

    def take_over(self) -> None:
        """Also for a new network file, which may have taken a grant, a border or a peer away."""
        network = self._topology.network
        for service in self._registry.segments:
            spec = service.spec
            assert isinstance(spec, SegmentSpec)
            with suppress(Refused):
                if service.claims is None and is_allowed(network, spec):
                    self._registry.move_claims(service, self._registry.claim(service, spec))
            if service.claims is None or not is_allowed(network, spec):
                self._remove_soon(service, "the network file no longer allows it")
            elif service not in self._deadlines:
                self._renew(service)

    async def until_removed(self) -> None:
        """Those that ``take_over`` has found to be no longer allowed."""
        if self._removal:
            await self._removal

    def forget(self, service: Service) -> None:
        self._scheduler.cancel(self._deadlines.pop(service, -1))

    async def _apply(self, call: _Call, specs: Sequence[SegmentSpec]) -> None:
        held = self.desk.bulletin(call.requester).segments
        peer = self._topology.network.peers.get(call.requester or "")
        allowance: Allowance | None = None
        building: _Changes = []
        advancing: _Changes = []
        async for wanted in self._scheduler.pace(specs):
            service = held.get(wanted.id)
            present = service.spec if service else None
            try:
                if not (service and isinstance(present, SegmentSpec)):
                    if wanted.phase is not Phase.RESERVED:
                        raise self._gone(wanted)
                    allowance = allowance or Allowance(peer, self.desk.specs(call.requester))
                    allowance.check(wanted)
                    await self._reserve(call, self._free_place(wanted), wanted)
                    allowance.count(wanted)
                elif (present.name, present.visit) != (wanted.name, wanted.visit):
                    raise Denied(Denial.FORBIDDEN, "that id is another segment's")
                elif present.phase is not Phase.RESERVED:
                    phase = (
                        wanted.phase if wanted.phase.has_reached(present.phase) else present.phase
                    )
                    update = {key: getattr(wanted, key) for key in _POLICY} | {"phase": phase}
                    if (later := present.model_copy(update=update)) != present:
                        advancing.append((service, later))
                    self._renew(service)
                elif wanted.phase is not Phase.RESERVED:
                    building.append((service, self._to_build(present, wanted)))
                elif unsettled(present) == unsettled(wanted):
                    self._renew(service)
                elif (present.service, present.bandwidth_mbps) == (
                    wanted.service,
                    wanted.bandwidth_mbps,
                ):
                    await self._reserve(call, service, wanted)
                else:
                    raise Denied(Denial.FORBIDDEN, "a reservation cannot change its bandwidth")
            except Denied as denied:
                call.denied[wanted.id] = denied
        await self._build(call, building)
        with suppress(StoreError):  # The requester sees that they are as before, and asks again.
            if advancing:
                await self._transactions.run(advancing, call.actor)
        for service, _ in (*building, *advancing):
            self._renew(service)

    async def _store(self, call: _Call, probed: list[str]) -> None:
        """From the next call on their neighbours may send, so their marks must outlast a crash."""
        saver, held = self._site.saver, self.desk.bulletin(call.requester).segments
        try:
            if unstored := [x for x in probed if x in held and not saver.knows(held[x])]:
                await saver.save()
        except StoreError as error:
            denied = Denied(Denial.UNAVAILABLE, "it cannot store the segment now", None, str(error))
            call.denied |= dict.fromkeys(unstored, denied)

    def _free_place(self, spec: SegmentSpec) -> Service:
        service = self._registry.find(spec.name)
        if obstacle := self._registry.format_obstacle:
            raise Denied(Denial.UNAVAILABLE, "its controllers are being upgraded", None, obstacle)
        if service is None or service.spec is not None or not self._registry.is_in_request(service):
            raise Denied(Denial.UNAVAILABLE, "that id is in use")
        return service

    async def _reserve(self, call: _Call, service: Service, wanted: SegmentSpec) -> None:
        spec, before = unsettled(wanted), service.spec
        self._registry.define(service, spec)
        try:
            route = await self._reserving.reserve(service, spec)
        except Denied as denied:
            if before is not None:
                self._journal.note(
                    entries.edit(service.name, before, None, call.actor, denied.detail)
                )
            self._registry.remove(service)
            raise
        call.figures[spec.id] = figures_of(route)
        self._renew(service)
        if before is None:
            self._journal.note(entries.edit(service.name, None, service.spec, call.actor))

    def _to_build(self, present: SegmentSpec, wanted: SegmentSpec) -> SegmentSpec:
        """The order may add the marks that the neighbours have chosen, and nothing else."""
        ends = {}
        for key, ours, theirs in zip("az", present.ends, wanted.ends, strict=True):
            if isinstance(ours, BorderEnd) and isinstance(theirs, BorderEnd):
                leaving = ours.leaving.model_copy(update={"mark": theirs.leaving.mark})
                ends[key] = ours.model_copy(update={"leaving": leaving})
        spec = present.model_copy(update=ends | {"phase": Phase.BUILT, "enabled": True})
        if spec != wanted:
            raise Denied(Denial.GONE, "it holds another reservation than the one to be built")
        if not self.desk.is_rehearsal:
            check_marks(self._topology.network, spec)
        return spec

    async def _build(self, call: _Call, changes: _Changes) -> None:
        while changes:
            try:
                await self._transactions.run(changes, call.actor)
                break
            except (Refusals, StoreError) as error:
                by_name = (
                    error.by_name
                    if isinstance(error, Refusals)
                    else {x.name: error for x, _ in changes}
                )
            for service, spec in changes:
                if refusal := by_name.get(service.name):
                    call.denied[spec.id] = self._reserving.denial(service, spec, refusal)
            changes = [each for each in changes if each[0].name not in by_name]

    def _report(self, call: _Call, order: Order) -> Report:
        service = self.desk.bulletin(call.requester).segments.get(order.id)
        denied = call.denied.get(order.id)
        if denied is None and service is not None:
            report = self.desk.report(service)
            figures: dict[str, Any] = {"figures": call.figures.get(order.id) or report.figures}
            return report.model_copy(update=figures)
        denied = denied or Denied(Denial.GONE, "it no longer has the segment")
        reason = str(denied) if call.requester else denied.detail
        return Report.model_construct(
            id=order.id, denial=denied.denial, blames=denied.blames, reason=reason
        )

    def _gone(self, spec: SegmentSpec) -> Denied:
        last = self._journal.after(0, spec.name)[-1:]
        actor = last[0].actor if last and last[0].kind == entries.Kind.DELETED else None
        if actor not in (None, f"peer {spec.requester}"):
            return Denied(Denial.REMOVED, "its operator has removed the segment")
        return Denied(Denial.GONE, "it no longer has the segment")

    def _renew(self, service: Service) -> None:
        self.forget(service)
        if isinstance(service.spec, SegmentSpec) and not service.spec.is_committed:
            expire = partial(self._remove_soon, service, _EXPIRED)
            self._deadlines[service] = self._scheduler.later(times.RESERVATION, expire)

    def _remove_soon(self, service: Service, reason: str) -> None:
        self.forget(service)
        if not self._overdue:
            self._removal = self._scheduler.start(self._remove_overdue(), Priority.REQUEST)
        self._overdue[reason].append(service)

    async def _remove_overdue(self) -> None:
        overdue, self._overdue = self._overdue, defaultdict(list)
        for reason, services in overdue.items():
            async with self._requests.operating_on({each.name for each in services}):
                specs = {x: x.spec for x in services if isinstance(x.spec, SegmentSpec)}
                due = [
                    each
                    for each, spec in specs.items()
                    if reason != _EXPIRED or not (spec.is_committed or each in self._deadlines)
                ]
                for service in due:  # Whether or not the store can be written.
                    self._journal.note(entries.edit(service.name, service.spec, None, None, reason))
                    self._registry.remove(service)
