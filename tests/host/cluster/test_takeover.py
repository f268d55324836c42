"""Two controllers, a real etcd and real switches. The tests share a lab, and leave it well."""

import signal
import subprocess
import sys

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.lab.machine.emulation import hasten_reconnection
from pwe3app.lab.machine.sandbox import inside
from pwe3app.model.files.writer import network_to_yaml
from pwe3app.model.reader import load_network
from tests.control.networks import BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.host.cluster.support import leader_of, service_rule_ages, standby_of, wait_for_members
from tests.host.support import call, carries, put, streaming, via, wait_until_on
from tests.lab.test_fast_reroute import groups_on, set_link
from tests.storage.etcds import need_etcd

pytestmark = pytest.mark.lab
TOKEN = "full-3f9a1c77e0aa41b2"


@pytest.fixture(scope="module")
def shared_lab():
    need_etcd()
    with Lab(load_network(three_ways()), controllers=2, token=TOKEN) as lab:
        leader_of(lab)
        put(lab, "safe", on_vlan(1, protect="link", bandwidth_mbps=50))
        yield lab


@pytest.fixture
def lab(shared_lab):
    wait_for_members(shared_lab)
    leader_of(shared_lab)
    yield shared_lab
    for each in shared_lab.controllers:
        print(f"{each.name}'s log:\n{each.log()[-5000:]}")
        if each.process.poll() is not None:
            each.start()
        assert "Traceback" not in each.log()


def pwe3(lab, *arguments, url=""):
    command = [sys.executable, "-c", "from pwe3app.cli.main import main; main()", *arguments]
    with inside(lab.sandbox.namespace):
        environment = {"PWE3_URL": url, "PWE3_TOKEN": TOKEN}
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=90)


def cluster(controller):
    return controller.request("GET", "cluster").body


def test_a_standby_answers_for_the_leader_and_says_what_it_is(lab):
    leader, standby = leader_of(lab), standby_of(lab)

    assert standby.request("PUT", "services/r%C3%B6d", on_vlan(2)).status == 201
    assert carries(lab, 2)
    assert standby.request("GET", "services/r%C3%B6d") == leader.request("GET", "services/r%C3%B6d")
    assert standby.request("PUT", "services/twin", on_vlan(2)).status == 409
    assert standby.request("DELETE", "services/r%C3%B6d").status == 204

    for each, role in (leader, "leader"), (standby, "standby"):
        assert (cluster(each)["role"], cluster(each)["leader"]) == (role, leader.url)
        metrics = each.request("GET", "/metrics").body
        assert f"pwe3_leader {float(each is leader)}" in metrics
        assert ("pwe3_services{" in metrics) == (each is leader)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=lambda how: how.name)
def test_a_takeover_loses_no_frame_no_event_and_rewrites_no_rule(lab, how):
    leader, standby = leader_of(lab), standby_of(lab)
    lab.wait_for_state("up", "safe")
    events = call(lab, "GET", "events?kind=created", expect=200)["events"]
    youngest = min(service_rule_ages(lab))

    with streaming(lab, [1]) as streams:
        leader.stop(how)
        assert standby.request("PUT", "services/new", on_vlan(3)).status in (201, 202)
        lab.wait_for_state("up", "new")
        assert standby.request("DELETE", "services/new").status == 204

    assert (len(streams.lost), leader_of(lab)) == (0, standby)
    assert min(service_rule_ages(lab)) > youngest
    assert call(lab, "GET", "events?kind=created", expect=200)["events"][:-1] == events


def test_a_cut_during_the_takeover_is_repaired(lab):
    leader_of(lab).stop(signal.SIGKILL)
    lab.cut("lsr2")

    wait_until_on(lab, "safe", BRIDGE)
    assert carries(lab, 1)
    lab.restore("lsr2")
    wait_for(
        lambda: via(call(lab, "POST", "services/safe/reroute", expect=200)["forward"]) == LSR, "lsr"
    )


def test_a_successor_keeps_the_detours_and_moves_a_service_off_one_without_loss(lab):
    put(lab, "fast", on_vlan(4, fast_reroute=True))
    wait_until_on(lab, "fast", LSR)
    groups, detours = groups_on(lab), lab.services()["fast"]["detours"]

    first = leader_of(lab)
    first.stop(signal.SIGKILL)
    second = leader_of(lab)
    lab.wait_for_state("up", "fast")
    assert (groups_on(lab), lab.services()["fast"]["detours"]) == (groups, detours)

    second.stop(signal.SIGKILL)
    set_link(lab, "lsr2", False)
    with streaming(lab, [4]) as streams:
        wait_for(lambda: len(streams.received) > 20, "frames to take the detours")
        first.start()
        leader_of(lab)
        wait_until_on(lab, "fast", BRIDGE)
    assert (len(streams.lost), streams.strays) == (0, [])

    call(lab, "DELETE", "services/fast", expect=204)
    wait_for(lambda: not any(groups_on(lab).values()), "its groups to go")
    lab.restore("lsr2")
    wait_for(
        lambda: via(call(lab, "POST", "services/safe/reroute", expect=200)["forward"]) == LSR, "lsr"
    )


