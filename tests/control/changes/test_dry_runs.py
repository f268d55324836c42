"""A dry run changes nothing, and says what the real request then does."""

import os
import random

import pytest

from pwe3app.control.errors import Refused
from pwe3app.control.rehearsal.effects import Effects, with_effects
from pwe3app.control.rehearsal.twin import Twin, snapshot
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.networks import on_vlan, three_ways
from tests.control.world import World

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:5").split(":")))
LINKS = ["lsr1", "lsr2", "bridge1", "bridge2", "far-a", "far-b", "far-c"]


def outcome(run, core, request, names):
    try:
        return run(with_effects(core, request(core), names, edited=names))[1]
    except Refused as refusal:
        return type(refusal), str(refusal)


def rehearse_and_do(world, request, new=()):
    """Returns the effects or the refusal, which must be the same both times."""
    names = {*new, *(each.name for each in world.core.services)}
    world.settle()

    def everything():
        records = {each.name: each.record() for each in world.core.services}
        topology = world.core.topology
        return records, topology.drains, topology.network, world.store.load(world.network)

    taken, before = world.call(snapshot(world.core)), everything()
    with Twin(taken, lambda: None, lambda job: job(lambda: None)) as twin:
        foretold = outcome(twin.run, twin.core, request, names)
    assert everything() == before
    assert foretold == outcome(world.call, world.core, request, names)
    return foretold


def test_a_drain_lists_who_moves_and_who_is_left_without_a_backup():
    world = World(three_ways(without=["far-b"]))
    world.put("plain", **on_vlan(1))
    world.put("gold", **on_vlan(2, protect="link"))
    world.put("elsewhere", **on_vlan(3, avoid=["lsr"]))

    effects = rehearse_and_do(world, lambda core: core.requests.drain("lsr1"))

    assert (effects.moved, effects.without_backup) == (["gold", "plain"], ["gold"])
    assert "no link-disjoint backup" in effects.reasons["gold"]


def test_a_service_that_loses_a_detour_is_left_without_a_backup():
    world = World(three_ways(without=["far-b"]))
    world.put("fast", **on_vlan(1, fast_reroute=True))
    assert world.status("fast").state == "up"

    effects = rehearse_and_do(world, lambda core: core.requests.drain("bridge"))

    assert (effects.moved, effects.without_backup) == ([], ["fast"])
    assert "it has no detour round link lsr1" in effects.reasons["fast"]


def test_a_reload_lists_what_it_undoes():
    world = World(three_ways(services={name: on_vlan(n) for n, name in enumerate("abc", 1)}))
    world.call(world.core.requests.delete("a"))
    world.put("b", **on_vlan(2, avoid=["lsr"]))
    network = load_network(three_ways(services={"a": on_vlan(1), "b": on_vlan(2)}))

    effects = rehearse_and_do(world, lambda core: core.reload(network), new="a")

    assert effects == Effects(created=["a"], changed=["b"], deleted=["c"], moved=["b"])


def test_the_services_of_a_batch_compete_for_capacity_as_they_really_would():
    world = World(three_ways(capacity_mbps=10))
    specs = {f"s{n}": ServiceSpec(**on_vlan(n, bandwidth_mbps=6)) for n in range(1, 5)}

    _, refusal = rehearse_and_do(world, lambda core: core.requests.create_all(specs), specs)

    assert refusal.startswith("service 's4': ")
    assert "bandwidth" in refusal


def test_a_link_that_is_silently_cut_is_down_in_a_dry_run_too():
    world = World(three_ways(without=["far-b", "bridge1"]))
    world.lossy |= {("pe1", 2), ("lsr", 1)}
    world.run(8)
    specs = {"blue": ServiceSpec(**on_vlan(1))}

    effects = rehearse_and_do(world, lambda core: core.requests.create_all(specs), specs)

    assert effects.created == effects.without_path == ["blue"]
    assert "link lsr1 is down" in effects.reasons["blue"]


@pytest.mark.parametrize("seed", SEEDS)
def test_any_request_on_any_network(seed):
    rng = random.Random(seed)
    world = World(three_ways(capacity_mbps=20), seed)

    def some_specs():
        return {
            f"s{n}": ServiceSpec(
                **on_vlan(
                    n,
                    protect=rng.choice(["none", "link", "node"]),
                    bandwidth_mbps=rng.choice([None, 3, 7]),
                    priority=rng.choice([0, 0, 5]),
                    fast_reroute=rng.random() < 0.25,
                    enabled=rng.random() < 0.9,
                    pinned=rng.random() < 0.15,
                )
            )
            for n in rng.sample(range(1, 9), 3)
        }

    for _ in range(7):
        specs, link = some_specs(), rng.choice(LINKS)
        network = load_network(three_ways(capacity_mbps=20, without=[link]))
        if link in world.core.topology.network.links:
            world.set_link(link, rng.random() < 0.75)
        world.run(4)
        request = rng.choice(
            [
                lambda core, specs=specs: core.requests.put_all(specs),
                lambda core, specs=specs: core.requests.put_all(specs),
                lambda core, specs=specs: core.requests.reroute_all(specs),
                lambda core, link=link: core.requests.drain(link),
                lambda core, network=network: core.reload(network),
            ]
        )
        rehearse_and_do(world, request, specs)
