"""A *fork*: one hop with two ways on, between which a fast-failover group chooses.

A bucket holds a set of actions, not a list. The switch keeps one action of each kind and runs them
in an order of its own, and Open vSwitch silently loses frames to its extensions there. So a rule's
actions go into a bucket in the first of these forms that fits:

1. As they are, if they happen to be in the set's order.
2. Cut into runs that are, each in a group that the one before it calls. This is standard OpenFlow.
3. In a rule of their own, which the bucket resubmits to. Only Open vSwitch has such actions.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from operator import itemgetter

from pwe3app.forwarding.compiler import own_first_table
from pwe3app.forwarding.rules import (
    BUCKET_TABLE,
    OUR_GROUP_IDS,
    Action,
    Bucket,
    Entry,
    Group,
    GroupId,
    Match,
    Op,
    Rule,
)

FORK_IDS = OUR_GROUP_IDS[::64]
"""Each fork has a block of group ids, and is known by the first."""

_ORDER_IN_A_SET = {
    op: place
    for place, ops in enumerate(
        [
            [Op.POP_VLAN],
            [Op.POP_MPLS],
            [Op.PUSH_MPLS],
            [Op.PUSH_VLAN],
            [Op.SET_VLAN, Op.SET_LABEL, Op.SET_MPLS_TTL, Op.SET_ETH_DST, Op.SET_ETH_SRC],
            [Op.SET_METADATA],
            [Op.OUTPUT, Op.RESUBMIT],
        ]
    )
    for op in ops
}
_op_of = itemgetter(0)


def fork(
    working: Sequence[Rule], detour: Sequence[Rule], ports: tuple[int, int], fork_id: int
) -> list[Entry]:
    """What takes the place of one hop's rules on two lanes, which leave by these two ports.

    The rules that frames meet first come first, and each group after those that it calls. The
    rules of the two ways' later tables must not collide.
    """
    table = own_first_table(working)
    first = [[rule for rule in way if rule.match.table == table] for way in (working, detour)]
    buckets = _Buckets(fork_id)
    entering = [rule for rule in working if rule.match.table < table]
    for match, one, other in _pairs(*first):
        if all(rule.actions or rule.continue_with is not None for rule in (one, other)):
            both = (buckets.of(one, match, ports[0], 0), buckets.of(other, match, ports[1], 1))
            entering.append(Rule(match, (buckets.call(both),), one.cookie, one.meter))
        else:
            entering.append(Rule(match, (), one.cookie))
    later = [rule for rule in (*working, *detour) if rule.match.table > table]
    return [*entering, *later, *buckets.rules, *buckets.groups.values()]


class _Buckets:
    def __init__(self, fork_id: int) -> None:
        self.groups: dict[tuple[Bucket, ...], Group] = {}
        self.rules: list[Rule] = []
        self._fork_id = fork_id

    def call(self, buckets: tuple[Bucket, ...]) -> Action:
        if buckets not in self.groups:
            assert len(self.groups) < FORK_IDS.step
            self.groups[buckets] = Group(GroupId(self._fork_id + len(self.groups)), buckets)
        return Action(Op.GROUP, self.groups[buckets].id.number)

    def of(self, rule: Rule, match: Match, port: int, way: int) -> Bucket:
        actions = rule.actions
        if rule.continue_with is not None:
            actions += _resubmit(rule.match.table + 1, rule.continue_with)
        runs = _runs(tuple(map(_op_of, actions)))
        if runs is None:
            # It keeps the match, on which the switch checks that the actions make sense.
            metadata = self._fork_id + way
            own = match._replace(table=BUCKET_TABLE, metadata=metadata)
            self.rules.append(Rule(own, actions, rule.cookie))
            return Bucket(port, _resubmit(BUCKET_TABLE, metadata))
        bucket = Bucket(port, actions[runs[-1]])
        for run in reversed(runs[:-1]):
            bucket = Bucket(port, (*actions[run], self.call((bucket,))))
        return bucket


def _resubmit(table: int, metadata: int) -> tuple[Action, Action]:
    return Action(Op.SET_METADATA, metadata), Action(Op.RESUBMIT, table)


@lru_cache(maxsize=1024)
def _runs(ops: tuple[Op, ...]) -> tuple[slice, ...] | None:
    """The fewest pieces of which each means the same as a set. None if some action fits no set."""
    runs, start, reached, seen = [], 0, 0, set[Op]()
    for index, op in enumerate(ops):
        place = _ORDER_IN_A_SET.get(op)
        if place is None:
            return None
        if place < reached or op in seen:
            runs.append(slice(start, index))
            start, seen = index, set()
        reached = place
        seen.add(op)
    return (*runs, slice(start, None))


def _pairs(working: list[Rule], detour: list[Rule]) -> Iterator[tuple[Match, Rule, Rule]]:
    """For each kind of frame that either way tells apart, the rule that it meets on each."""
    if [rule.match for rule in working] == [rule.match for rule in detour]:
        yield from ((one.match, one, other) for one, other in zip(working, detour, strict=True))
        return
    best: dict[tuple[object, ...], tuple[Match, Rule, Rule]] = {}
    for one, other in product(working, detour):
        fields = list(zip(one.match[2:], other.match[2:], strict=True))
        if all(ours is None or theirs is None or ours == theirs for ours, theirs in fields):
            both = tuple(theirs if ours is None else ours for ours, theirs in fields)
            priority = max(one.match.priority, other.match.priority)
            rival = best.get(both)
            if rival is None or _rank(one, other) > _rank(*rival[1:]):
                best[both] = (Match._make((one.match.table, priority, *both)), one, other)
    yield from best.values()


def _rank(one: Rule, other: Rule) -> int:
    return one.match.priority + other.match.priority
