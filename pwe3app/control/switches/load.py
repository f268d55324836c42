"""How much each link carries, from the counters of the switches' ports."""

from contextlib import suppress
from typing import NamedTuple

from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Counters, CountPorts, Disconnected, Send
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.switches.topology import Topology
from pwe3app.model.network import Link, LinkEnd


class Carried(NamedTuple):
    """One direction of a link. It counts all frames, and not only those of services."""

    total: Counters
    mbps: float | None
    """Between the last two counts. None after the first, or when the counters were reset."""


class LinkLoad:
    def __init__(self, scheduler: Scheduler, send: Send, topology: Topology) -> None:
        self._scheduler = scheduler
        self._send = send
        self._topology = topology
        self._counts: dict[int, tuple[float, dict[tuple[int, bool], Carried]]] = {}
        """By dpid: when it was counted, and by port what it sent (True) and received."""
        self._asked: set[int] = set()

    def of(self, link: Link) -> list[Carried | None]:
        """What leaves each end, or None if not known. What a host sends, its switch counts."""
        hosts = self._topology.network.hosts
        return [
            self._at(far, is_sent=False) if near.node in hosts else self._at(near, is_sent=True)
            for near, far in (link.ends, link.ends[::-1])
        ]

    def mbps(self, link: Link) -> list[float | None]:
        return [each.mbps if each else None for each in self.of(link)]

    def utilization(self, link: Link) -> float | None:
        """Of the busier direction, as a share of the capacity in the network file."""
        known = [each for each in self.mbps(link) if each is not None]
        return max(known) / link.capacity_mbps if known and link.capacity_mbps else None

    async def keep_counting(self) -> None:
        while True:
            await self._scheduler.sleep(times.COUNT_PORTS)
            await self._scheduler.give_way()
            async for dpid in self._scheduler.pace(sorted(self._topology.ready - self._asked)):
                self._asked.add(dpid)
                self._scheduler.start(self._count(dpid), Priority.ROUTINE)

    def _at(self, end: LinkEnd, *, is_sent: bool) -> Carried | None:
        port = self._topology.port_at(end)
        if port is None or port.dpid not in self._topology.ready or port.dpid not in self._counts:
            return None
        return self._counts[port.dpid][1].get((port.number, is_sent))

    async def _count(self, dpid: int) -> None:
        command = CountPorts(dpid)
        self._send(command)
        with suppress(Disconnected):
            ports = await command.reply
            now, (then, before) = self._scheduler.now, self._counts.get(dpid, (0.0, {}))
            counts = {}
            for key, total in ports.items():
                added = total.bytes - before[key].total.bytes if key in before else -1
                is_known = added >= 0 and now > then
                counts[key] = Carried(total, added * 8e-6 / (now - then) if is_known else None)
            self._counts[dpid] = now, counts
        self._asked.discard(dpid)
