"""One try at giving a service better circuits, and what is to follow if it comes to nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from pwe3app.control.building.build import Build
from pwe3app.control.building.builder import Builder, Refusals
from pwe3app.control.building.route_finder import Aim
from pwe3app.control.errors import Conflict, GaveUp, Refused, RulesRefused, Scarce
from pwe3app.control.journal.entries import Kind
from pwe3app.control.peers.stitcher import Deals
from pwe3app.control.services import health
from pwe3app.control.services.leftovers import Leftovers
from pwe3app.control.services.reasons import Cause, Change, Hindrance, Reason, Setback
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.stepping import times
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.upkeep.chart import Attempt, Chart
from pwe3app.control.upkeep.decision import Action

_DOUBLINGS_FOR_ROOM = 3
"""Whoever frees room says so. The timer is only for room that another attempt held for a moment."""


class _Searching(NamedTuple):
    """An attempt is started in its turn, which is over once it has reserved."""

    on_end: Callable[[], None]

    async def __aenter__(self) -> None:
        pass

    async def __aexit__(self, *_: object) -> None:
        self.on_end()


@dataclass(eq=False)
class Attempts:
    _scheduler: Scheduler
    _registry: Registry
    _builder: Builder
    _leftovers: Leftovers
    _on_searched: Callable[[Service], None]
    _on_end: Callable[[Service], None]

    def start(
        self,
        service: Service,
        chart: Chart,
        action: Action,
        need: Reason | None,
        priority: Priority,
    ) -> None:
        spec, now = service.spec, self._scheduler.now
        assert spec is not None
        aim, shunned = Aim.MEND, frozenset[str]()
        if action is Action.REVERT or need is None:
            aim, need, shunned = (
                Aim.REVERT,
                Reason(Cause.WELL_AGAIN),
                self._restless(service, chart),
            )
        else:
            if need.cause is Cause.OVERFULL:
                aim = Aim.GROW
            elif chart.may_do_better and action is not Action.REPAIR:
                aim = Aim.IMPROVE
            chart.tried, chart.news, chart.may_do_better = need, frozenset(), False
            chart.in_need_since = now
        build = Build(self._builder.site, service, spec, aim, shunned)
        task = self._scheduler.start(self._run(chart, build, need), priority)
        chart.attempt = Attempt(task, build, action is Action.REPAIR)

    def abandon(self, service: Service, chart: Chart) -> None:
        """It gives back what it held, and counts as never made."""
        if chart.attempt is not None:
            (task, build, _), chart.attempt, chart.tried = chart.attempt, None, None
            self._scheduler.stop(task)
            build.cancel()
            self._on_searched(service)

    def _restless(self, service: Service, chart: Chart) -> frozenset[str]:
        """What has not been well for long enough. The next look is when the first of it has."""
        if service.active is None:  # It crosses other domains, whose past is not known.
            chart.revert_at = math.inf
            return frozenset()
        seconds, route = chart.revert_after_s or 0, service.active.circuit.route
        own = route.link_names.union(step.node for path in route for step in path.steps)
        well_since, now = self._builder.site.topology.well_since, self._scheduler.now
        due = {
            x: at + seconds for x, at in well_since.items() if at + seconds > now and x not in own
        }
        chart.revert_at = min(due.values(), default=math.inf)
        return frozenset(due)

    async def _run(self, chart: Chart, build: Build, need: Reason) -> None:
        service, builder, was_tight = build.service, self._builder, self._is_tight_for(build)
        stitch = service.stitch
        try:
            if service.claims is None:
                build.claims = self._registry.claim(service, build.spec)
                self._registry.move_claims(service, build.claims)
            await builder.site.stitcher.with_deals(partial(self._build, build))
            self._note_move(chart, build, need)
            if stitch and service.stitch and service.stitch is not stitch:
                chart.restitched += ((stitch.stitch, service.stitch.stitch, need),)
            setback = build.setback
        except Exception as error:
            (failure,) = error.by_name.values() if isinstance(error, Refusals) else [error]
            if not isinstance(failure, Refused):
                self._scheduler.on_bug(failure)
                failure = GaveUp("an internal error; see the log")
            build.failures.append(failure)
            setback = Setback(Hindrance.REFUSED, str(failure))
        build.cancel()
        self._shed_flawed_backup(service)
        if service.number:
            service.holds_riders_back = await builder.site.boarding.holds_riders_back(service)
        self._note_outcome(
            chart, build, setback, is_revert=need.cause is Cause.WELL_AGAIN, was_tight=was_tight
        )
        self._on_searched(service)
        self._on_end(service)

    async def _build(self, build: Build, deals: Deals) -> None:
        service, build.deals = build.service, deals
        await self._builder.prepare([build], _Searching(partial(self._on_searched, service)))
        with self._builder.switching([service]):
            await self._builder.switch_over([build])

    def _note_outcome(
        self,
        chart: Chart,
        build: Build,
        setback: Setback | None,
        *,
        is_revert: bool,
        was_tight: bool,
    ) -> None:
        kinds = {type(each) for each in build.failures}
        awaits = {Change.NETWORK}
        if was_tight or self._is_tight_for(build):
            awaits.add(Change.BANDWIDTH)
        if Scarce in kinds:
            awaits.add(Change.NUMBERS)
            # Rules that may carry its frames go only if no others have made room in the meantime.
            has_waited = Change.NUMBERS in chart.awaits and chart.retry_at <= self._scheduler.now
            if has_waited or not build.service.is_astray:
                self._leftovers.let_go(build.service)
        if Conflict in kinds:
            awaits.add(Change.ENDS)
        was_denied = build.deal is not None and build.deal.was_denied
        if build.deal:  # What its own segments have just given back must not wake it.
            awaits = {Change.PEERS, Change.NETWORK, *(() if was_denied else awaits)}
        is_untold = not kinds.isdisjoint((GaveUp, RulesRefused)) or bool(build.deal and kinds)
        doublings = min(chart.failures + _DOUBLINGS_FOR_ROOM * (not is_untold), 10)
        wait = min(times.FIRST_RETRY * 2**doublings, times.LONGEST_RETRY)
        again = self._scheduler.now + wait if is_untold or len(awaits) > 1 else math.inf
        chart.attempt, chart.failures = None, chart.failures + 1
        if not is_revert:
            chart.setback, chart.awaits, chart.retry_at = setback, frozenset(awaits), again
        elif was_denied:
            chart.revert_at = chart.rests_until = self._scheduler.now + times.LONGEST_RETRY
        elif kinds:
            chart.revert_at = min(chart.revert_at, again)

    def _is_tight_for(self, build: Build) -> bool:
        """If not, no bandwidth that others give back can help it."""
        bandwidth = self._builder.site.holdings.bandwidth
        mbps = bandwidth.needed_by(build.service, build.spec)
        return bool(mbps and build.service.number) or bandwidth.is_tight_for(mbps)

    def _shed_flawed_backup(self, service: Service) -> None:
        site = self._builder.site
        if service.backup and not health.may_stand_by(site.topology, service.backup):
            site.lifecycle.adopt(service, service.in_use[:1])

    def _note_move(self, chart: Chart, build: Build, need: Reason) -> None:
        whole = self._builder.site.boarding.transports.over_real_links
        old, new = ([*whole(each), None, None] for each in (build.before or [], build.circuits))
        at = int(old[0] is new[0])
        if old[0] and new[0] and (taken := new[at]) and taken is not old[at]:
            is_for_detours = new[0].detours != old[0].detours and new[0].route == old[0].route
            kind = Kind.NEW_BACKUP if at else Kind.NEW_DETOURS if is_for_detours else Kind.MOVED
            chart.untold += ((kind, old[at], taken, need),)
