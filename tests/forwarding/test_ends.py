"""Every pair of ends, under random nestings, on simulated switches of either datapath."""

import os
import random

import pytest

from pwe3app.forwarding.abilities.fitting import Extent, fitted, shortfalls
from pwe3app.forwarding.abilities.warnings import warnings_of
from pwe3app.forwarding.compiler import compile_lane
from pwe3app.forwarding.rules import Match
from pwe3app.forwarding.templates.ends import covering
from pwe3app.model.typed.number_set import NumberSet
from tests.forwarding.end_reference import frames_at, lane_between_ends, owed, split
from tests.forwarding.pipeline import KERNEL, USERSPACE, forward
from tests.forwarding.test_abilities import findings_of

SEEDS = range(int(os.environ.get("PWE3_SEEDS", "300")))
FINDINGS = {make: findings_of(make) for make in (KERNEL, USERSPACE)}


def carrier(lane, makes):
    rules = compile_lane(lane, 1)
    placed = rules.ingress + rules.transit
    tables = [[rule for dpid, rule in placed if dpid == hop.dpid] for hop in lane.hops]

    def carry(frame):
        for hop, table in zip(lane.hops, tables, strict=True):
            sent = forward(table, hop.in_port, frame, make=makes[hop.dpid])
            if not sent:
                return None
            ((_, frame),) = sent
        return frame

    return carry


def may_miss(lane, found, frame):
    """Only a frame with a tag of its own may be, and only if the operator is told."""
    _, tags, _ = split(frame[18:] if lane.entry.layers else frame)
    has_own_tag = len(tags) > lane.entry.tags
    is_degraded = any(each.extent is Extent.TAGGED for each in shortfalls(lane, found))
    return has_own_tag and (is_degraded or warnings_of([lane], found))


@pytest.mark.parametrize(
    "choices", [[USERSPACE], [KERNEL, KERNEL, USERSPACE]], ids=["user", "mixed"]
)
def test_an_end_takes_its_own_frames_and_gives_them_out_as_the_far_end_expects(choices):
    arrived = 0
    for seed in SEEDS:
        lane, rng = lane_between_ends(seed), random.Random(seed)
        makes = {hop.dpid: rng.choice(choices) for hop in lane.hops}
        found = {dpid: FINDINGS[make] for dpid, make in makes.items()}
        lane = fitted(lane, found)
        carry = carrier(lane, makes)
        for frame in frames_at(lane.entry):
            left, expected = carry(frame), owed(lane, frame)
            arrived += left is not None
            if left != expected:
                assert expected is not None, (seed, frame.hex())
                assert may_miss(lane, found, frame), (seed, frame.hex())
    assert arrived > 4 * len(SEEDS)


def test_a_set_of_vlans_is_covered_exactly_by_few_rules():
    rng, most = random.Random(1), 0
    for first, last in [(1, 4094), *(sorted(rng.sample(range(1, 4095), 2)) for _ in range(30))]:
        matches = list(covering(Match(0, 1), NumberSet.of([range(first, last + 1)])))
        taken = [
            vlan
            for match in matches
            for vlan in range(4096)
            if vlan & (match.vlan_mask or 0xFFF) == match.vlan
        ]
        assert taken == list(range(first, last + 1))
        most = max(most, len(matches))
    assert most == 22
