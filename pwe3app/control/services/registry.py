"""The services by name, and their claims to customer ports."""

from collections import Counter
from collections.abc import (
    AsyncIterator,
    Callable,
    Collection,
    Container,
    Iterable,
    Iterator,
    Mapping,
    Sequence,
)
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager

from sortedcontainers import SortedList

from pwe3app.control.circuit import Access, accesses_of
from pwe3app.control.errors import Conflict, Invalid, NotFound
from pwe3app.control.services.service import Service
from pwe3app.forwarding.rules import Port
from pwe3app.model.attachment import Attachments
from pwe3app.model.end_table import EndTable
from pwe3app.model.lan import PartSpec
from pwe3app.model.network import Network
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.selection import WHOLE_PORT
from pwe3app.model.service import ServiceSpec
from pwe3app.model.transport import TransportSpec
from pwe3app.model.typed.names import did_you_mean, natural

_MOST_NAMES_TO_SUGGEST_FROM = 500


class Claims:
    """No two services claim the same frames of a port."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._table: EndTable[Port, str] = EndTable()

    def blank(self) -> "Claims":
        return Claims(self.network)

    def take(self, name: str, ends: Attachments) -> list[Access]:
        """Claim the service's ends, beside any that it has already. Raises Conflict."""
        return self.hold(name, accesses_of(self.network, *ends.all))

    def hold(self, name: str, accesses: list[Access], despite: Container[str] = ()) -> list[Access]:
        for port, held, holder in self._table.overlapping(accesses):
            if holder != name and holder not in despite:
                switch = self.network.switch_with_dpid.get(port.dpid)
                where = f"port {switch.name if switch else hex(port.dpid)}:{port.number}"
                peer, _, taker = holder.rpartition("/")
                whose = f"service '{taker}'" + f" of peer {peer}" * bool(peer)
                conflict = Conflict(f"{held.describe(where)} is taken by {whose}")
                conflict.holder, conflict.port = holder, port
                raise conflict
        self._table.add(accesses, name)
        return accesses

    def holders_at(self, port: Port) -> list[str]:
        return [holder for *_, holder in self._table.overlapping([(port, WHOLE_PORT)])]

    def give_up(self, name: str, accesses: list[Access] | None) -> None:
        self._table.remove(accesses or (), name)


