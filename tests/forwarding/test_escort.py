"""Probes under escort, on random lanes between all kinds of end."""

from collections import defaultdict

from pwe3app.forwarding.compiler import compile_lane
from pwe3app.forwarding.probing.escort import escort_rules
from pwe3app.forwarding.probing.samples import SENDER, samples_for
from pwe3app.forwarding.rules import CONTROLLER, cookie_of
from tests.forwarding.end_reference import lane_between_ends, owed
from tests.forwarding.pipeline import forward

ADDRESS = bytes.fromhex("06 12 34 56 78 9a")


def journey(lane, entries, frame):
    """The hop and port at which the frame leaves the lane's switches, and how it looks then."""
    tables = defaultdict(list)
    for dpid, entry in entries:
        tables[dpid].append(entry)
    for index, hop in enumerate(lane.hops):
        ((port, frame),) = forward(tables[hop.dpid], hop.in_port, frame)
        if port == CONTROLLER or hop is lane.hops[-1]:
            return index, port, frame
    return None


def test_a_probe_is_caught_at_its_goal_and_the_customers_frames_are_left_alone():
    for seed in range(150):
        lane = lane_between_ends(seed)
        ingress, transit = compile_lane(lane, cookie_of("test"))
        last = len(lane.hops) - 1
        for goal in range(last + 2):
            escort = escort_rules(lane, goal, int.from_bytes(ADDRESS))
            for sample in samples_for(lane, 200):
                assert sample.expected == owed(lane, sample.sent), seed
                passing = journey(lane, ingress + transit + escort, sample.sent)
                assert passing == (last, lane.hops[-1].out_port, sample.expected), seed

                probe = sample.sent.replace(SENDER, ADDRESS)
                hop, port, caught = journey(lane, transit + escort, probe)
                assert (hop, port) == (min(goal, last), CONTROLLER), seed
                assert goal <= last or caught.replace(ADDRESS, SENDER) == sample.expected, seed
