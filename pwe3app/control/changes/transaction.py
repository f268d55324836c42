"""Creates or changes several services as one, making new circuits before it breaks old ones."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from pwe3app.control.building.build import Build
from pwe3app.control.building.builder import Builder, Refusals
from pwe3app.control.building.route_finder import Aim
from pwe3app.control.circuit import Access
from pwe3app.control.errors import Conflict, Infeasible, Invalid, Refused, Scarce, StoreError
from pwe3app.control.journal import entries
from pwe3app.control.journal.journal import Journal
from pwe3app.control.peers.stitcher import Deals
from pwe3app.control.services.lans import as_the_lans, wanted_parts
from pwe3app.control.services.reasons import Change
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.saver import Saver, Setup
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.stitches import LiveStitch
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.stepping.tasks import Future, Lock
from pwe3app.control.stitch import Stitch
from pwe3app.control.upkeep.reports import Move
from pwe3app.control.upkeep.upkeep import Upkeep
from pwe3app.model.lan import PartSpec
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.service import ServiceSpec

FEW = 12
"""A request for more services is bulk work."""
_SEARCHES_AT_A_TIME = 4

Changes = Sequence[tuple[Service, ServiceSpec]]


@dataclass(slots=True)
class _Edit:
    service: Service
    spec: ServiceSpec
    former: ServiceSpec | None
    build: Build | None
    """None if nothing that it changes bears on the circuits. No rule is then touched."""
    stitch: LiveStitch | None
    spare_claims: list[Access] | None = None
    """Held beside the service's own: the new ones until it is stored, and then the former."""


