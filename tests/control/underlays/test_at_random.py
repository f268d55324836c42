"""Any nesting round an underlay carries frames, with detours, on transports and after restarts."""

import os

import pytest

from pwe3app.control.services import protection
from tests.control.detours.meshes import random_mesh, with_an_underlay
from tests.control.detours.test_at_random import (
    check_that_a_restart_writes_nothing,
    check_that_two_failures_send_no_frame_astray,
    cut_unheard,
    running,
)
from tests.control.world import World
from tests.forwarding.pipeline import KERNEL

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:12").split(":")))


def world_of(seed):
    mesh = with_an_underlay(random_mesh(seed, rare_ends=seed % 3 == 2), seed)
    for spec in mesh["services"].values() if seed % 4 == 3 else ():
        spec["transport"] = "shared"
    world = World(mesh, seed, connect=False)
    for name, box in world.boxes.items():
        if seed % 2 and world.network.switches[name].profile == "ovs" and box.dpid % 3:
            box.make = KERNEL
        box.ports |= dict.fromkeys(range(20, 24), True)
        world.connect(name)
    world.run(8)
    return world


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_network(seed):
    world = world_of(seed)

    for service in world.core.services:
        reason = world.status(service.name).reason or ""
        assert world.works(service.name) == bool(service.active), (service.name, reason)
        assert "are lost" not in reason or "hand-off" in reason
    assert not [line for line in world.lines if "are lost" in line and "hand-off" not in line]
    for service in running(world):
        bare = protection.unprotected(world.core.topology, world.core.transports.way_of(service))
        for name in world.network.links.keys() - world.network.spokes:
            with cut_unheard(world, [name]):
                assert world.works(service.name) == (name not in bare), (service.name, name)
    check_that_two_failures_send_no_frame_astray(world)
    check_that_a_restart_writes_nothing(world)
