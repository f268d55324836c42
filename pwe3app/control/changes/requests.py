"""What an operator asks for. Each request is carried out whole, or leaves all as it was.

The ``actor`` is who asked, for the journal.
"""

from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from contextlib import asynccontextmanager

from pwe3app.control.building.route_finder import Aim
from pwe3app.control.changes.transaction import Transactions
from pwe3app.control.changes.versions import Versions, check_version
from pwe3app.control.errors import Conflict, Refused
from pwe3app.control.journal import entries
from pwe3app.control.journal.journal import Journal
from pwe3app.control.services import health
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.saver import Saver, Setup
from pwe3app.control.services.service import Service
from pwe3app.control.stepping.tasks import Lock, Scheduler, Signal
from pwe3app.control.store import Stored
from pwe3app.control.switches.topology import Topology
from pwe3app.control.upkeep.upkeep import Upkeep
from pwe3app.model.service import ServiceSpec


class Requests:
    def __init__(
        self,
        scheduler: Scheduler,
        topology: Topology,
        registry: Registry,
        holdings: Holdings,
        lifecycle: Lifecycle,
        saver: Saver,
        upkeep: Upkeep,
        transactions: Transactions,
        journal: Journal,
    ) -> None:
        self._pace = scheduler.pace
        self._topology = topology
        self._registry = registry
        self._holdings = holdings
        self._lifecycle = lifecycle
        self._saver = saver
        self._upkeep = upkeep
        self._transactions = transactions
        self._journal = journal
        self._door = Lock()
        self._under_way = 0
        self._finished = Signal()

    async def put(
        self, name: str, spec: ServiceSpec, actor: str | None = None, versions: Versions = None
    ) -> bool:
        """Create or replace a service. True if it is new."""
        async with self._operating_on([name]) as (service,):
            check_version(service, versions, self._journal)
            is_new = service.spec is None
            if service.spec != spec or health.need(self._topology, service):
                await self._transactions.run([(service, spec)], actor)
        await self._lifecycle.until_cleared(service)
        return is_new

    async def patch(
        self,
        name: str,
        change: Callable[[ServiceSpec], ServiceSpec],
        actor: str | None = None,
        versions: Versions = None,
    ) -> ServiceSpec:
        """``change`` gets the settings as they are once it is this request's turn."""
        async with self._operating_on_one(name, versions) as (service, before):
            if (spec := change(before)) != before:
                await self._transactions.run([(service, spec)], actor)
        await self._lifecycle.until_cleared(service)
        return spec

    async def create_all(self, specs: Mapping[str, ServiceSpec], actor: str | None = None) -> None:
        async with self._operating_on(specs) as services:
            for service in services:
                if service.spec is not None:
                    raise Conflict(f"there already is a service named '{service.name}'")
            await self._transactions.run([(each, specs[each.name]) for each in services], actor)

    async def put_all(
        self,
        specs: Mapping[str, ServiceSpec],
        actor: str | None = None,
        versions: Mapping[str, Versions] | None = None,
    ) -> None:
        """Create or replace all of these services, or none."""
        registry = self._registry
        names = [
            name for name in specs if name not in registry or registry[name].spec != specs[name]
        ]
        async with self._operating_on(names) as services:
            async for service in self._pace(services, at_a_time=100):
                check_version(service, (versions or {}).get(service.name), self._journal)
            changes = [(each, specs[each.name]) for each in services]
            await self._change_several(changes, actor, entries.IMPORTED)

    async def reroute(self, name: str, actor: str | None = None, versions: Versions = None) -> None:
        async with self._operating_on_one(name, versions) as (service, spec):
            await self._transactions.run([(service, spec)], actor, aim=Aim.BEST)
        await self._lifecycle.until_cleared(service)

    async def reroute_all(self, names: Collection[str], actor: str | None = None) -> None:
        """Those that have gone since they were chosen are passed over."""
        async with self._operating_on(names) as services:
            changes = [(each, each.spec) for each in services if each.spec is not None]
            await self._change_several(changes, actor, aim=Aim.BEST)
        await self._upkeep.until_quiet(services)

    async def delete(self, name: str, actor: str | None = None, versions: Versions = None) -> None:
        async with self._operating_on_one(name, versions) as (service, _):
            await self._delete([service], actor)
        await self._lifecycle.until_cleared(service)

    async def delete_all(self, versions: Mapping[str, Versions], actor: str | None = None) -> None:
        """All or none. One that was edited since it was chosen may no longer be meant."""
        async with self._operating_on(versions) as services:
            present = [each for each in services if each.spec is not None]
            async for service in self._pace(present, at_a_time=100):
                check_version(service, versions[service.name], self._journal)
            await self._delete(present, actor)
        async for service in self._pace(present):
            await self._lifecycle.until_cleared(service)

    async def drain(self, name: str, actor: str | None = None) -> list[Service]:
        """Move all circuits off a switch or link. Returns the services that could not leave."""
        self._topology.check_switch_or_link(name)
        await self._set_drained(name, True, actor)
        affected = self._holdings.services_using(name)
        self._upkeep.reconsider(affected)
        await self._upkeep.until_quiet(affected)
        return [each for each in self._holdings.services_using(name) if each.spec is not None]

    async def undrain(self, name: str, actor: str | None = None) -> None:
        if name not in self._topology.drains:
            self._topology.check_switch_or_link(name)
        await self._set_drained(name, False, actor)
        self._upkeep.reconsider(self._holdings.services_using(name))
        self._upkeep.network_improved()

    @asynccontextmanager
    async def alone(self) -> AsyncIterator[None]:
        """Wait for the requests under way, and keep others out."""
        async with self._door:
            await self._finished.until(lambda: not self._under_way)
            yield

    @asynccontextmanager
    async def _operating_on(self, names: Collection[str]) -> AsyncIterator[list[Service]]:
        async with self._door:
            self._under_way += 1
        try:
            async with self._registry.locked(names) as services:
                yield services
        finally:
            self._under_way -= 1
            self._finished.fire()

    @asynccontextmanager
    async def _operating_on_one(
        self, name: str, versions: Versions
    ) -> AsyncIterator[tuple[Service, ServiceSpec]]:
        """For a service that must exist."""
        async with self._operating_on([name]):
            service = self._registry[name]
            check_version(service, versions, self._journal)
            assert service.spec is not None
            yield service, service.spec

    async def _set_drained(self, name: str, is_drained: bool, actor: str | None) -> None:
        topology = self._topology
        async with self.alone():  # Or a request could still build on what it had planned before.
            drains = topology.drains | {name} if is_drained else topology.drains - {name}
            kind = entries.Kind.DRAINED if is_drained else entries.Kind.UNDRAINED
            subject = "switch" if name in topology.network.switches else "link"
            told = [entries.entry(kind, actor=actor, **{subject: name})]
            await self._saver.save(
                {}, Stored(drains=drains), told if drains != topology.drains else ()
            )
            topology.set_drains(drains)

    async def _delete(self, services: Sequence[Service], actor: str | None) -> None:
        paced = self._pace(services, at_a_time=100)
        told = [entries.edit(each.name, each.spec, None, actor) async for each in paced]
        await self._saver.save(dict.fromkeys(services, Setup(None, [])), entries=told)
        async for service in self._pace(services):
            self._registry.remove(service)

    async def _change_several(
        self,
        changes: Sequence[tuple[Service, ServiceSpec]],
        actor: str | None,
        reason: str | None = None,
        aim: Aim = Aim.EDIT,
    ) -> None:
        try:
            await self._transactions.run(changes, actor, reason, aim)
        except Refused as error:  # A transaction names the culprit only among several.
            raise (error.about(changes[0][0].name) if len(changes) == 1 else error) from None
