"""Checks each lane with real frames: those of a path, of its backup and of its detours.

Lanes with the same hops and shape share a verdict. Of many that are due together, frames go through
just enough to cross every hop of them all: the same link, with the same headers and function.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from weakref import WeakValueDictionary

from pwe3app.control.checks.courier import Courier
from pwe3app.control.checks.inquiry import Inquiry
from pwe3app.control.services import health
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.verdict import Loss, Verdict
from pwe3app.control.stepping import times
from pwe3app.control.stepping.queue import WorkQueue
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.store import Record
from pwe3app.control.switches.probes import Inconclusive
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Port
from pwe3app.forwarding.templates.shape import Shape

_AT_A_TIME = 100
"""Checks that run together share their writes, and each write costs a switch a round."""
_WORKERS = (Priority.REQUEST, Priority.BULK, Priority.TIDYING)

_Key = tuple[tuple[Port, ...], Shape, int]
Verdicts = Mapping[_Key, Verdict]
_Subject = tuple[LiveCircuit, Lane]
"""A lane through which a verdict's frames can be sent, and its circuit."""


@dataclass(eq=False)
class PathChecks:
    _scheduler: Scheduler
    _topology: Topology
    _saver: Saver
    _courier: Courier
    _on_news: Callable[[Service], None]
    """Given each service whose verdicts have changed or are due again."""
    _on_hope: Callable[[], None]
    """Called when a lossy lane is mended or forgotten, and so worth another try."""
    _final: Verdicts | None
    """Given in a dry run, where nothing is checked."""

    def __post_init__(self) -> None:
        self._verdicts = WeakValueDictionary(self._final or {})
        """A verdict lasts as long as a circuit or the queue has it."""
        self._queue: WorkQueue[Verdict] = WorkQueue(self._scheduler)
        self._subjects: dict[Verdict, _Subject] = {}
        """Of those that are queued or being checked."""
        self._shown: dict[Hashable, tuple[int, float]] = {}
        """The MTU with which each hop was last crossed, and when."""
        self._ended = Signal()
        for priority in _WORKERS:
            self._scheduler.keep(partial(self._work, priority), priority)
        self._scheduler.keep(self._keep_reviving, Priority.ROUTINE)

    def enrol(self, live: LiveCircuit, mtu: int) -> None:
        """Give the circuit the verdicts of its lanes, which may be known already."""
        if live.has_own_path and not live.verdicts:
            keys = ((x.ports[1:-1] or x.ports, x.shape, mtu) for x in live.circuit.all_lanes)
            known = self._verdicts
            live.verdicts = tuple([known.get(x) or known.setdefault(x, Verdict(mtu)) for x in keys])
            for verdict in live.verdicts:
                verdict.circuits[live] = None

    def restore(self, live: LiveCircuit, record: Record) -> None:
        self.enrol(live, record.spec.mtu)
        for index, verdict in enumerate(live.verdicts):
            if not verdict.losses:
                verdict.has_passed = record.passed and (index < 2 or record.detours_passed)
                verdict.is_due = verdict.is_awaited = not verdict.has_passed

    def losses_known(self) -> Verdicts:
        """Copies of the verdicts that found a loss."""
        lossy = ((key, x) for key, x in self._verdicts.items() if x.losses)
        return {key: replace(x, is_due=False, circuits={}) for key, x in lossy}

    def request(self, live: LiveCircuit, priority: Priority = Priority.TIDYING) -> None:
        """Have those of the circuit's lanes checked that are due, and can be."""
        for index, verdict in enumerate(live.verdicts):
            if self._final is not None:
                verdict.is_awaited = False
                continue
            if verdict.is_shunned and live in live.service.in_use:
                verdict.is_shunned, verdict.is_due = False, True
            queued = self._queue.priority_of(verdict) if verdict.is_due else None
            if not verdict.is_due or (verdict in self._subjects and (queued or 0) <= priority):
                continue
            lane = live.circuit.all_lanes[index]
            if self._is_taken_on_trust(lane):
                verdict.is_awaited = False
            elif self._can_check(live, lane):
                self._subjects[verdict] = live, lane
                self._queue.add(verdict, priority)

    async def until_checked(self, circuits: Sequence[LiveCircuit]) -> None:
        priority = min(each for each in _WORKERS if each >= self._scheduler.priority)
        pace = partial(self._scheduler.pace, at_a_time=100)
        for _ in range(2):  # A verdict may have waited for another circuit, which has gone since.
            async for live in pace(circuits):
                self.request(live, priority)
            async for live in pace(circuits):
                await self._ended.until(partial(self._subjects.keys().isdisjoint, live.verdicts))
            circuits = [x for x in circuits if any(verdict.is_due for verdict in x.verdicts)]

    def doubt(self, ports: Iterable[Port]) -> None:
        """The link at these ports has come back or changed, so the lanes over it are due again."""
        ports = frozenset(ports)
        self._shown = {}
        doubted = [x for key, x in self._verdicts.items() if not ports.isdisjoint(key[0])]
        for verdict in doubted:
            verdict.is_due, verdict.failing = True, None
        self._tell(doubted)

    def check_again(self, live: LiveCircuit, seconds: float = times.JUST_SHOWN) -> None:
        """Its own lanes, whatever others over the same hops may show."""
        self._shown = {}
        for verdict in live.verdicts[:2]:
            verdict.failing = None
            if not seconds:
                verdict.is_due = True
            elif verdict not in self._subjects:
                self._check_later(verdict, seconds)

    def _check_later(self, verdict: Verdict, seconds: float) -> None:
        self._queue.add_at(self._scheduler.now + seconds, verdict, Priority.ROUTINE)

    def _is_taken_on_trust(self, lane: Lane) -> bool:
        """A switch that answers no test is taken at the file's word, and so are its lanes."""
        dpids = {hop.dpid for hop in lane.hops}
        return dpids <= self._topology.ready and not dpids <= self._topology.found.keys()

    def _can_check(self, live: LiveCircuit, lane: Lane) -> bool:
        """A fault that is known already is not for a check to report.

        Where detours go round a cut, the lanes that are whole still carry frames.
        """
        topology = self._topology
        may_be_detoured = any(live.circuit.detours) and topology.fault_among(live.ports)
        return not (
            live.is_dropped
            or live.transit.unsettled
            or (live.detour_rules.unsettled and lane not in live.circuit.lanes)
            or live.is_entangled
            or (not may_be_detoured and health.path_fault(topology, live))
            or topology.fault_among(lane.ports)
            or any(hop.dpid not in topology.ready for hop in lane.hops)
        )

    async def _work(self, priority: Priority) -> None:
        while True:
            await self._queue.until_any(priority)
            if priority is Priority.TIDYING:
                await self._scheduler.give_way()
            due = list(iter(partial(self._queue.pop, priority), None))
            try:
                await self._check_all(due, self._scheduler.now - _grace(priority))
            finally:
                for verdict in due:
                    self._subjects.pop(verdict, None)
                    if verdict.losses and verdict.is_due:  # Its check was cut short.
                        self._check_later(verdict, times.RECHECK)
                self._ended.fire()
                self._tell([verdict for verdict in due if verdict.is_due])

    async def _check_all(self, due: list[Verdict], since: float) -> None:
        """Those with the most to show go first. If any fails, the others speak for themselves."""
        pace = partial(self._scheduler.pace, at_a_time=100)
        hops = {x: _hops_of(self._subjects[x][1]) async for x in pace(due)}
        shown = {hop: mtu for hop, (mtu, when) in self._shown.items() if when > since}
        chosen, others = [], []
        async for verdict in pace(sorted(due, key=lambda x: (-x.mtu, -len(hops[x])))):
            verdict.is_due = False
            if not verdict.losses and all(shown.get(x, 0) >= verdict.mtu for x in hops[verdict]):
                others.append(verdict)
            else:
                chosen.append(verdict)
                shown |= {x: max(verdict.mtu, shown.get(x, 0)) for x in hops[verdict]}
        unsure = {x for verdict in await self._check(chosen) for x in hops[verdict]}
        await self._check([each for each in others if not unsure.isdisjoint(hops[each])])
        self._conclude([each for each in others if unsure.isdisjoint(hops[each])])

    async def _check(self, verdicts: list[Verdict]) -> list[Verdict]:
        """Returns those that did not pass."""
        failed = []
        for start in range(0, len(verdicts), _AT_A_TIME):
            part = verdicts[start : start + _AT_A_TIME]
            for verdict, task in [(x, self._scheduler.spawn(self._judge(x))) for x in part]:
                failed += [] if await task else [verdict]
        return failed

    async def _judge(self, verdict: Verdict) -> bool:
        live, lane = self._subjects[verdict]
        inquiry, doubt, failing = Inquiry(self._courier, live, lane, verdict.mtu), None, None
        try:
            if self._can_check(live, lane):
                failing = await inquiry.kinds_failing()
            if failing and failing != verdict.failing:
                await inquiry.follow(len(lane.hops))
        except Inconclusive as error:
            doubt = str(error)
        if failing != frozenset() and not self._can_check(live, lane):
            verdict.is_due = True  # Another circuit may stand in for this one.
            return False
        if doubt and doubt != verdict.doubt and not verdict.losses:
            verdict.doubt, verdict.is_awaited = doubt, False
            self._tell([verdict])
        elif not doubt and (not failing or failing != verdict.failing):
            verdict.failing = inquiry.losses and failing
            self._conclude([verdict], tuple(inquiry.losses))
        if doubt or verdict.losses:
            self._shown = {}
            self._check_later(verdict, times.RECHECK)
            return False
        self._shown |= dict.fromkeys(_hops_of(lane), (verdict.mtu, self._scheduler.now))
        return True

    def _conclude(self, verdicts: list[Verdict], losses: tuple[Loss, ...] = ()) -> None:
        news = [x for x in verdicts if x.doubt or (x.losses, x.has_passed) != (losses, not losses)]
        is_any_mended = not losses and any(x.losses for x in news)
        for verdict in news:
            verdict.losses, verdict.has_passed = losses, not losses
            verdict.is_awaited, verdict.doubt = False, None
        for service in self._tell(news):
            self._saver.changed(service)
        if is_any_mended:
            self._on_hope()

    async def _keep_reviving(self) -> None:
        """A lossy lane is checked again while it is in use. Otherwise it is shunned for a while."""
        while True:
            await self._queue.until_any(Priority.ROUTINE)
            is_forgiven = self._queue.top_rank(Priority.ROUTINE)
            verdict = self._queue.pop(Priority.ROUTINE)
            assert verdict is not None
            verdict.is_shunned = bool(verdict.losses) and not (
                is_forgiven or self._users([verdict])
            )
            if verdict.is_shunned:
                due = self._scheduler.now + times.SHUN
                self._queue.add_at(due, verdict, Priority.ROUTINE, rank=1)
            else:
                verdict.is_due = True
                self._tell([verdict])
            if is_forgiven:
                verdict.failing = None
                self._on_hope()

    def _tell(self, verdicts: list[Verdict]) -> list[Service]:
        services = self._users(verdicts)
        for service in services:
            self._on_news(service)
        return services

    def _users(self, verdicts: list[Verdict]) -> list[Service]:
        users = (live for verdict in verdicts for live in verdict.circuits)
        return list({x.service: None for x in users if x in x.service.in_use})


def _grace(priority: Priority) -> float:
    """A small request's lanes are all checked afresh."""
    return 0 if priority is Priority.REQUEST else times.JUST_SHOWN


def _hops_of(lane: Lane) -> list[Hashable]:
    first, *later = zip(lane.hops, _forms_of(lane.shape), strict=True)
    return [(first[0].dpid, first[1]), *((hop.dpid, hop.in_port, form) for hop, form in later)]


@lru_cache(maxsize=4096)
def _forms_of(shape: Shape) -> list[str]:
    """What each hop is given and does, whichever hops pushed those headers."""
    return [
        repr(
            (
                move,
                [(x.form, x.stows_tags) for x in (*change.arriving, *change.leaving)],
                shape[1:4],
            )
        )
        for move, change in zip(shape.moves, shape.rewrites(), strict=True)
    ]
