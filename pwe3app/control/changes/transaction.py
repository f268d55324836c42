"""Creates or changes several services as one, making new circuits before it breaks old ones."""

from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from pwe3app.control.changes.builder import Build, ingress_refusal
from pwe3app.control.circuit import Access
from pwe3app.control.errors import Refused, RulesRefused, StoreError
from pwe3app.control.services.lifecycle import Fabric
from pwe3app.control.services.registry import Claims
from pwe3app.control.services.service import Intent


@dataclass
class _Edit:
    build: Build
    claims: list[Access] | None = None
    before: Intent | None = None
    """Set once the service has been switched over."""


class Transaction:
    """The caller holds the locks of all the services."""

    def __init__(self, fabric: Fabric, claims: Claims, builds: Sequence[Build]) -> None:
        self._fabric = fabric
        self._claims = claims
        self._edits = [_Edit(build) for build in builds]

    async def run(self, event: str) -> None:
        try:
            await self._prepare()
            intents = {edit.build.service: self._intent(edit) for edit in self._edits}
            await self._fabric.saver.save(intents)
            await self._switch_over()
        except Exception:
            await self._roll_back()
            raise
        async for edit in self._each():
            service = edit.build.service
            self._claims.give_up(service.name, service.claims)
            service.claims = edit.claims
            self._fabric.touch(service)
            self._fabric.retire(service)
            if edit.before != (service.spec, service.circuits):
                self._fabric.note(service, event)

    def _each(self) -> AsyncIterator[_Edit]:
        return self._fabric.scheduler.pace(self._edits)

    @contextmanager
    def _blaming(self, edit: _Edit) -> Iterator[None]:
        try:
            yield
        except Refused as error:
            raise (error.about(edit.build.service.name) if self._edits[1:] else error) from None

    async def _prepare(self) -> None:
        """No rule goes out until every service has its ends, its paths and its numbers."""
        # One of these services may take what another is leaving, but not what it is taking.
        names = {edit.build.service.name for edit in self._edits}
        new_claims = Claims(self._fabric.network)
        async for edit in self._each():
            name, spec = edit.build.service.name, edit.build.spec
            with self._blaming(edit):
                edit.claims = self._claims.take(name, spec, despite=names)
                new_claims.hold(name, edit.claims)
        async for edit in self._fabric.scheduler.pace(self._edits, at_a_time=2):
            with self._blaming(edit):
                await edit.build.reserve()
        async for edit in self._each():
            edit.build.install()
        async for edit in self._each():
            with self._blaming(edit):
                await edit.build.finish()

    def _intent(self, edit: _Edit) -> Intent:
        """A service that has to wait for a path keeps the one that it has."""
        build = edit.build
        return Intent(
            build.spec, build.circuits if build.circuits.active else build.service.circuits
        )

    async def _switch_over(self) -> None:
        async for edit in self._each():
            build, service = edit.build, edit.build.service
            build.give_up_if_broken()
            edit.before = Intent(service.spec, service.circuits)
            service.spec, circuits = self._intent(edit)
            service.intent = None
            service.obstacle = build.waiting
            self._fabric.adopt(service, circuits)
        async for edit in self._each():
            with self._blaming(edit):
                if refusal := await ingress_refusal(self._fabric, edit.build.service):
                    raise RulesRefused(refusal)

    async def _roll_back(self) -> None:
        fabric, was_stored = self._fabric, False
        async for edit in self._each():
            service = edit.build.service
            self._claims.give_up(service.name, edit.claims)
            if edit.before is None:
                edit.build.cancel()
                continue
            was_stored = True
            service.spec, service.obstacle = edit.before.spec, None
            if service.spec is None:
                fabric.remove(service)
            else:
                fabric.adopt(service, edit.before.circuits)
                fabric.retire(service)
        if was_stored:
            with suppress(StoreError):  # The saver keeps trying.
                await fabric.saver.save()
        async for edit in self._each():
            await fabric.until_cleared(edit.build.service)
