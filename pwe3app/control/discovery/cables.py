"""Sends a probe out of each port, to see where it comes in, and measures the cables so found."""

from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager, suppress

from pwe3app.control.links.sizing import SIZINGS_AT_A_TIME, Sizer
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Change, Disconnected, Frame, Write
from pwe3app.control.stepping.tasks import Lock, Signal
from pwe3app.control.switches.probes import Inconclusive, Probe, Probes
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet
from pwe3app.forwarding.probing.links import BARE, Cover, across, is_echo, listening_rules
from pwe3app.forwarding.rules import Port


class CableSearch:
    def __init__(self, probes: Probes, reconciler: Reconciler) -> None:
        self.reached: defaultdict[Port, set[Port]] = defaultdict(set)
        """Where each port's probes came in."""
        self.deaf: set[int] = set()
        """The switches that did not take the rules which listen for probes."""
        self._probes = probes
        self._reconciler = reconciler
        self._sizings = Lock(SIZINGS_AT_A_TIME)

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
            self.deaf = await _failures(self._ask(strangers, [Change(None, x) for x in rules]))
            await progress.until(lambda: all(map(reconciler.is_at_rest, ours.values())))
            self.deaf |= {dpid for dpid, each in ours.items() if each.unsettled}
            yield
        finally:
            for each in ours.values():
                reconciler.withdraw(each)
            removal = self._ask(strangers, [Change(rule, None) for rule in rules])
        await _failures(removal)
        await progress.until(lambda: all(map(reconciler.is_at_rest, ours.values())))

    async def probe(self, senders: Mapping[Port, Cover]) -> None:
        by_switch: defaultdict[int, list[Probe]] = defaultdict(list)
        for port, cover in senders.items():
            frames = (across(port, each) for each in dict.fromkeys((BARE, cover)))
            by_switch[port.dpid] += (Probe(Frame(port.number, data)) for data in frames)
        spawn = self._probes.scheduler.spawn
        for search in [spawn(self._probe_from(*each)) for each in by_switch.items()]:
            await search

    async def mtu(self, senders: Mapping[Port, Cover], largest: int) -> int | None:
        """Of the cable that leaves by these ports."""
        sizes = []
        async with self._sizings:
            for port, cover in senders.items():
                with suppress(Inconclusive):
                    far = max(self.reached[port], key=port.__ne__)
                    sizes.append(await Sizer(self._probes, port, far, cover).measure(largest))
        return min(filter(None, sizes), default=None)

    async def _probe_from(self, dpid: int, probes: list[Probe]) -> None:
        with self._probes.volley(dpid, probes) as volley, suppress(Inconclusive):
            for seconds in times.ANSWER[:-1]:
                await volley.fire(probes[0], seconds, lag=seconds)
            await self._probes.scheduler.sleep(times.ANSWER[0])  # It may reach several ports.
        for probe, arrivals in volley.arrivals.items():
            if reached := {at for at, frame in arrivals if not is_echo(frame)}:
                self.reached[Port(dpid, probe.frame.port)] |= reached

    def _ask(self, dpids: list[int], changes: list[Change]) -> list[Write]:
        writes = [Write(dpid, changes) for dpid in dpids]
        for write in writes:
            self._probes.send(write)
        return writes


async def _failures(writes: list[Write]) -> set[int]:
    failed = {write.dpid for write in writes}
    for write in writes:
        with suppress(Disconnected):
            if not await write.reply:
                failed.discard(write.dpid)
    return failed
