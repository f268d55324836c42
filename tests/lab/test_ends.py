"""Every pair of ends, under random nestings, on real Open vSwitch with no controller."""

import random
from itertools import pairwise

import pytest

from pwe3app.forwarding.abilities.fitting import fitted
from pwe3app.forwarding.compiler import compile_lane
from pwe3app.forwarding.rules import COOKIE_PREFIX
from tests.forwarding.end_reference import frames_at, lane_between_ends, owed
from tests.forwarding.pipeline import KERNEL, USERSPACE
from tests.forwarding.test_ends import FINDINGS, carrier
from tests.lab.test_nestings import CABLES, CUSTOMER, LANES, OTHER, TESTED, bridges  # noqa: F401
from tests.support import DATAPATH

pytestmark = [pytest.mark.lab, pytest.mark.kernel]

MAKES = {TESTED: KERNEL if DATAPATH == "kernel" else USERSPACE, OTHER: USERSPACE}


def placed_lane(seed):
    """The lane's rules for one source address, its two bridges, and its frames with their fate."""
    lane, rng = lane_between_ends(seed), random.Random(seed)
    places = [rng.choice([TESTED, TESTED, TESTED, OTHER]) for _ in lane.hops]
    ports = [CUSTOMER, *(port for way in pairwise(places) for port in CABLES[way]), CUSTOMER]
    hops = (
        x._replace(in_port=ports[2 * x.dpid], out_port=ports[2 * x.dpid + 1]) for x in lane.hops
    )
    first_mark = 16 + seed % 100 * 40
    marks = tuple(range(first_mark, first_mark + len(lane.marks)))
    makes = dict(enumerate(MAKES[place] for place in places))
    lane = lane._replace(hops=tuple(hops), marks=marks)
    lane = fitted(lane, {dpid: FINDINGS[make] for dpid, make in makes.items()})

    source, rules = 0x02AA00020000 + seed, compile_lane(lane, COOKIE_PREFIX)
    ingress = [
        (at, rule._replace(match=rule.match._replace(eth_src=source)))
        if rule.match.in_port
        else (at, rule)
        for at, rule in rules.ingress
    ]
    carry, fates = carrier(lane, makes), []
    for frame in frames_at(lane.entry):
        frame = frame[:6] + source.to_bytes(6) + frame[12:]
        if carry(frame) == owed(lane, frame):  # Or else the service warns of it.
            fates.append((frame, owed(lane, frame)))
    return [(places[at], rule) for at, rule in ingress + rules.transit], places, fates


@pytest.mark.quick
def test_each_end_gets_its_own_frames_and_no_others(bridges):  # noqa: F811
    lanes = {seed: placed_lane(seed) for seed in range(min(LANES, 100))}
    bridges.install([each for placed, _, _ in lanes.values() for each in placed])

    wrong = []
    for seed, (_, places, fates) in lanes.items():
        source, destination = bridges.taps[places[0]], bridges.taps[places[-1]]
        # What must get nowhere goes first, and would be heard in place of what follows it.
        for frame, expected in sorted(fates, key=lambda fate: fate[1] is not None):
            source.send(frame)
            if expected is not None and (heard := destination.receive(1)) != expected:
                wrong.append((seed, frame[:30].hex(), heard and heard[:44].hex()))

    assert wrong == []
    assert [frame for tap in bridges.taps.values() for frame in tap.frames(0.2)] == []