@dataclass(eq=False)
class Transactions:
    _scheduler: Scheduler
    _registry: Registry
    _builder: Builder
    _saver: Saver
    _upkeep: Upkeep
    _journal: Journal
    _searches: Lock = field(default_factory=lambda: Lock(_SEARCHES_AT_A_TIME))
    _second_tries: Lock = field(default_factory=Lock)
    _under_way: dict[Future[None], set[str]] = field(default_factory=dict)
    _failures: int = 0

    async def run(
        self,
        changes: Changes,
        actor: str | None,
        reason: str | None = None,
        aim: Aim = Aim.EDIT,
        deals: Deals | None = None,
    ) -> None:
        """Give all the services these specs, or raise Refusals, StoreError or Abroad.

        What stood in the way may have been held by another request that then failed too. No order
        of the two would give that, so this one is tried again. The caller has the services' turns.
        """
        wanted = self._parts_for(changes)
        async with self._registry.locked(wanted) as parts:
            self._registry.name_holders(parts, wanted)
            more = [(part, spec) for part in parts if (spec := wanted[part.name])]
            leaving = [(part, part.spec) for part in parts if part.spec and not wanted[part.name]]
            changes = [*dict([*changes, *more]).items()]
            try:
                await self._run(
                    changes, partial(self._try, changes, leaving, actor, reason, aim, deals or {})
                )
            except Refusals as refusals:
                raise _without_parts(refusals, changes) from None

    def _parts_for(self, changes: Changes) -> dict[str, PartSpec | None]:
        """Those of the LANs among them that are to come, change or go."""
        registry, wanted = self._registry, dict[str, PartSpec | None]()
        for service, spec in changes:
            if spec.is_lan or service.is_lan:
                with suppress(Invalid):  # The LAN is refused when it claims its ends.
                    wanted |= wanted_parts(
                        registry, registry.claims.network, service.name, spec, wanted
                    )
        present = ((name, registry.find(name)) for name in wanted)
        return {name: wanted[name] for name, x in present if not x or x.spec != wanted[name]}

    async def _run(self, changes: Changes, try_once: Callable[[], Awaitable[None]]) -> None:
        if len(changes) > FEW:
            self._scheduler.go_on_at(Priority.BULK)
        failures = self._failures
        try:
            await try_once()
        except Refusals as refusals:
            specs = {service.name: spec for service, spec in changes}
            holders = {x.holder for x in refusals.by_name.values() if isinstance(x, Conflict)}
            is_short = any(_lacks_room(specs[k], x) for k, x in refusals.by_name.items())
            for other, names in list(self._under_way.items()):
                if is_short or not names.isdisjoint(holders):
                    await other
            if self._failures == failures + 1 or not (is_short or holders - specs.keys()):
                raise
            async with self._second_tries:
                await try_once()

    async def _try(
        self,
        changes: Changes,
        leaving: Changes,
        actor: str | None,
        reason: str | None,
        aim: Aim,
        deals: Deals,
    ) -> None:
        pace, edits, told = self._scheduler.pace, [], []
        async for service, spec in pace(changes, at_a_time=100):
            former, build = service.spec, None
            if former is None or former == spec or former.circuit_fields() != spec.circuit_fields():
                build = Build(self._builder.site, service, spec, aim, frozenset())
                build.deals = deals
            edits.append(_Edit(service, spec, former, build, service.stitch))
            if spec != former and not spec.holder:  # A segment's phases are no edits.
                told.append(entries.edit(service.name, former, spec, actor, reason))
        # Higher priority is placed first, and a service before those that are to avoid it.
        builds = [edit.build for edit in edits if edit.build]
        builds.sort(key=lambda build: (-build.spec.priority, bool(build.spec.diverse_from)))
        self._under_way[ended := Future[None]()] = {service.name for service, _ in changes}
        try:
            with self._registry.expecting(changes):
                refused = await self._claim(edits)
                viable = [
                    x for x in builds if refused.keys().isdisjoint((x.service.name, x.spec.holder))
                ]
                await self._builder.prepare(viable, self._searches, refused)
            promised = {x.service: Setup(x.spec, _outcome(x), _stitch(x)) for x in edits}
            promised |= {part: Setup(None, []) for part, _ in leaving}
            if not (edits and all(_is_tentative(x.spec) for x in edits)):
                await self._saver.save(promised, entries=told)
            await self._commit(edits, builds, leaving, actor)
        except Exception:
            self._failures += 1
            async for build in pace(builds):
                build.cancel()
            async for build in pace(builds):
                await self._builder.site.lifecycle.until_cleared(build.service)
            if any(build.spec.bandwidth_mbps for build in builds):
                self._upkeep.tell(Change.BANDWIDTH)
            self._upkeep.tell(Change.NUMBERS)
            raise
        finally:
            async for edit in pace(edits, at_a_time=100):
                self._registry.claims.give_up(edit.service.holder, edit.spare_claims)
            self._upkeep.tell(Change.ENDS)
            del self._under_way[ended]
            ended.resolve(None)

    async def _claim(self, edits: list[_Edit]) -> dict[str, Refused]:
        """One of these services may take what another is leaving, but not what it is taking."""
        registry, refused = self._registry, dict[str, Refused]()
        names, taking = {edit.service.name for edit in edits}, registry.claims.blank()
        async for edit in self._scheduler.pace(edits):
            service, name = edit.service, edit.service.name
            try:
                if edit.build is None:
                    taking.hold(service.holder, service.claims or [])
                    continue
                registry.check_format(edit.spec)
                registry.check_partners(name, edit.spec, coming=names)
                ends = taking.take(service.holder, service.attach(taking.network, edit.spec))
                edit.spare_claims = registry.claims.hold(service.holder, ends, names)
                edit.build.claims = edit.spare_claims
            except Refused as error:
                refused[name] = error
        return refused

    async def _commit(
        self, edits: list[_Edit], builds: list[Build], leaving: Changes, actor: str | None
    ) -> None:
        """A LAN's end goes before its successor comes, or a port could get a frame twice."""
        pace = self._scheduler.pace
        with self._builder.switching([build.service for build in builds]):
            async for part, _ in pace(leaving):
                self._registry.remove(part)
            async for edit in pace(edits, at_a_time=50):
                self._define(edit, edit.spec)
            try:
                await self._builder.switch_over(builds)
            except Refusals as refusals:
                shown = _without_parts(refusals, [(x.service, x.spec) for x in edits])
                refusal = shown.as_one(names_culprits=sum(not x.service.is_part for x in edits) > 1)
                for part, spec in leaving:
                    self._registry.define(part, spec)
                    self._saver.changed(part)
                    self._upkeep.touch(part)
                await self._roll_back(edits, f"rolled back: {refusal}")
                raise
            async for edit in pace(edits):
                self._note_outcome(edit, actor)

    def _define(self, edit: _Edit, spec: ServiceSpec) -> None:
        service = edit.service
        if edit.build is not None:
            edit.spare_claims = self._registry.swap_claims(service, edit.spare_claims)
        self._registry.define(service, spec)
        self._saver.carried_out(service)
        self._saver.changed(service)
        if edit.build is None:
            self._builder.site.lifecycle.open_gates(service)
            self._upkeep.reconsider([service])

    def _note_outcome(self, edit: _Edit, actor: str | None) -> None:
        """Where the settings changed, that event says enough."""
        if (build := edit.build) is not None:
            self._upkeep.requested(edit.service, build.setback)
            if edit.former == edit.spec and build.before is not None:
                whole = self._builder.site.boarding.transports.over_real_links
                old, new = (next(iter(whole(x)), None) for x in (build.before, build.outcome))
                move = Move(entries.Kind.REROUTED, old, new, None, actor)
                self._upkeep.reports.note_move(edit.service, move)
            old_stitch, new_stitch = edit.stitch, edit.service.stitch
            if edit.former == edit.spec and old_stitch and new_stitch not in (None, old_stitch):
                assert new_stitch is not None
                stitches = entries.Kind.REROUTED, old_stitch.stitch, new_stitch.stitch
                self._upkeep.reports.note_restitching(edit.service, *stitches, None, actor)

    async def _roll_back(self, edits: list[_Edit], reason: str) -> None:
        async for edit in self._scheduler.pace(edits):
            if edit.former != edit.spec and not edit.spec.holder:
                undone = (edit.service.name, edit.spec, edit.former)
                self._journal.note(entries.edit(*undone, None, reason))
            if edit.former is None:
                self._registry.remove(edit.service)
            else:
                self._define(edit, edit.former)
        with suppress(StoreError):  # The store has what was refused, and the saver keeps trying.
            await self._saver.save()


def _without_parts(refusals: Refusals, changes: Changes) -> Refusals:
    """Each LAN has its own refusal, or else that of its first part."""
    parts = {service.name: spec for service, spec in changes if isinstance(spec, PartSpec)}
    by_name = {name: each for name, each in refusals.by_name.items() if name not in parts}
    for name, refusal in refusals.by_name.items():
        if name in parts:
            by_name.setdefault(parts[name].lan, as_the_lans(refusal, parts[name]))
    return Refusals(by_name)


def _stitch(edit: _Edit) -> Stitch | None:
    deal = edit.build.deal if edit.build else None
    return deal.live.stitch if deal and deal.live else None


def _is_tentative(spec: ServiceSpec) -> bool:
    """Nobody relies on it yet, so it need not wait for the store."""
    return isinstance(spec, SegmentSpec) and not spec.is_committed


def _outcome(edit: _Edit) -> list[LiveCircuit]:
    return edit.build.outcome if edit.build else edit.service.in_use


def _lacks_room(spec: ServiceSpec, refusal: Refused) -> bool:
    is_reserving = spec.bandwidth_mbps is not None
    return isinstance(refusal, Scarce) or (is_reserving and isinstance(refusal, Infeasible))
