"""The state of each service: for whoever asks, in total, and for the journal.

A rider's chart has only the state of its own ends. That of its transport is added when somebody
asks, so a cut costs nothing for each rider until the repair is over and their events are written.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pwe3app.control.circuit import Circuit
from pwe3app.control.journal import entries
from pwe3app.control.journal.entries import Kind
from pwe3app.control.journal.journal import Journal
from pwe3app.control.peers.whole import route_of
from pwe3app.control.planning.rides import as_ridden
from pwe3app.control.services.diversity import Diversity
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.lans import status_of_lan
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.status import State, Status, as_reserved, riding, status_of
from pwe3app.control.stepping import times
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.stitch import Stitch
from pwe3app.control.switches.topology import Topology
from pwe3app.control.upkeep.chart import Chart

_FEW_RIDERS = 12
_NO_TRANSPORT = Status(State.DOWN, "the store has lost its transport")


class Move(NamedTuple):
    kind: Kind
    old: Circuit | None
    new: Circuit | None
    reason: str | None = None
    actor: str | None = None


@dataclass(eq=False)
class Reports:
    _scheduler: Scheduler
    _topology: Topology
    _registry: Registry
    _holdings: Holdings
    _diversity: Diversity
    _journal: Journal
    _charts: dict[Service, Chart]
    _on_part: Callable[[Service], None]
    """Given a LAN's part whose state may be news to that."""

    def __post_init__(self) -> None:
        self._counted: Counter[tuple[int, State]] = Counter()
        """By the transport that they ride, if any, and their own state."""
        self._uncounted: dict[Service, None] = {}
        self._news: deque[tuple[list[LiveCircuit], Move | Status]] = deque()
        """What has happened to transports, and to whose riders that is still to be told."""
        self._relayed = Signal()
        self._scheduler.keep(self._keep_relaying, Priority.TIDYING)

    def status(self, service: Service) -> Status:
        own = self.own_status(service)
        return riding(own, self._status_of_transport(service.rides)) if service.rides else own

    def own_status(self, service: Service) -> Status:
        """A partner may have moved and not been looked at yet, so then nothing is remembered."""
        chart = self._charts.get(service)
        if service.is_lan:
            parts = self._registry.parts_of(service.name)
            return status_of_lan(service, {spec: self.status(part) for part, spec in parts})
        if chart and chart.status and not self._diversity.partners(service.name, service.spec):
            return chart.status
        status = as_reserved(service.spec, self.of_its_circuits(service))
        if chart and service.is_part:  # Its LAN is asked several times before each is looked at.
            chart.status = status
        return status

    def of_its_circuits(self, service: Service) -> Status:
        chart, shared = self._charts.get(service), self._diversity.breach(service)
        return status_of(self._topology, service, chart.setback if chart else None, shared)

    def counts(self) -> tuple[Counter[State], list[Service]]:
        """How many are in each state, and the services that this leaves out."""
        counts: Counter[State] = Counter()
        for (number, state), count in self._counted.items():
            if number:
                state = riding(Status(state), self._status_of_transport(number)).state
            counts[state] += count
        return counts, list(self._uncounted)

    def outdate(self, service: Service, chart: Chart) -> None:
        chart.status = None
        if (key := chart.counted_as) is not None:
            chart.counted_as = None
            self._counted[key] -= 1
            if not self._counted[key]:
                del self._counted[key]
        if not service.is_inner:
            self._uncounted[service] = None

    def forget(self, service: Service, chart: Chart) -> None:
        self.outdate(service, chart)
        self._uncounted.pop(service, None)

    def review(self, service: Service, chart: Chart) -> Status:
        """Its own state, which is then remembered until it is outdated."""
        self.outdate(service, chart)
        chart.status = status = self.own_status(service)
        if not (service.is_inner or chart.partners or service.is_lan):
            chart.counted_as = service.rides, status.state
            self._counted[chart.counted_as] += 1
            del self._uncounted[service]
        return status

    def note_state(self, service: Service, chart: Chart, status: Status) -> None:
        is_news, chart.reported = status != chart.reported, status
        if service.number:
            if is_news:
                self._relay(list(self._holdings.riding(service)), status)
        elif not (service.active and service.rides):
            self._note(service, status)
        elif (transport := self._registry.transports.get(service.rides)) is None:
            self._relay([service.active], _NO_TRANSPORT)
        elif theirs := self._charts[transport].reported:
            self._relay([service.active], theirs)

    def note_move(self, service: Service, move: Move) -> None:
        if service.number:
            self._relay(list(self._holdings.riding(service)), move)
        else:
            kind, old, new, *why = move
            name = service.holder if service.is_inner else service.name
            before, after = (each.route if each else None for each in (old, new))
            self._journal.note(entries.move(kind, name, before, after, *why))

    def note_restitching(
        self, service: Service, kind: Kind, old: Stitch, new: Stitch, *why: str | None
    ) -> None:
        """Its paths are given by the links between domains."""
        before, after = (
            route_of(self._topology.network, x, [None] * len(x.visits)) for x in (old, new)
        )
        self._journal.note(entries.move(kind, service.name, before, after, *why))

    async def until_told(self) -> None:
        await self._relayed.until(lambda: not self._news)

    def _status_of_transport(self, number: int) -> Status:
        transport = self._registry.transports.get(number)
        return self.own_status(transport) if transport else _NO_TRANSPORT

    def _relay(self, riders: list[LiveCircuit], news: Move | Status) -> None:
        if self._news or len(riders) > _FEW_RIDERS:
            self._news.append((riders, news))
            self._relayed.fire()
        else:
            for live in riders:
                self._tell(live, news)

    async def _keep_relaying(self) -> None:
        scheduler = self._scheduler
        while True:
            await self._relayed.until(lambda: self._news)
            await scheduler.sleep(times.LINGER)  # The switches may share our processor.
            await scheduler.give_way()
            async for riders, news in scheduler.pace(iter(self._oldest_news, None), at_a_time=50):
                try:
                    async for live in scheduler.pace(riders, at_a_time=50):
                        self._tell(live, news)
                finally:
                    self._news.popleft()
            self._relayed.fire()

    def _oldest_news(self) -> tuple[list[LiveCircuit], Move | Status] | None:
        return self._news[0] if self._news else None

    def _tell(self, live: LiveCircuit, news: Move | Status) -> None:
        service, route = live.service, live.circuit.route
        if service.active is not live:
            return
        if isinstance(news, Move):
            old, new = (each and as_ridden(route, each) for each in (news.old, news.new))
            self.note_move(service, news._replace(old=old, new=new))
        elif own := self._charts[service].reported:
            self._note(service, riding(own, news))

    def _note(self, service: Service, status: Status) -> None:
        if service.is_part:
            self._on_part(service)
        else:
            self._journal.note_state(*status, service=service.name)
