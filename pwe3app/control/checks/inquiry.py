"""Finds out which kinds of frame a lane loses, and where. Traces and path checks both ask this."""

from dataclasses import replace

from pwe3app.control.checks.courier import Arrivals, Courier, Course
from pwe3app.control.links.sizing import largest_probe_along, largest_that_fits
from pwe3app.control.services.service import LiveCircuit
from pwe3app.control.services.verdict import Loss
from pwe3app.control.switches.probes import Inconclusive
from pwe3app.forwarding.compiler import headers_planned
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.marks import label_of
from pwe3app.forwarding.probing.reading import headers_seen
from pwe3app.forwarding.probing.samples import (
    SMALLEST_PAYLOAD,
    FrameKind,
    Sample,
    full_size_sample,
    samples_for,
)
from pwe3app.forwarding.rules import Port
from pwe3app.model.framing import ETHERNET_BYTES
from pwe3app.model.selection import Border, HandOff
from pwe3app.model.transport import id_of_transport
from pwe3app.model.wrapping import COVERED_LABEL


def _as_probed(live: LiveCircuit, lane: Lane) -> Lane:
    """Linux cannot give the controller a frame whose label was uncovered and then changed."""
    exit, top = lane.exit, lane.templates[-1].rewrite.uncovered
    label = label_of(lane.marks[0]) if live.rides else COVERED_LABEL
    if isinstance(exit, HandOff) and (live.rides or top):
        return lane._replace(exit=replace(exit, label_out=label))
    if isinstance(exit, Border) and top and not top.form.is_tag:
        return lane._replace(exit=replace(exit, mark_out=label))
    return lane


