"""Cuts on real switches, with the controller dead and alive. PWE3_LAB_SEEDS=50 tries more."""

import os
import re
import signal

import pytest

from pwe3app.lab.checking.check import settled_services
from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ipv4_frame, tagged
from pwe3app.model.reader import load_network
from tests.control.detours.meshes import random_mesh
from tests.host.support import call, streaming, via
from tests.lab.customer_frames import faults_in_delivery
from tests.support import ROOT, invoke

EXAMPLE = ROOT / "topologies/detours.yaml"
SEEDS = range(int(os.environ["PWE3_LAB_SEEDS"])) if "PWE3_LAB_SEEDS" in os.environ else (3, 17)
FOREIGN_GROUP = "group_id=7,type=ff,bucket=watch_port:1,actions=output:1"


def port_states(lab, link):
    """What the switches at its two ends say."""
    return [
        re.search(rf"^ {port}\(.*?state: +(\S+)", lab.ofctl("dump-ports-desc", node), re.M | re.S)[
            1
        ]
        for node, port in lab.network.links[link].ends
    ]


def set_link(lab, link, is_up):
    lab.restore(link) if is_up else lab.cut(link)
    state = "LIVE" if is_up else "LINK_DOWN"
    wait_for(lambda: port_states(lab, link) == [state, state], "the switches to notice")
    lab.sandbox.run("ovs-appctl", "revalidator/wait")


def silence(lab, link, how="add"):
    """Its ports keep their carrier. With ``del``, it carries frames again."""
    for plug in lab.cabling.cables[link].plugs:
        lab.sandbox.run("tc", "qdisc", how, "dev", plug.interface, "root", "pfifo", "limit", "0")


def pinned_example():
    network = load_network(EXAMPLE)
    network.services["blue"] = network.services["blue"].model_copy(update={"pinned": True})
    return network


def groups_on(lab):
    return {x: sorted(lab.ofctl("dump-groups", x).splitlines()[1:]) for x in lab.network.switches}


@pytest.mark.parametrize("seed", SEEDS)
def test_every_cut_of_a_random_network_with_the_controller_killed(open_lab, seed):
    lab = open_lab(random_mesh(seed))
    wait_for(lab.all_connected, "the switches to connect")
    services = {name: each for name, each in settled_services(lab).items() if each["forward"]}
    lab.controller.stop(signal.SIGKILL)
    assert faults_in_delivery(lab, services) == []

    for link in lab.network.links:
        protected = {
            name: each
            for name, each in services.items()
            if link in each["forward"]["links"] + each["reverse"]["links"]
            and link not in each["unprotected"]
        }
        if protected:
            set_link(lab, link, False)
            assert faults_in_delivery(lab, protected) == [], link
            set_link(lab, link, True)


@pytest.mark.kernel
@pytest.mark.quick
def test_every_cut_of_the_example_with_the_controller_killed(open_lab):
    lab = open_lab(EXAMPLE)
    lab.wait_for_state("up", seconds=60)
    links = lab.services()["blue"]["forward"]["links"][1:-1]
    lab.controller.stop(signal.SIGKILL)

    with lab.tap("h1") as one, lab.tap("h2") as other:
        for link in links:
            set_link(lab, link, False)
            for tag in None, 0xA005:
                frame = tagged(ipv4_frame(link.encode(), 1500), tag)
                for sender, receiver in (one, other), (other, one):
                    sender.send(frame)
                    assert frame in iter(lambda tap=receiver: tap.receive(5), None), (link, tag)
            set_link(lab, link, True)
    assert len(links) == 3


