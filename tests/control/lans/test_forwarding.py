"""Random frames through random LANs, against a bridge for each end switch."""

import os
import random
from collections import Counter

import pytest

from tests.control.lans.sites import as_on_the_wire, learnt, reference, star
from tests.control.world import World
from tests.forwarding.lan_reference import random_frames
from tests.forwarding.pipeline import KERNEL

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:15").split(":")))
KINDS = [{"vlan": 5}, {"vlan": 6}, {"vlan": "untagged"}, {"vlan": 7, "inner_vlan": 5}]
ROUTER = {"label_in": 777, "label_out": 888, "next_hop": "02:00:00:00:00:99"}


def random_lan(rng, sites=4):
    """With a different way for some pairs."""
    ends = [{"at": f"h{n}", **kind} for n in range(1, sites + 1) for kind in KINDS]
    ends += [f"pe{n}:20" for n in range(1, sites + 1)]
    return {
        "ends": rng.sample(ends, rng.randint(2, 9)),
        "objective": "cost",
        "avoid": rng.choice([[], [], ["lsr"], ["lsr1"]]),
        "mac_limit": rng.choice([3, 1000]),
        "transport": rng.choice(["dedicated", "shared"]),
        "fast_reroute": rng.random() < 0.3,
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_frames_go_where_the_reference_says(seed):
    rng, world = random.Random(seed), World(star(4), seed, connect=False)
    for box in rng.sample(list(world.boxes.values()), seed % 3):
        box.make = KERNEL
    world.restart()
    fields = random_lan(rng)
    if seed % 3 == 0:
        fields["ends"].append({"at": "pe2:21", "pseudowire": ROUTER})
    world.put("lan", **fields)
    world.put("other", ends=[{"at": f"h{n}", "vlan": 9} for n in (1, 2, 3)])
    lans = {name: reference(world, name) for name in ("lan", "other")}

    for name, lan in lans.items():
        for end, frame in random_frames(rng, list(lan.ends), 120):
            left = Counter(world.receive(*world.place_of(end)[:2], frame))
            assert left == as_on_the_wire(world, lan.send(end, frame)), (end, frame.hex())
        assert learnt(world, name) == lan.addresses()
