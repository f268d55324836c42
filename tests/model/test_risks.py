"""Shared risks in a network file."""

import pytest
import yaml

from pwe3app.model.files.writer import network_to_yaml
from pwe3app.model.reader import load_network
from tests.model.support import assert_refused, contents, save

DUCTS = """\
switches:
  a: {functions: [pass ethernet], risks: power}
  z: {functions: [pass ethernet]}
links:
  - {ends: [a, z], name: north, risks: [duct-7, power, duct-7]}
  - {ends: [a, z], name: south, risks: [7, "no"]}
services:
  blue: {a: "a:9", z: "z:9", avoid: [duct-7]}
"""


def test_risks_are_read_and_written(tmp_path):
    network = load_network(save(tmp_path, DUCTS))
    members = {"power": ["a", "north"], "duct-7": ["north"], "7": ["south"], "no": ["south"]}
    assert network.at_risk == members
    assert contents(load_network(yaml.safe_load(network_to_yaml(network)))) == contents(network)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("risks: power", "risks: south", 6, "a risk has this link's name, 'south'"),
        ("risks: power", "risks: [[power]]", 2, "a name in risks must"),
        ("avoid: [duct-7]", "avoid: [duct7]", 8, "risk is named 'duct7'; did you mean 'duct-7'?"),
    ],
)
def test_what_is_refused(tmp_path, old, new, line, cause):
    assert_refused(save(tmp_path, DUCTS.replace(old, new)), line, cause)
