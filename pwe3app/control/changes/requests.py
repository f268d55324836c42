"""What an operator asks for. Each request is carried out whole, or leaves all as it was.

The ``actor`` is who asked, for the journal.
"""

from collections.abc import (
    AsyncIterator,
    Awaitable,
    Callable,
    Collection,
    Coroutine,
    Iterable,
    Mapping,
    Sequence,
)
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, TypeVar

from pwe3app.control.building.build import Site
from pwe3app.control.building.builder import Refusals
from pwe3app.control.building.route_finder import Aim
from pwe3app.control.changes.transaction import Changes, Transactions
from pwe3app.control.changes.versions import UNCONDITIONAL, Versions, check_version
from pwe3app.control.errors import Conflict, Refused
from pwe3app.control.journal import entries
from pwe3app.control.journal.journal import Journal
from pwe3app.control.peers.stitcher import Deals
from pwe3app.control.services import health
from pwe3app.control.services.bridges import Bridges
from pwe3app.control.services.reasons import Change
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.saver import Saver, Setup
from pwe3app.control.services.service import Service
from pwe3app.control.stepping.scheduler import Scheduler
from pwe3app.control.stepping.tasks import Lock, Signal
from pwe3app.control.store import Stored
from pwe3app.control.upkeep.upkeep import Upkeep
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.service import ServiceSpec
from pwe3app.model.transport import number_of_transport

P = ParamSpec("P")
T = TypeVar("T")


def _dealing(
    request: Callable[Concatenate["Requests", Deals, P], Awaitable[T]],
) -> Callable[Concatenate["Requests", P], Coroutine[Any, Any, T]]:
    """For a request whose services may need other domains. It starts again once it has deals."""

    async def with_deals(self: "Requests", /, *args: P.args, **kwargs: P.kwargs) -> T:
        made: Deals = {}

        async def work(deals: Deals) -> T:
            made.update(deals)
            return await request(self, deals, *args, **kwargs)

        try:
            answer = await self._site.stitcher.with_deals(work)
        except Refused:
            for live in filter(None, (deal.live for deal in made.values())):
                await self._site.stitcher.peers.until_answered(live)
            raise
        await self.until_done([*filter(None, map(self._registry.find, made))])
        return answer

    return with_deals


def _check_editable(service: Service) -> None:
    if isinstance(service.spec, SegmentSpec):
        whose = f"'{service.name}' is a segment that peer {service.spec.requester} has set up"
        raise Conflict(f"{whose}; it can be rerouted or deleted here, but not changed")


