"""The README's example on the kernel datapath: what it carries, what it warns of, and the cure."""

import pytest

from pwe3app.control.stepping import times
from pwe3app.forwarding.abilities.ability import Ability
from pwe3app.lab.checking.check import check_services
from pwe3app.lab.checking.report import print_findings
from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame, tagged
from pwe3app.lab.lab import Lab
from pwe3app.lab.machine import datapath
from pwe3app.model.reader import load_network
from tests.host.support import call, streaming
from tests.lab.customer_frames import faults_in_delivery
from tests.support import ROOT, invoke

EXAMPLE = ROOT / "topologies/three-domains.yaml"


def answers_of_switches(lab):
    return {each["name"]: each for each in call(lab, "GET", "topology", expect=200)["switches"]}


@pytest.fixture(scope="module")
def lab():
    with Lab(load_network(EXAMPLE), datapath="kernel") as lab:
        lab.wait_for_state("up")
        yield lab


@pytest.mark.lab
@pytest.mark.kernel(only=True)
@pytest.mark.quick
def test_three_domains_carry_untagged_and_tagged_frames_and_say_how(lab, capsys):
    for switch in answers_of_switches(lab).values():
        assert switch["tests"]["worked_round"] == [Ability.LABEL_PAST_TAG, Ability.WRAP_TAGGED]
        assert switch["tests"]["failed"] == switch["mismatches"] == []
    assert faults_in_delivery(lab) == []
    (found,) = check_services(lab)
    assert found.passed, found.to_dict()
    print_findings(lab.network, [found])
    report = capsys.readouterr().out
    assert "w2 takes tags off" in report
    assert "warning Switch w2 cannot put a tagged frame into a pseudowire" in report
    trace = call(lab, "GET", "services/west-east/trace", expect=200)
    at_c1 = next(hop for hop in trace["forward"]["hops"] if hop["switch"] == "c1")
    assert trace["ok"], trace
    assert [header.split()[0] for header in at_c1["seen"]] == ["mpls"]


@pytest.mark.lab
@pytest.mark.kernel(only=True)
def test_the_remedy_in_the_warning_loses_no_frame_and_brings_all_others(lab):
    warning, _ = lab.services()["west-east"]["warnings"]
    remedy = warning.split("'ovs-appctl ")[1].split("'")[0].replace("BRIDGE", "w2")
    with streaming(lab, [None, 7], pause=0.05) as streams:
        lab.sandbox.run("ovs-appctl", *remedy.split())
        wait_for(
            lambda: not lab.services()["west-east"]["warnings"],
            "the warnings to go",
            2 * times.EXAMINE,
        )
        lab.wait_for_state("up")
    assert (streams.lost, streams.strays) == (set(), [])
    assert faults_in_delivery(lab) == []
    drop_eligible = tagged(ethernet_frame(0x1234, bytes(46)), 0x1007)
    with lab.tap("h1") as one, lab.tap("h2") as other:
        one.send(drop_eligible)
        assert drop_eligible in other.frames(1)
    (found,) = check_services(lab)
    assert found.passed, found.to_dict()
    assert [header.form for header in found.forward[2].captured] == ["vlan", "pseudowire"]


def test_the_userspace_datapath_passes_every_trial_and_a_changed_setting_is_noticed(open_lab):
    lab = open_lab(ROOT / "topologies/loop.yaml", datapath="user")
    lab.wait_for_state("up")

    for switch in answers_of_switches(lab).values():
        assert set(switch["tests"]["passed"]) == set(Ability) - {Ability.CLEAR_TAGS}
    assert lab.services()["detour"]["warnings"] == []

    lab.sandbox.run("ovs-vsctl", "set", "Open_vSwitch", ".", "other_config:vlan-limit=2")
    warnings = wait_for(
        lambda: lab.services()["detour"]["warnings"], "a warning", 2 * times.EXAMINE
    )
    assert "vlan-limit=1" in warnings[0]
    assert lab.services()["detour"]["state"] == "up"


@pytest.mark.lab
def test_without_the_module_the_command_points_to_the_emulator(monkeypatch, tmp_path):
    monkeypatch.setattr(datapath, "_MODULE", tmp_path / "absent")
    monkeypatch.setattr(datapath, "_load_module", lambda: None)

    done = invoke("lab", EXAMPLE, "--datapath", "kernel", "--check")

    assert done.exit_code == 2
    assert "scripts/test-kernel --check" in done.stderr
