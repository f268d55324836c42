"""Sends sample frames along part of a lane, and hands back what arrives. None goes any further."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from pwe3app.control.services.service import LiveCircuit
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Frame
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.switches.probes import Inconclusive, Probe, Probes
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.addresses import probe_address
from pwe3app.forwarding.lane import Hop, Lane
from pwe3app.forwarding.probing.escort import escort_rules
from pwe3app.forwarding.probing.samples import SENDER, Sample
from pwe3app.forwarding.rules import CONTROLLER
from pwe3app.model.attachment import INNER_PORTS

Arrivals = dict[Sample, bytes]


@dataclass(eq=False)
class Courier:
    topology: Topology
    probes: Probes
    _reconciler: Reconciler
    _random_bits: Callable[[], int]

    @asynccontextmanager
    async def course(self, live: LiveCircuit, lane: Lane, goal: int) -> AsyncIterator["Course"]:
        """To the hop ``goal``, or with the number of hops as the goal, through all of them."""
        reconciler, address = self._reconciler, probe_address(self._random_bits())
        progress = Signal()
        rules = escort_rules(lane, goal, address, live.circuit.steered_hops(lane))
        escort = RuleSet(rules, progress.fire)
        course = Course(self, live, lane, lane.hops[: goal + 1], escort, address.to_bytes(6))
        reconciler.want(escort)
        try:
            await reconciler.until_at_rest(escort, progress)
            # What is cached for its frames would take a probe to the end.
            if live.ingress.wanted and live.ingress.entries:
                await self.probes.scheduler.sleep(times.REVALIDATE)
            yield course
        finally:
            if course.under_way > 0:
                self.probes.scheduler.later(times.LATE, partial(reconciler.withdraw, escort))
            else:
                reconciler.withdraw(escort)
        if not escort.wanted:
            await reconciler.until_at_rest(escort, progress)


@dataclass(eq=False)
class Course:
    _courier: Courier
    _live: LiveCircuit
    _lane: Lane
    _hops: tuple[Hop, ...]
    _escort: RuleSet
    _address: bytes
    under_way: int = 0

    async def carry(self, samples: Sequence[Sample], start: int = 0) -> Arrivals:
        """Put them in at the hop ``start``, a few times if need be. Raises Inconclusive.

        The first must be small. The others are lost if it overtakes them in the next try.
        """
        hop, address = self._hops[start], self._address
        port = self._lane.keyed_ports(start)[0] if hop.in_port < INNER_PORTS else CONTROLLER
        probes = [
            Probe(Frame(port, each.sent.replace(SENDER, address), as_received=True))
            for each in samples
        ]
        with self._courier.probes.volley(hop.dpid, probes, self._check_safe) as volley:
            try:
                for seconds in times.ANSWER[:-1]:
                    await volley.fire(probes[0], seconds, via=[self._hops[-1].dpid])
                    if not volley.missing:
                        break
                else:
                    self._check_safe()
            finally:
                self.under_way += volley.under_way
        found = zip(samples, map(volley.arrivals.get, probes), strict=True)
        return {sample: each[-1][1].replace(address, SENDER) for sample, each in found if each}

    def _check_safe(self) -> None:
        """A dropped circuit's numbers may be another service's by now."""
        if self._live.is_dropped or self._live.is_entangled:
            raise Inconclusive("the service left its path meanwhile")
        for hop in self._hops:
            if hop.dpid not in self._courier.topology.ready:
                raise Inconclusive(f"switch {hop.switch} is not connected, so it cannot be probed")
            if hop.dpid in self._escort.unsettled:
                raise Inconclusive(f"switch {hop.switch} did not take the rules for a probe")
