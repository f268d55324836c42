"""An etcd that loses its data, under real switches and frames."""

import shutil

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.lab.machine.etcd import Etcd
from tests.control.networks import BRIDGE, on_vlan, three_ways
from tests.host.cluster.support import leader_of, service_rule_ages, wait_for_members
from tests.host.support import carries, put, streaming, wait_until_on
from tests.storage.etcds import back_up, kill, lose_data, need_etcd

pytestmark = pytest.mark.lab


@pytest.fixture
def lab(open_lab):
    need_etcd()
    lab = open_lab(three_ways(), controllers=2)
    leader_of(lab)
    put(lab, "safe", on_vlan(1, protect="link"))
    wait_for_members(lab)
    yield lab
    assert not [each.name for each in lab.controllers if "Traceback" in each.log()]


def test_a_wiped_etcd_and_a_step_down_lose_no_frame_and_repairs_go_on(lab):
    leader, youngest = leader_of(lab), min(service_rule_ages(lab))

    with streaming(lab, [1]) as streams:
        lose_data(lab.etcd)
        lab.etcd.start()
        events = "events?kind=state_restored"
        wait_for(lambda: leader.request("GET", events).body.get("events"), "the state", 30)
        wait_for(lambda: leader.request("POST", "cluster/step-down").status == 202, "a standby")
        leader_of(lab, but=leader)
        lab.wait_for_state("up", "safe")

    assert (len(streams.lost), min(service_rule_ages(lab)) > youngest) == (0, True)
    lab.cut("lsr2")
    wait_until_on(lab, "safe", BRIDGE)
    assert carries(lab, 1)


def test_a_leader_on_a_restored_etcd_fences_out_one_that_runs_on_the_former(lab, tmp_path):
    """The backup is from before the last election, so both come to the same generation."""
    backup, first = back_up(lab.etcd, tmp_path / "backup"), leader_of(lab)
    wait_for_members(lab)
    first.stop()
    old = leader_of(lab, but=first)
    put(lab, "newer", on_vlan(2))
    kill(lab.etcd)
    restored = Etcd(tmp_path, [(12379, 12380)], lab.sandbox.spawn, lab.sandbox.connect)
    shutil.copytree(backup, restored.data_of(0))
    restored.start()

    first.state = restored.url()
    first.start()

    wait_for(lambda: "has heard of a later leader" in old.log(), "the old leader to be fenced", 40)
    assert leader_of(lab, but=old) is first
    assert carries(lab, 1)
    troubles = first.request("GET", "status").body["controller"]
    assert [x for x in troubles if x.startswith("switch pe1 carried 1 service that the store")]
