"""Keeps every service on a working path without being asked.

An event only puts a service in the queue. A worker takes it out, has the table decide from how
things are by then, and takes that step without waiting. Only a failover skips the queue.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import count

from pwe3app.control.building.builder import Builder
from pwe3app.control.journal.entries import Kind
from pwe3app.control.journal.journal import Journal
from pwe3app.control.peers.whole import own_segments
from pwe3app.control.services import health
from pwe3app.control.services.diversity import Diversity
from pwe3app.control.services.leftovers import Leftovers
from pwe3app.control.services.reasons import Change, Setback
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.services.status import BEING_CHECKED, RESERVED, State, Status
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Measure, Send
from pwe3app.control.stepping.queue import WorkQueue
from pwe3app.control.stepping.scheduler import Priority, Scheduler, pause
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.upkeep.attempt import Attempts
from pwe3app.control.upkeep.chart import Chart
from pwe3app.control.upkeep.decision import Action, Frames, Sight, Step, decide
from pwe3app.control.upkeep.listeners import Listeners, note_news
from pwe3app.control.upkeep.reports import Move, Reports
from pwe3app.control.upkeep.sight import Lookout
from pwe3app.forwarding.rules import Port
from pwe3app.model.segment import Phase, SegmentSpec

_SEARCHES_AT_A_TIME = 2
_STEPS_AT_A_TIME = 10
_MOST_HASTENINGS = 6
_LOOKS = Priority.URGENT
_LATER_LOOKS = Priority.BULK
"""At services that have been repaired, while others have not."""
_LINES = {
    **dict.fromkeys((Action.REPAIR, Action.PLACE), Priority.REPAIR),
    **dict.fromkeys((Action.RETIRE, Action.IMPROVE, Action.REVERT), Priority.TIDYING),
}
"""The steps that wait for their turn. The others are taken as soon as they are decided."""
_FIRST = 8
"""A rank above any service's priority, for a step that searches for nothing."""


