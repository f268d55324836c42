import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pwe3app.lab.cabling import plan_cabling
from pwe3app.lab.errors import LabError
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Link, LinkEnd, Network, Switch
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.reader import load_network

NAMES = st.one_of(
    st.text(min_size=1, max_size=30),
    st.from_regex(r"(Z[uü]rich[ _]?Hauptbahnhof|lo|net|a)(_2|-eth1|-1)?", fullmatch=True),
)


def plan(**sections):
    return plan_cabling(with_dpids_and_ports(load_network({"version": 1, **sections})))


@given(st.lists(NAMES, min_size=2, max_size=12, unique=True), st.integers(1, 65279))
def test_any_names_become_distinct_interface_names(names, port):
    hub, *others = names
    links = [
        Link(f"link {index}", (LinkEnd(hub), LinkEnd(name, port)))
        for index, name in enumerate(others)
    ]
    switches = {name: Switch(name) for name in names}
    network = Network(BUILT_IN_PROTOCOLS, switches, {}, {link.name: link for link in links})

    cabling = plan_cabling(with_dpids_and_ports(network))

    plugs = [plug for cable in cabling.cables.values() for plug in cable.plugs]
    devices = ["lo", *cabling.labels.values(), *(plug.interface for plug in plugs)]
    assert len(set(devices)) == len(devices)
    assert all(re.fullmatch(r"[A-Za-z][\w-]{0,14}", name, re.ASCII) for name in devices)


def test_a_name_that_will_do_is_kept_before_others_are_adapted():
    cabling = plan(switches={"São Paulo": {}, "Sao_Paulo": {}, "007": {}, "exit": {}})

    assert cabling.labels == {
        "São Paulo": "Sao_Paulo_2",
        "Sao_Paulo": "Sao_Paulo",
        "007": "n007",
        "exit": "exit_2",
    }


def test_a_free_port_gets_one_test_host_and_a_cabled_port_none():
    cabling = plan(
        switches={"s": {}},
        hosts={"h": {}},
        links=[{"ends": ["h", "s:1"], "mtu": 1600}],
        services={
            "one": {"a": {"at": "s:1", "vlan": 1}, "z": {"at": "s:2", "vlan": 1}},
            "two": {"a": {"at": "s:2", "vlan": 2}, "z": "s:3", "mtu": 9100},
        },
    )

    assert cabling.hosts == {"h": 1500, "s:2": 1500, "s:3": 9100}
    assert cabling.customer_plugs("s:1") == cabling.customer_plugs("h")
    assert [cable.mtu for cable in cabling.cables.values()] == [1600, 9316, 9316]


def test_a_port_that_open_vswitch_cannot_have_is_refused():
    with pytest.raises(LabError, match="'s:70000': Open vSwitch has no port above 65279"):
        plan(switches={"s": {}}, hosts={"h": {}}, links=[{"ends": ["h", "s:70000"]}])
