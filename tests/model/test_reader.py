"""What a clean file means, and what is said of a wrong one."""

import gzip
import json
import pickle
import subprocess
import sys

import pytest
import yaml

from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Host, Link, LinkEnd, Position, Profile, Switch, Wire
from pwe3app.model.reader import load_network
from pwe3app.model.service import End, ServiceSpec
from tests.model.support import FULL, assert_refused, contents, problems, save
from tests.support import SHARED

TWO = "switches: {a: , b: }\n"
LINE = "switches: {a: , b: }\nhosts: {h: , g: }\nlinks: [ends: [h, 'a:1'], ends: ['a:2', b]]\n"


def test_every_field_is_read(tmp_path):
    network = load_network(save(tmp_path, FULL))
    assert list(network.protocols) == ["ethernet", "ip", "mpls", "vlan", "qinq", "sdh"]
    assert network.protocols["sdh"] is Wire.VLAN
    adapt = Function(Kind.ENCAP, "ethernet", "mpls"), Function(Kind.DECAP, "mpls", "ethernet")
    transit = Function(Kind.PASS, "mpls", "mpls"), Function(Kind.CONVERT, "mpls", "sdh")
    assert list(network.switches.values()) == [
        Switch("pe1", adapt, 1, "east", position=Position(longitude=8.54, latitude=47.37)),
        Switch("Zürich West", transit, 2, max_labels=2),
        Switch("pe2", adapt, 3, profile=Profile.OPENFLOW13),
    ]
    assert list(network.hosts.values()) == [Host("h1", ("ethernet", "ip")), Host("h2")]
    core = LinkEnd("pe1", 2), LinkEnd("Zürich West", 1)
    west = LinkEnd("Zürich West", 2), LinkEnd("pe2", 2)
    assert list(network.links.values())[:3] == [
        Link("h1--pe1", (LinkEnd("h1"), LinkEnd("pe1", 1))),
        Link("pe1--Zürich_West", core, cost=10, delay_ms=2.5, capacity_mbps=1000, mtu=9000),
        Link("west-1", west, oneway=True, protocols=frozenset({"mpls"})),
    ]
    assert network.services["blue"] == ServiceSpec(
        a="h1", z=End(at="pe2:4", vlan=200), protect="link", avoid=["west-1"], co_routed=True
    )


def test_yaml_json_and_a_mapping_agree(tmp_path):
    mapping = yaml.safe_load(FULL)
    expected = contents(load_network(save(tmp_path, FULL)))
    assert contents(load_network(mapping)) == expected
    for text in json.dumps(mapping), json.dumps(mapping, indent="\t", ensure_ascii=False):
        assert contents(load_network(save(tmp_path, text, "net.json"))) == expected


def test_made_up_link_names_avoid_every_other_name():
    links = [{"ends": ["a", "b"]}] * 3 + [{"ends": ["b", "a"], "name": "a--b.2"}]
    network = load_network({"switches": {"a": {}, "b": {}, "a--b": {}}, "links": links})
    assert list(network.links) == ["a--b.3", "a--b.4", "a--b.5", "a--b.2"]