@dataclass(eq=False)
class Upkeep:
    _scheduler: Scheduler
    _send: Send
    _reconciler: Reconciler
    _registry: Registry
    _diversity: Diversity
    _leftovers: Leftovers
    _builder: Builder
    _journal: Journal
    _on_segment: Callable[[Service], object]
    """Given one whose state may be news to its requester."""

    def __post_init__(self) -> None:
        site = self._builder.site
        self._topology, holdings, self._lifecycle, _, self._checks, boarding, *_ = site
        self._stitcher = site.stitcher
        self._transports = boarding.transports
        self._charts: defaultdict[Service, Chart] = defaultdict(Chart)
        self._queue: WorkQueue[Service] = WorkQueue(self._scheduler)
        self._searching: dict[Priority, dict[Service, int]] = {x: {} for x in _LINES.values()}
        self._listeners = Listeners()
        self._arrived: set[int] = set()
        self._order = count(1)
        self._looked = Signal()
        topology, diversity = self._topology, self._diversity
        self._lookout = Lookout(
            topology, self._reconciler, diversity, self._leftovers, boarding, holdings.bandwidth
        )
        self.reports = Reports(
            self._scheduler,
            topology,
            self._registry,
            holdings,
            diversity,
            self._journal,
            self._charts,
            self._part_changed,
        )
        parts = self._scheduler, self._registry, self._builder, self._leftovers
        self._attempts = Attempts(*parts, self._searched, self._attempt_ended)
        for line in _LOOKS, _LATER_LOOKS, *self._searching:
            priority = line if line > Priority.REPAIR else Priority.URGENT
            self._scheduler.keep(partial(self._work, line), priority)

    # Events

    def take_over(self) -> None:
        self._arrived = set(self._topology.ready)
        self._expect_switches()
        for service in self._registry.with_transports:
            self.touch(service)

    def admit(self, service: Service) -> None:
        self.reports.outdate(service, self._charts[service])

    def touch(self, service: Service) -> None:
        """Something may have changed for it. A standby looks at all of them when it takes over."""
        if service.spec is not None and not self._scheduler.is_halted:
            chart = self._charts[service]
            chart.is_at_rest, chart.touched_at = False, self._scheduler.now
            self.reports.outdate(service, chart)
            self._queue.add(service, _LOOKS, service.spec.priority)

    def progressed(self, service: Service) -> None:
        """Its circuits have moved on. While more of that is sure to follow, a look is wasted."""
        chart, active = self._charts.get(service), service.active
        is_awaited = active is not None and not self._reconciler.is_at_rest(active.ingress)
        attempt = chart.attempt if chart else None
        is_overtaken = attempt and attempt.build.spec is not service.spec
        if is_overtaken or not (service.switchings or is_awaited):
            self.touch(service)
        elif chart is not None:
            chart.is_at_rest = False
            self.reports.outdate(service, chart)

    def lightened(self, number: int) -> None:
        """A rider has left that transport, which may have been trying to make room for it."""
        transport = self._registry.transports.get(number)
        if transport is not None and self._charts[transport].tried is not None:
            self.touch(transport)

    def reconsider(self, services: Iterable[Service]) -> None:
        """Their own ports, links or switches have changed."""
        now = self._scheduler.now
        running = () if self._scheduler.is_halted else (x for x in services if x.spec is not None)
        for service in sorted(running, key=lambda each: -_rank(each)):
            chart = self._charts[service]
            if chart.tried is not None:
                chart.news |= {Change.NETWORK}
            sight = self._lookout.glance(service, chart, now)
            service.progress.fire()
            if sight.frames is Frames.TURNING:
                self._wait(service, chart, decide(chart, sight, now))
            elif sight.has_way_out:
                self._fail_over(service, chart, sight)
            else:
                self.touch(service)

    def port_changed(self, port: Port, services: list[Service], *, is_up: bool) -> None:
        """A switch turns frames aside or back by its own port, before or after the link changes."""
        is_first_back = is_up and port in self._topology.faulty_link_ports
        now = self._scheduler.now
        for service in (x for x in services if x.spec is not None and x.spec.fast_reroute):
            chart = self._charts[service]
            if is_first_back and chart.broken_since < math.inf:
                chart.calm_until = now + times.FAR_END
            if now >= chart.broken_since + times.HOLD_OFF or chart.broken_since == math.inf:
                self.touch(service)

    def tell(self, change: Change) -> None:
        """To those that have been waiting for it."""
        for service in self._listeners.take(change):
            note_news(chart := self._charts[service], change, self._scheduler.now)
            if chart.attempt is None:  # Or else its end brings the next look.
                self.touch(service)

    def switch_ready(self, dpid: int, services: list[Service]) -> None:
        """Its services need no failover at once, and after a restart each has many switches."""
        for service in services:
            self.touch(service)
        if dpid not in self._arrived:
            self._arrived.add(dpid)
            self._expect_switches()
            self.tell(Change.ONE_MORE_SWITCH)
        self.tell(Change.NETWORK)

    def requested(self, service: Service, setback: Setback | None) -> None:
        """A request has planned it anew, and has done all that it could."""
        chart = self._charts[service]
        chart.setback, chart.tried, chart.failures = setback, None, 0
        chart.was_placed_early = chart.may_do_better = False

    def forget(self, service: Service) -> None:
        self._queue.discard(service)
        self._listeners.forget(service)
        if chart := self._charts.pop(service, None):
            self.reports.forget(service, chart)
            self._attempts.abandon(service, chart)
            self.reconsider(chart.partners)
            self.tell(Change.ENDS)
            self._looked.fire()

    # Questions

    def status(self, service: Service) -> Status:
        return self.reports.status(service)

    def setback(self, service: Service) -> Setback | None:
        return self._charts[service].setback if service in self._charts else None

    async def until_quiet(self, services: Iterable[Service]) -> None:
        """Wait until all that can be done for these services has been done."""
        async for service in self._scheduler.pace(self._registry.with_parts(services)):
            await self._until_at_rest(service)
            while (way := self._transports.way_of(service)) and not self._is_at_rest(way):
                await self._until_at_rest(way)
                await self._until_at_rest(service)
            if service.stitches:
                for segment in own_segments(self._registry, service):
                    await self._until_at_rest(segment)
                await self._stitcher.refresh(service)
                await self._until_at_rest(service)
                await self._stitcher.until_settled(service)
        await self.reports.until_told()

    async def hasten(self, transport: Service, is_enough: Callable[[], object]) -> None:
        """A rider waits for it, and may hold the very turn that it would wait for in the queue."""
        for _ in range(_MOST_HASTENINGS):
            if transport.spec is None or is_enough():
                return
            chart, active = self._charts[transport], transport.active
            if active and not self._reconciler.is_at_rest(active.ingress):
                await self._reconciler.until_at_rest(active.ingress, transport.progress)
                continue
            if chart.attempt is None:
                need = self._lookout.need(transport, chart)
                if need is None or (need == chart.tried and not chart.news & chart.awaits):
                    return
                is_lost = active and health.dead_end(self._topology, active)
                action = Action.REPAIR if is_lost else Action.IMPROVE
                priority = Priority.REPAIR if is_lost else self._scheduler.priority
                chart.was_placed_early = active is None and not self._are_all_here()
                self._attempts.start(transport, chart, action, need, priority)
                self._wait(transport, chart, Step(None, math.inf))
            attempt = chart.attempt
            await transport.progress.until(lambda: chart.attempt is not attempt or is_enough())  # noqa: B023

    def _is_at_rest(self, service: Service) -> bool:
        return service not in self._charts or self._charts[service].is_at_rest

    async def _until_at_rest(self, service: Service) -> None:
        await self._looked.until(partial(self._is_at_rest, service))
        await self._lifecycle.until_cleared(service)

    async def until_switches_are_here(self) -> None:
        while (left := self._lookout.switches_due - self._scheduler.now) > 0:
            await self._scheduler.wait(self._looked, lambda: not self._lookout.switches_due, left)

    # Steps

    async def _work(self, line: Priority) -> None:
        queue, searching = self._queue, self._searching.get(line, {})

        def may_go_on() -> bool:
            """Capacity goes to the higher priority, whichever search would have ended first."""
            rank = queue.top_rank(line)
            has_room = len(searching) < _SEARCHES_AT_A_TIME
            return rank in (None, _FIRST) or (
                has_room and all(x <= (rank or 0) for x in searching.values())
            )

        while True:
            await queue.until_any(line)
            await (self._scheduler.give_way() if line > Priority.REPAIR else pause())
            for done in count(1):
                await queue.changed[line].until(may_go_on)
                if (service := queue.pop(line)) is None:
                    break
                try:
                    self._tend(service, line)
                except Exception as error:
                    self._scheduler.on_bug(error)
                    queue.add_at(self._scheduler.now + times.FIRST_RETRY, service, _LOOKS)
                if done % _STEPS_AT_A_TIME == 0:
                    self._looked.fire()
                    await pause()
            self._looked.fire()

    def _tend(self, service: Service, line: Priority) -> None:
        chart, now = self._charts[service], self._scheduler.now
        self._follow_partners(service, chart)
        self._follow_setting(service, chart)
        self._stitcher.follow_settings(service)
        while True:
            came_first = any(chart.came_at < self._charts[x].came_at for x in chart.partners)
            sight = self._lookout.look(service, chart, now, came_first=came_first)
            step = decide(chart, sight, now)
            if step.due > now or step.action is None or _LINES.get(step.action, line) is not line:
                break
            self._take(step.action, service, chart, sight, line)
            if step.action in _LINES and chart.attempt and chart.idle_since == math.inf:
                # With nothing to retire meanwhile, the attempt's end can bring the next look.
                return self._wait(service, chart, Step(None, math.inf))
            if step.action in _LINES:
                line = _LOOKS  # It has had its turn.
        self._wait(service, chart, step)
        if sight.frames is Frames.LOST or not (
            sight.frames is Frames.TURNING or sight.awaits_ingress
        ):
            self._report(service, chart, sight)
        return None

    def _take(
        self, action: Action, service: Service, chart: Chart, sight: Sight, line: Priority
    ) -> None:
        if action is Action.FAIL_OVER:
            self._fail_over(service, chart, sight)
        elif action is Action.ABANDON:
            self._attempts.abandon(service, chart)
        elif action is Action.FINISH_MOVE:
            if sight.frames is Frames.CARRIED and chart.broken_since < math.inf:
                self._measure_gap(service, max(chart.touched_at - chart.broken_since, 0))
            self._lifecycle.finish_move(service)
        elif action is Action.TRY_AGAIN:
            chart.tried, chart.in_need_since = None, math.inf
        elif action is Action.RETIRE:
            self._lifecycle.retire(service)
        else:
            is_placing = action is Action.PLACE or chart.may_do_better
            if is_placing and service.spec and not service.spec.pinned:
                chart.was_placed_early = not self._are_all_here()
            self._searching[line][service] = _rank(service)
            priority = Priority.REPAIR if action is Action.REPAIR else Priority.TIDYING
            self._attempts.start(service, chart, action, sight.need, priority)

    def _wait(self, service: Service, chart: Chart, step: Step) -> None:
        """For its turn, or until its step is due, and for whatever would bring that sooner."""
        action, due, chart.is_at_rest = step
        self.reports.outdate(service, chart)
        if action is None:
            self._queue.discard(service)
        else:
            line = _LINES.get(action, _LOOKS)
            rank = _FIRST if action is Action.RETIRE else _rank(service)
            if due > self._scheduler.now:
                self._queue.add_at(due, service, line, rank)
            else:
                self._queue.add(service, line, rank)
        awaits_switches = action is not None and due == self._lookout.switches_due
        self._listeners.enrol(service, chart, awaits_switches=awaits_switches)

    def _part_changed(self, part: Service) -> None:
        """One cut may hit hundreds of them, which is one piece of news."""
        lan = self._registry.find(part.holder)
        if lan is not None and lan.spec is not None and lan not in self._queue:
            self._charts[lan].is_at_rest = False
            self._queue.add_at(self._scheduler.now + times.GATHER_PARTS, lan, _LATER_LOOKS)

    def _searched(self, service: Service) -> None:
        service.progress.fire()
        for line, searching in self._searching.items():
            if searching.pop(service, None) is not None:
                self._queue.changed[line].fire()

    def _attempt_ended(self, service: Service) -> None:
        self.touch(service)
        if service.holds_riders_back:
            self.reconsider(self._transports.riders_of(service))
        if service.spec is not None and self._scheduler.has_more(Priority.REPAIR):
            sight = self._lookout.glance(service, self._charts[service], self._scheduler.now)
            if sight.frames is Frames.CARRIED:
                self._queue.add(service, _LATER_LOOKS, _FIRST)

    def _fail_over(self, service: Service, chart: Chart, sight: Sight) -> None:
        active, backup = service.in_use
        why = health.dead_end(self._topology, active)
        priority = Priority.URGENT if sight.frames is Frames.LOST else Priority.REPAIR
        self._lifecycle.adopt(service, [backup, active], priority)
        chart.untold += ((Kind.FAILED_OVER, active.circuit, backup.circuit, why),)

    def _measure_gap(self, service: Service, gap: float) -> None:
        if service.carrier not in (None, service.active):
            by_backup = service.carrier is service.backup
            self._send(Measure("failover_seconds" if by_backup else "reroute_seconds", gap))

    def _report(self, service: Service, chart: Chart, sight: Sight) -> None:
        assert service.spec is not None
        for kind, old, new, why in chart.untold:
            self.reports.note_move(service, Move(kind, old, new, str(why)))
        for former, stitch, need in chart.restitched:
            self.reports.note_restitching(service, Kind.MOVED, former, stitch, str(need))
        chart.untold = chart.restitched = ()
        for live in service.in_use:
            self._checks.enrol(live, service.spec.mtu)
            self._checks.request(live)
        if sight.need is None and not chart.attempt:
            chart.setback, chart.tried, chart.failures = None, None, 0
        status = self.reports.review(service, chart)
        if not self._is_passing(service, chart, sight, status):
            if status is not RESERVED:
                self.reports.note_state(service, chart, status)
            if isinstance(service.spec, SegmentSpec):
                self._on_segment(service)

    def _is_passing(self, service: Service, chart: Chart, sight: Sight, status: Status) -> bool:
        """Whether the status is about to change, and so not worth an event."""
        active = service.active
        if status is BEING_CHECKED or (sight.is_being_switched and sight.frames is not Frames.LOST):
            return True
        if service.is_lan:
            return any(
                self._charts[x].reported is None for x, _ in self._registry.parts_of(service.name)
            )
        if live := service.stitch:
            is_on_its_way = (x.is_awaited or x.has_reached(Phase.BUILT) for x in live.parts)
            is_unheard = (not (x.report or x.contact.trouble) for x in live.parts)
            is_held_up = (
                any(x.contact.trouble for x in live.parts) or self._builder.site.saver.failure
            )
            is_coming = (all(is_on_its_way) and not is_held_up) or any(is_unheard)
            return status.state is State.PENDING and is_coming
        if active is None or service.is_astray:
            return chart.setback is None and status.state is not State.DISABLED
        if chart.calm_until and status.state is State.DOWN:
            return health.is_detoured(self._topology, active, sure=False)
        if chart.reported is None and not self._topology.ready.issuperset(active.dpids):
            return sight.frames is not Frames.LOST  # Its switches are coming to a new controller.
        is_awaited = chart.reported is None or sight.awaits_ingress
        return is_awaited and bool(active.ingress.unsettled or active.transit.unsettled)

    def _follow_partners(self, service: Service, chart: Chart) -> None:
        """They look again when it has moved or failed, or when who they are has changed."""
        found = self._diversity.partners(service.name, service.spec)
        if found or chart.partners:
            before, partners = chart.partners, [each for each in found if each.spec is not None]
            working = next(iter(self._diversity.working(service)), None)
            chart.came_at = chart.came_at if working is chart.working else next(self._order)
            if (partners, working) != (before, chart.working):
                chart.partners, chart.working = partners, working
                self.reconsider(dict.fromkeys(before + partners))

    def _follow_setting(self, service: Service, chart: Chart) -> None:
        """A service's first look for a better path waits its whole time."""
        seconds = service.spec.revert_after_s if service.spec and not service.rides else None
        if seconds != chart.revert_after_s:
            chart.revert_after_s = seconds
            chart.revert_at = math.inf if seconds is None else self._scheduler.now + seconds

    def _are_all_here(self) -> bool:
        return self._arrived >= self._topology.network.switch_with_dpid.keys()

    def _expect_switches(self) -> None:
        """While they are still connecting, a path that is found may be a poor one."""
        self._lookout.switches_due = self._scheduler.now + times.ARRIVAL
        if self._are_all_here():
            self._lookout.switches_due = 0
            self.tell(Change.ALL_SWITCHES)
            self._looked.fire()


def _rank(service: Service) -> int:
    return service.spec.priority if service.spec else 0
