"""Discovery of odd switches and cables, in the simulated world."""

from dataclasses import replace

import pytest
import yaml

from pwe3app.control.errors import Invalid
from pwe3app.control.stepping.commands import PortFacts
from pwe3app.control.switches.port_names import numbered
from pwe3app.model.discovery.filing import Filing
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.reader import load_network
from tests.control.networks import three_ways
from tests.control.world import World

NAMES = {
    "pe1": "br0",
    "pe2": "br0",
    "lsr": "x: {dpid: 9}\nservices: \x1b[2J",
    "bridge": "no",
    "far1": "",
    "far2": "../\u202eeast",
}


def describe(world, port_name="eth{}".format):
    for name, box in world.boxes.items():
        facts = world.core.topology.facts
        ports = {number: PortFacts(port_name(number), 1000) for number in box.ports}
        facts[box.dpid] = replace(facts[box.dpid], name=NAMES[name], ports=ports)


@pytest.fixture
def unknown():
    """A world whose controller has an empty file."""
    world = World(three_ways(), connect=False)
    world.network = load_network({"version": 1})
    world.restart()
    describe(world, lambda number: f"eth{number}\nlinks: []")
    return world


def survey(world):
    return world.call(world.core.surveyor.survey())


def test_whatever_switches_call_themselves_makes_a_file_with_their_cables(unknown):
    text = Filing(survey(unknown)).text

    assert text.isascii()
    assert all(line.isprintable() for line in text.splitlines())
    network = load_network(yaml.safe_load(text))
    names = ["br0-1", "br0-2", "x_dpid_9_services_2J", "no", "switch-5", "../_east"]
    assert list(network.switches) == names
    real = dict(zip(names, NAMES, strict=True))
    found = {
        (real[one], a): (real[z], b)
        for (one, a), (z, b) in (x.ends for x in network.links.values())
    }
    assert found.items() <= unknown.cables.items()
    assert 2 * len(found) == len(unknown.cables)
    assert not any(box.table for box in unknown.boxes.values())


def test_cables_that_make_no_link_are_left_out_with_a_note(unknown):
    unknown.cables |= {("pe1", 20): ("pe1", 21), ("pe1", 21): ("pe1", 20), ("pe2", 20): ("lsr", 1)}
    unknown.lossy.add(("pe1", 3))

    found = survey(unknown)

    assert found.notes == [
        "br0-1:2 and br0-2:20 and x_dpid_9_services_2J:1 all reach each other, "
        "and a link has only two ends",
        "a cable at br0-1:20 and br0-1:21 leads back to the same switch",
    ]
    assert [(each.dpids, each.ports) for each in found.cables if each.oneway] == [((4, 1), (1, 3))]


def test_a_file_that_says_too_much_or_would_become_wrong(world):
    describe(world)
    world.cables |= {("pe1", 20): ("pe2", 20), ("pe2", 20): ("pe1", 20)}
    filed = three_ways(services={"blue": {"a": "pe1:20", "z": "h2"}})
    filed["links"][2]["capacity_mbps"] = 2500
    filed["switches"]["spare"] = {"dpid": 99}

    filing = Filing(survey(world), load_network(filed))

    assert filing.differences == [
        "switch spare is in the file, and not connected",
        "link lsr1 runs at 1000 Mbit/s, not 2500",
        "pe1:20 is cabled to pe2:20, which is not in the file",
    ]
    with pytest.raises(InvalidNetwork, match="'pe1:20' is on link"):
        filing.checked_text()


@pytest.mark.parametrize("ports", [(1, 2), (2, 1)])
def test_a_switch_that_was_swapped_keeps_its_name_and_its_links(world, ports):
    filed = three_ways()
    filed["links"][4] |= {"risks": ["duct"]}
    world.kill("bridge")
    world.boxes["bridge"].dpid = 9
    for edge, port in zip(("pe1", "pe2"), ports, strict=True):
        world.cables |= {(edge, 3): ("bridge", port), ("bridge", port): (edge, 3)}
    world.revive("bridge")
    describe(world)

    filing = Filing(survey(world), load_network(filed))

    assert filing.differences[0] == "switch bridge was replaced by one with the dpid " + f"{9:016x}"
    network = load_network(yaml.safe_load(filing.checked_text()))
    assert list(network.switches) == list(filed["switches"])
    assert network.switches["bridge"].dpid == 9
    assert [str(end) for name in ("bridge1", "bridge2") for end in network.links[name].ends] == [
        *("pe1:3", f"bridge:{ports[0]}", f"bridge:{ports[1]}", "pe2:3")
    ]
    assert network.links["bridge1"].risks == load_network(filed).links["bridge1"].risks


def test_a_ports_name_must_be_known_and_be_its_own(world):
    describe(world, lambda number: {20: "eth0:1"}.get(number, "same"))
    topology = world.core.topology

    assert numbered(topology, "pe1:eth0:1", "a") == "pe1:20"
    with pytest.raises(Invalid, match=r"a: ports 1 and 2 .* of switch pe1 are all named 'same'"):
        numbered(topology, "pe1:same", "a")
    world.disconnect("pe1")
    with pytest.raises(Invalid, match="z: switch pe1 is not connected, so the names"):
        numbered(topology, "pe1:eth0:1", "z")
    with pytest.raises(
        InvalidNetwork, match="name works only in a request to a running controller"
    ):
        load_network(three_ways(services={"blue": {"a": "pe1:eth9", "z": "h2"}}))
