"""Who holds which tag, label and meter. Nothing is given out twice."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Meter, our_meter_ids
from pwe3app.forwarding.templates import LABEL_MARKS, TAG_MARKS
from pwe3app.model.network import LinkEnd, Network


class Exhausted(Exception):
    """Something ran out on a link or switch. A path that avoids ``element`` may do."""

    def __init__(self, element: str, message: str) -> None:
        super().__init__(message)
        self.element = element


class _Pool:
    def __init__(self) -> None:
        self.taken: set[int] = set()
        self.cursor = 0


class Numbers:
    """Tags, labels and meter ids.

    A mark is held at both ports of its link, which keeps it unique if a new network file pairs the
    ports differently.
    """

    def __init__(self) -> None:
        self._pools: defaultdict[Hashable, _Pool] = defaultdict(_Pool)

    def number(
        self, network: Network, lane: Lane, bandwidth_mbps: float | None, max_meters: int
    ) -> Lane:
        """The lane with marks of its own, and a meter if it can have one. All or nothing."""
        marks: list[int] = []
        try:
            for hop, (pools, is_tag) in zip(lane.hops, self._pools_along(lane), strict=False):
                mark = _take(pools, TAG_MARKS if is_tag else LABEL_MARKS)
                if mark is None:
                    link = network.link_on_port[LinkEnd(hop.switch, hop.out_port)].name
                    what = "VLAN tags" if is_tag else "MPLS labels"
                    raise Exhausted(link, f"link {link} has run out of {what}")
                marks.append(mark)
            meter = self._meter(lane, bandwidth_mbps, max_meters)
        except Exhausted:
            self.release(lane._replace(marks=tuple(marks)))
            raise
        return lane._replace(marks=tuple(marks), meter=meter)

    def hold(self, lane: Lane) -> None:
        for pool, number in self._held_by(lane):
            pool.taken.add(number)

    def release(self, lane: Lane) -> None:
        for pool, number in self._held_by(lane):
            pool.taken.discard(number)

    def _meter(self, lane: Lane, bandwidth_mbps: float | None, max_meters: int) -> Meter | None:
        ids = our_meter_ids(max_meters)
        if bandwidth_mbps is None or not ids:
            return None
        first = lane.hops[0]
        meter_id = _take([self._pools[first.dpid]], ids)
        if meter_id is None:
            raise Exhausted(first.switch, f"switch {first.switch} has no free meter")
        kbps = max(round(bandwidth_mbps * 1000), 1)
        return Meter.at_rate(meter_id, kbps)

    def _pools_along(self, lane: Lane) -> Iterator[tuple[list[_Pool], bool]]:
        for sender, receiver, shape in zip(lane.hops, lane.hops[1:], lane.templates, strict=False):
            is_tag = shape.rewrite.leaving[0].form.is_tag
            out_of = self._pools[sender.dpid, "out", sender.out_port, is_tag]
            yield [self._pools[receiver.dpid, "in", receiver.in_port, is_tag], out_of], is_tag

    def _held_by(self, lane: Lane) -> Iterator[tuple[_Pool, int]]:
        for (pools, _), mark in zip(self._pools_along(lane), lane.marks, strict=False):
            for pool in pools:
                yield pool, mark
        if lane.meter is not None:
            yield self._pools[lane.hops[0].dpid], lane.meter.id


def _take(pools: list[_Pool], numbers: range) -> int | None:
    """The next number that is free in one or two pools. Going round puts off any reuse."""
    first, second = pools[0], pools[-1]
    for _ in numbers if len(first.taken) < len(numbers) else ():
        number = numbers[first.cursor % len(numbers)]
        first.cursor += 1
        if number not in first.taken and number not in second.taken:
            first.taken.add(number)
            second.taken.add(number)
            return number
    return None