def test_a_client_protocol_may_get_another_wire():
    protocols = load_network({"protocols": {"ip": {"wire": "qinq"}, "vlan": {}}}).protocols
    assert (protocols["ip"], protocols["vlan"]) == (Wire.QINQ, Wire.VLAN)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", None, "the file is empty"),
        ("# soon\n", None, "the file is empty"),
        ("```yaml\nswitches:\n```\n", 1, "Markdown code fence"),
        ("switches:\n  @a:\n", 2, "in quotes"),
        ("- a\n", 1, "expected a mapping"),
        ("version: 2\nnovelty: 1\n", 1, "version 2 is newer"),
        ("switchs: {}\n", 1, "unknown key 'switchs'; did you mean 'switches'?"),
        ("switches: [a, b]\n", 1, "expected a mapping"),
        ("switches:\n\ta: {}\n", 2, "tab"),
        ("switches:\n  a:\n  \tdpid: 1\n", 3, "tab"),
        ("switches:\n  a: {dpid: 1\n  b: {}\n", 2, "is a bracket, quote or comma missing?"),
        ("switches:\n  a: {}\n   b: {}\n", 3, "check the indentation"),
        ("switches: {}\n---\nhosts: {}\n", 3, "a second YAML document"),
        ("switches: !!python/object:os.system {}\n", 1, "tag !!python/object"),
        ("x-a: &core {}\nswitches: {a: *cor}\n", 2, "did you mean 'core'?"),
        ("switches: &a {a: *a}\n", 1, "inside its own anchor"),
        ("switches:\n  a: {<<: 1}\n", 2, "can merge only mappings"),
        ("switches:\n  a:\n  a:\n", 3, "duplicate key 'a', repeated from line 2"),
        ("switches:\n  \u00e9:\n  e\u0301:\n", 3, "duplicate name"),
        ('switches: {"a\\nb": }\n', 1, "control characters"),
        ("switches:\n  a: {dpid: 16}\n  b: {dpid: 0x10}\n", 3, "used by switch 'a' on line 2"),
        ("switches: {a: {dpid: 1000000000000001}}\n", 1, "ambiguous: write 0x1000000000000001"),
        ("switches: {a: {dpid: 000000000010}}\n", 1, "ambiguous"),
        ("switches: {a: {dpid: 0x10000000000000000}}\n", 1, "64 bits"),
        ("switches: {a: {dpid: 1f}}\n", 1, "16 hex digits"),
        ("switches: {a: {dpid:1}}\n", 1, "put a space after the colon"),
        ("switches: {a: {profile: openflow}}\n", 1, "did you mean 'openflow13'?"),
        ("switches: {a: {position: {latitude: 1}}}\n", 1, "needs both keys"),
        ("switches: {a: {position: {latitude: 91, longitude: 0}}}\n", 1, "from -90 to 90"),
        ("switches:\n  a:\n    functions:\n    - pass ip\n    - pass mlps\n", 5, "mean 'mpls'?"),
        ("switches: {a: {functions: [pass sdh]}}\n", 1, "declare it under protocols"),
        ("switches: {a: {functions: [pass IPv4]}}\n", 1, "did you mean 'ip'?"),
        ("switches: {a: {functions: [pas ip]}}\n", 1, "did you mean 'pass'?"),
        ("switches: {a: {functions: [decap ip in mpls]}}\n", 1, "form 'decap X from Y'"),
        ("switches:\n  a:\n    functions: pass ip, pass mpls\n", 3, "several functions in [ ]"),
        ("protocols: {mpls: {wire: vlan}}\n", 1, "cannot have another wire"),
        ("protocols: {frame relay: }\n", 1, "one word"),
        (TWO + "hosts: {a: }\n", 2, "a switch already has this name"),
        (TWO + "links:\n  ends: [a, b]\n", 2, "must be a list"),
        (TWO + "links:\n- a\n", 3, "expected a mapping"),
        (TWO + "links:\n- ends: [a]\n", 3, "exactly two ends"),
        (TWO + "links:\n- ends: [a, 'bb:1']\n", 3, "'bb'; did you mean 'b'?"),
        (TWO + "links:\n- ends: ['a:1', 'a:2']\n", 3, "self-loop"),
        (TWO + "links:\n- ends: ['a:0', b]\n", 3, "the port in 'a:0' must be from 1"),
        (TWO + "links:\n- ends: ['a:eth0', b]\n", 3, "must be a number"),
        (TWO + "links:\n- ends: ['a:1', b]\n- ends: [b, 'a:01']\n", 4, "'a:1' is used twice"),
        (TWO + "links:\n- ends: [a, b]\n  cost: -1\n", 4, "cost must not be negative"),
        (TWO + "links:\n- ends: [a, b]\n  cost: .nan\n", 4, "must be a number"),
        (TWO + "links:\n- ends: [a, b]\n  cost: 1e999\n", 4, "must be from 0 to"),
        (TWO + "links:\n- ends: [a, b]\n  delay_ms: 2km\n", 4, "like 20, 2.5 ms"),
        (TWO + "links:\n- {ends: [a, b], delay_ms: 2,5}\n", 3, "a comma ends a value"),
        (TWO + "links:\n- {ends: [a, b], capacity_mbps: 0}\n", 3, "above 0"),
        (TWO + "links:\n- {ends: [a, b], mtu: 1500.5}\n", 3, "whole number"),
        (TWO + "links:\n- {ends: [a, b], oneway: maybe}\n", 3, "true or false"),
        (TWO + "links:\n- {ends: [a, b], name: a}\n", 3, "already has the name"),
        (TWO + "links:\n" + "- {ends: [a, b], name: x}\n" * 2, 4, "duplicate name 'x'"),
        ("switches: {a: , b: , 'a:1': }\nlinks: [ends: ['a:1', b]]\n", 2, "ambiguous"),
        (LINE + "services:\n  s: {a: h}\n", 5, "the end 'z' is missing"),
        (LINE + "services:\n  s: {a: h, z: gg}\n", 5, "did you mean 'g'?"),
        (LINE + "services:\n  s: {a: h, z: 'a:2'}\n", 5, "joins two switches"),
        (LINE + "services:\n  s: {a: h, z: {at: g, vlan: 4095}}\n", 5, "vlan must be less"),
        (LINE + "services:\n  s:\n    a: h\n    z: g\n    protect: yes\n", 8, "protect must be"),
        (LINE + "services:\n  s: {a: h, z: g, mtu: true}\n", 5, "mtu must be a valid integer"),
        (LINE + "services:\n  s: {a: h, z: g, bandwidth: 1}\n", 5, "mean 'bandwidth_mbps'?"),
        (LINE + "services:\n  s: {a: h, z: g, avoid: [c]}\n", 5, "no switch, link or domain"),
        (LINE + "services:\n  a/b: {a: h, z: g}\n", 5, "must have no '/'"),
        (
            LINE + "services:\n  s: {a: h, z: 'b:7'}\n  t: {a: 'b:8', z: {at: 'a:1', vlan: 5}}\n",
            6,
            "'a:1' with VLAN 5 is already used by service 's' on line 5",
        ),
    ],
)
def test_a_mistake_gets_one_error_with_its_line_and_cause(tmp_path, text, line, cause):
    assert_refused(save(tmp_path, text), line, cause)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('{\n"switches": {\n"a": {},\n"a": {}}}', 4, "duplicate key 'a'"),
        ('{\n"switches": {"a": {\n"dpid": true}}}', 3, "dpid must be"),
        ('{\n"switches": {},\n}', (2, 3)[sys.version_info < (3, 13)], "trailing comma"),
        ('// note\n{"switches": {}}', 1, "comments are not allowed"),
        ('{\n// note\n"switches": {}}', 2, "comments are not allowed"),
        ('{\n"switches": {"\\ud800": {}}}', 2, "control characters"),
    ],
)
def test_json_errors_have_lines_too(tmp_path, text, line, cause):
    assert_refused(save(tmp_path, text, "net.json"), line, cause)


