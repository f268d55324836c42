"""Sends a probe out of each port, to see where it comes in, and measures the cables so found."""

from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterable, Mapping
from contextlib import asynccontextmanager, suppress

from pwe3app.control.links.sizing import Inconclusive, Sizer
from pwe3app.control.stepping.commands import Change, Disconnected, Frame, Inject, Send, Write
from pwe3app.control.stepping.tasks import Lock, Scheduler, Signal
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet
from pwe3app.forwarding.probing.links import BARE, Cover, Journey, Probes, listening_rules
from pwe3app.forwarding.rules import Port

_ROUNDS = 4
_ROUND_SECONDS = 0.2
_SIZINGS_AT_A_TIME = 8


class CableSearch:
    """One search. It has a key of its own, so a probe that a customer kept is useless later."""

    def __init__(self, scheduler: Scheduler, send: Send, reconciler: Reconciler, key: int) -> None:
        self.reached: defaultdict[Port, set[Port]] = defaultdict(set)
        """Where each port's probes came in."""
        self.deaf: set[int] = set()
        """The switches that did not take the rules which listen for probes."""
        self._scheduler = scheduler
        self._send = send
        self._reconciler = reconciler
        self._probes = Probes(key)
        self._sizer = Sizer(scheduler, send, self._probes)
        self._sizings = Lock(_SIZINGS_AT_A_TIME)

    def take(self, at: Port, frame: bytes) -> bool:
        """False if the frame is not one of this search's probes."""
        probe = self._probes.read(frame)
        if probe is not None:
            self._sizer.heard(probe)
            if probe.journey is Journey.ACROSS:
                self.reached[probe.sender].add(at)
        return probe is not None

    @asynccontextmanager
    async def listening(self, dpids: Collection[int]) -> AsyncIterator[None]:
        """The rules are there only inside this context. They also keep probes out of services."""
        reconciler, progress, rules = self._reconciler, Signal(), listening_rules()
        ours = {
            dpid: RuleSet([(dpid, rule) for rule in rules], progress.fire)
            for dpid in dpids
            if reconciler.manages(dpid)
        }
        # The reconciler would clear a switch that is not in the file of all else under our cookie.
        strangers = [dpid for dpid in dpids if dpid not in ours]
        try:
            for each in ours.values():
                reconciler.want(each)
            self.deaf = await self._write(strangers, [Change(None, rule) for rule in rules])
            await progress.until(lambda: all(map(reconciler.is_at_rest, ours.values())))
            self.deaf |= {dpid for dpid, each in ours.items() if each.unsettled}
            yield
        finally:
            for each in ours.values():
                reconciler.withdraw(each)
            removal = self._ask(strangers, [Change(rule, None) for rule in rules])
        await self._failures(removal)
        await progress.until(lambda: all(map(reconciler.is_at_rest, ours.values())))

    async def probe(self, senders: Mapping[Port, Cover]) -> None:
        by_switch: defaultdict[int, list[Frame]] = defaultdict(list)
        for port, cover in senders.items():
            probes = (self._probes.across(port, each) for each in dict.fromkeys((BARE, cover)))
            by_switch[port.dpid] += (Frame(port.number, data) for data in probes)
        for _ in range(_ROUNDS):
            for dpid, frames in by_switch.items():
                self._send(Inject(dpid, frames))
            await self._write(by_switch, [])  # A busy switch has sent them by now.
            await self._scheduler.sleep(_ROUND_SECONDS)

    async def mtu(self, senders: Mapping[Port, Cover]) -> int | None:
        """Of the cable that leaves by these ports."""
        sizes = []
        async with self._sizings:
            for port, cover in senders.items():
                with suppress(Inconclusive):
                    sizes.append(await self._sizer.measure(port, Journey.ACROSS, cover))
        return min(filter(None, sizes), default=None)

    async def _write(self, dpids: Iterable[int], changes: list[Change]) -> set[int]:
        return await self._failures(self._ask(dpids, changes))

    def _ask(self, dpids: Iterable[int], changes: list[Change]) -> list[Write]:
        writes = [Write(dpid, changes) for dpid in dpids]
        for write in writes:
            self._send(write)
        return writes

    async def _failures(self, writes: list[Write]) -> set[int]:
        failed = {write.dpid for write in writes}
        for write in writes:
            with suppress(Disconnected):
                if not await write.reply:
                    failed.discard(write.dpid)
        return failed
