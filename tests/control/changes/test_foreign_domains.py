"""The controller installs nothing in a domain that it knows only by its summary."""

from dataclasses import replace

import pytest
import yaml

from pwe3app.control.errors import Infeasible
from pwe3app.model.network import Host
from tests.control.world import World
from tests.support import ROOT

EXAMPLE = yaml.safe_load((ROOT / "topologies" / "transit.yaml").read_text()) | {
    "summaries": [str(ROOT / "topologies" / "transit" / "core.json")],
    "services": {},
}


class OwnWorld(World):
    def build(self, network):
        """The cables to the foreign borders lead out of the world."""
        hosts = {**network.hosts, **{name: Host(name) for name in network.foreign}}
        super().build(replace(network, switches=network.own_switches, hosts=hosts))


@pytest.mark.parametrize("fields", [{}, {"bandwidth_mbps": 5}, {"z": "c2:7"}])
def test_a_service_that_needs_a_foreign_domain_is_refused(fields):
    world = OwnWorld(EXAMPLE)
    before = world.tables()
    with pytest.raises(Infeasible, match="installs nothing in a foreign domain"):
        world.put("far", **{"a": "h1", "z": "h3"} | fields)
    assert world.tables() == before


def test_a_way_over_its_own_switches_is_taken_though_the_foreign_one_is_cheaper():
    functions = ["adapt ethernet in mpls", "pass ethernet"]
    switches = EXAMPLE["switches"] | {"e1": {"dpid": 0x31, "functions": functions}}
    links = [*EXAMPLE["links"], {"ends": ["w2:4", "e1:4"], "cost": 100}]
    world = OwnWorld(EXAMPLE | {"switches": switches, "links": links})
    world.put("far", a="h1", z="h3", objective="cost")
    world.settle()
    assert world.via("far") == ["w1", "w2", "e1"]
    assert world.works("far")
