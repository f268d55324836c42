"""Follows real probe frames through a service, and compares each hop with the plan."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.stepping.commands import Disconnected, Frame, Inject, Read, Send
from pwe3app.control.stepping.tasks import Future, Scheduler
from pwe3app.control.switches.reconciler import Reconciler, RuleSet
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding import probes
from pwe3app.forwarding.compiler import headers_planned, rules_by_hop
from pwe3app.forwarding.lane import Hop, Lane
from pwe3app.forwarding.rules import Port, Rule, describe_match

_PROBE_SECONDS = 0.5
_TRIES = 3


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
    stopped_at: str | None = None
    reason: str | None = None


class Tracer:
    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        topology: Topology,
        reconciler: Reconciler,
        random_bits: Callable[[], int],
    ) -> None:
        self._scheduler = scheduler
        self._send = send
        self._topology = topology
        self._reconciler = reconciler
        self._random_bits = random_bits
        self._expected: dict[int, Future[bytes | None]] = {}

    def caught(self, frame: bytes) -> None:
        if probe := self._expected.get(probes.address_of(frame)):
            probe.resolve(frame)

    async def trace(self, service: Service) -> tuple[Trace, Trace] | None:
        """Both directions, or None if the service has no path."""
        spawn = self._scheduler.spawn
        while (active := service.active) is not None:
            await self._reconciler.until_at_rest(active.ingress, service.progress)
            there, back = (spawn(self._follow(active, lane)) for lane in active.circuit.lanes)
            traces = await there, await back
            if service.active is active:  # Or it moved meanwhile, and the trace starts again.
                return traces
        return None

    async def _follow(self, live: LiveCircuit, lane: Lane) -> Trace:
        """A probe is sent only through rules that were found as planned, so that none can stray."""
        rules = rules_by_hop(lane, live.service.cookie)
        sound, problem = 0, None
        while sound < len(rules) and problem is None:
            problem = await self._inspect(lane, lane.hops[sound], rules[sound])
            sound += problem is None

        frames = await self._probe(live, lane, [each[0] for each in rules[:sound]])
        frames += [None] * (len(rules) - len(frames))
        hops = [
            TracedHop(
                hop,
                headers_planned(lane, index),
                None if frame is None else probes.headers_seen(frame, template.rewrite.arriving),
            )
            for index, (hop, template, frame) in enumerate(
                zip(lane.hops, lane.templates, frames, strict=True)
            )
        ]
        for index, traced in enumerate(hops):
            switch = traced.hop.switch
            if index == sound:
                return Trace(hops, switch, problem)
            if traced.seen != traced.expected:
                sender = lane.hops[max(index - 1, 0)].switch
                found = "did not reach" if traced.seen is None else "had the wrong headers at"
                origin = f"switch {sender}" if index else "the customer's port"
                return Trace(hops, sender, f"a probe from {origin} {found} switch {switch}")
        return Trace(hops)

    async def _inspect(self, lane: Lane, hop: Hop, wanted: list[Rule]) -> str | None:
        try:
            if hop.dpid not in self._topology.ready:
                raise Disconnected
            reading = Read(hop.dpid, all_apps=True)
            self._send(reading)
            table = {each.match: each for each in await reading.reply if isinstance(each, Rule)}
        except Disconnected:
            return f"switch {hop.switch} is not connected, so it cannot be probed"
        for rule in wanted:
            if table.get(rule.match) != rule:
                what = "has altered" if rule.match in table else "lacks"
                return f"switch {hop.switch} {what} the rule for {describe_match(rule.match)}"
            if other := probes.shadowing_rule(rule.match, lane, table.values()):
                return (
                    f"on switch {hop.switch} another application's rule takes the frames: "
                    f"priority {other.match.priority}, cookie {other.cookie:#x}"
                )
        return self._topology.fault_at(Port(hop.dpid, hop.out_port))

    async def _probe(self, live: LiveCircuit, lane: Lane, rules: list[Rule]) -> list[bytes | None]:
        """For each of these first rules of the first hops, the probe as it came up to it."""
        service = live.service
        addresses = [probes.probe_address(self._random_bits()) for _ in rules]
        catchers = [
            RuleSet([(hop.dpid, probes.catch_rule(rule.match, address))], service.progress.fire)
            for hop, rule, address in zip(lane.hops, rules, addresses, strict=False)
        ]
        for catcher in catchers:
            self._reconciler.want(catcher)
        for catcher in catchers:
            await self._reconciler.until_at_rest(catcher, service.progress)

        frames: list[bytes | None] = []
        for catcher, address in zip(catchers, addresses, strict=True):
            frame = None
            for _ in range(_TRIES):
                # Once the service has moved, a probe would take a path on which nothing catches it.
                is_safe = service.active is live and not catcher.unsettled
                if frame is None and is_safe and lane.hops[0].dpid not in live.ingress.unsettled:
                    frame = await self._send_probe(lane, address)
            frames.append(frame)
            if frame is None:
                break

        for catcher in catchers:
            self._reconciler.withdraw(catcher)
        for catcher in catchers:
            await self._reconciler.until_at_rest(catcher, service.progress)
        return frames

    async def _send_probe(self, lane: Lane, address: int) -> bytes | None:
        first = lane.hops[0]
        probe: Future[bytes | None] = Future()
        self._expected[address] = probe
        self._scheduler.later(_PROBE_SECONDS, partial(probe.resolve, None))
        frame = Frame(first.in_port, probes.probe_frame(lane, address), as_received=True)
        self._send(Inject(first.dpid, [frame]))
        try:
            return await probe
        finally:
            del self._expected[address]
