"""Checks each path with real frames, once for all the circuits that share its hops and shape.

A new path is checked at once, and its services wait for the verdict. When many come together, as
in bulk work or after a cut, only the first are. The others are taken at the switches' word
until their turn comes, so that checks slow nothing down.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from weakref import WeakKeyDictionary, WeakValueDictionary

from pwe3app.control.checks.courier import Courier
from pwe3app.control.checks.inquiry import Inquiry
from pwe3app.control.links.sizing import Inconclusive
from pwe3app.control.services import health
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.verdict import Verdict
from pwe3app.control.stepping.tasks import Scheduler, Signal
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.rules import Port

AT_ONCE = 12
_AT_ONCE_EACH_SECOND = 2
_BATCH = 40
"""Checks that run together share their writes, and each write costs a switch a round."""
_BATCH_SECONDS = 0.1
_REST = 3
"""How many times as long as a batch took the switches are left alone after it."""
_CALM_SECONDS = 0.5
_CALM_SECONDS_PER_CHECK = 0.001
"""A large request goes on for a while after its last path, to store and to answer."""
_LONGEST_WAIT_SECONDS = 10.0
RECHECK_SECONDS = 5.0
SHUN_SECONDS = 60.0
"""How long a lossy path that no service uses is remembered."""

Verdicts = Mapping[Hashable, Verdict]


class PathChecks:
    """``on_news`` is given each service whose verdict has changed or is due again.

    ``on_hope`` is called when a lossy path is forgotten, and so worth another try.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        topology: Topology,
        holdings: Holdings,
        saver: Saver,
        courier: Courier,
        on_news: Callable[[Service], None],
        on_hope: Callable[[], None],
        final: Verdicts | None = None,
    ) -> None:
        """With ``final`` verdicts, as in a dry run, no path is checked."""
        self._final = final
        self._scheduler = scheduler
        self._topology = topology
        self._holdings = holdings
        self._saver = saver
        self._courier = courier
        self._on_news = on_news
        self._on_hope = on_hope
        self._verdicts: WeakValueDictionary[Hashable, Verdict] = WeakValueDictionary(final or {})
        """A verdict lasts as long as a circuit or a timer has it."""
        self._failing: WeakKeyDictionary[Verdict, object] = WeakKeyDictionary()
        """The kinds that failed last time. While they stay the same, the place is not sought."""
        self._running: set[Verdict] = set()
        self._queued: dict[Verdict, LiveCircuit] = {}
        self._ended = Signal()
        self._allowance_from = self._last_new = scheduler.now - AT_ONCE

    def enrol(self, live: LiveCircuit, mtu: int) -> Verdict:
        """Give the circuit the verdict of its path, which may be known already."""
        if live.verdict is None:
            self._last_new = self._scheduler.now
            lanes = live.circuit.lanes
            ports = lanes[0].ports[1:-1] + lanes[1].ports[1:-1]
            ports = ports or live.ports  # It stays within one switch.
            key = (ports, lanes[0].shape, lanes[1].shape, mtu)
            live.verdict = self._verdicts.get(key)
            if live.verdict is None:
                live.verdict = self._verdicts[key] = Verdict(frozenset(ports), mtu)
        return live.verdict

    def restore(self, live: LiveCircuit, mtu: int, *, passed: bool) -> None:
        verdict = self.enrol(live, mtu)
        if verdict.reason is None:
            verdict.has_passed = passed
            verdict.is_due = verdict.is_awaited = not passed

    def losses_known(self) -> Verdicts:
        """Copies of the verdicts that found a loss."""
        lossy = ((key, each) for key, each in self._verdicts.items() if each.reason)
        return {key: replace(each, is_due=False) for key, each in lossy}

    def request(self, live: LiveCircuit, mtu: int) -> None:
        """Have the circuit's path checked if that is due, as soon as no repair is under way."""
        verdict = self.enrol(live, mtu)
        if self._may_start(verdict, live):
            if verdict.is_awaited and self._take_allowance():
                self._start(verdict, live, gives_way=True)
            else:
                self._queue(verdict, live)

    async def until_checked(self, circuits: list[LiveCircuit]) -> None:
        """For enrolled circuits that are about to take frames. It waits for no queued check."""
        verdicts = [live.verdict for live in circuits if live.verdict]
        for verdict, live in zip(verdicts, circuits, strict=True):
            if self._may_start(verdict, live) and self._take_allowance():
                self._start(verdict, live, gives_way=False)
        since = self._scheduler.now
        await self._ended.until(lambda: self._running.isdisjoint(verdicts))
        # Waiting earns no allowance, or on slow switches every request would wait for a check.
        now = self._scheduler.now
        self._allowance_from = min(self._allowance_from + now - since, now)
        self.put_off(circuits)

    def put_off(self, circuits: list[LiveCircuit]) -> None:
        """Their services are not to wait. Any check that is due is queued once they are in use."""
        self._last_new = self._scheduler.now
        for verdict in filter(None, (live.verdict for live in circuits)):
            verdict.is_awaited = False

    def doubt(self, ports: Iterable[Port]) -> None:
        """The link at these ports has come back or changed its MTU, so its paths are due again."""
        ports = frozenset(ports)
        for verdict in list(self._verdicts.values()):
            if not ports.isdisjoint(verdict.ports):
                self._reopen(verdict)

    def check_again(self, live: LiveCircuit) -> None:
        if live.verdict is not None:
            self._reopen(live.verdict)
            self._on_news(live.service)

    def _reopen(self, verdict: Verdict) -> None:
        verdict.is_due = True
        self._failing.pop(verdict, None)

    def _may_start(self, verdict: Verdict, live: LiveCircuit) -> bool:
        is_under_way = verdict in self._running or verdict in self._queued
        if not verdict.is_due or is_under_way or not self._can_be_checked(live):
            return False
        # A switch that answers no test at all is taken at the file's word, and so are its paths.
        if self._final is None and all(dpid in self._topology.found for dpid in live.dpids):
            return True
        verdict.is_awaited = False
        return False

    def _can_be_checked(self, live: LiveCircuit) -> bool:
        topology = self._topology
        return not (
            live.is_dropped
            or live.transit.unsettled
            or health.path_fault(topology, live)
            or not topology.ready.issuperset(live.dpids)
        )

    def _take_allowance(self) -> bool:
        """A token bucket, kept as the time at which it would have been empty."""
        now, cost = self._scheduler.now, 1 / _AT_ONCE_EACH_SECOND
        start = max(self._allowance_from, now - AT_ONCE * cost)
        has_one = start + cost <= now
        self._allowance_from = start + cost * has_one
        return has_one

    def _start(self, verdict: Verdict, live: LiveCircuit, *, gives_way: bool) -> None:
        self._running.add(verdict)
        self._scheduler.start(self._check(verdict, live, gives_way))

    def _queue(self, verdict: Verdict, live: LiveCircuit) -> None:
        verdict.is_awaited = False
        self._last_new = self._scheduler.now
        if not self._queued:
            self._scheduler.start(self._work_off_the_queue())
        self._queued[verdict] = live

    async def _work_off_the_queue(self) -> None:
        scheduler = self._scheduler
        while True:
            await self._until_calm()
            await scheduler.after_rush()
            began, batch = scheduler.now, list(islice(self._queued, _BATCH))
            for verdict in batch:
                self._start(verdict, self._queued.pop(verdict), gives_way=False)
            if not self._queued:
                return
            await self._ended.until(partial(self._running.isdisjoint, batch))
            await scheduler.sleep(min(_REST * (scheduler.now - began), _LONGEST_WAIT_SECONDS))

    async def _until_calm(self) -> None:
        """Until no new circuits have come for a while. They cannot hold checks up for ever."""
        scheduler = self._scheduler
        deadline = scheduler.now + _LONGEST_WAIT_SECONDS
        calm = _CALM_SECONDS
        while scheduler.now < min(self._last_new + calm, deadline):
            await scheduler.sleep(_BATCH_SECONDS)
            calm = _CALM_SECONDS + min(len(self._queued) * _CALM_SECONDS_PER_CHECK, 2)

    async def _check(self, verdict: Verdict, live: LiveCircuit, gives_way: bool) -> None:
        before = (verdict.losses, verdict.is_awaited)
        if gives_way:
            await self._scheduler.after_rush()
        verdict.is_due = False
        try:
            await self._judge(verdict, live)
            is_settled = verdict.reason is None
        except Inconclusive:
            is_settled = False
        finally:
            verdict.is_awaited = False
            self._running.discard(verdict)
            self._ended.fire()
        if not is_settled:
            self._scheduler.later(RECHECK_SECONDS, partial(self._recheck, verdict))
        if verdict.is_due or before != (verdict.losses, False):
            self._tell(verdict)

    async def _judge(self, verdict: Verdict, live: LiveCircuit) -> None:
        if not self._can_be_checked(live):
            verdict.is_due = True  # Another circuit may stand in for this one.
            return
        spawn, lanes = self._scheduler.spawn, live.circuit.lanes
        ways = [Inquiry(self._courier, self._topology, live, each, verdict.mtu) for each in lanes]
        tests = [spawn(way.kinds_failing()) for way in ways]
        failing = [await test for test in tests]
        if self._failing.get(verdict) == failing:
            return
        lossy = zip(ways, lanes, failing, strict=True)
        for search in [spawn(way.follow(len(lane.hops))) for way, lane, kinds in lossy if kinds]:
            await search
        if any(failing) and not self._can_be_checked(live):
            raise Inconclusive("the path broke meanwhile, which is not for a check to report")
        verdict.losses = (tuple(ways[0].losses), tuple(ways[1].losses))
        self._failing[verdict] = verdict.reason and failing
        if verdict.has_passed != (verdict.reason is None):
            verdict.has_passed = verdict.reason is None
            for service in self._users(verdict):
                self._saver.changed(service)

    def _recheck(self, verdict: Verdict) -> None:
        if self._users(verdict) or verdict.reason is None:
            verdict.is_due = True
            self._tell(verdict)
        else:
            self._scheduler.later(SHUN_SECONDS, partial(self._forgive, verdict))

    def _forgive(self, verdict: Verdict) -> None:
        self._reopen(verdict)
        self._tell(verdict)
        self._on_hope()

    def _tell(self, verdict: Verdict) -> None:
        for service in self._users(verdict):
            self._on_news(service)

    def _users(self, verdict: Verdict) -> list[Service]:
        nearby = min(map(self._holdings.circuits_at, verdict.ports), key=len)
        same = (live for live in nearby if live.verdict is verdict)
        return list({live.service: None for live in same if live in live.service.in_use})
