"""Who holds which tag, label and meter. Nothing is given out twice."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, filterfalse

from pwe3app.control.planning.crossings import Crossing, crossings, leases_at
from pwe3app.control.planning.kept_marks import marks_to_keep, may_mingle
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.forks import FORK_IDS
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.marks import GARBLED_LABEL, LABEL_MARKS, TAG_MARKS, label_of, mark_of
from pwe3app.forwarding.rules import Entry, Group, Meter, Op, Port, Rule, our_meter_ids
from pwe3app.model.network import Network
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.underlay import KEYS, is_tunnel, tunnel_port

Places = dict[int, list[Crossing]]


class Exhausted(Exception):
    """Something ran out on a link or switch. A path that avoids ``element`` may do."""

    def __init__(self, element: str, message: str, *, is_of_marks: bool = False) -> None:
        super().__init__(message)
        self.element, self.is_of_marks = element, is_of_marks


class _Pool:
    def __init__(self) -> None:
        self.taken: dict[int, int] = {}
        """How many hold each number."""
        self.cursor = 0


def _count(pools: list[_Pool], number: int, change: int) -> None:
    for pool in pools:
        taken = pool.taken
        if number not in taken:
            if change > 0:
                taken[number] = change
        elif holders := taken[number] + change:
            taken[number] = holders
        else:
            del taken[number]


_NETWORK, _SWITCHES, _LINK = slice(0, 1), slice(1, 3), slice(3, 5)
"""Of a crossing's pools. A mark should be free in the whole network, or else at the link's
switches, where cables are most easily swapped. On the link itself it must be.
"""


class Numbers:
    """Tags, labels, the keys of tunnels, and the ids of meters and groups.

    A mark is held at both ports of its link, which keeps it unique if a new network file pairs the
    ports differently. And as far as numbers last, no other link gets it either: a frame that comes
    over the wrong cable then meets no rule, even before anyone has noticed.
    """

    def __init__(self) -> None:
        self._pools: defaultdict[Hashable, _Pool] = defaultdict(_Pool)
        self._pools_at = cache(self._find_pools)

    def number(
        self,
        network: Network,
        lane: Lane,
        detours: Sequence[Detour],
        bandwidth_mbps: float | None,
        max_meters: int,
        keeping: tuple[Lane, frozenset[str]] | None = None,
    ) -> tuple[Lane, tuple[Detour, ...]]:
        """The lane with marks of its own, and a meter if it can have one. All or nothing.

        Its detours come with placeholders for marks, of which the lane's own are 0, 1, 2 and so on.
        It may be ``keeping`` the marks that another lane has on some links.
        """
        places = {index: [crossing] for index, crossing in enumerate(crossings(lane))}
        for detour in detours:
            for crossing, placeholder in _marks_of(detour):
                places.setdefault(placeholder, []).append(crossing)
        marks = self._keep(network, lane, places, *keeping) if keeping else {}
        fork_ids: list[int] = []
        try:
            for placeholder, crossed in places.items():
                if placeholder not in marks:
                    marks[placeholder] = self.take_mark(network, crossed)
            for detour in detours:
                fork_ids.append(self._fork_id(detour))
            meter = self._meter(lane, bandwidth_mbps, max_meters)
        except Exhausted:
            for placeholder, mark in marks.items():
                for crossing in places[placeholder]:
                    self.count_mark(crossing, mark, -1)
            for detour, fork_id in zip(detours, fork_ids, strict=False):
                _count([self._pools[_forks_at(detour)]], fork_id, -1)
            raise

        def numbered(way: Lane, placeholders: Iterable[int]) -> Lane:
            return way._replace(marks=tuple([marks[each] for each in placeholders]), meter=meter)

        return numbered(lane, range(len(lane.hops) - 1)), tuple(
            detour._replace(lane=numbered(detour.lane, detour.lane.marks), fork_id=fork_id)
            for detour, fork_id in zip(detours, fork_ids, strict=True)
        )

    def _keep(
        self, network: Network, lane: Lane, places: Places, old: Lane, links: frozenset[str]
    ) -> dict[int, int]:
        """All of those marks, or none if the lanes cannot safely have them in common."""
        kept = marks_to_keep(network, lane, old, links)
        draft = lane._replace(marks=tuple(kept.get(x, 0) for x in range(len(lane.hops) - 1)))

        def are_free(which: slice) -> bool:
            return all(
                _is_open(x.numbers(mark), self._pools_at(x)[_LINK], leases_at(network, [x]))
                for index, mark in kept.items()
                for x in places[index][which]
            )

        self.release(old, ())
        is_only_rival = are_free(slice(1))
        self.hold(old, ())
        if not (is_only_rival and are_free(slice(1, None)) and may_mingle(draft, old)):
            return {}
        for index, mark in kept.items():
            for crossing in places[index]:
                self.count_mark(crossing, mark, 1)
        return kept

    def count_found(self, dpid: int, entry: Entry, change: int) -> None:
        """Hold or release what an entry that was found on a switch goes by."""
        if isinstance(entry, Meter):
            _count([self._pools[dpid]], entry.id, change)
        elif isinstance(entry, Group):
            fork_id = entry.id.number - entry.id.number % FORK_IDS.step
            _count([self._pools["forks", dpid]], fork_id, change)
        elif is_tunnel(entry.match.in_port or 0):
            _count([self._pools["keys"]], tunnel_port(entry.match.in_port or 0).key, change)
        elif entry.match.in_port and (number := entry.match.vlan or entry.match.label):
            owners = ("network",), ("in", dpid), ("in", Port(dpid, entry.match.in_port))
            _count([self._pools[*x, bool(entry.match.vlan)] for x in owners], number, change)

    def count_sent(self, entry: Entry, change: int) -> None:
        """The same for the marks that it sets. Nothing says where those are read, so none may."""
        lists = [x.actions for x in entry.buckets] if isinstance(entry, Group) else []
        for actions in [entry.actions] if isinstance(entry, Rule) else lists:
            for op, number in actions:
                if op in (Op.SET_VLAN, Op.SET_LABEL):
                    _count([self._pools["sent", op is Op.SET_VLAN]], number, change)
                elif is_tunnel(number):
                    _count([self._pools["keys"]], tunnel_port(number).key, change)

    def hold(self, lane: Lane, detours: Sequence[Detour]) -> None:
        self._count_all(lane, detours, 1)

    def release(self, lane: Lane, detours: Sequence[Detour]) -> None:
        self._count_all(lane, detours, -1)

    def start_anywhere(self, chance: int) -> None:
        for is_tag in True, False:
            usual = _usual_numbers(is_tag)
            self._pools["network", is_tag].cursor = usual[chance % len(usual)]

    def take_mark(
        self, network: Network, places: Sequence[Crossing], within: NumberSet | None = None
    ) -> int:
        """One mark that is allowed and free on all these crossings. Raises Exhausted."""
        first = places[0]
        if first.is_tunnel:  # There are more keys than a controller can have lanes.
            key = next(_free(self._pools_at(first), [KEYS]))
            return self._take(places, key, self._pools["keys"])
        leases = leases_at(network, places) + ([] if within is None else [within])
        usual = _usual_numbers(first.is_tag)
        everywhere, sent = self._pools_at(first)[0], self._pools["sent", first.is_tag]
        upcoming = everywhere.cursor + (usual.start - everywhere.cursor) % usual.step
        is_usual = not leases and first.width == 1 and upcoming != GARBLED_LABEL
        if is_usual and upcoming in usual and upcoming not in everywhere.taken and not sent.taken:
            return self._take(places, upcoming, everywhere)  # Nearly always, and much faster.
        for tier in [_NETWORK] if first.is_on_a_transport else (_NETWORK, _SWITCHES, _LINK):
            pools = [pool for place in places for pool in self._pools_at(place)[tier]] + [sent]
            # A label over IP counts three times, so the count is exact only for tags.
            may_skip = not leases and (first.is_tag or tier is not _LINK)
            if may_skip and any(len(x.taken) - (1 in x.taken) >= len(usual) for x in pools):
                continue
            for number in _free(pools, leases[0].ranges if leases else [usual]):
                row = range(number, number + first.width)
                is_plain = first.width == 1 and len(leases) < 2
                if GARBLED_LABEL not in row and (is_plain or _is_open(row, pools, leases)):
                    return self._take(places, number, pools[0])
        if first.is_on_a_transport:
            raise Exhausted("", "its transport has run out of labels")
        link = next((x for x in places[::-1] if x.lease_in(network)), places[-1]).link_in(network)
        assert link is not None
        what = "VLAN tags" if first.is_tag else "MPLS labels"
        raise Exhausted(link.name, f"link {link.name} has run out of {what}", is_of_marks=True)

    def _take(self, places: Sequence[Crossing], number: int, found_in: _Pool) -> int:
        found_in.cursor = number + places[0].width
        mark = number if places[0].is_tag or places[0].is_tunnel else mark_of(number)
        for place in places:
            self.count_mark(place, mark, 1)
        return mark

    def count_mark(self, crossing: Crossing, mark: int, change: int) -> None:
        """Hold it once more with 1, or release it with -1."""
        is_label = not crossing.is_tag and crossing.sender.number > 0
        pools, first = self._pools_at(crossing), label_of(mark) if is_label else mark
        _count(pools, first, change)
        if crossing.width > 1:
            for number in crossing.numbers(mark)[1:]:
                _count(pools, number, change)
        if not pools[0].taken and crossing.is_on_a_transport:  # Its number will not come again.
            del self._pools["riders", crossing.sender]
            self._pools_at.cache_clear()

    def _find_pools(self, crossing: Crossing) -> list[_Pool]:
        sender, receiver, is_tag, _ = crossing
        if crossing.is_on_a_transport:  # No other link ever sees a rider's label.
            return [self._pools["riders", sender]]
        if crossing.is_tunnel:
            return [self._pools["keys"]]
        at_switches = ("in", receiver.dpid), ("out", sender.dpid)
        owners = (("network",), *at_switches, ("in", receiver), ("out", sender))
        return [self._pools[*owner, is_tag] for owner in owners]

    def _count_all(self, lane: Lane, detours: Sequence[Detour], change: int) -> None:
        for crossing, mark in zip(crossings(lane), lane.marks, strict=False):
            self.count_mark(crossing, mark, change)
        if lane.meter is not None:
            _count([self._pools[lane.hops[0].dpid]], lane.meter.id, change)
        for detour in detours:
            for crossing, mark in _marks_of(detour):
                self.count_mark(crossing, mark, change)
            _count([self._pools[_forks_at(detour)]], detour.fork_id, change)

    def take_id(self, owner: Hashable, ids: range) -> int | None:
        """The next one that is free among those of a switch's meters, say."""
        pool = self._pools[owner]
        number = next(_free([pool], [ids]), None)
        if number is not None:
            _count([pool], number, 1)
            pool.cursor = number + 1
        return number

    def _fork_id(self, detour: Detour) -> int:
        fork_id = self.take_id(_forks_at(detour), FORK_IDS)
        if fork_id is None:
            switch = detour.lane.hops[detour.forks].switch
            raise Exhausted(switch, f"switch {switch} has no free group")
        return fork_id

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


