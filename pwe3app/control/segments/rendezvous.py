"""One segment's part in a check of borders: it sends probes over each, and catches the others'."""

from collections.abc import Iterator
from functools import partial
from hashlib import blake2b

from pwe3app.control.checks.courier import Courier
from pwe3app.control.links.sizing import LARGEST_PROBE, largest_probe_along
from pwe3app.control.services.service import LiveCircuit
from pwe3app.control.services.turns import lane_in_use
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Frame, Inject
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet
from pwe3app.forwarding.addresses import probe_address
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.probing.escort import escort_rules
from pwe3app.forwarding.probing.samples import (
    SENDER,
    SMALLEST_PAYLOAD,
    FrameKind,
    Sample,
    full_size_sample,
    samples_for,
)
from pwe3app.forwarding.rules import Placed, Port
from pwe3app.forwarding.stamps import STAMP, stamp_of
from pwe3app.model.peering.messages import Probing

_COUNTED = 1.0
"""Open vSwitch credits a cached frame late, to the rule that would take it then: the service's."""


class Rendezvous:
    """By side: what enters at the end a or z is heard, and what leaves there is sent."""

    def __init__(
        self, courier: Courier, reconciler: Reconciler, live: LiveCircuit, probing: Probing, by: str
    ) -> None:
        assert live.service.spec is not None
        self.tokens = probing.expect, probing.send
        self.sent: list[tuple[str, ...] | None] = [None, None]
        self.heard: list[set[str]] = [set(), set()]
        self._probes, self._topology, self._reconciler = (
            courier.probes,
            courier.topology,
            reconciler,
        )
        self._live, self._by, self._mtu = live, by, min(live.service.spec.mtu, LARGEST_PROBE)
        self._may_fire_until = self._probes.scheduler.now + times.RENDEZVOUS
        self._news = Signal()
        self._stamps: list[bytes] = []
        self._missing = 0
        self._leaving: dict[int, Lane] = {}
        catching: list[Placed] = []
        escorting: list[Placed] = []
        for side, lane in enumerate(live.circuit.lanes):
            if lane.entry.kind.border:
                catching += self._expect(side, lane)
                working = live.circuit.lanes[1 - side]
                self._leaving[side] = out = lane_in_use(self._topology, live, working)
                address, steered = self._address(probing.send[side]), live.circuit.steered_hops(out)
                escorting += escort_rules(out, len(out.hops) + 1, address, steered)
        self._catch, self._escort = (RuleSet(x, self._news.fire) for x in (catching, escorting))
        live.escorts += (self._escort,)
        for rules in self._catch, self._escort:
            reconciler.want(rules)

    async def until_ready(self) -> None:
        for rules in self._catch, self._escort:
            await self._reconciler.until_at_rest(rules, self._news)

    @property
    def is_catching(self) -> bool:
        return self._catch.wanted and not (self._catch.unsettled or self._catch.refusal)

    def fire(self) -> None:
        """Once, and only while the neighbours are sure to be catching."""
        is_late, self._may_fire_until = self._probes.scheduler.now > self._may_fire_until, 0
        if is_late or not self._escort.wanted or self._escort.unsettled or self._live.is_entangled:
            return
        for side, lane in self._leaving.items():
            token, first = self.tokens[1][side], lane.hops[0]
            samples = samples_for(lane, min(self._mtu, largest_probe_along(self._topology, lane)))
            if not all(hop.dpid in self._topology.found for hop in lane.hops):
                samples = []  # A switch that answers no test is taken at the file's word.
            port, _ = lane.keyed_ports(0)
            frames = [Frame(port, x, as_received=True) for x in self._stamped(token, samples)]
            self._probes.send(Inject(first.dpid, frames))
            self.sent[side] = tuple(each.kind.value for each in samples)

    async def until_heard(self, seconds: float) -> None:
        await self._probes.scheduler.wait(self._news, lambda: self._missing <= 0, seconds)

    def close(self) -> None:
        self._probes.forget(self._stamps)
        self._stamps, self._may_fire_until = [], 0
        if self._missing > 0:
            self._probes.scheduler.later(times.LATE, self._withdraw)
        else:
            self._withdraw()

    def _withdraw(self) -> None:
        self._live.escorts = tuple(x for x in self._live.escorts if x is not self._escort)
        self._reconciler.withdraw(self._escort)
        self._probes.scheduler.later(_COUNTED, partial(self._reconciler.withdraw, self._catch))

    def _expect(self, side: int, lane: Lane) -> list[Placed]:
        token, samples = self.tokens[0][side], samples_for(lane, self._mtu)
        if lane.hops[0].dpid not in self._topology.found:
            self.heard[side].update(each.kind.value for each in samples)
            samples = []
        for sample in samples:
            listener, stamp = partial(self._take, side, lane, sample), self._stamp(token, sample)
            self._stamps += [stamp] * self._probes.listen_for(stamp, listener)
            self._missing += 1
        return escort_rules(lane, 0, self._address(token))

    def _take(self, side: int, lane: Lane, sample: Sample, at: Port, frame: bytes) -> None:
        """The neighbour's switches may not bear a full-size probe as large as ours would."""
        frame = frame.replace(self._address(self.tokens[0][side]).to_bytes(6), SENDER)
        size = self._mtu - len(sample.sent) + len(frame)
        if sample.kind is FrameKind.FULL_SIZE and SMALLEST_PAYLOAD < size < self._mtu:
            sample = full_size_sample(lane, size)
        is_exact = at.dpid in self._topology.ovs  # Others guess the type of a tag.
        is_intact = frame == sample.sent if is_exact else frame.endswith(sample.payload)
        if is_intact and at == lane.ports[0] and sample.kind not in self.heard[side]:
            self.heard[side].add(sample.kind.value)
            self._missing -= 1
            self._news.fire()

    def _stamped(self, token: int, samples: list[Sample]) -> Iterator[bytes]:
        address = self._address(token).to_bytes(6)
        for each in samples:
            yield each.sent.replace(SENDER, address).replace(STAMP, self._stamp(token, each))

    def _address(self, token: int) -> int:
        return probe_address(self._digest(token, "address"))

    def _stamp(self, token: int, sample: Sample) -> bytes:
        return stamp_of(self._digest(token, sample.kind))

    def _digest(self, token: int, what: str) -> int:
        """So that no requester can choose the address or the stamp of another's probes."""
        return int.from_bytes(
            blake2b(f"{self._by}\n{token}\n{what}".encode(), digest_size=8).digest()
        )