def test_all_errors_are_listed_in_the_order_of_the_file(tmp_path):
    text = "links:\n- {ends: [a, c], cost: x}\nswitches:\n  a: {dpid: -1}\n  b: {colour: red}\n"
    assert [line for line, _ in problems(save(tmp_path, text))] == [2, 2, 4, 5]


def test_services_share_a_port_on_different_vlans(tmp_path):
    services = "".join(
        f"  s{vlan}: {{a: {{at: h, vlan: {vlan}}}, z: 'b:{vlan}'}}\n" for vlan in (5, 6)
    )
    assert list(load_network(save(tmp_path, f"{LINE}services:\n{services}")).services) == [
        "s5",
        "s6",
    ]


def test_a_mapping_is_told_to_quote_what_yaml_turned_into_a_truth_value():
    assert_refused(yaml.safe_load("switches: {NO: }"), None, "put it in quotes")


def test_an_unreadable_file_is_an_invalid_network(tmp_path):
    assert_refused(tmp_path, None, "Is a directory")
    with pytest.raises(
        InvalidNetwork, match=r"gone\.yaml: cannot read the file: No such"
    ) as caught:
        load_network(tmp_path / "gone.yaml")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_file_without_services_needs_no_slow_import(tmp_path):
    program = (
        "import sys; from pwe3app.model.reader import load_network; load_network(sys.argv[1]);"
        "print(*{'pydantic', 'networkx'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, save(tmp_path, LINE)]
    assert subprocess.check_output(command, text=True).split() == []


@pytest.mark.skipif(not SHARED.exists(), reason="needs ../shared")
@pytest.mark.parametrize("cases", ["small", "large"])
def test_the_networks_with_known_answers_load_whole(cases):
    with gzip.open(SHARED / "cases" / f"{cases}.jsonl.gz") as lines:
        for mapping in (json.loads(line)["network"] for line in lines):
            network = load_network(mapping)
            assert list(network.switches) == list(mapping["switches"])
            assert len(network.links) == len(mapping["links"])
