"""Follows real probe frames through a service, and compares each hop with the plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from pwe3app.control.checks.courier import Courier
from pwe3app.control.checks.inquiry import Inquiry
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.transports import Transports
from pwe3app.control.services.turns import lane_in_use
from pwe3app.control.stepping.commands import Disconnected, Read, Send
from pwe3app.control.stepping.scheduler import Scheduler
from pwe3app.control.switches.probes import Inconclusive
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.compiler import headers_planned
from pwe3app.forwarding.detours import entries_by_hop
from pwe3app.forwarding.lane import Hop, Lane
from pwe3app.forwarding.marks import label_of
from pwe3app.forwarding.probing.reading import shadowing_rule
from pwe3app.forwarding.probing.samples import FrameKind
from pwe3app.forwarding.rules import Entry, Port, Rule, describe_match, key_of
from pwe3app.model.selection import Inside
from pwe3app.model.underlay import is_tunnel, tunnel_port


@dataclass(frozen=True)
class TracedHop:
    hop: Hop
    expected: list[str]
    """The controller's headers as the frame arrives, outermost first."""
    seen: list[str] | None
    """None if no probe got here."""


@dataclass(frozen=True)
class Trace:
    hops: list[TracedHop]
    frames: dict[FrameKind, bool]
    """Whether each kind came through the last switch intact."""
    stopped_at: str | None = None
    reason: str | None = None


