"""Ryu's own apps beside ours, and a second bridge with a dpid in use, on real Open vSwitch."""

import re

from pwe3app.lab.errors import wait_for
from tests.api.harness import METRO, Server
from tests.control.networks import BLUE, three_ways
from tests.host.support import call, carries, put, start


def test_known_offenders_are_warned_of(tmp_path):
    apps = ["--observe-links", "ryu.topology.switches", "ryu.app.simple_monitor_13"]
    with Server(
        tmp_path, METRO.read_text(), apps=[*apps, "ryu.app.ofctl.service"]
    ).running() as api:
        warnings = dict(re.findall(r"the app (\S+) (.*)", api.log()))

    assert warnings.keys() == set(apps[1:])
    assert "customers' LLDP does not cross" in warnings["ryu.topology.switches"]
    assert "a stranger's tagged or labelled frames can enter" in warnings[apps[2]]


def test_ofctl_rest_lists_our_rules_and_a_second_bridge_evicts_nobody(open_lab):
    lab = start(open_lab, three_ways(), options=["ryu.app.ofctl_rest"])
    put(lab, "blue", BLUE | {"protect": "link", "bandwidth_mbps": 10})

    for name, switch in lab.network.switches.items():
        (listed,) = call(lab, "GET", f"/stats/flow/{switch.dpid}", expect=200).values()
        dump = lab.ofctl("dump-flows", name, "--no-stats")
        assert len(listed) == len(dump.splitlines())
        assert str(listed).count("EncapEther") == dump.count("encap(ethernet)")

    target = lab.vsctl("get-controller", "pe1").split()[0]
    settings = "datapath_type=netdev fail_mode=secure other-config:datapath-id=0000000000000001"
    twin = f"add-br twin -- set bridge twin {settings} -- set-controller twin {target}"
    lab.sandbox.run("ovs-vsctl", *twin.split())

    def mismatches():
        return call(lab, "GET", "topology", expect=200)["switches"][0]["mismatches"]

    wait_for(mismatches, "the second bridge to be reported")
    assert len(set(re.findall(r"127\.0\.0\.1:\d+", mismatches()[0]))) == 2
    assert carries(lab)
    assert "disconnected" not in lab.controller.log()
    lab.sandbox.run("ovs-vsctl", "del-br", "twin")
    wait_for(lambda: not mismatches(), "the report to end")