class Inquiry:
    """Into one lane of a circuit. Its coroutines raise Inconclusive."""

    def __init__(self, courier: Courier, live: LiveCircuit, lane: Lane, mtu: int) -> None:
        self.arrivals: list[Arrivals] = []
        """At each hop that ``follow`` has reached."""
        self.losses: list[Loss] = []
        self._courier = courier
        self._topology = courier.topology
        self._live = live
        self._lane = lane = _as_probed(live, lane)
        self._mtu = min(mtu, largest_probe_along(self._topology, lane))
        self.samples = samples_for(lane, self._mtu)

    async def kinds_failing(self) -> frozenset[FrameKind]:
        """The quick test: from end to end."""
        goal = len(self._lane.hops)
        async with self._courier.course(self._live, self._lane, goal) as course:
            arrivals = await course.carry(self.samples)
        failing = (each for each in self.samples if not self._is_intact(each, arrivals, goal))
        return frozenset(each.kind for each in failing)

    async def follow(self, last_goal: int) -> None:
        """As traceroute does: to the first hop, then to the second, as far as any kind gets."""
        samples = self.samples
        for goal in range(last_goal + 1):
            async with self._courier.course(self._live, self._lane, goal) as course:
                arrivals = await course.carry(samples)
                self.arrivals.append(arrivals)
                failing = [each for each in samples if not self._is_intact(each, arrivals, goal)]
                samples = [each for each in samples if each not in failing]
                # At the first hop only the control channel is tried, which may limit their size.
                if goal == 0 and not samples:
                    raise Inconclusive(f"switch {self._lane.hops[0].switch} answers no probe")
                if goal > 0 and failing:
                    self.losses.append(await self._loss(course, goal, failing, samples))
            if not samples:
                return

    def outcomes(self) -> dict[FrameKind, bool]:
        """Whether ``follow`` saw each kind leave the last switch intact."""
        goal = len(self._lane.hops)
        arrivals = self.arrivals[goal] if self.arrivals[goal:] else {}
        return {each.kind: self._is_intact(each, arrivals, goal) for each in self.samples}

    def headers_seen_at(self, index: int) -> list[str] | None:
        """On the ordinary frame, if ``follow`` caught it there."""
        frame = self.arrivals[index].get(self.samples[0]) if self.arrivals[index:] else None
        return None if frame is None else self._headers(index, frame)

    def _headers(self, index: int, frame: bytes) -> list[str]:
        return headers_seen(frame, self._lane.templates[index].rewrite.arriving)

    def _is_intact(self, sample: Sample, arrivals: Arrivals, goal: int) -> bool:
        frame = arrivals.get(sample)
        if frame is None or goal == len(self._lane.hops):
            return frame == sample.expected
        is_ordinary = sample.kind is self.samples[0].kind
        return frame.endswith(sample.payload) and (
            not is_ordinary or self._has_planned_headers(goal, frame)
        )

    def _has_planned_headers(self, index: int, frame: bytes) -> bool:
        both = self._headers(index, frame), headers_planned(self._lane, index)
        if self._lane.hops[index].dpid in self._topology.ovs:
            return both[0] == both[1]
        # Others guess the type of the tag that Linux hands them apart from the frame.
        seen, planned = ([each.replace("qinq", "vlan") for each in headers] for headers in both)
        return seen == planned

    async def _loss(
        self, course: Course, goal: int, failing: list[Sample], passing: list[Sample]
    ) -> Loss:
        hops, sample = self._lane.hops, failing[0]
        kinds = [each.kind for each in failing if each.kind is not FrameKind.FULL_SIZE]
        what = "all" if failing == self.samples else " and ".join(kinds) or sample.kind
        fate = "altered" if sample in self.arrivals[goal] else "lost"
        at = goal - 1
        if not kinds and passing and fate == "lost" and goal < len(hops):
            where = f"on {self._link_after(at)}, {await self._room(course, passing[0])}"
        elif (misread_at := await self._misreading_hop(course, goal, sample)) is not None:
            at = misread_at - 1
            where = (
                f"after {self._link_after(at)}, since switch {hops[misread_at].switch} does not "
                "parse afresh what comes over it, as happens with patch ports"
            )
        elif goal < len(hops):
            where = f"on {self._link_after(at)}, from {hops[at].switch} to {hops[goal].switch}"
        else:
            where = f"by switch {hops[at].switch}"
            at = max(at - 1, 0)
            where += f" or on {self._link_after(at)}" if hops[1:] else ""
        reason = f"{what} frames are {fate} {where}"
        return Loss(reason, at, is_total=not passing)

    async def _room(self, course: Course, small: Sample) -> str:
        growth = len(next(iter((await course.carry([small])).values()), b"")) - SMALLEST_PAYLOAD

        async def fits(size: int) -> bool:
            sample = full_size_sample(self._lane, size)
            arrivals = await course.carry([small, sample])
            if small not in arrivals or growth < 0:
                raise Inconclusive("its probes are lost now and then")
            return sample in arrivals

        payload = await largest_that_fits(fits, SMALLEST_PAYLOAD, self._mtu - 1)
        headers = growth - ETHERNET_BYTES
        return (
            f"which has an MTU of {payload + headers} where they need {self._mtu + headers}: "
            f"a payload of {payload} bytes fits"
        )

    async def _misreading_hop(self, course: Course, goal: int, sample: Sample) -> int | None:
        """The last hop that treats the frame rightly when given its bytes, but not off its link."""
        for index in range(goal - 1, 0, -1):
            again = sample._replace(sent=self.arrivals[index][sample])
            arrivals = await course.carry([again], start=index)
            if self._is_intact(again, arrivals, goal):
                if self._is_intact(sample, await course.carry([sample]), goal):
                    raise Inconclusive("its probes are lost now and then")
                return index
            if not arrivals:
                break
        return None

    def _link_after(self, index: int) -> str:
        port = Port(self._lane.hops[index].dpid, self._lane.hops[index].out_port)
        if self._live.rides:
            return f"transport {id_of_transport(self._live.rides)}"
        link = self._topology.link_at(port)
        return f"link {link.name if link else 'at ' + self._topology.name_of_port(port)}"
