"""Who holds which tag, label and meter. Nothing is given out twice."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain, filterfalse

from pwe3app.control.planning.crossings import Crossing, crossings
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.marks import GARBLED_LABEL, LABEL_MARKS, TAG_MARKS, label_of, mark_of
from pwe3app.forwarding.rules import Meter, our_meter_ids
from pwe3app.model.network import Network


class Exhausted(Exception):
    """Something ran out on a link or switch. A path that avoids ``element`` may do."""

    def __init__(self, element: str, message: str) -> None:
        super().__init__(message)
        self.element = element


class _Pool:
    def __init__(self) -> None:
        self.taken: dict[int, int] = {}
        """How many hold each number."""
        self.cursor = 0

    def count(self, numbers: Iterable[int], change: int) -> None:
        for number in numbers:
            if (holders := self.taken.pop(number, 0) + change) > 0:
                self.taken[number] = holders


class Numbers:
    """Tags, labels and meter ids.

    A mark is held at both ports of its link, which keeps it unique if a new network file pairs the
    ports differently. And as far as numbers last, no other link gets it either: a frame that comes
    over the wrong cable then meets no rule, even before anyone has noticed.
    """

    def __init__(self) -> None:
        self._pools: defaultdict[Hashable, _Pool] = defaultdict(_Pool)

    def number(
        self, network: Network, lane: Lane, bandwidth_mbps: float | None, max_meters: int
    ) -> Lane:
        """The lane with marks of its own, and a meter if it can have one. All or nothing."""
        marks: list[int] = []
        try:
            for crossing in crossings(lane):
                marks.append(self.take_mark(network, [crossing]))
            meter = self._meter(lane, bandwidth_mbps, max_meters)
        except Exhausted:
            self.release(lane._replace(marks=tuple(marks)))
            raise
        return lane._replace(marks=tuple(marks), meter=meter)

    def hold(self, lane: Lane) -> None:
        self._count(lane, 1)

    def release(self, lane: Lane) -> None:
        self._count(lane, -1)

    def take_mark(self, network: Network, places: Sequence[Crossing]) -> int:
        """One mark that is allowed and free on all these crossings. Raises Exhausted."""
        first = places[0]
        leases = [lease for each in places if (lease := each.lease_in(network)) is not None]
        ranges = leases[0].ranges if leases else (_usual_numbers(first.is_tag),)
        for tier in zip(*map(self._tiers_of, places), strict=True):
            pools = list(chain(*tier))
            if first.is_tag and not leases and any(map(_has_every_tag, pools)):
                continue
            for number in _free(pools, ranges):
                row = range(number, number + first.width)
                is_allowed = all(each in lease for lease in leases for each in row)
                is_free = not any(each in pool.taken for pool in pools for each in row[1:])
                if is_allowed and is_free and GARBLED_LABEL not in row:
                    pools[0].cursor = row.stop
                    mark = number if first.is_tag else mark_of(number)
                    for place in places:
                        self.count_mark(place, mark, 1)
                    return mark
        link = next((x for x in places if x.lease_in(network)), first).link_in(network)
        assert link is not None
        what = "VLAN tags" if first.is_tag else "MPLS labels"
        raise Exhausted(link.name, f"link {link.name} has run out of {what}")

    def count_mark(self, crossing: Crossing, mark: int, change: int) -> None:
        """Hold it once more with 1, or release it with -1."""
        numbers = crossing.numbers(mark)
        for pool in chain(*self._tiers_of(crossing)):
            pool.count(numbers, change)

    def _tiers_of(self, crossing: Crossing) -> tuple[list[_Pool], ...]:
        """A mark should be free in the whole network, or else at the link's switches, where cables
        are most easily swapped. On the link itself it must be.
        """
        pools, (sender, receiver, is_tag, _) = self._pools, crossing
        return (
            [pools["network", is_tag]],
            [pools["in", receiver.dpid, is_tag], pools["out", sender.dpid, is_tag]],
            [pools["in", receiver, is_tag], pools["out", sender, is_tag]],
        )

    def _count(self, lane: Lane, change: int) -> None:
        for crossing, mark in zip(crossings(lane), lane.marks, strict=False):
            self.count_mark(crossing, mark, change)
        if lane.meter is not None:
            self._pools[lane.hops[0].dpid].count([lane.meter.id], change)

    def take_id(self, owner: Hashable, ids: range) -> int | None:
        """The next one that is free among those of a switch's meters, say."""
        pool = self._pools[owner]
        number = next(_free([pool], [ids]), None)
        if number is not None:
            pool.count([number], 1)
            pool.cursor = number + 1
        return number

    def _meter(self, lane: Lane, bandwidth_mbps: float | None, max_meters: int) -> Meter | None:
        ids = our_meter_ids(max_meters)
        if bandwidth_mbps is None or not ids:
            return None
        first = lane.hops[0]
        meter_id = self.take_id(first.dpid, ids)
        if meter_id is None:
            raise Exhausted(first.switch, f"switch {first.switch} has no free meter")
        kbps = max(round(bandwidth_mbps * 1000), 1)
        return Meter.at_rate(meter_id, kbps)


def _usual_numbers(is_tag: bool) -> range:
    if is_tag:
        return TAG_MARKS
    first, stop = label_of(LABEL_MARKS.start), label_of(LABEL_MARKS.stop)
    return range(first, stop, label_of(1) - label_of(0))


def _has_every_tag(pool: _Pool) -> bool:
    """Spares a search through them all."""
    return len(pool.taken) - (1 in pool.taken) >= len(TAG_MARKS)


def _free(pools: list[_Pool], ranges: Sequence[range]) -> Iterator[int]:
    """The numbers that no pool has, from the first one's cursor on. Going round puts off reuse."""
    cuts = [(each, len(range(each.start, pools[0].cursor, each.step))) for each in ranges]
    numbers: Iterator[int] = chain(*(x[cut:] for x, cut in cuts), *(x[:cut] for x, cut in cuts))
    for pool in pools:
        numbers = filterfalse(pool.taken.__contains__, numbers)
    return numbers