def test_the_move_to_a_proper_path_loses_nothing_and_groups_are_kept_like_rules(open_lab, tmp_path):
    lab = open_lab(load_network(EXAMPLE), state=tmp_path / "state.db")
    lab.wait_for_state("up")
    lab.ofctl("add-group", "p1", FOREIGN_GROUP)
    groups = groups_on(lab)
    shown = invoke("service", "show", "blue", "--url", lab.url).output
    assert re.search(r"forward +p1--p2 +ready +p1 \[ethernet, mpls, sdh\] > sdh-core", shown)
    assert (
        "a detour round p1--p2"
        in call(lab, "GET", "services/blue?picture=true", expect=200)["forward"]["picture"]
    )
    assert call(lab, "GET", "services/blue/trace", expect=200)["ok"]

    lab.ofctl("del-groups", "pe1")
    lab.ofctl("add-group", "p2", FOREIGN_GROUP.replace("=7", f"={0x50FF0000}"))
    wait_for(lambda: groups_on(lab) == groups, "the audit to put the groups right")
    lab.wait_for_state("up")

    lab.controller.stop(signal.SIGKILL)
    set_link(lab, "p1--p2", False)
    with streaming(lab, [None]) as streams:
        lab.controller.start()

        def has_moved():
            service = lab.services()["blue"]
            return service["state"] == "up" and "p1--p2" not in service["forward"]["links"]

        wait_for(has_moved, "the service to move")
        wait_for(lambda: not set(groups_on(lab)["pe1"]) & set(groups["pe1"]), "old groups to go")
    assert (len(streams.lost), streams.strays) == (0, [])
    assert "sdh-core" in via(lab.services()["blue"]["forward"])

    call(lab, "DELETE", "services/blue", expect=204)
    wait_for(lambda: sum(map(len, groups_on(lab).values())) == 1, "its groups to go")
    assert "group_id=7," in groups_on(lab)["p1"][0]


def test_bfd_shows_a_silent_cut_to_the_switches_and_the_controller(open_lab):
    lab = open_lab(pinned_example(), bfd_interval_ms=300)
    lab.wait_for_state("up", seconds=60)

    silence(lab, "p1--p2")

    def is_on_detours():
        return [each["state"] for each in lab.services()["blue"]["detours"]].count("in_use") == 2

    wait_for(is_on_detours, "both directions to take a detour")
    lab.wait_for_state("degraded")  # Each end's BFD notices in its own time.
    assert port_states(lab, "p1--p2") == ["0", "0"]
    service = lab.services()["blue"]
    assert "so its frames take a detour, and the service is pinned" in service["reason"]
    with streaming(lab, [None]) as streams:
        wait_for(lambda: len(streams.received) > 20, "frames to flow")

    seen = call(lab, "GET", "events?service=blue", expect=200)["events"]
    silence(lab, "p1--p2", "del")
    lab.wait_for_state("up")
    news = call(lab, "GET", "events?service=blue", expect=200)["events"][len(seen) :]
    assert "down" not in [event["kind"] for event in news]


def test_a_switch_that_connects_before_its_bfd_is_up_gets_groups_once_it_is(open_lab):
    lab = open_lab(pinned_example(), bfd_interval_ms=300)
    lab.wait_for_state("up", seconds=60)
    links = [link.name for link in lab.network.links_at["p1"]]
    controller = lab.vsctl("get-controller", "p1").strip()
    lab.vsctl("del-controller", "p1")
    for link in links:
        silence(lab, link)
    wait_for(lambda: "LIVE" not in lab.ofctl("dump-ports-desc", "p1"), "BFD to go down")
    lab.vsctl("set-controller", "p1", controller)
    wait_for(lab.all_connected, "p1 to connect")

    for link in links:
        silence(lab, link, "del")
    lab.wait_for_state("up", seconds=60)
    call(lab, "PATCH", "services/blue", {"max_depth": 5}, expect=200)  # It is planned anew.

    lab.wait_for_state("up")
    service = lab.services()["blue"]
    lab.controller.stop(signal.SIGKILL)
    set_link(lab, "p1--p2", False)
    assert faults_in_delivery(lab, {"blue": service}) == []


def test_a_blocked_port_stays_live_so_a_pinned_service_is_down(open_lab):
    lab = open_lab(pinned_example())
    lab.wait_for_state("up")

    for end in reversed(lab.network.links["p1--p2"].ends):  # A reason names the first that is down.
        lab.ofctl("mod-port", end.node, str(end.port), "no-forward")
        wait_for(lambda end=end: str(end) in str(lab.services()["blue"]["reason"]), "the news")

    service = lab.services()["blue"]
    assert (port_states(lab, "p1--p2"), service["state"]) == (["LIVE", "LIVE"], "down")
    assert "in_use" not in [each["state"] for each in service["detours"]]
