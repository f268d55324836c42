"""Creates or changes several services as one, making new circuits before it breaks old ones."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass

from pwe3app.control.building.builder import Build, Builder
from pwe3app.control.building.route_finder import Aim
from pwe3app.control.checks.paths import AT_ONCE
from pwe3app.control.circuit import Access
from pwe3app.control.errors import Refused, RulesRefused, StoreError
from pwe3app.control.journal import entries
from pwe3app.control.journal.journal import Journal
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.saver import Saver, Setup
from pwe3app.control.services.service import Service
from pwe3app.control.stepping.tasks import Lock, Scheduler
from pwe3app.control.upkeep.upkeep import Upkeep
from pwe3app.model.service import ServiceSpec

_SEARCHES_AT_A_TIME = 4
_MOST_FAILED_SEARCHES = 100
"""Each costs a diagnosis, so a batch that is refused anyway searches no further."""


@dataclass
class _Edit:
    build: Build
    is_one_of_several: bool
    keeps_circuits: bool
    """Nothing that it changes bears on them, so nothing is planned and no rule is touched."""
    claims: list[Access] | None = None
    before: Setup | None = None
    """Set once the service has been switched over."""

    @property
    def after(self) -> Setup:
        build = self.build
        return Setup(build.spec, build.service.in_use if self.keeps_circuits else build.outcome)

    def turn(self) -> tuple[int, bool]:
        """Higher priority is placed first, and a service before those that are to avoid it."""
        return -self.build.spec.priority, bool(self.build.spec.diverse_from)

    @contextmanager
    def taking_the_blame(self, refusals: dict[str, Refused] | None = None) -> Iterator[None]:
        """With ``refusals``, a refusal is added there, so that the user hears of all at once."""
        try:
            yield
        except Refused as error:
            name = self.build.service.name
            refusal = error.about(name) if self.is_one_of_several else error
            if refusals is None:
                raise refusal from None
            refusals[name] = refusal


class Transactions:
    def __init__(
        self,
        scheduler: Scheduler,
        registry: Registry,
        builder: Builder,
        lifecycle: Lifecycle,
        saver: Saver,
        upkeep: Upkeep,
        journal: Journal,
    ) -> None:
        self._pace = scheduler.pace
        self._bulk_work = scheduler.bulk_work
        self._burst = scheduler.burst
        self._registry = registry
        self._builder = builder
        self._lifecycle = lifecycle
        self._saver = saver
        self._upkeep = upkeep
        self._journal = journal
        self._searches = Lock(_SEARCHES_AT_A_TIME)

    async def run(
        self,
        changes: Sequence[tuple[Service, ServiceSpec]],
        actor: str | None,
        reason: str | None = None,
        aim: Aim = Aim.EDIT,
    ) -> None:
        """Give all the services these specs, or raise Refused. The caller holds their locks."""
        edits, told = [], []
        async for service, spec in self._pace(changes, at_a_time=100):
            build = self._builder.start(service, spec, self._searches, aim)
            edits.append(_Edit(build, len(changes) > 1, _keeps_circuits(service.spec, spec)))
            if spec != service.spec:
                told.append(entries.edit(service.name, service.spec, spec, actor, reason))
        try:
            with self._bulk_work if len(edits) > AT_ONCE else nullcontext():
                with self._registry.expecting(changes):
                    await self._prepare(edits)
                promised = {edit.build.service: edit.after for edit in edits}
                await self._saver.save(promised, entries=told)
                await self._switch_over(edits)
        except Exception as error:
            await self._roll_back(edits, f"rolled back: {error}")
            raise
        async for edit in self._pace(edits):
            service = edit.build.service
            if edit.keeps_circuits:
                self._upkeep.reconsider([service])
                continue
            self._registry.move_claims(service, edit.claims)
            self._upkeep.touch(service)
            self._lifecycle.retire(service)
            self._note_reroute(edit, actor)

    def _note_reroute(self, edit: _Edit, actor: str | None) -> None:
        """Where the settings changed, that event says enough."""
        service, before = edit.build.service, edit.before
        if before and before.spec == service.spec and before.in_use != service.in_use:
            old, new = (
                each[0].circuit if each else None for each in (before.in_use, service.in_use)
            )
            self._journal.note(
                entries.move(entries.Kind.REROUTED, service.name, old, new, None, actor)
            )

    async def _prepare(self, edits: list[_Edit]) -> None:
        """No rule goes out until every service has its ends, its paths and its numbers."""
        # One of these services may take what another is leaving, but not what it is taking.
        names = {edit.build.service.name for edit in edits}
        new_claims = self._registry.claims.blank()
        refusals: dict[str, Refused] = {}
        async for edit in self._pace(edits):
            name, spec = edit.build.service.name, edit.build.spec
            with edit.taking_the_blame(refusals):
                if edit.keeps_circuits:
                    new_claims.hold(name, edit.build.service.claims or [])
                    continue
                self._registry.check_partners(name, spec, coming=names)
                edit.claims = self._registry.claim(edit.build.service, spec, despite=names)
                new_claims.hold(name, edit.claims)
        edits = [edit for edit in edits if not edit.keeps_circuits]
        most = len(refusals) + _MOST_FAILED_SEARCHES
        async for edit in self._pace(sorted(edits, key=_Edit.turn), at_a_time=2):
            if edit.build.service.name not in refusals and len(refusals) < most:
                with edit.taking_the_blame(refusals):
                    await edit.build.reserve()
        if refusals:
            first, *others = refusals.values()
            raise first.along_with(others)
        with self._burst():
            async for edit in self._pace(edits, at_a_time=4):
                edit.build.install()
        async for edit in self._pace(edits):
            with edit.taking_the_blame():
                await edit.build.finish(is_hurried=len(edits) > AT_ONCE and edit is not edits[0])

    async def _switch_over(self, edits: list[_Edit]) -> None:
        with self._burst():
            async for edit in self._pace(edits):
                self._adopt(edit)
        async for edit in self._pace(edit for edit in edits if not edit.keeps_circuits):
            with edit.taking_the_blame():
                if refusal := await self._builder.ingress_refusal(edit.build.service):
                    raise RulesRefused(refusal)

    def _adopt(self, edit: _Edit) -> None:
        build, service = edit.build, edit.build.service
        build.give_up_if_broken()
        edit.before = Setup(service.spec, service.in_use)
        self._registry.define(service, build.spec)
        self._saver.carried_out(service)
        if edit.keeps_circuits:
            self._saver.changed(service)
        else:
            self._upkeep.set_obstacle(service, build.waiting)
            self._lifecycle.adopt(service, edit.after.in_use)

    async def _roll_back(self, edits: list[_Edit], reason: str) -> None:
        async for edit in self._pace(edits):
            service = edit.build.service
            self._registry.claims.give_up(service.name, edit.claims)
            if edit.before is not None and edit.before.spec != service.spec:
                undone = (service.name, service.spec, edit.before.spec)
                self._journal.note(entries.edit(*undone, None, reason))
            if edit.before is None:
                edit.build.cancel()
            elif edit.before.spec is None:
                self._registry.remove(service)
            elif edit.keeps_circuits:
                self._registry.define(service, edit.before.spec)
                self._saver.changed(service)
            else:
                self._registry.define(service, edit.before.spec)
                self._upkeep.set_obstacle(service, None)
                self._lifecycle.adopt(service, edit.before.in_use)
                self._lifecycle.retire(service)
        if any(edit.before is not None for edit in edits):  # The store has what was refused.
            with suppress(StoreError):  # The saver keeps trying.
                await self._saver.save()
        async for edit in self._pace(edits):
            await self._lifecycle.until_cleared(edit.build.service)


def _keeps_circuits(old: ServiceSpec | None, new: ServiceSpec) -> bool:
    """The same settings again are a request to plan again."""
    return old is not None and old != new and old.circuit_fields() == new.circuit_fields()
