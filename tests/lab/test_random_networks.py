"""Raw frames over random networks on real Open vSwitch. PWE3_LAB_SEEDS=50 tries more of them."""

import os
import random
from itertools import pairwise, product

import pytest

from pwe3app import load_network, shortest_path
from pwe3app.lab.checking.check import check_services
from tests.lab.customer_frames import faults_in_delivery
from tests.lab.random_networks import WIRES, random_network
from tests.support import DATAPATH

SEEDS = range(int(os.environ.get("PWE3_LAB_SEEDS", "5")))
CASES = [*product(SEEDS, ["dedicated"]), *product(SEEDS[: len(SEEDS) // 2], ["shared"])]


@pytest.mark.kernel
@pytest.mark.parametrize(("seed", "transport"), CASES)
def test_every_frame_arrives_intact_and_only_where_it_should(open_lab, seed, transport):
    network, rng = random_network(seed, transport=transport), random.Random(seed)
    # On the kernel datapath, every other network has switches of both kinds.
    kinds = [DATAPATH, DATAPATH, "user"] if seed % 2 else [DATAPATH]
    lab = open_lab(network, datapath={name: rng.choice(kinds) for name in network["switches"]})
    lab.wait_for_state("up", seconds=60)

    assert any(each["transport_id"] for each in lab.services().values()) == (transport == "shared")
    assert faults_in_delivery(lab) == []
    assert [each.to_dict() for each in check_services(lab) if not each.passed] == []


def features_of(network, path, client):
    for step in path.steps:
        yield client, step.function.kind
        yield client, network.switches[step.node].profile
        yield client, "depth", len(step.stack)
        yield from ((client, WIRES[x], "in", WIRES[y]) for x, y in pairwise(step.stack[1:]))
    if any(one == other for one, other in pairwise(path.links)):
        yield client, "turns back"
    if any(len(step.stack) == 1 for step in path.steps[:-1]):
        yield client, "bare between switches"


def test_the_batch_holds_every_kind_of_path():
    found = set()
    for seed in SEEDS:
        network = load_network(random_network(seed))
        for spec in network.services.values():
            a, z = (end.at.partition(":")[0] for end in spec.ends)
            options = {"objective": spec.objective, "protocol": spec.protocol}
            path = shortest_path(network, a, z, installable=True, **options)
            found.update(features_of(network, path, spec.protocol))

    wires = ["mpls", "vlan", "qinq"]
    wanted = [
        *[(each,) for each in ("pass", "encap", "decap", "convert", "ovs", "openflow13")],
        *[(inner, "in", outer) for inner, outer in product(wires, wires)],
        ("depth", 5),
        ("turns back",),
        ("bare between switches",),
    ]
    assert {(client, *each) for client in ("ethernet", "ip") for each in wanted} - found == set()
