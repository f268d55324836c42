"""Answers a requester: how its segments are, what is new, and what probes have shown."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from pwe3app.control.checks.courier import Courier
from pwe3app.control.checks.trace import Tracer
from pwe3app.control.segments.bulletin import Bulletin, standing
from pwe3app.control.segments.rendezvous import Rendezvous
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.service import Service
from pwe3app.control.stepping import times
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.upkeep.upkeep import Upkeep
from pwe3app.forwarding.rules import Port
from pwe3app.model.peering.messages import BorderReport, Held, News, Order, Report, Traced
from pwe3app.model.segment import BorderEnd, Phase, SegmentSpec

_FIRED_AT_A_TIME = 10
_BETWEEN_VOLLEYS = 0.005
"""The userspace datapath drops the end of a burst."""


@dataclass(eq=False)
class Desk:
    _courier: Courier
    _reconciler: Reconciler
    _holdings: Holdings
    _upkeep: Upkeep
    _tracer: Tracer
    is_rehearsal: bool

    def __post_init__(self) -> None:
        self._scheduler, self._topology = self._courier.probes.scheduler, self._courier.topology
        self._bulletins: dict[str | None, Bulletin] = {}
        self._homes: dict[Service, tuple[Bulletin, str]] = {}
        self._answering: Counter[str] = Counter()
        self._meetings: dict[Service, tuple[Rendezvous, int]] = {}
        self._doubts: dict[Service, int] = {}
        self._last_tick = 0
        self._seen: dict[str, tuple[object, int]] = {}

    def bulletin(self, requester: str | None) -> Bulletin:
        if requester not in self._bulletins:
            self._bulletins[requester] = Bulletin(self._tick())
        return self._bulletins[requester]

    def specs(self, requester: str | None) -> list[SegmentSpec]:
        specs = (each.spec for each in self.bulletin(requester).segments.values())
        return [spec for spec in specs if isinstance(spec, SegmentSpec)]

    def take_over(self) -> None:
        """Whatever cursor a requester has, it is another controller's."""
        for bulletin in self._bulletins.values():
            bulletin.since = self._tick()

    def admit(self, service: Service, spec: SegmentSpec) -> None:
        self._homes[service] = bulletin, _ = self.bulletin(spec.requester), spec.id
        bulletin.segments[spec.id] = service
        self._note(service, None)

    def forget(self, service: Service) -> None:
        if service in self._homes:
            self._part(service)
            self._note(service, "gone")
            bulletin, segment = self._homes.pop(service)
            del bulletin.segments[segment], bulletin.told[segment]
            self._doubts.pop(service, None)

    @contextmanager
    def answering(self, names: Collection[str]) -> Iterator[None]:
        """What happens to them meanwhile goes into the answer, and need wake no poll."""
        self._answering.update(names)
        try:
            yield
        finally:
            self._answering -= Counter(names)

    def review(self, service: Service) -> dict[str, Any]:
        spec, upkeep = service.spec, self._upkeep
        assert isinstance(spec, SegmentSpec)
        fields: dict[str, Any] = {"state": "pending"}
        if spec.phase is not Phase.RESERVED:
            status = upkeep.reports.of_its_circuits(service)
            fields = standing(self._topology, service, status, upkeep.setback(service))
        fields["doubts"] = self._doubts.get(service, 0)
        self._note(service, (fields, spec.pinned, spec.revert_after_s))
        return fields

    def report(self, service: Service) -> Report:
        assert service.spec is not None
        fields, (bulletin, segment) = self.review(service), self._homes[service]
        meeting, borders = self._meetings.get(service, (None, 0))[0], []
        for side, end in enumerate(service.spec.ends):
            found: dict[str, Any] = {"sent": ()} if self.is_rehearsal else {}
            if isinstance(end, BorderEnd):
                found |= {"headers": end.leaving.headers, "mark": end.arriving.mark}
                if meeting:
                    found |= {"sent": meeting.sent[side], "heard": (*sorted(meeting.heard[side]),)}
            borders.append(BorderReport.model_construct(**found))
        revision = bulletin.told[segment][0]
        fields = fields | {
            "is_catching": self.is_rehearsal or bool(meeting and meeting.is_catching)
        }
        return Report.model_construct(id=segment, revision=revision, borders=(*borders,), **fields)

    def doubt(self, ports: Iterable[Port]) -> None:
        """A link has come back, or has begun or ceased to lose some probes."""
        for port in filter(self._topology.border_ports.__contains__, ports):
            for service in self._holdings.services_at([port]):
                if service in self._homes:
                    self._doubts[service] = self._tick()
                    self.review(service)

    async def news(self, requester: str | None, after: int, seconds: float | None) -> News:
        bulletin, scheduler, topology = self.bulletin(requester), self._scheduler, self._topology
        if not (is_whole := not bulletin.since <= after <= self._last_tick):
            if seconds is None:
                await bulletin.news.until(lambda: bulletin.loudest > after)
            else:
                await scheduler.wait(bulletin.news, lambda: bulletin.loudest > after, seconds)
            await scheduler.sleep(times.GATHER * 8 * scheduler.is_busy)
            is_whole = after < bulletin.since
        listed = []
        for segment in bulletin.segments if is_whole else bulletin.changed_after(after):
            spec = bulletin.segments[segment].spec if segment in bulletin.segments else None
            fields: dict[str, Any] = {"revision": 0}
            if isinstance(spec, SegmentSpec):
                fields = {"revision": bulletin.told[segment][0], "origin": spec.origin}
                fields["service"] = spec.service
            listed.append(Held.model_construct(id=segment, **fields))
        is_known = requester in (None, *topology.network.peers)
        links = topology.network.border_links.items() if is_known else ()
        closed = tuple(
            str(end) for end, x in links if topology.link_fault(x) or topology.is_out_of_use(x)
        )
        return News.model_construct(
            version=1,
            advert=self._when_changed("advert", topology.network),
            hopes=self._when_changed("hopes", topology.version) * is_known,
            cursor=self._tick(),
            is_whole=is_whole,
            segments=tuple(listed),
            closed=closed,
        )

    async def trace(self, requester: str, segment: str) -> Traced:
        service = self.bulletin(requester).segments.get(segment)
        traces = service and await self._tracer.trace(service)
        there, back = (x.stopped_at is None for x in traces) if traces else (False, False)
        return Traced(version=1, ok=(there, back))

    async def probe(self, requester: str | None, orders: Sequence[Order]) -> None:
        scheduler, held = self._scheduler, self.bulletin(requester).segments
        meetings = []
        async for order in scheduler.pace(() if self.is_rehearsal else orders):
            if (service := held.get(order.id)) and (meeting := self._meet(service, order)):
                meetings.append((meeting, order.probing and order.probing.fire, service.active))
        for meeting, *_ in meetings:
            await meeting.until_ready()
        if any(live and live.ingress.entries and not fire for _, fire, live in meetings):
            await scheduler.sleep(times.REVALIDATE)
        firing = [meeting for meeting, fire, _ in meetings if fire]
        for count, meeting in enumerate(firing, 1):
            meeting.fire()
            await scheduler.sleep(_BETWEEN_VOLLEYS * (count % _FIRED_AT_A_TIME == 0))
        deadline = scheduler.now + times.ANSWER[1]
        for meeting in firing:
            await meeting.until_heard(deadline - scheduler.now)

    def _meet(self, service: Service, order: Order) -> Rendezvous | None:
        probing, present = order.probing, self._meetings.get(service)
        if probing and present and present[0].tokens == (probing.expect, probing.send):
            return present[0]
        self._part(service)
        spec, active = service.spec, service.active
        if not (probing and active and isinstance(spec, SegmentSpec)) or active.escorts[3:]:
            return None
        by = spec.requester or self._topology.network.domain or ""
        meeting = Rendezvous(self._courier, self._reconciler, active, probing, by)
        timer = self._scheduler.later(3 * times.RENDEZVOUS, partial(self._part, service))
        self._meetings[service] = meeting, timer
        return meeting

    def _part(self, service: Service) -> None:
        if service in self._meetings:
            meeting, timer = self._meetings.pop(service)
            self._scheduler.cancel(timer)
            meeting.close()

    def _note(self, service: Service, essence: object) -> None:
        bulletin, segment = self._homes[service]
        if segment not in bulletin.told or bulletin.told[segment][1] != essence:
            bulletin.told[segment] = (revision := self._tick()), essence
            bulletin.note(segment, revision, is_loud=service.name not in self._answering)

    def _when_changed(self, what: str, value: object) -> int:
        if what not in self._seen or self._seen[what][0] != value:
            self._seen[what] = value, self._tick()
        return self._seen[what][1]

    def _tick(self) -> int:
        """It follows the clock, so none comes again after a restart."""
        self._last_tick = max(self._last_tick + 1, int(self._scheduler.now * 1_000_000))
        return self._last_tick
