"""What `tests/control/combination` shows in the simulator, on real Open vSwitch."""

import shutil
import signal

import pytest

from pwe3app.lab.errors import wait_for
from tests.control.networks import BLUE, BRIDGE, LSR, on_vlan, three_ways
from tests.host.links.plant import (
    EDGE,
    KINDS,
    PSEUDOWIRES,
    SMALL,
    insert_carrier,
    let_through,
    lost,
    twins,
    wait_for_link,
    wait_for_service,
)
from tests.host.support import call, carries, put, start, streaming, wait_until_on

pytestmark = pytest.mark.kernel
UNLABELLED = "dl_type=0x88b5", "vlan_tci=0x1000/0x1000"


def test_an_end_that_is_given_away_gets_no_more_frames_of_its_former_service(open_lab):
    network = three_ways()
    for host, port in ("h3", "pe1:20"), ("h4", "far1:20"), ("h5", "far2:20"):
        network["hosts"][host] = {}
        network["links"].append({"ends": [host, port]})
    lab = start(open_lab, network)
    put(lab, "one", BLUE)
    assert carries(lab)
    lab.vsctl("set-controller", "pe1", "tcp:127.0.0.1:1")
    lab.wait_for_state("degraded", "one")

    put(lab, "one", {"a": "h4", "z": "h5"}, expect=200)
    waiting = put(lab, "two", {"a": "h3", "z": "h2"}, expect=202)

    assert waiting["reason"] == "switch pe1 is not connected"
    with lab.tap("h1") as former, lab.tap("h2") as given_away:
        for _ in range(3):
            former.send(SMALL)
        assert lost(lab, KINDS, ("h4", "h5")) == []
        assert [*given_away.frames(0.3)] == []


def test_a_detour_that_loses_frames_is_no_protection_until_it_carries_them(open_lab):
    lab = start(open_lab, twins(PSEUDOWIRES | {"cost": 3}, PSEUDOWIRES))
    insert_carrier(lab, *UNLABELLED)
    wait_for_link(lab, "upper", state="up")

    service = put(lab, "blue", BLUE | {"fast_reroute": True, "pinned": True})

    assert (service["state"], service["unprotected"]) == ("degraded", ["lower"])
    assert "all frames are lost on link upper" in service["reason"]

    let_through(lab, "priority=0")
    lab.cut("upper")  # Or it would be tried again only in a minute.
    wait_for_link(lab, "upper", state="down")
    lab.restore("upper")
    lab.wait_for_state("up", "blue")
    lab.controller.stop(signal.SIGKILL)
    lab.cut("lower")
    wait_for(lambda: not lost(lab, KINDS), "frames to take the detour")


def test_a_repair_keeps_the_tags_of_a_leased_link_that_has_none_to_spare(open_lab):
    network = twins(services={"one": on_vlan(1), "two": on_vlan(2)})
    network["switches"] = {
        "pe0": {"dpid": 3, "functions": EDGE},
        "pe1": {"dpid": 1, "functions": ["pass vlan"]},
        "pe2": network["switches"]["pe2"],
    }
    network["hosts"] = {"h1": {}, "h2": {}}
    network["links"][2:] = [
        {"ends": ["pe0:1", "pe1:3"], "vlans": "100-101", "protocols": ["vlan"]},
        {"ends": ["h1", "pe0:2"]},
        {"ends": ["h2", "pe2:3"]},
    ]
    lab = start(open_lab, network)
    lab.wait_for_state("up")

    lab.cut("upper")

    for name in "one", "two":
        wait_for_service(lab, name, "up", "lower")
    with streaming(lab, [1, 2]) as streams:
        wait_for(lambda: len(streams.received) > 40, "frames")
    assert (streams.lost, streams.strays) == (set(), [])


def test_a_repair_that_was_never_stored_goes_on_carrying_through_a_restart(open_lab, tmp_path):
    (folder := tmp_path / "state").mkdir()
    lab = start(open_lab, three_ways(services={"blue": BLUE}), state=folder / "state.db")
    wait_until_on(lab, "blue", LSR)
    lab.controller.stop()
    before_the_repair = shutil.copytree(folder, tmp_path / "before")
    lab.controller.start()
    wait_until_on(lab, "blue", LSR)
    lab.cut("lsr2")
    wait_until_on(lab, "blue", BRIDGE)

    with streaming(lab, [None], pause=0.01) as streams:
        lab.controller.stop(signal.SIGKILL)
        shutil.rmtree(folder)
        before_the_repair.rename(folder)
        lab.controller.start()
        wait_until_on(lab, "blue", BRIDGE, seconds=40)
        in_use = len(call(lab, "GET", "services/blue/flows", expect=200)["flows"])
        wait_for(lambda: rules_of_services(lab) == in_use, "the repair's own rules to go")

    assert len(streams.received) > 40
    assert (streams.lost, streams.strays) == (set(), [])


def rules_of_services(lab):
    listed = "".join(lab.ofctl("dump-flows", switch) for switch in lab.network.switches)
    return listed.count("cookie=") - listed.count("cookie=0x5033000000000000")
