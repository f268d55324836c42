"""Takes up a version of the network file: with what was stored, and on request.

Both only change what is wanted. Upkeep then moves the circuits that no longer fit, without loss.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

from pwe3app.control.building.build import Site
from pwe3app.control.circuit import Access, accesses_of, attach_or_refuse, bases_of, request_text
from pwe3app.control.errors import Conflict, Infeasible, Invalid, Refused, StoreError
from pwe3app.control.journal import entries
from pwe3app.control.journal.journal import Journal
from pwe3app.control.peers.atlas import Atlas
from pwe3app.control.planning.planner import Conditions
from pwe3app.control.planning.queries import carries_tag
from pwe3app.control.planning.searches import Question, Searches
from pwe3app.control.services import health, protection
from pwe3app.control.services.lans import as_the_lans, wanted_parts
from pwe3app.control.services.leftovers import Leftovers
from pwe3app.control.services.registry import Claims, Registry
from pwe3app.control.services.saver import Saver, Setup
from pwe3app.control.services.service import Service
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Log, Send
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.store import Record, Stored
from pwe3app.model.attachment import Attachments
from pwe3app.model.lan import PartSpec
from pwe3app.model.network import Network
from pwe3app.model.segment import SegmentSpec, is_allowed
from pwe3app.model.service import ServiceSpec
from pwe3app.model.transport import terms_for, why_alone
from pwe3app.paths.query import Pause

T = TypeVar("T")

_EVERYTHING_UP = Conditions(frozenset(), frozenset(), {})


@dataclass(eq=False)
class Loader:
    _scheduler: Scheduler
    _send: Send
    _site: Site
    _registry: Registry
    _leftovers: Leftovers
    _saver: Saver
    _journal: Journal

    def __post_init__(self) -> None:
        self._topology, self._holdings, self._lifecycle, _, self._checks, self._boarding, *_ = (
            self._site
        )
        self.declared: Mapping[str, ServiceSpec] = {}

    def follow(self, stored: Stored, pause: Pause) -> None:
        """Become as the store is, given all of it or its changes.

        A number or a port may have passed from one service to another, so all let go first.
        """
        registry = self._registry
        for dpid, findings in stored.found.items():
            if self._topology.found.get(dpid) != findings:
                self._topology.examined(dpid, findings)
        if stored.drains is not None:
            self._topology.set_drains(stored.drains)
        if stored.declared is not None:
            self.declared = stored.declared
        gone = [each for each in map(registry.find, stored.services) if each and each.spec]
        for service in _paused(gone, pause):
            self._discard(service)
        records = {registry.place_for(name): x for name, x in stored.services.items() if x}
        for service, record in _paused(records.items(), pause):
            self._restore(service, record)
            self._judge_early(service, record)
        if stored.network is not None:
            self._claim_afresh(pause)
        else:
            self._claim(list(records), pause)

    def take_over(self) -> None:
        """Only what changed in the file since it was last applied overrides what is stored."""
        registry, before = self._registry, self.declared
        declared = dict(self._topology.network.services)
        for name in before.keys() - declared.keys():
            if name in registry:
                self._note_from_file(name, registry[name].spec, None)
                self._forget(registry[name])
                self._align_parts(name, None)
        for name, spec in self._topology.network.services.items():
            if self._clashes(name, spec, before):
                del declared[name]
                self._send(Log(f"{_clash(name)}; the file's is ignored", is_warning=True))
            elif before.get(name) != spec:
                service = registry.place_for(name)
                self._note_from_file(name, service.spec, spec)
                registry.define(service, spec)
                self._saver.changed(service)
        self.declared = declared
        lans = [each for each in registry if each.is_lan or registry.parts_of(each.name)]
        has_changed = [self._align_parts(each.name, each.spec) for each in lans]
        if declared != before:
            self._scheduler.start(self._remember_declared(), Priority.REQUEST)
        if declared != before or any(has_changed):
            self._claim_afresh(lambda: None)
        else:
            self._claim([x for x in registry.with_transports if x.claims is None], lambda: None)
        self._hand_over_ends()
        self._leftovers.expect(registry.with_transports)
        # A rider may have moved onto one of them, and the store not have heard of that.
        self._scheduler.later(
            times.RETURN, partial(self._boarding.transports.sweep, registry.transports)
        )

    async def reload(
        self, network: Network, use: Callable[[Network], None], actor: str | None
    ) -> None:
        """The file's services become as it says. Raises Refused before anything has changed."""
        registry = self._registry
        for name, spec in network.services.items():
            if self._clashes(name, spec, self.declared):
                raise Conflict(_clash(name))
            try:
                registry.check_format(spec)
            except Refused as error:
                raise error.about(name) from None
        if (network.domain or network.underlays) and registry.format_obstacle:
            key = "domain" if network.domain else "underlays"
            raise Conflict(f"{key}: {registry.format_obstacle}")
        wanted: dict[str, ServiceSpec | None]
        wanted = {each.name: each.spec for each in registry if not (each.spec and each.spec.holder)}
        present = dict(wanted)
        wanted |= dict.fromkeys(self.declared) | dict(network.services)

        claims = Claims(network)
        taken = await self._claim_segments(claims, wanted)
        taken |= await self._claim_all(claims, wanted, present)
        for name, spec_now in [*wanted.items()]:
            if (spec_now and spec_now.is_lan) or registry.parts_of(name):
                present |= {part.name: own for part, own in registry.parts_of(name)}
                wanted |= self._claim_parts(claims, name, spec_now, wanted, taken)
        await self._check_paths(network, wanted)
        await self._check_new_parts(network, wanted, present)
        await self._check_stitches(network, wanted)
        changed = [name for name, spec in wanted.items() if spec != present.get(name)]
        async with registry.locked(changed) as services:
            promised = {each: Setup(wanted[each.name], each.in_use) for each in services}
            told = [entries.entry(entries.Kind.RELOADED, actor=actor)]
            async for each in self._scheduler.pace(services, at_a_time=100):
                edit = (each.name, each.spec, wanted[each.name])
                told.append(entries.edit(*edit, actor, entries.FROM_THE_FILE))
            besides = Stored(declared=network.services, network=network)
            await self._saver.save(promised, besides, told)
            self.declared = network.services
            for service, (spec_now, *_) in promised.items():
                if spec_now is not None:
                    registry.define(service, spec_now)
                    self._saver.carried_out(service)
                    self._saver.changed(service)
                elif service.spec is not None:
                    registry.remove(service)
                else:
                    self._saver.carried_out(service)
            registry.replace_claims(claims, taken)
            use(network)
            self._hand_over_ends()
        for service in services:
            await self._lifecycle.until_cleared(service)

    def _align_parts(self, name: str, spec: ServiceSpec | None) -> bool:
        """False if they are as they should be, or the network lacks one of the LAN's ends."""
        registry, has_changed = self._registry, False
        with suppress(Invalid):
            for key, wanted in wanted_parts(registry, self._topology.network, name, spec).items():
                part = registry.place_for(key)
                has_changed |= part.spec != wanted
                if wanted is None:
                    self._forget(part)
                elif wanted != part.spec:
                    registry.define(part, wanted)
                    self._saver.changed(part)
        return has_changed

    def _claim_parts(
        self,
        claims: Claims,
        name: str,
        spec: ServiceSpec | None,
        besides: Container[str],
        taken: dict[str, list[Access]],
    ) -> Mapping[str, ServiceSpec | None]:
        """A LAN that is without one of its ends keeps the parts that it has."""
        parts: Mapping[str, PartSpec | None]
        try:
            parts = wanted_parts(self._registry, claims.network, name, spec, besides)
        except Invalid:
            parts = {part.name: own for part, own in self._registry.parts_of(name)}
        for key, part in parts.items():
            with suppress(Refused):
                if part is not None:
                    taken[key] = claims.take(name, attach_or_refuse(claims.network, part))
        return parts

    def _forget(self, service: Service) -> None:
        self._discard(service)
        self._saver.changed(Service(service.name))

    def _note_from_file(self, name: str, old: ServiceSpec | None, new: ServiceSpec | None) -> None:
        if old != new:
            self._journal.note(entries.edit(name, old, new, "network file", entries.FROM_THE_FILE))

    def _clashes(self, name: str, spec: ServiceSpec, declared: Mapping[str, ServiceSpec]) -> bool:
        return name not in declared and name in self._registry and self._registry[name].spec != spec

    def _restore(self, service: Service, record: Record) -> None:
        self._registry.define(service, record.spec)
        self._saver.loaded(service, record)
        self._lifecycle.restore(service, record)
        self._site.stitcher.restore(service, record.stitches)

    def _judge_early(self, service: Service, record: Record) -> None:
        """The answers are kept, and a takeover has no time for them."""
        for live in service.in_use:
            health.is_outdated(self._topology, live)
            health.misfit(self._topology, live)
            self._checks.restore(live, record)
        protection.shared_with_backup(self._topology, service)

    def _discard(self, service: Service) -> None:
        self._lifecycle.discard(service)
        self._registry.discard(service)
        self._saver.loaded(service, None)

    def _claim_afresh(self, pause: Pause) -> None:
        self._registry.replace_claims(Claims(self._topology.network), {})
        self._claim(self._registry.with_transports, pause)

    def _claim(self, services: list[Service], pause: Pause) -> None:
        """Where a changed file gives two services one port, the one that is using it keeps it."""
        is_there = {each: self._is_on_its_ends(each) for each in _paused(services, pause)}
        for service in _paused(sorted(services, key=is_there.__getitem__, reverse=True), pause):
            assert service.spec is not None
            with suppress(Refused):
                self._registry.move_claims(service, self._registry.claim(service, service.spec))

    def _ends_of(self, service: Service) -> list[Access] | None:
        """None if the service names something that the network does not have."""
        assert service.spec is not None
        try:
            ends = service.attach(self._topology.network, service.spec)
        except Refused:
            return None
        return accesses_of(self._topology.network, *ends.all)

    def _is_on_its_ends(self, service: Service) -> bool:
        return service.active is not None and service.active.joins(self._ends_of(service) or ())

    def _is_homeless(self, service: Service) -> bool:
        return service.claims is None or self._ends_of(service) is None

    def _hand_over_ends(self) -> None:
        """A running service whose host has left the file still holds the ports that it runs on."""
        for service in self._registry:
            if service.claims is not None:
                self._lifecycle.evict(service, service.claims)
        for service in self._registry.with_parts(self._registry):
            is_adrift = service.claims is None and (
                service.is_part or service.holder == service.name
            )
            if is_adrift and service.active and self._ends_of(service) is None:
                with suppress(Conflict):
                    accesses = list(service.active.accesses)
                    held = self._registry.claims.hold(service.holder, accesses)
                    self._registry.move_claims(service, held)

    async def _remember_declared(self) -> None:
        with suppress(StoreError):  # Then the same changes are found again at the next start.
            await self._saver.save(besides=Stored(declared=self.declared))

    async def _claim_segments(
        self, claims: Claims, wanted: Mapping[str, ServiceSpec | None]
    ) -> dict[str, list[Access]]:
        """One that the file no longer allows is no reason to refuse it, and will be removed."""
        taken, network = {}, claims.network
        async for service in self._scheduler.pace(self._registry.segments):
            spec = service.spec
            with suppress(Refused):
                if not isinstance(spec, SegmentSpec) or wanted.get(spec.holder, spec) is None:
                    continue
                if is_allowed(network, spec):
                    taken[service.name] = claims.take(spec.holder, attach_or_refuse(network, spec))
        return taken

    async def _claim_all(
        self,
        claims: Claims,
        wanted: Mapping[str, ServiceSpec | None],
        present: Mapping[str, ServiceSpec | None],
    ) -> dict[str, list[Access]]:
        """A service that is already without its ends is no reason to refuse the file."""
        unchanged = {name for name, spec in present.items() if spec == wanted[name]}
        services = self._scheduler.pace(self._registry)
        homeless = unchanged & {each.name async for each in services if self._is_homeless(each)}
        taken = {}
        order = sorted(wanted, key=lambda name: (name in homeless, name not in unchanged))
        async for name in self._scheduler.pace(order):
            spec = wanted[name]
            try:
                if spec is not None:
                    taken[name] = claims.take(name, attach_or_refuse(claims.network, spec))
            except Refused as error:
                if name not in homeless:
                    raise error.about(name) from None
        return taken

    async def _check_paths(
        self, network: Network, wanted: Mapping[str, ServiceSpec | None]
    ) -> None:
        """Refuse a file that would leave a service that has a path without any."""
        bases, searches = bases_of(network), Searches(self._send)

        @cache
        def is_outdated(transport: Service) -> bool:
            spec, active = transport.spec, transport.active
            with suppress(Refused):
                if spec and active:
                    request = request_text(spec, attach_or_refuse(network, spec))
                    return bases.of(request, active.circuit.route) != active.circuit.basis
            return True

        async for service in self._scheduler.pace(self._registry.with_parts(self._registry)):
            spec, active = wanted.get(service.name), service.active
            if spec is None or not spec.wants_path or active is None or self._is_homeless(service):
                continue
            if (ends := attach_or_refuse(network, spec)).are_abroad:
                continue
            way = self._boarding.transports.way_of(service)
            is_changed = (
                bases.of(request_text(spec, ends), active.circuit.route) != active.circuit.basis
            )
            if is_changed or (way is not service and is_outdated(way)):
                if await self._could_ride(searches, network, spec, ends):
                    continue
                try:
                    await searches.ideal(Question(network, spec, ends, _EVERYTHING_UP))
                except Infeasible as error:
                    refusal = as_the_lans(error, spec) if isinstance(spec, PartSpec) else error
                    raise refusal.about(service.holder) from None
        present, capacity_in = self._topology.network, self._holdings.bandwidth.capacity_in
        overbooked_already = dict(capacity_in(present).overbooked(present))
        for link, held in capacity_in(network).overbooked(network):
            if link not in overbooked_already:
                raise Infeasible(
                    f"services hold {held:g} Mbit/s on link {link}, which is more than its new "
                    "capacity; drain the link first"
                )

    async def _check_new_parts(
        self,
        network: Network,
        wanted: Mapping[str, ServiceSpec | None],
        present: Container[str],
    ) -> None:
        """The same for a running service that is to get another site."""
        registry, searches = self._registry, Searches(self._send)

        @cache
        def is_running(name: str) -> bool:
            return name in registry and any(x.active for x in registry.with_parts([registry[name]]))

        async for name, spec in self._scheduler.pace(wanted.items(), at_a_time=100):
            if not (isinstance(spec, PartSpec) and spec.enabled) or name in present:
                continue
            try:
                if is_running(spec.lan):
                    ends = attach_or_refuse(network, spec)
                    await searches.ideal(Question(network, spec, ends, _EVERYTHING_UP))
            except Infeasible as error:
                raise as_the_lans(error, spec).about(spec.lan) from None

    async def _check_stitches(
        self, network: Network, wanted: Mapping[str, ServiceSpec | None]
    ) -> None:
        """The same for services across domains. Only a peer can remove what it holds for us."""
        stitcher, present = self._site.stitcher, self._topology.network
        asked = {name for name, peer in network.peers.items() if peer.urls}
        adverts = {k: x for k, x in stitcher.peers.adverts.items() if k in asked}
        atlas = cache(lambda: Atlas(network, adverts))
        async for service in self._scheduler.pace(self._registry):
            if (live := service.stitch) is None:
                continue
            spec, crossed = wanted.get(service.name), {x.contact.domain for x in live.parts}
            if network.domain != present.domain:
                cause = f"service '{service.name}' crosses domains, whose controllers know us as"
                raise Conflict(f"domain: {cause} '{present.domain}'; delete it first")
            if gone := (crossed & stitcher.peers.foreign.keys()) - asked:
                cause = f"service '{service.name}' has a segment in domain {min(gone)}"
                raise Conflict(f"peers: {cause}; first have it avoid that domain, or delete it")
            is_known = crossed - {network.domain} <= adverts.keys()
            if not (spec and spec.wants_path and is_known) or live.is_down:
                continue
            try:
                await stitcher.ways.check(atlas(), spec, attach_or_refuse(network, spec))
            except Infeasible as error:
                raise error.about(service.name) from None

    async def _could_ride(
        self, searches: Searches, network: Network, spec: ServiceSpec, ends: Attachments
    ) -> bool:
        if spec.transport != "shared" or why_alone(network, spec, ends):
            return False
        terms = terms_for(network, spec, ends, carries_tag=carries_tag(ends))[-1:]
        questions = (
            Question(network, x, attach_or_refuse(network, x), _EVERYTHING_UP) for x in terms
        )
        return any([await searches.plan(each) for each in questions])


def _paused(items: Iterable[T], pause: Pause) -> Iterator[T]:
    for index, item in enumerate(items, 1):
        yield item
        if index % 20 == 0:
            pause()


def _clash(name: str) -> str:
    return f"the file has a service '{name}', and another of that name was created over the API"