class Registry:
    """Sets each service's spec and claims. The shared transports are listed apart."""

    def __init__(
        self,
        network: Network,
        on_created: Callable[[Service], None],
        on_removed: Callable[[Service, ServiceSpec | None], None],
    ) -> None:
        self.claims = Claims(network)
        self.transports: dict[int, Service] = {}
        self.highest_transport = 0
        self.lans: Counter[int] = Counter()
        """How many parts have each number."""
        self.format_obstacle: str | None = None
        """Why nothing may be stored yet that has shared transports, LANs or peers."""
        self._segments: dict[Service, None] = {}
        self._parts: dict[str, dict[Service, PartSpec]] = {}
        self._lan_ends: dict[str, dict[Service, PartSpec]] = {}
        self._on_terms: dict[TransportSpec, list[Service]] = {}
        self._orders: dict[bool, SortedList[str]] = {}
        self._on_created = on_created
        self._on_removed = on_removed
        self._naming: dict[str, Counter[str]] = {}
        self._requests: Counter[Service] = Counter()
        """How many requests hold or await each service's lock."""
        self._services: dict[str, Service] = {}

    def __iter__(self) -> Iterator[Service]:
        return iter([x for x in self._services.values() if x.spec is not None and not x.is_inner])

    def __contains__(self, name: str) -> bool:
        service = self._services.get(name)
        return service is not None and service.spec is not None and not service.is_inner

    @property
    def with_transports(self) -> list[Service]:
        segments = (x for x in self._segments if x.is_inner)
        parts = (x for lan in self._parts.values() for x in lan)
        return [*self.transports.values(), *segments, *parts, *self]

    @property
    def lan_ends(self) -> list[tuple[Service, PartSpec]]:
        return [x for lan in self._lan_ends.values() for x in lan.items()]

    def parts_of(self, name: str) -> list[tuple[Service, PartSpec]]:
        """Nothing for a service that is no LAN."""
        return [*self._parts[name].items()] if name in self._parts else []

    def ends_of(self, name: str) -> list[tuple[Service, PartSpec]]:
        """Those of its parts that join a customer to a bridge."""
        return [*self._lan_ends[name].items()] if name in self._lan_ends else []

    def with_parts(self, services: Iterable[Service]) -> list[Service]:
        """Each LAN comes after its parts."""
        return [x for each in services for x in (*self._parts.get(each.name, ()), each)]

    @property
    def segments(self) -> list[Service]:
        """Our own, and those of peers."""
        return list(self._segments)

    def shown_as(self, service: Service) -> Service | None:
        """A part or a segment of our own stands for the whole service."""
        return self.find(service.holder) if service.is_inner else service

    def cookies(self) -> Iterator[int]:
        """Nothing is done until the first is asked for."""
        yield from (service.cookie for service in self.with_transports)

    def on_terms(self, terms: TransportSpec) -> Sequence[Service]:
        return self._on_terms.get(terms, ())

    def names(self, *, is_natural: bool) -> Sequence[str]:
        """In order. It is kept up to date from the first time that it is asked for."""
        if is_natural not in self._orders:
            names = (each.name for each in self)
            self._orders[is_natural] = SortedList(names, natural if is_natural else None)
        return self._orders[is_natural]

    def is_in_request(self, service: Service) -> bool:
        return service in self._requests

    def check_format(self, spec: ServiceSpec) -> None:
        if self.format_obstacle and spec.transport == "shared":
            raise Conflict(f"transport: {self.format_obstacle}")
        if self.format_obstacle and spec.is_lan:
            raise Conflict(f"ends: {self.format_obstacle}")
        if self.format_obstacle and any(end.vxlan for end in spec.ends):
            raise Conflict(f"vxlan: {self.format_obstacle}")
        if self.format_obstacle and spec.is_abroad(None):
            raise Conflict(f"domain: {self.format_obstacle}")

    def __getitem__(self, name: str) -> Service:
        if name not in self:
            few = len(self._services) <= _MOST_NAMES_TO_SUGGEST_FROM
            hint = did_you_mean(name, (each.name for each in self)) if few else ""
            raise NotFound(f"no service is named '{name}'{hint}")
        return self._services[name]

    def find(self, name: str) -> Service | None:
        """Also a service that a request is creating or has just deleted."""
        return self._services.get(name)

    def naming(self, name: str) -> Collection[str]:
        """The services that have this name in their ``diverse_from``, or are about to."""
        return self._naming.get(name, ())

    @contextmanager
    def expecting(self, changes: Collection[tuple[Service, ServiceSpec]]) -> Iterator[None]:
        """While a batch is planned, each of its services knows which of the others name it."""
        for service, spec in changes:
            self._count_naming(service, spec, 1)
        try:
            yield
        finally:
            for service, spec in changes:
                self._count_naming(service, spec, -1)

    def check_partners(self, name: str, spec: ServiceSpec, coming: Container[str] = ()) -> None:
        """Raises Invalid for a misspelt name. One that was deleted since it was given may stay."""
        present = self._services[name].spec if name in self._services else None
        if spec.is_abroad(self.claims.network.domain) and (naming := self.naming(name)):
            cause = "is to be diverse from it, which other domains cannot promise"
            raise Invalid(f"service '{min(naming)}' {cause}")
        if spec.is_lan and (naming := self.naming(name)):
            raise Invalid(
                f"service '{min(naming)}' is to be diverse from it, so it cannot be a LAN"
            )
        for other in spec.diverse_from:
            if other == name:
                raise Invalid("diverse_from: a service cannot be diverse from itself")
            if other not in coming and not (present and other in present.diverse_from):
                try:
                    partner = self[other]
                except NotFound as error:
                    raise Invalid(f"diverse_from: {error}") from None
                if partner.is_lan:
                    raise Invalid(f"diverse_from: service '{other}' is a LAN, with many paths")
                if partner.stitch or (
                    partner.spec and partner.spec.is_abroad(self.claims.network.domain)
                ):
                    raise Invalid(f"diverse_from: service '{other}' crosses other domains")

    def place_for(self, name: str) -> Service:
        """The service of that name, or an empty one that nobody sees until it has a spec."""
        if name not in self._services:
            self._services[name] = Service(name)
        return self._services[name]

    def name_holders(self, parts: Iterable[Service], specs: Mapping[str, PartSpec | None]) -> None:
        """A part claims its end in its LAN's name, even before it is defined."""
        for part in parts:
            if spec := specs[part.name]:
                part.holder = spec.lan

    def define(self, service: Service, spec: ServiceSpec) -> None:
        self._set_spec(service, spec)

    def remove(self, service: Service) -> None:
        self.move_claims(service, None)
        former = service.spec
        self._set_spec(service, None)
        self._on_removed(service, former)

    def discard(self, service: Service) -> None:
        """For one that no request holds."""
        self.remove(service)
        del self._services[service.name]

    def claim(self, service: Service, spec: ServiceSpec) -> list[Access]:
        """Take the ends that the service would have. Raises Invalid or Conflict."""
        return self.claims.take(service.holder, service.attach(self.claims.network, spec))

    def move_claims(self, service: Service, taken: list[Access] | None) -> None:
        """Give up the service's claims in favour of those that were taken for it since."""
        self.claims.give_up(service.holder, self.swap_claims(service, taken))

    def swap_claims(self, service: Service, taken: list[Access] | None) -> list[Access] | None:
        """Returns the former ones, which it still holds."""
        former, service.claims = service.claims, taken
        return former

    def replace_claims(self, claims: Claims, taken: Mapping[str, list[Access]]) -> None:
        """For a new version of the network, in which all ends were claimed afresh."""
        self.claims = claims
        for service in self.with_transports:
            service.claims = taken.get(service.name)

    @asynccontextmanager
    async def locked(self, names: Collection[str]) -> AsyncIterator[list[Service]]:
        """Requests for one service take turns. Taking locks by name rules out deadlock."""
        services = [self.place_for(name) for name in names]
        self._requests.update(services)
        try:
            async with AsyncExitStack() as locks:
                for service in sorted(services, key=lambda each: each.name):
                    await locks.enter_async_context(service.turn)
                yield services
        finally:
            self._forget_empty(services)

    def _set_spec(self, service: Service, spec: ServiceSpec | None) -> None:
        self._count_naming(service, service.spec, -1)
        self._count_naming(service, spec, 1)
        before, service.spec = service.spec, spec
        if isinstance(spec, SegmentSpec):
            service.holder, service.account = spec.holder, spec.account
        if isinstance(part := spec or before, PartSpec):
            service.holder = part.lan
            self._index_part(service, part, (spec is not None) - (before is not None))
        if not before or not spec or before.circuit_fields() != spec.circuit_fields():
            service.raise_version()
        if (before is None) != (spec is None):
            self._list(service, spec or before, is_new=before is None)

    def _index_part(self, service: Service, spec: PartSpec, change: int) -> None:
        self.lans[number := spec.z.bridge.lan] += change
        if not self.lans[number]:
            del self.lans[number]
        for index in (self._parts, self._lan_ends)[: 2 - spec.is_pair]:
            index.setdefault(spec.lan, {})[service] = spec
            if change < 0:
                del index[spec.lan][service]
            if not index[spec.lan]:
                del index[spec.lan]

    def _list(self, service: Service, spec: ServiceSpec | None, *, is_new: bool) -> None:
        if isinstance(spec, SegmentSpec) and is_new:
            self._segments[service] = None
        elif isinstance(spec, SegmentSpec):
            del self._segments[service]
        if not isinstance(spec, TransportSpec):
            for order in () if service.is_inner else self._orders.values():
                (order.add if is_new else order.remove)(service.name)
        elif is_new:
            self.transports[spec.number] = service
            self.highest_transport = max(self.highest_transport, spec.number)
            self._on_terms.setdefault(spec.numbered(0), []).append(service)
        else:
            del self.transports[spec.number]
            self._on_terms[terms := spec.numbered(0)].remove(service)
            if not self._on_terms[terms]:
                del self._on_terms[terms]
        if is_new:
            self._on_created(service)

    def _count_naming(self, service: Service, spec: ServiceSpec | None, step: int) -> None:
        for name in spec.diverse_from if spec else ():
            namers = self._naming.setdefault(name, Counter())
            namers[service.name] += step
            if not namers[service.name]:
                del namers[service.name]
            if not namers:
                del self._naming[name]

    def _forget_empty(self, services: Iterable[Service]) -> None:
        for service in services:
            self._requests[service] -= 1
            if not self._requests[service]:
                del self._requests[service]
                if service.spec is None:
                    del self._services[service.name]
