"""What is predicted is what the controller does in the simulated world, frames included."""

import os
import random
from collections import Counter

from pwe3app.cli.planning.copies import in_copies
from pwe3app.control.planning.rides import whole_route
from pwe3app.control.services import health, protection
from pwe3app.control.whatif.failures import named_failure, single_failures
from pwe3app.control.whatif.trial import Trial
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.reader import load_network
from tests.control.world import World

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:20").split(":")))
EDGE = ["adapt ethernet in mpls", "adapt ethernet in vlan", "pass mpls"]


def random_network(draw):
    """Each with bandwidth has a priority of its own, as the order among equals is up to chance."""
    names = [f"s{index}" for index in range(draw.randint(4, 6))]
    edges = draw.sample(names, 3)
    cores = (["pass mpls"], ["pass vlan"], ["pass mpls", "pass vlan"], ["pass ip"])
    pairs = [*zip(names, [*names[1:], names[0]], strict=True)]
    pairs += (draw.sample(names, 2) for _ in range(draw.randint(1, 3)))

    def sometimes(chance, **keys):
        return {key: draw.choice(values) for key, values in keys.items() if draw.random() < chance}

    services = {}
    for index, priority in enumerate(draw.sample(range(8), 6)):
        a, z = draw.sample(edges, 2)
        services[f"v{index}"] = {
            "a": {"at": f"{a}:20", "vlan": index + 1},
            "z": {"at": f"{z}:20", "vlan": index + 1},
            "objective": "cost",
            "priority": priority,
            **sometimes(0.4, protect=["link", "node"], bandwidth_mbps=[40, 60]),
            **sometimes(0.25, max_delay_ms=[3, 4], fast_reroute=[True]),
            **sometimes(0.1, pinned=[True], enabled=[False], via=[[x] for x in names]),
            **sometimes(0.15 * (index > 0), diverse_from=[["v0"]]),
        }
    links = [
        {"ends": list(pair), "cost": 2**index, "delay_ms": draw.randint(1, 2), "capacity_mbps": 100}
        | sometimes(0.25, risks=[["duct"]])
        for index, pair in enumerate(draw.sample(pairs, len(pairs)))
    ]
    for service in services.values():
        if "bandwidth_mbps" not in service and draw.random() < 0.4:
            service |= {"transport": "shared", "priority": service["priority"] // 4}
    switches = {x: {"functions": EDGE if x in edges else draw.choice(cores)} for x in names}
    source = {"switches": switches, "links": links, "services": services}
    return with_dpids_and_ports(load_network(source))


def links_of(world, name):
    service = world.core.services[name]
    route = service.active.circuit.route
    if service.rides:
        route = whole_route(route, world.core.transports.way_of(service).active.circuit.route)
    return [link.name for link in route.forward.links]


def exposure(world, name):
    """What it has no detour round, and whether it lacks its backup."""
    service, topology = world.core.transports.way_of(world.core.services[name]), world.core.topology
    lack = {"a backup"} if health.lack_of_backup(topology, service) else set()
    return lack.union(protection.unprotected(topology, service))


def test_losses_backups_and_new_paths_are_as_predicted():
    met = Counter()
    for seed in SEEDS:
        draw = random.Random(seed)
        network = random_network(draw)
        together = named_failure(network, draw.sample(list(network.links), 2))
        failures = [*draw.sample(single_failures(network), 2), together]
        trial = Trial(network)
        for outcome in in_copies("", trial.suffer, failures):
            case = seed, str(outcome.failure)
            world = World(network_to_mapping(network), seed)
            world.run(4)
            before = {name: links_of(world, name) for name in network.services if world.works(name)}
            assert set(before) == {name for name, each in trial.before.items() if each.runs}, case
            exposed = {name: exposure(world, name) for name in before}

            for name in sorted(outcome.failure.switches):
                world.kill(name)
            for name in sorted(outcome.failure.links):
                world.set_link(name, False)
            world.run(8)

            after = {name: links_of(world, name) for name in before if world.works(name)}
            assert {loss.service for loss in outcome.lost} == before.keys() - after.keys(), case
            weaker = {name for name in after if exposure(world, name) - exposed[name]}
            assert set(outcome.unprotected) == weaker, case
            assert after == {x: outcome.moved.get(x, before[x]) for x in after}, case
            met.update(loss.why.cause for loss in outcome.lost)
            met.update(moved=len(outcome.moved), unprotected=len(outcome.unprotected))
    causes = {"end", "disconnected", "pinned", "capacity", "delay", "function"}
    assert set(+met) >= causes | {"moved", "unprotected"}, met