@dataclass(eq=False)
class Tracer:
    _scheduler: Scheduler
    _send: Send
    _topology: Topology
    _reconciler: Reconciler
    _transports: Transports
    _courier: Courier
    _on_surprise: Callable[[LiveCircuit], None]
    """Given a circuit whose trace belies the last check of its path."""
    _tables: dict[int, Read] | None = None

    def reading_tables_once(self) -> "Tracer":
        """For many traces in a row, which cross the same switches."""
        return replace(self, _tables={})

    async def trace(self, service: Service) -> tuple[Trace, Trace] | None:
        """Both directions, or None if the service has no path."""
        spawn = self._scheduler.spawn
        while (active := service.active) is not None and service.spec is not None:
            mtu = service.spec.mtu
            await self._reconciler.until_at_rest(active.ingress, service.progress)
            way = self._transports.way_of(service)
            if (path := way.own_path) is None:
                break
            await self._reconciler.until_at_rest(path.ingress, way.progress)
            follow = self._follow if path is active else partial(self._follow_rider, path)
            there, back = (spawn(follow(active, lane, mtu)) for lane in active.circuit.lanes)
            traces = await there, await back
            if (service.active, way.active) == (active, path):  # Or the trace starts again.
                if any(each.reason for each in traces) != bool(path.losses):
                    self._on_surprise(path)
                return traces
        return None

    async def _follow_rider(
        self, path: LiveCircuit, live: LiveCircuit, lane: Lane, mtu: int
    ) -> Trace:
        """Along its transport with its label, and if all is well there, from end to end."""
        (beneath,) = (x for x in path.circuit.lanes if x.hops[0].dpid == lane.hops[0].dpid)
        inner = await self._follow(path, beneath, mtu, label=label_of(lane.marks[0]))
        own = await self._follow(live, lane, mtu, last=0 if inner.reason else None)
        is_stopped_first = own.reason and (
            own.stopped_at == lane.hops[0].switch or not inner.reason
        )
        worst = own if is_stopped_first else inner
        return Trace([own.hops[0], *inner.hops[1:]], own.frames, worst.stopped_at, worst.reason)

    async def _follow(
        self, live: LiveCircuit, lane: Lane, mtu: int, label: int = 0, last: int | None = None
    ) -> Trace:
        """A probe is sent only through rules that were found as planned, so that none can stray."""
        lane, rules = self._way_of_frames(live, lane)
        if isinstance(lane.entry, Inside):
            labelled = replace(lane.entry, label=label)
            lane = lane._replace(entry=labelled, exit=labelled)
        hops = lane.hops
        sound, problem = 0, None
        while sound < len(hops) and problem is None:
            problem = await self._inspect(lane, hops[sound], rules[sound])
            sound += problem is None

        inquiry = Inquiry(self._courier, live, lane, mtu)
        stop = problem and (hops[sound].switch, problem)
        try:
            # The hop with the problem may well receive, and a probe is caught before its rules.
            await inquiry.follow(sound if last is None else last)
        except Inconclusive as error:
            stop = stop or (hops[max(len(inquiry.arrivals) - 1, 0)].switch, str(error))
        if inquiry.losses:
            stop = _first_loss(inquiry, hops)
        if closed := self._topology.fault_at(Port(hops[0].dpid, hops[0].in_port)):
            stop = hops[0].switch, closed

        traced = []
        for index, hop in enumerate(hops):
            # The rule that catches a probe has matched its tunnel's key.
            outer, seen = self._tunnel_into(lane, index), inquiry.headers_seen_at(index)
            planned = outer + headers_planned(lane, index)
            traced.append(TracedHop(hop, planned, None if seen is None else outer + seen))
        return Trace(traced, inquiry.outcomes(), *stop or ())

    def _tunnel_into(self, lane: Lane, index: int) -> list[str]:
        """``vxlan 7 from 192.0.2.1``, or nothing on a cable."""
        if not is_tunnel(number := lane.keyed_ports(index)[0]):
            return []
        network, (_, sender, key) = self._topology.network, tunnel_port(number)
        link = network.link_at(lane.hops[index].switch, number)
        wire = network.underlays[link.underlay].wire if link and link.underlay else "vxlan"
        return [f"{wire} {key} from {sender}"]

    def _way_of_frames(self, live: LiveCircuit, lane: Lane) -> tuple[Lane, list[Sequence[Entry]]]:
        """The lane, or that of the detour which its frames take, and the entries at each hop."""
        detours = live.circuit.detours_of(lane)
        by_hop, aside = entries_by_hop(lane, detours, live.service.cookie)
        if (taken := lane_in_use(self._topology, live, lane)) is lane:
            return lane, by_hop
        placed = aside + [(x.dpid, y) for x, ys in zip(lane.hops, by_hop, strict=True) for y in ys]
        return taken, [[x for at, x in placed if at == hop.dpid] for hop in taken.hops]

    async def _inspect(self, lane: Lane, hop: Hop, wanted: Sequence[Entry]) -> str | None:
        if fault := self._topology.fault_at(Port(hop.dpid, hop.out_port)):
            return fault
        try:
            if hop.dpid not in self._topology.ready:
                raise Disconnected
            tables = {} if self._tables is None else self._tables
            if (reading := tables.get(hop.dpid)) is None:
                self._send(reading := tables.setdefault(hop.dpid, Read(hop.dpid, all_apps=True)))
            if (listed := await reading.reply) is None:
                return f"switch {hop.switch} lists its table in a form that cannot be read"
            table = {key_of(each): each for each in listed}
        except Disconnected:
            return f"switch {hop.switch} is not connected, so it cannot be probed"
        rules = [each for each in table.values() if isinstance(each, Rule)]
        for rule in wanted:
            if not isinstance(rule, Rule):
                if table.get(key_of(rule)) != rule:
                    return f"switch {hop.switch} lacks a group of the service, or has altered it"
                continue
            if table.get(rule.match) != rule:
                what = "has altered" if rule.match in table else "lacks"
                return f"switch {hop.switch} {what} the rule for {describe_match(rule.match)}"
            if other := shadowing_rule(rule.match, lane, rules):
                return (
                    f"on switch {hop.switch} another application's rule takes the frames: "
                    f"priority {other.match.priority}, cookie {other.cookie:#x}"
                )
        return None


def _first_loss(inquiry: Inquiry, hops: tuple[Hop, ...]) -> tuple[str, str]:
    loss, goal = inquiry.losses[0], len(inquiry.arrivals) - 1
    if loss.is_total and goal == loss.hop + 1 < len(hops) and not inquiry.arrivals[goal]:
        sender, receiver = hops[loss.hop].switch, hops[goal].switch
        return sender, f"a probe from switch {sender} did not reach switch {receiver}"
    return hops[loss.hop].switch, "; ".join(each.reason for each in inquiry.losses)
