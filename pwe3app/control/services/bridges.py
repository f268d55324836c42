"""What the LANs' bridges have learnt. They need none of this to forward.

Trouble shows in the counters of the rules that learn, which one request to a switch gives for all
its LANs. So a loop is noticed without any frame being sent to a customer.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from pwe3app.control.journal.entries import Kind, entry
from pwe3app.control.journal.journal import Journal
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import (
    Count,
    CountAddresses,
    Counters,
    Disconnected,
    Forget,
    ReadAddresses,
    Send,
)
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.bridge import tallies_of
from pwe3app.forwarding.rules import SHARED_COOKIE
from pwe3app.model.lan import BridgeEnd, PartSpec
from pwe3app.model.selection import END_SLOTS
from pwe3app.model.service import ServiceSpec

_ENDS_PER_SECOND = 250
_MOVES_OF_A_LOOP, _ROUNDS_OF_A_LOOP = 20, 3
"""A host that moves once counts as moving only until the switch has updated its cache."""


class Learnt(NamedTuple):
    addresses: list[tuple[int, PartSpec]]
    """Each with the end where it is, as that end's own switch has it."""
    counts: dict[str, int | None]
    """By switch, with those of other sites. None if it could not be asked."""


@dataclass(slots=True)
class _Readings:
    new: int = 0
    moved: int | None = None
    restless_rounds: int = 0


