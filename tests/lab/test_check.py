"""The traffic check must fail when the switches do wrong. Here they are made to."""

from pwe3app.lab.checking.check import check_services
from tests.support import ROOT

# A cookie and a priority of another app, whose rules the controller leaves alone.
FOREIGN = "cookie=1,priority=65000"


def test_check_finds_loss_damage_and_leaks(open_lab):
    lab = open_lab(ROOT / "topologies/objectives.yaml")
    lab.wait_for_state("up")

    def failures_with(switch, match, actions):
        lab.ofctl("add-flow", switch, f"{FOREIGN},{match},actions={actions}")
        lab.sandbox.run("ovs-appctl", "revalidator/purge")
        found = check_services(lab)
        lab.ofctl("del-flows", switch, "cookie=1/-1")
        return {
            (findings.name, outcome.test): outcome.detail
            for findings in found
            for outcome in findings.outcomes
            if outcome.result == "failed"
        }

    failures = failures_with("a", "in_port=1,dl_type=0x88b5", "output:2")
    assert failures == {
        ("fewest-hops", "full-size frames"): "lost on the way to h2",
        ("fewest-hops", "headers"): "a to wrap: nothing came",
        ("fewest-hops", "isolation"): "a frame reached h3",
    }

    rewrite = "pop_vlan,mod_dl_src=02:00:00:00:00:99,output:2"
    failures = failures_with("z", "in_port=4,vlan_tci=0x1000/0x1000", rewrite)
    assert failures["fewest-adaptations", "full-size frames"].startswith("changed on the way to h4")
    assert failures["fewest-adaptations", "headers"].startswith("z to h4: not as predicted")
    assert len(failures) == 2

    assert failures_with("a", "in_port=2,icmp", "drop") == {
        ("fewest-adaptations", "ping"): "no answer from h4"
    }