def _marks_of(detour: Detour) -> Iterator[tuple[Crossing, int]]:
    """On the links that no other lane has for it."""
    links = detour.own[:-1]
    return zip(crossings(detour.lane, links), detour.lane.marks[links.start :], strict=False)


def _forks_at(detour: Detour) -> Hashable:
    return "forks", detour.lane.hops[detour.forks].dpid


def _usual_numbers(is_tag: bool) -> range:
    if is_tag:
        return TAG_MARKS
    return _labels_of(LABEL_MARKS)


@cache
def _labels_of(marks: range) -> range:
    return range(label_of(marks.start), label_of(marks.stop), label_of(1) - label_of(0))


def _is_open(row: range, pools: list[_Pool], leases: list[NumberSet]) -> bool:
    is_free = all(pool.taken.keys().isdisjoint(row) for pool in pools)
    return is_free and all(number in lease for lease in leases for number in row)


def _free(pools: list[_Pool], ranges: Sequence[range]) -> Iterator[int]:
    """The numbers that no pool has, from the first one's cursor on. Going round puts off reuse."""
    ahead, behind = [], []
    for each in ranges:
        passed = len(range(each.start, pools[0].cursor, each.step))
        ahead.append(each[passed:])
        behind.append(each[:passed])
    numbers: Iterator[int] = chain(*ahead, *behind)
    for pool in pools:
        numbers = filterfalse(pool.taken.__contains__, numbers)
    return numbers
