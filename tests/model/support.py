from textwrap import dedent

import pytest

from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.reader import load_network

FULL = """\
version: 1
protocols:
  sdh: {wire: vlan}
switches:
  pe1:
    dpid: 1
    domain: east
    functions: [adapt ethernet in mpls]
    position: {latitude: 47.37, longitude: 8.54}
  Zürich West: {dpid: 2, functions: [pass mpls, convert mpls to sdh], max_labels: 2}
  pe2: {dpid: 3, functions: [adapt ethernet in mpls], profile: openflow13}
hosts:
  h1: {protocols: [ethernet, ip]}
  h2: {}
links:
  - {ends: [h1, "pe1:1"]}
  - {ends: ["pe1:2", "Zürich West:1"], cost: 10, delay_ms: 2.5, capacity_mbps: 1000, mtu: 9000}
  - {ends: ["Zürich West:2", "pe2:2"], name: west-1, protocols: [mpls], oneway: true}
  - {ends: ["pe2:1", h2]}
services:
  blue: {a: h1, z: {at: "pe2:4", vlan: 200}, protect: link, avoid: [west-1], co_routed: true}
"""


def save(folder, content, name="net.yaml"):
    path = folder / name
    path.write_bytes(dedent(content).encode() if isinstance(content, str) else content)
    return path


def contents(network):
    """Networks compare by identity; this compares by value and order."""
    sections = network.protocols, network.switches, network.hosts, network.links, network.services
    return [list(section.items()) for section in sections]


def problems(source, read=load_network):
    with pytest.raises(InvalidNetwork) as caught:
        read(source)
    return [(each.line, each.message) for each in caught.value.problems]


def assert_refused(source, line, cause, read=load_network):
    [(found_line, message)] = problems(source, read)
    assert cause in message
    assert found_line == line
