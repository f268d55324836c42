"""What an operator asks for. Each request is carried out whole, or leaves all as it was."""

from collections.abc import AsyncIterator, Collection, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager

from pwe3app.control.changes.route_finder import Aim
from pwe3app.control.changes.transaction import Transactions
from pwe3app.control.changes.upkeep import Upkeep
from pwe3app.control.errors import Conflict, Refused
from pwe3app.control.services import health
from pwe3app.control.services.history import History
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.saver import Saver, Setup
from pwe3app.control.services.service import Service
from pwe3app.control.stepping.tasks import Lock, Signal
from pwe3app.control.store import Stored
from pwe3app.control.switches.topology import Topology
from pwe3app.model.service import ServiceSpec


class Requests:
    def __init__(
        self,
        topology: Topology,
        registry: Registry,
        holdings: Holdings,
        lifecycle: Lifecycle,
        saver: Saver,
        upkeep: Upkeep,
        transactions: Transactions,
        history: History,
    ) -> None:
        self._topology = topology
        self._registry = registry
        self._holdings = holdings
        self._lifecycle = lifecycle
        self._saver = saver
        self._upkeep = upkeep
        self._transactions = transactions
        self._history = history
        self._door = Lock()
        self._under_way = 0
        self._finished = Signal()

    async def put(self, name: str, spec: ServiceSpec) -> bool:
        """Create or replace a service. True if it is new."""
        async with self._operating_on([name]) as (service,):
            is_new = service.spec is None
            if service.spec != spec or health.need(self._topology, service):
                await self._change([service], [spec], "created" if is_new else "replaced")
        await self._lifecycle.until_cleared(service)
        return is_new

    async def create_all(self, specs: Mapping[str, ServiceSpec]) -> None:
        async with self._operating_on(specs) as services:
            for service in services:
                if service.spec is not None:
                    raise Conflict(f"there already is a service named '{service.name}'")
            await self._change(services, specs.values(), "created")

    async def put_all(self, specs: Mapping[str, ServiceSpec]) -> None:
        """Create or replace all of these services, or none."""
        registry = self._registry
        names = [
            name for name in specs if name not in registry or registry[name].spec != specs[name]
        ]
        async with self._operating_on(names) as changed:
            try:
                await self._change(changed, (specs[each.name] for each in changed), "imported")
            except Refused as error:  # A transaction names the culprit only among several.
                raise (error.about(changed[0].name) if len(changed) == 1 else error) from None

    async def reroute(self, name: str) -> None:
        async with self._operating_on([name]):
            service = self._registry[name]
            assert service.spec is not None
            await self._transactions.run([(service, service.spec)], "rerouted", Aim.BEST)
        await self._lifecycle.until_cleared(service)

    async def delete(self, name: str) -> None:
        async with self._operating_on([name]):
            service = self._registry[name]
            await self._saver.save({service: Setup(None, [])})
            self._history.note(service, "deleted")
            self._registry.remove(service)
        await self._lifecycle.until_cleared(service)

    async def drain(self, name: str) -> list[Service]:
        """Move all circuits off a switch or link. Returns the services that could not leave."""
        self._topology.check_switch_or_link(name)
        await self._set_drained(name, True)
        affected = self._holdings.services_using(name)
        self._upkeep.reconsider(affected)
        await self._upkeep.until_quiet(affected)
        return [each for each in self._holdings.services_using(name) if each.spec is not None]

    async def undrain(self, name: str) -> None:
        if name not in self._topology.drains:
            self._topology.check_switch_or_link(name)
        await self._set_drained(name, False)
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

    async def _set_drained(self, name: str, is_drained: bool) -> None:
        topology = self._topology
        async with self.alone():  # Or a request could still build on what it had planned before.
            drains = topology.drains | {name} if is_drained else topology.drains - {name}
            await self._saver.save(besides=Stored(drains=drains))
            topology.set_drains(drains)

    async def _change(
        self, services: Sequence[Service], specs: Iterable[ServiceSpec], event: str
    ) -> None:
        await self._transactions.run(list(zip(services, specs, strict=True)), event)