@dataclass(eq=False)
class Requests:
    _scheduler: Scheduler
    _site: Site
    _registry: Registry
    _saver: Saver
    _upkeep: Upkeep
    _transactions: Transactions
    _journal: Journal
    _bridges: Bridges

    def __post_init__(self) -> None:
        self._topology, self._holdings, self._lifecycle, *_ = self._site
        self._transports = self._site.boarding.transports
        self._pace = self._scheduler.pace
        self._door = Lock()
        self._under_way = 0
        self._finished = Signal()

    @_dealing
    async def put(
        self,
        deals: Deals,
        name: str,
        spec: ServiceSpec,
        actor: str | None = None,
        versions: Versions = UNCONDITIONAL,
    ) -> bool:
        """Create or replace a service. True if it is new."""
        async with self.operating_on([name]) as (service,):
            check_version(service, versions, self._journal)
            is_new = service.spec is None
            if service.spec != spec or health.need(self._topology, service):
                await self._change(deals, [(service, spec)], actor)
        await self.until_done([service])
        return is_new

    @_dealing
    async def patch(
        self,
        deals: Deals,
        name: str,
        change: Callable[[ServiceSpec], ServiceSpec],
        actor: str | None = None,
        versions: Versions = UNCONDITIONAL,
    ) -> ServiceSpec:
        """``change`` gets the settings as they are once it is this request's turn."""
        async with self._operating_on_one(name, versions) as (service, before):
            _check_editable(service)
            if (spec := change(before)) != before:
                await self._change(deals, [(service, spec)], actor)
        await self.until_done([service])
        return spec

    @_dealing
    async def create_all(
        self, deals: Deals, specs: Mapping[str, ServiceSpec], actor: str | None = None
    ) -> None:
        async with self.operating_on(specs) as services:
            for service in services:
                if service.spec is not None:
                    raise Conflict(f"there already is a service named '{service.name}'")
            await self._change(deals, [(each, specs[each.name]) for each in services], actor)

    @_dealing
    async def put_all(
        self,
        deals: Deals,
        specs: Mapping[str, ServiceSpec],
        actor: str | None = None,
        versions: Mapping[str, Versions] | None = None,
    ) -> None:
        """Create or replace all of these services, or none."""
        async with self.operating_on(specs) as services:
            changes = []
            async for service in self._pace(services, at_a_time=100):
                if service.spec != specs[service.name]:
                    expected = (versions or {}).get(service.name, UNCONDITIONAL)
                    check_version(service, expected, self._journal)
                    changes.append((service, specs[service.name]))
            await self._change(deals, changes, actor, entries.IMPORTED, is_batch=True)

    @_dealing
    async def reroute(
        self, deals: Deals, name: str, actor: str | None = None, versions: Versions = UNCONDITIONAL
    ) -> None:
        async with self._operating_on_one(name, versions) as (service, spec):
            ridden = await self._reroute(deals, [(service, spec)], actor, is_batch=False)
        for each in *self._registry.with_parts([service]), *ridden:
            await self._lifecycle.until_cleared(each)
        await self._upkeep.reports.until_told()

    @_dealing
    async def reroute_all(
        self, deals: Deals, names: Collection[str], actor: str | None = None
    ) -> None:
        """Those that have gone since they were chosen are passed over."""
        async with self.operating_on(names) as services:
            changes = [(each, each.spec) for each in services if each.spec is not None]
            await self._reroute(deals, changes, actor, is_batch=True)
        await self._upkeep.until_quiet(services)

    async def delete(
        self, name: str, actor: str | None = None, versions: Versions = UNCONDITIONAL
    ) -> None:
        async with self._operating_on_one(name, versions) as (service, _):
            await self.remove_all([service], actor)
        await self.until_done([service])

    async def delete_all(self, versions: Mapping[str, Versions], actor: str | None = None) -> None:
        """All or none. One that was edited since it was chosen may no longer be meant."""
        async with self.operating_on(versions) as services:
            present = [each for each in services if each.spec is not None]
            async for service in self._pace(present, at_a_time=100):
                check_version(service, versions[service.name], self._journal)
            await self.remove_all(present, actor)
        await self.until_done(present)

    async def until_done(self, services: Iterable[Service]) -> None:
        """Wait for the switches and the peers that answer, while other requests go on."""
        async for service in self._pace(self._registry.with_parts(services)):
            await self._site.stitcher.until_settled(service)
            await self._lifecycle.until_cleared(service)
            await self._bridges.until_tidy(service)

    async def drain(self, name: str, actor: str | None = None) -> list[Service]:
        """Move all circuits off a switch, link or risk. Returns the services that stay."""
        self._topology.check_drainable(name)
        await self._set_drained(name, True, actor)
        affected = self._holdings.services_using(name)
        self._upkeep.reconsider(affected)
        await self._upkeep.until_quiet([*affected, *self._transports.with_riders(affected)])
        return [each for each in self._transports.services_using(name) if each.spec is not None]

    async def undrain(self, name: str, actor: str | None = None) -> None:
        topology = self._topology
        if name not in topology.drains:
            topology.check_drainable(name)
            if name in topology.drained:
                risk = min(topology.network.risks_of(name) & topology.drains)
                raise Conflict(f"'{name}' is drained with the risk '{risk}'; undo that drain")
        await self._set_drained(name, False, actor)
        self._upkeep.reconsider(self._holdings.services_using(name))
        self._upkeep.tell(Change.NETWORK)

    @asynccontextmanager
    async def alone(self) -> AsyncIterator[None]:
        """Wait for the requests under way, and keep others out."""
        async with self._door:
            await self._finished.until(lambda: not self._under_way)
            yield

    @asynccontextmanager
    async def operating_on(self, names: Collection[str]) -> AsyncIterator[list[Service]]:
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
        async with self.operating_on([name]):
            service = self._registry[name]
            check_version(service, versions, self._journal)
            assert service.spec is not None
            yield service, service.spec

    async def _set_drained(self, name: str, is_drained: bool, actor: str | None) -> None:
        topology = self._topology
        async with self.alone():  # Or a request could still build on what it had planned before.
            drains = topology.drains | {name} if is_drained else topology.drains - {name}
            kind = entries.Kind.DRAINED if is_drained else entries.Kind.UNDRAINED
            network = topology.network
            told = [
                entries.entry(
                    kind,
                    actor=actor,
                    reason=None if each == name else f"it has the risk {name}",
                    **{"switch" if each in network.switches else "link": each},
                )
                for each in network.elements_of(name) or [name]
            ]
            await self._saver.save(
                {}, Stored(drains=drains), told if drains != topology.drains else ()
            )
            topology.set_drains(drains)

    async def remove_all(self, services: Sequence[Service], actor: str | None) -> None:
        paced = self._pace(services, at_a_time=100)
        told = [entries.edit(each.name, each.spec, None, actor) async for each in paced]
        services = self._registry.with_parts(services)
        await self._saver.save(dict.fromkeys(services, Setup(None, [])), entries=told)
        async for service in self._pace(services):
            (self._registry.discard if service.is_part else self._registry.remove)(service)

    async def _reroute(
        self, deals: Deals, changes: Changes, actor: str | None, *, is_batch: bool
    ) -> list[Service]:
        """With the transports that they ride, which are returned."""
        parts = (x for service, _ in changes for x in self._registry.parts_of(service.name))
        changes = [*changes, *((part, spec) for part, spec in parts if spec.is_pair)]
        ways = ((self._transports.way_of(service), service) for service, _ in changes)
        riders = {way.name: service.holder for way, service in ways if way is not service}
        try:
            async with self._registry.locked(riders) as ridden:
                theirs = [(each, each.spec) for each in ridden if each.spec is not None]
                await self._transactions.run([*theirs, *changes], actor, None, Aim.BEST, deals)
        except Refusals as error:
            by_name = {riders.get(name, name): each for name, each in error.by_name.items()}
            raise Refusals(by_name).as_one(names_culprits=is_batch) from None
        finally:
            self._transports.sweep(map(number_of_transport, riders))
        return ridden

    async def _change(
        self,
        deals: Deals,
        changes: Changes,
        actor: str | None,
        reason: str | None = None,
        *,
        is_batch: bool = False,
    ) -> None:
        for service, _ in changes:
            _check_editable(service)
        lans = [service for service, spec in changes if service.is_lan and spec.is_lan]
        try:
            await self._transactions.run(changes, actor, reason, deals=deals)
        except Refusals as refusals:
            raise refusals.as_one(names_culprits=is_batch or len(changes) > 1) from None
        self._bridges.tidy_soon(lans)