def test_a_frozen_leader_that_comes_back_and_reconnects_writes_nothing(lab):
    frozen = leader_of(lab)
    frozen.process.send_signal(signal.SIGSTOP)
    successor = leader_of(lab, but=frozen)
    urls = ",".join(each.url for each in (frozen, successor))
    added = pwe3(lab, "service", "add", "later", "h1", "h2", "--vlan", "4", url=urls)
    assert added.returncode == 0, added.stderr
    for label in map(lab.cabling.labels.get, ["pe1", "lsr"]):
        lab.sandbox.run("ovs-appctl", "bridge/reconnect", label)
    ages = service_rule_ages(lab)

    frozen.process.send_signal(signal.SIGCONT)

    assert frozen.request("GET", "services/later").status == 200
    assert (cluster(frozen)["role"], leader_of(lab)) == ("standby", successor)

    def roles():
        listing = ["ovs-vsctl", "--bare", "--columns=role", "list", "Controller"]
        return sorted(lab.sandbox.run(*listing).split())

    wait_for(lambda: roles() == ["master"] * 6 + ["slave"] * 6, "each to have its role", 40)
    assert len(service_rule_ages(lab)) == len(ages)
    assert min(service_rule_ages(lab)) > min(ages)
    call(lab, "DELETE", "services/later", expect=204)


def test_without_etcd_reads_and_repairs_go_on_and_changes_are_refused(lab):
    leader = leader_of(lab)
    lab.etcd.processes[0].kill()
    wait_for(lambda: all(cluster(each)["warnings"] for each in lab.controllers), "the warning")

    for each in lab.controllers:
        status, refusal = each.request("PUT", "services/new", on_vlan(3))
        assert (status, "etcd cannot be reached" in refusal["detail"]) == (503, True)
        assert each.request("GET", "services/safe").body["state"] == "up"
    lab.sandbox.run("ovs-appctl", "bridge/reconnect", lab.cabling.labels["pe1"])
    lab.cut("lsr2")
    lab.cut("bridge1")
    wait_for(lambda: via(lab.services()["safe"]["forward"]) == FAR and carries(lab, 1), "a repair")

    lab.etcd.start()
    lab.restore("lsr2")
    lab.restore("bridge1")
    wait_for(lambda: leader.request("GET", "status").body["ok"], "all to be well", 60)
    leader_of(lab).stop()
    wait_until_on(lab, "safe", FAR)


def test_a_leader_that_the_switches_cannot_reach_gives_way(lab):
    leader, standby = leader_of(lab), standby_of(lab)

    def point_switches_at(*controllers):
        targets = [f"tcp:127.0.0.1:{each.openflow_port}" for each in controllers]
        for switch in lab.network.switches:
            lab.vsctl("set-controller", switch, *targets)

    point_switches_at(standby)

    assert leader_of(lab, but=leader) is standby
    assert carries(lab, 1)
    point_switches_at(leader, standby)
    wait_for_members(lab)
    hasten_reconnection(lab.sandbox)


def test_a_standby_with_an_old_file_says_so_and_does_not_undo_a_reload(lab, tmp_path):
    first, second = lab.controllers
    second.stop()
    original, second.network_file = second.network_file, tmp_path / "old.yaml"
    second.network_file.write_text(original.read_text())
    leader_of(lab)
    second.start()
    original.write_text(network_to_yaml(load_network(three_ways(services={"filed": on_vlan(9)}))))

    call(lab, "POST", "reload", expect=200)

    def complaints():
        return [[text.split()[4] for text in cluster(each)["warnings"]] for each in (first, second)]

    wait_for(lambda: complaints() == [[second.url]] * 2, "both to name the old file")
    for ending in first, second:  # Nor does it when it starts all alone.
        ending.stop()
        if ending is second:
            second.start()
        leader_of(lab)
        lab.wait_for_state("up", "filed")
    assert carries(lab, 9)

    second.stop()
    second.network_file = original
    original.write_text(network_to_yaml(load_network(three_ways(services={"edit": on_vlan(8)}))))
    second.start()
    lab.wait_for_state("up", "edit")
    assert "filed" not in lab.services()


def test_a_new_prefix_wipes_nothing_until_it_is_told_to_and_a_copy_needs_no_telling(lab, tmp_path):
    first, second = lab.controllers
    lab.wait_for_state("up", "safe")
    backup, youngest = str(tmp_path / "backup.db"), min(service_rule_ages(lab))
    for each in lab.controllers:
        each.stop()
    for step in (lab.etcd.url(), backup), (backup, lab.etcd.url("copy")):
        assert pwe3(lab, "state", "copy", *step).returncode == 0

    # Its generations start again, far below those that the switches remember.
    first.state = lab.etcd.url("copy")
    first.start()
    lab.wait_for_state("up", "safe")
    first.stop()

    first.state = second.state = lab.etcd.url("empty")
    first.start()
    wait_for(lambda: "pe1, pe2" in "".join(cluster(first)["warnings"]), "the warning")
    first.stop()
    second.start()
    wait_for(lambda: "pe1, pe2" in "".join(cluster(second)["warnings"]), "the warning again")
    assert carries(lab, 1)
    assert min(service_rule_ages(lab)) > youngest

    assert pwe3(lab, "state", "wipe-switches", second.state).returncode == 0
    leader_of(lab)
    wait_for(lambda: not carries(lab, 1), "the unknown service to be removed")
    assert cluster(second)["warnings"] == []
