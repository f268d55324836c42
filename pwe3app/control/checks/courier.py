"""Sends sample frames along part of a lane, and hands back what arrives. None goes any further."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial

from pwe3app.control.links.sizing import Inconclusive
from pwe3app.control.services.service import LiveCircuit
from pwe3app.control.stepping.commands import Count, Disconnected, Frame, Inject, Send
from pwe3app.control.stepping.tasks import Scheduler, Signal
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.addresses import probe_address
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.probing.escort import escort_rules
from pwe3app.forwarding.probing.samples import SENDER, Sample, marker_in, sender_in
from pwe3app.forwarding.rules import COOKIE_PREFIX

_WAITS_SECONDS = (0.1, 0.2, 0.3)
_STRAGGLER_SECONDS = 0.02
_LINGER_SECONDS = 2.0
"""A probe that seems lost may only be late, and must still find the rule that catches it."""

Arrivals = dict[Sample, bytes]


class Courier:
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
        self._courses: dict[bytes, Course] = {}

    def take(self, frame: bytes) -> None:
        if course := self._courses.get(sender_in(frame)):
            course.take(frame)

    @asynccontextmanager
    async def course(self, live: LiveCircuit, lane: Lane, goal: int) -> AsyncIterator["Course"]:
        """To the hop ``goal``, or with the number of hops as the goal, through all of them."""
        reconciler, address = self._reconciler, probe_address(self._random_bits())
        progress = Signal()
        forks = [each.forks for each in live.circuit.detours_of(lane)]
        escort = RuleSet(escort_rules(lane, goal, address, forks), progress.fire)
        course = Course(
            self._scheduler, self._send, self._topology, live, lane, goal, escort, address
        )
        self._courses[course.address] = course
        reconciler.want(escort)
        try:
            await reconciler.until_at_rest(escort, progress)
            yield course
        finally:
            del self._courses[course.address]
            if course.under_way > 0:
                self._scheduler.later(_LINGER_SECONDS, partial(reconciler.withdraw, escort))
            else:
                reconciler.withdraw(escort)
        if not escort.wanted:
            await reconciler.until_at_rest(escort, progress)


class Course:
    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        topology: Topology,
        live: LiveCircuit,
        lane: Lane,
        goal: int,
        escort: RuleSet,
        address: int,
    ) -> None:
        self.address = address.to_bytes(6)
        self.under_way = 0
        self._scheduler = scheduler
        self._send = send
        self._topology = topology
        self._live = live
        self._hops = lane.hops[: goal + 1]
        self._escort = escort
        self._caught: dict[bytes, bytes] = {}
        self._news = Signal()

    def take(self, frame: bytes) -> None:
        self.under_way -= 1
        frame = frame.replace(self.address, SENDER)
        self._caught[marker_in(frame)] = frame
        self._news.fire()

    async def carry(self, samples: Sequence[Sample], start: int = 0) -> Arrivals:
        """Put them in at the hop ``start``, a few times if need be. Raises Inconclusive.

        The first must be small. Once it is here, the others are not waited for much longer.
        They are lost if it overtakes them in the next try.
        """
        self._caught, markers = {}, [marker_in(each.expected) for each in samples]
        hop = self._hops[start]
        frames = [
            Frame(hop.in_port, each.sent.replace(SENDER, self.address), as_received=True)
            for each in samples
        ]

        def has_all() -> bool:
            return all(marker in self._caught for marker in markers)

        for seconds in _WAITS_SECONDS:
            self._check_safe()
            earlier = self._caught.pop(markers[0], None)
            self.under_way += len(frames)
            self._send(Inject(hop.dpid, frames))
            if await self._wait(lambda: markers[0] in self._caught, seconds):
                await self._wait(has_all, _STRAGGLER_SECONDS)
            else:
                await self._catch_up()
            if earlier is not None:
                self._caught.setdefault(markers[0], earlier)
            if has_all():
                break
        else:
            self._check_safe()
        found = zip(samples, map(self._caught.get, markers), strict=True)
        return {sample: frame for sample, frame in found if frame is not None}

    def _check_safe(self) -> None:
        """A dropped circuit's numbers may be another service's by now."""
        if self._live.is_dropped:
            raise Inconclusive("the service left its path meanwhile")
        for hop in self._hops:
            if hop.dpid not in self._topology.ready:
                raise Inconclusive(f"switch {hop.switch} is not connected, so it cannot be probed")
            if hop.dpid in self._escort.unsettled:
                raise Inconclusive(f"switch {hop.switch} did not take the rules for a probe")

    async def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        if not condition():
            alarm = self._scheduler.sleep(seconds)
            alarm.when_done(self._news.fire)
            await self._news.until(lambda: condition() or alarm.done)
        return condition()

    async def _catch_up(self) -> None:
        """Wait for an answer from each end, so that a busy switch is not taken to lose frames."""
        for dpid in dict.fromkeys((self._hops[0].dpid, self._hops[-1].dpid)):
            question = Count(dpid, COOKIE_PREFIX)
            self._send(question)
            try:
                await question.reply
            except Disconnected:
                return