@dataclass(eq=False)
class Bridges:
    _scheduler: Scheduler
    _send: Send
    _topology: Topology
    _registry: Registry
    _journal: Journal
    _on_change: Callable[[Service], None]
    _readings: dict[Service, _Readings] = field(default_factory=dict)
    _being_read: set[int] = field(default_factory=set)
    _vacated: dict[str, set[tuple[str, int]]] = field(default_factory=dict)
    """By LAN, the slots whose addresses are stale, even if another part has taken them since."""
    _untidy: dict[Service, None] = field(default_factory=dict)

    async def learnt(self, lan: Service) -> Learnt:
        tables, ends = await self._read(lan), self._ends_of(lan)
        at = {(part.z.at, part.z.bridge.slot): part for part in ends}
        addresses = [
            (address, at[switch, slot])
            for switch, table in tables.items()
            for address, slot in table.items()
            if (switch, slot) in at
        ]
        counts = {x.z.at: len(tables[x.z.at]) if x.z.at in tables else None for x in ends}
        return Learnt(sorted(addresses, key=lambda each: each[0]), counts)

    async def forget(self, lan: Service) -> list[str]:
        """Returns the switches that could not be told."""
        asked = {switch: self._forget(lan, switch, None) for switch in self._bridges_of(lan)}
        untold = [switch for switch, command in asked.items() if not await _is_done(command)]
        lan.full_at = tuple(switch for switch in lan.full_at if switch in untold)
        return untold

    async def _tidy(self, lan: Service) -> None:
        """Remove the addresses of ends and sites that have gone, and any beyond a lowered limit."""
        tables = await self._read(lan)
        taken = {x for _, part in self._registry.parts_of(lan.name) for x in _slots(part)}
        taken -= (vacated := self._vacated.pop(lan.name, set()))
        if unread := {x for x in vacated if x[0] in self._bridges_of(lan).keys() - tables.keys()}:
            self._vacated[lan.name] = unread
        stale = {
            switch: {x: slot for x, slot in table.items() if (switch, slot) not in taken}
            for switch, table in tables.items()
        }
        gone = {x for table in stale.values() for x, slot in table.items() if slot in END_SLOTS}
        asked = []
        for switch, table in tables.items():
            going = {*stale[switch], *(x for x in gone if table.get(x, 0) > END_SLOTS[-1])}
            going.update(
                [x for x in table if x not in going][lan.spec.mac_limit :] if lan.spec else ()
            )
            asked += [self._forget(lan, switch, going)] if going else []
        for command in asked:
            await _is_done(command)

    def removed(self, service: Service, spec: ServiceSpec | None) -> None:
        self._vacated.pop(service.name, None)
        if isinstance(spec, PartSpec) and spec.lan in self._registry:
            self._vacated.setdefault(spec.lan, set()).update(_slots(spec))

    def tidy_soon(self, lans: Iterable[Service]) -> None:
        """For those that have changed, or whose switch may have missed that."""
        self._untidy.update(dict.fromkeys(lans))

    async def until_tidy(self, lan: Service) -> None:
        """Call this once the rules of its former ends are gone, which would learn again."""
        if lan in self._untidy:
            del self._untidy[lan]
            await self._tidy(lan)

    async def keep_watching(self) -> None:
        while True:
            at: dict[int, list[tuple[Service, PartSpec]]] = defaultdict(list)
            async for part, spec in self._scheduler.pace(self._registry.lan_ends, at_a_time=200):
                if part.active is not None and part.active.dpids[0] in self._topology.ready:
                    at[part.active.dpids[0]].append((part, spec))
            watched = {part for ends in at.values() for part, _ in ends}
            for part in self._readings.keys() - watched:
                del self._readings[part]
                self._judge(self._registry.find(part.holder))
            for dpid in at.keys() - self._being_read:
                self._being_read.add(dpid)
                self._scheduler.start(self._watch(dpid, at[dpid]), Priority.ROUTINE)
            overdue = list(self._untidy)
            await self._scheduler.sleep(max(times.WATCH_LANS, len(watched) / _ENDS_PER_SECOND))
            for lan in overdue:
                self._scheduler.start(self.until_tidy(lan), Priority.ROUTINE)

    async def _watch(self, dpid: int, ends: list[tuple[Service, PartSpec]]) -> None:
        try:
            with suppress(Disconnected):
                await self._scheduler.give_way()
                self._send(command := Count(dpid, SHARED_COOKIE))
                counters, newcomers = await command.reply, Counter[str]()
                async for part, spec in self._scheduler.pace(ends, at_a_time=100):
                    new, moved = (
                        counters.get(x, Counters()).packets for x in tallies_of(spec.z.bridge)
                    )
                    last = self._readings.setdefault(part, _Readings())
                    is_restless = last.moved is not None and moved - last.moved >= _MOVES_OF_A_LOOP
                    last.restless_rounds = (last.restless_rounds + 1) * is_restless
                    newcomers[spec.lan] += new != last.new
                    last.new, last.moved = new, moved
                for name, spec in {spec.lan: spec for _, spec in ends}.items():
                    lan = self._registry.find(name)
                    if lan and (newcomers[name] or spec.z.at in lan.full_at):
                        await self._count(lan, dpid, spec)
                    self._judge(lan)
        finally:
            self._being_read.discard(dpid)

    async def _count(self, lan: Service, dpid: int, end: PartSpec) -> None:
        self._send(command := CountAddresses(dpid, end.z.bridge.lan))
        is_full, switch = await command.reply >= end.z.bridge.mac_limit, end.z.at
        if is_full != (switch in lan.full_at) and lan.spec:
            lan.full_at = tuple(sorted({*lan.full_at} ^ {switch}))
            if is_full:
                reason = about_the_limit([switch], end.z.bridge.mac_limit)
                self._journal.note(entry(Kind.MAC_LIMIT_REACHED, service=lan.name, reason=reason))

    def _judge(self, lan: Service | None) -> None:
        if lan is None:
            return
        watched = [
            (self._readings[x], spec)
            for x, spec in self._registry.ends_of(lan.name)
            if x in self._readings
        ]
        lan.full_at = tuple(x for x in lan.full_at if any(spec.z.at == x for _, spec in watched))
        looping = (spec for x, spec in watched if x.restless_rounds >= _ROUNDS_OF_A_LOOP)
        if lan.looping != (now := tuple(sorted(str(spec.ends[0]) for spec in looping))):
            lan.looping = now
            self._on_change(lan)

    def _ends_of(self, lan: Service) -> list[PartSpec]:
        return [spec for _, spec in self._registry.ends_of(lan.name)]

    def _bridges_of(self, lan: Service) -> dict[str, tuple[int, int]]:
        """By switch, its dpid and the LAN's number. One that has left the file has no dpid."""
        switches = self._topology.network.switches
        return {
            x.z.at: (switches[x.z.at].dpid or 0 if x.z.at in switches else 0, x.z.bridge.lan)
            for x in self._ends_of(lan)
        }

    def _forget(self, lan: Service, switch: str, which: Collection[int] | None) -> Forget | None:
        dpid, number = self._bridges_of(lan).get(switch, (0, 0))
        if dpid not in self._topology.ready:
            return None
        self._send(command := Forget(dpid, number, which))
        return command

    async def _read(self, lan: Service) -> dict[str, dict[int, int]]:
        ready, tables = self._topology.ready, {}
        asked = {k: ReadAddresses(*x) for k, x in self._bridges_of(lan).items() if x[0] in ready}
        for command in asked.values():
            self._send(command)
        for switch, command in asked.items():
            with suppress(Disconnected):
                tables[switch] = await command.reply
        return tables


def about_the_limit(switches: Collection[str], limit: int) -> str:
    reached = f"it has reached its mac_limit of {limit:,} on {', '.join(switches)}"
    return f"{reached}, so frames to further addresses are flooded"


def _slots(part: PartSpec) -> list[tuple[str, int]]:
    return [(x.at, x.bridge.slot) for x in part.written if isinstance(x, BridgeEnd)]


async def _is_done(command: Forget | None) -> bool:
    with suppress(Disconnected):
        if command is not None:
            await command.reply
            return True
    return False
