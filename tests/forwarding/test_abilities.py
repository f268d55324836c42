"""Lanes suited to switches of every make, run on bytes."""

import os
import random
from functools import cache

import pytest

from pwe3app.forwarding.abilities import trials
from pwe3app.forwarding.abilities.ability import Ability, Findings
from pwe3app.forwarding.abilities.fitting import Extent, fitted, shortfalls
from pwe3app.forwarding.abilities.warnings import warnings_of
from pwe3app.forwarding.compiler import compile_lane, headers_planned
from pwe3app.forwarding.rules import Op
from pwe3app.model.framing import header_bytes
from pwe3app.model.network import Wire
from tests.forwarding.pipeline import (
    KERNEL,
    KERNEL_WITHOUT_ADD_MPLS,
    SEES_TWO_TAGS,
    USERSPACE,
    Make,
    forward,
    frame_of,
    try_out,
)
from tests.forwarding.test_compiler import IP_TYPES, ONE_LABEL, random_lane, tagged

SEEDS = range(int(os.environ.get("PWE3_SEEDS", "250")))
ALL_TRIALS = trials.STANDARD_TRIALS | trials.CLEARING_TRIALS | trials.PSEUDOWIRE_TRIALS

PLAIN = frame_of(0x1234)
ORDINARY = [PLAIN, frame_of(0x0800), frame_of(0x0800, 0xA005), frame_of(0x1234, 0x6000)]
LABELLED = [frame_of(0x8847, payload=ONE_LABEL), frame_of(0x8848, payload=ONE_LABEL)]
RARE = [
    frame_of(0x0800, 0xA005, 6),
    frame_of(0x0800, 5, 6, 7),
    frame_of(0x0800, 0x1005),
    frame_of(0x8847, 9, 10, payload=ONE_LABEL),
    PLAIN[:12] + bytes.fromhex("88a8 2004") + PLAIN[12:],
]


@cache
def findings_of(make):
    def passes(trial):
        return trial.is_passed_by(try_out(trial.actions, trial.frame, make))

    has = frozenset(each for each, tried in ALL_TRIALS.items() if all(map(passes, tried)))
    return Findings(has, frozenset(Ability) - has)


def on_switches(seed, frames, choices):
    """A random lane, suited to random makes."""
    lane, layers = random_lane(seed, frames)
    rng = random.Random(seed)
    makes = {hop.dpid: rng.choice(choices) for hop in lane.hops}
    found = {dpid: findings_of(make) for dpid, make in makes.items()}
    return fitted(lane, found), makes, found, layers


def journey(lane, makes, frame):
    """The frame as it leaves each hop. A frame that is lost ends in None."""
    rules, seen = compile_lane(lane, 1), [tagged(frame, lane.entry.stored, priority=5)]
    for hop in lane.hops:
        table = [rule for dpid, rule in rules.ingress + rules.transit if dpid == hop.dpid]
        sent = forward(table, hop.in_port, seen[-1], make=makes[hop.dpid])
        if not sent:
            return [*seen[1:], None]
        seen.append(sent[0][1])
    return seen[1:]


def arrives(lane, makes, frame):
    expected = tagged(frame, lane.exit.stored, priority=5 * lane.shape.carries_vlan)
    return journey(lane, makes, frame)[-1] == expected


@pytest.mark.parametrize(
    ("make", "lacks"),
    [
        (USERSPACE, set()),
        (KERNEL, {Ability.LABEL_PAST_TAG, Ability.WRAP_TAGGED}),
        (KERNEL_WITHOUT_ADD_MPLS, {Ability.LABEL_PAST_TAG}),
        (SEES_TWO_TAGS, {Ability.LABEL_PAST_TAG, Ability.THIRD_TAG}),
    ],
)
def test_the_trials_tell_the_makes_apart(make, lacks):
    assert ALL_TRIALS.keys() == set(Ability)
    assert findings_of(make).lacks == lacks


@pytest.mark.parametrize("frames", [True, False], ids=["ethernet", "ip"])
@pytest.mark.parametrize("choices", [[KERNEL], [KERNEL, USERSPACE]], ids=["kernel", "mixed"])
def test_every_nesting_carries_ordinary_frames_and_warns_of_the_rest(frames, choices):
    for seed in SEEDS:
        lane, makes, found, layers = on_switches(seed, frames, choices)
        assert shortfalls(lane, found) == [], seed
        for frame in ORDINARY + LABELLED if frames else map(frame_of, IP_TYPES):
            assert arrives(lane, makes, frame), seed
        if frames:
            is_whole = all(arrives(lane, makes, frame) for frame in RARE)
            assert is_whole == (warnings_of([lane], found) == []), seed

        # No link carries more than the path's MTU allowed for, and each has the lane's mark.
        plain = frame_of(0x0800)
        for index, (seen, stack) in enumerate(zip(journey(lane, makes, plain), layers[:-1])):  # noqa: B905
            room = header_bytes(frames=frames, layers=len(stack), labels=stack.count(Wire.MPLS))
            assert len(seen) - len(plain) <= room + 4 * lane.shape.carries_vlan, seed
            is_tag = seen[12:14] != b"\x88\x47"
            number = (
                int.from_bytes(seen[14:16]) & 0xFFF if is_tag else int.from_bytes(seen[14:18]) >> 12
            )
            assert headers_planned(lane, index + 1)[0].endswith(f" {number}"), seed


def test_after_the_remedy_every_frame_crosses_and_nothing_is_warned_of():
    for seed in SEEDS:
        lane, makes, found, _ = on_switches(seed, True, [KERNEL_WITHOUT_ADD_MPLS, USERSPACE])
        assert warnings_of([lane], found) == [], seed
        assert all(arrives(lane, makes, frame) for frame in ORDINARY + LABELLED + RARE), seed


def test_a_lane_is_changed_only_if_it_would_lose_frames():
    for seed in SEEDS:
        for frames in True, False:
            lane, makes, found, _ = on_switches(seed, frames, [KERNEL, USERSPACE])
            plain, _ = random_lane(seed, frames)
            sent = ORDINARY if frames else [frame_of(0x0800)]
            assert (lane == plain) == all(arrives(plain, makes, frame) for frame in sent), seed
            assert fitted(lane, found) == fitted(lane, {}) == lane, seed
            assert fitted(lane, dict.fromkeys(found, findings_of(USERSPACE))) == plain, seed


def test_whatever_a_switch_gets_wrong_is_known_before_a_frame_is_lost():
    ops = [Op.PUSH_VLAN, Op.POP_VLAN, Op.SET_VLAN, Op.PUSH_MPLS, Op.POP_MPLS, Op.SET_LABEL]
    faulty = [Make(ignores=frozenset([op])) for op in (*ops, Op.ENCAP_ETHERNET, Op.DECAP_MPLS)]
    cleared = 0
    for seed in SEEDS:
        for frames in True, False:
            choices = [faulty[seed % len(faulty)], SEES_TWO_TAGS, KERNEL, *[USERSPACE] * 4]
            lane, makes, found, _ = on_switches(seed, frames, choices)
            loss = max((each.extent for each in shortfalls(lane, found)), default=0)
            if loss < Extent.ALL:
                assert arrives(lane, makes, frame_of(0x0800)), seed
            if frames and loss < Extent.TAGGED:
                cleared += 1
                assert arrives(lane, makes, frame_of(0x0800, 5)), seed
                is_whole = all(arrives(lane, makes, frame) for frame in RARE)
                assert is_whole or warnings_of([lane], found), seed
    assert cleared > len(SEEDS) / 4
