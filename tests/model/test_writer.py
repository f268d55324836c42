import json

import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from pwe3app.model.files.writer import network_to_mapping, network_to_yaml
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.parsing.values import NOT_IN_NAMES, tidy
from pwe3app.model.reader import load_network
from tests.model.support import FULL, contents, save

awkward = st.sampled_from(["NO", "007", "null", "~", "<<", "a--b", "a--b.2", "a", "b", "a: b", "#"])
any_text = st.text(min_size=1, max_size=6).map(tidy)
names = awkward | any_text.filter(lambda name: name and not NOT_IN_NAMES.search(name))
amounts = st.floats(0, 1e12) | st.integers(0, 10**12)
phrases = st.sampled_from(["adapt ip in on", "encap ip in on", "decap ip from on", "pass on"])


@st.composite
def networks(draw):
    *nodes, spare = draw(st.lists(names, min_size=3, max_size=6, unique=True))
    dpids = draw(st.lists(st.integers(0, 2**64 - 1), min_size=6, max_size=6, unique=True))
    switches = {
        name: {"dpid": dpid, "domain": draw(names), "functions": draw(st.lists(phrases))}
        for name, dpid in zip(nodes, dpids, strict=False)
    }
    ends = st.permutations(nodes).map(lambda order: order[:2])
    link = st.fixed_dictionaries({"ends": ends}, optional={"cost": amounts, "delay_ms": amounts})
    links = draw(st.lists(link, min_size=1, max_size=6))
    draw(st.sampled_from(links))["name"] = spare
    services = {"12": {"a": f"{nodes[0]}:1", "z": {"at": f"{nodes[1]}:1", "vlan": 7}}}
    sections = {"protocols": {"on": {}}, "switches": switches, "links": links, "services": services}
    return load_network(sections)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(networks())
def test_what_is_written_reads_back_the_same(tmp_path_factory, network):
    folder = tmp_path_factory.getbasetemp()
    for each in network, with_dpids_and_ports(network):
        text = network_to_yaml(each)
        as_json = json.dumps(network_to_mapping(each))
        for source in save(folder, text), yaml.safe_load(text), save(folder, as_json, "net.json"):
            assert contents(load_network(source)) == contents(each)


def test_every_field_is_written_tidily(tmp_path):
    network = load_network(save(tmp_path, FULL))
    text = network_to_yaml(network)
    assert contents(load_network(save(tmp_path, text))) == contents(network)
    assert "  pe2: {dpid: 3, profile: openflow13, functions: [adapt ethernet in mpls]}\n" in text
    assert '  - {ends: [h1, "pe1:1"]}\n' in text


def test_numbering_keeps_what_is_given_and_what_services_name():
    network = with_dpids_and_ports(
        load_network(
            {
                "switches": {"a": {}, "b": {"dpid": 1}},
                "hosts": {"h": {}},
                "links": [{"ends": ["h", "a"]}, {"ends": ["a:2", "b"]}],
                "services": {"s": {"a": "a:1", "z": {"at": "b:1", "vlan": 5}}},
            }
        )
    )
    assert [switch.dpid for switch in network.switches.values()] == [2, 1]
    ends = [str(end) for link in network.links.values() for end in link.ends]
    assert ends == ["h", "a:3", "a:2", "b:2"]
