"""Transports under random nestings, on simulated switches of both datapaths."""

import os
import random

import pytest

from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.reader import load_network
from tests.control.world import World
from tests.forwarding.pipeline import KERNEL, USERSPACE
from tests.lab.random_networks import random_network

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:8").split(":")))


@pytest.mark.parametrize("seed", SEEDS)
def test_every_service_for_which_a_transport_was_planted_rides_and_carries(seed):
    network = with_dpids_and_ports(load_network(random_network(seed, transport="shared")))
    world, rng = World(network_to_mapping(network), seed, connect=False), random.Random(seed)
    for name, box in world.boxes.items():
        box.make = rng.choice([USERSPACE, KERNEL if seed % 2 else USERSPACE])
        box.ports |= dict.fromkeys(range(1, 30), True)
        world.connect(name)
    world.run(20)

    for name, spec in network.services.items():
        a, z = (end.at.partition(":")[0] for end in spec.ends)
        found = world.status(name), bool(world.core.services[name].rides), world.works(name)
        assert found == (("up", None), a != z, True), name
