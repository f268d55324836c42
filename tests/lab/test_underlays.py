"""Real tunnels through a Linux router, between switches that each have their own daemon."""

import os
from signal import SIGKILL

import pytest

from pwe3app.lab.checking.check import check_services, settled_services
from pwe3app.lab.errors import wait_for
from tests.control.detours.meshes import random_mesh, with_an_underlay
from tests.lab.customer_frames import faults_in_delivery
from tests.support import ROOT

pytestmark = pytest.mark.kernel
SEEDS = range(*map(int, os.environ.get("PWE3_UNDERLAY_SEEDS", "0:1").split(":")))


def chain(wire, address):
    """From a to b, back into the underlay to c, and on over cables to e."""
    wraps = ["adapt ethernet in ip", "adapt ip in ip"]
    functions = {"a": wraps, "b": ["pass ip"], "c": ["pass ip"], "d": ["pass ip"], "e": wraps}
    members = {f"{name}:9": address.format(n) for n, name in enumerate("abc", 1)}

    def service(vlan, **fields):
        ends = {"a": {"at": "a:1", "vlan": vlan}, "z": {"at": "e:1", "vlan": vlan + 1}}
        return ends | {"via": ["b"]} | fields

    services = {
        "port": {"a": "a:2", "z": "e:2", "via": ["b"]},
        "vlan": service(10),
        "ip": service(20, protocol="ip"),
        "rider": service(30, transport="shared"),
    }
    device = {"at": "c:9", "vxlan": {"remote": address.format(99), "vni": 42}}
    return {
        "switches": {name: {"functions": each} for name, each in functions.items()},
        "links": [{"ends": ["c", "d"]}, {"ends": ["d", "e"]}],
        "underlays": {"wan": {"wire": wire, "members": members}},
        "services": services | ({"linux": {"a": "a:3", "z": device}} if wire == "vxlan" else {}),
    }


def states(lab):
    return {name: each["state"] for name, each in lab.services().items()}


@pytest.mark.parametrize(
    ("wire", "address"),
    [("vxlan", "2001:db8::{}"), ("gre", "192.0.2.{}"), ("gre", "2001:db8::{}")],
    ids=["vxlan6", "gre4", "gre6"],
)
def test_frames_leave_the_underlay_and_enter_it_again(open_lab, wire, address):
    lab = open_lab(chain(wire, address))
    lab.wait_for_state("up", seconds=60)

    assert lab.services()["rider"]["transport_id"]
    assert faults_in_delivery(lab) == []
    found = check_services(lab)
    assert [each.to_dict() for each in found if not each.passed] == []
    assert {x.tunnel.split()[0] for each in found for x in each.forward if x.tunnel} == {wire}
    trace = lab.controller.request("GET", "services/vlan/trace").body
    assert trace["ok"]
    assert f"from {address.format(1)}" in str(trace["forward"]["hops"][1])


def test_faults_of_the_underlay_are_told_and_gone_round(open_lab):
    lab = open_lab(ROOT / "topologies/three-sites.yaml", keep_state=True)
    lab.wait_for_state("up")

    lab.cut("wan:pe1--pe3")
    lab.wait_for_state("down", "tills")
    assert states(lab) == {"cloud": "up", "control": "up", "tills": "down"}
    assert [x["name"] for x in lab.controller.request("GET", "status").body["links"]] == [
        "wan:pe1--pe3"
    ]
    lab.restore("wan:pe1--pe3")
    lab.wait_for_state("up")

    device = lab.cabling.cables["wan:pe3"].plugs[1].interface
    lab.home_of("wan").run("ip", "link", "set", "dev", device, "mtu", "1500")
    lab.wait_for_state("degraded", "tills", seconds=40)
    lab.home_of("wan").run("ip", "link", "set", "dev", device, "mtu", "1600")
    lab.home_of("pe1").run("ip", "route", "flush", "cache")  # Or Linux keeps the lower one a while.
    lab.wait_for_state("up", seconds=60)

    services = lab.services()
    lab.controller.stop(SIGKILL)
    lab.cut("line")
    wait_for(lambda: not faults_in_delivery(lab, services), "the detour to take the underlay")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_network_carries_what_is_up(open_lab, seed):
    lab = open_lab(with_an_underlay(random_mesh(seed), seed))
    running = {k: x for k, x in settled_services(lab).items() if x["state"] in ("up", "degraded")}
    assert faults_in_delivery(lab, running) == []  # First, since the check's TCP may linger.

    found = [each for each in check_services(lab) if each.carries_traffic]
    assert found
    assert [(x.name, y) for x in found for y in x.outcomes if y.result == "failed"] == []
