"""pwe3 publish, expand and whatif, as a user runs them."""

import json

import pytest
import yaml
from click.testing import CliRunner

from pwe3app.cli.main import main
from tests.control.networks import on_vlan, three_ways
from tests.support import ROOT

TOPOLOGIES = ROOT / "topologies"
TRANSIT, CORE = TOPOLOGIES / "transit.yaml", TOPOLOGIES / "transit" / "core.yaml"


def pwe3(*arguments, status=0, **options):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def saved(tmp_path):
    def save(network):
        (tmp_path / "net.json").write_text(json.dumps(network))
        return tmp_path / "net.json"

    return save


def test_the_example_summary_is_what_its_owner_publishes(tmp_path):
    out = tmp_path / "core.json"
    for depth in (2, 4):
        pwe3("publish", CORE, "core", "--max-depth", depth, "-o", out)
    assert out.read_text() == CORE.with_suffix(".json").read_text()
    out.write_text("notes")
    assert "--force" in pwe3("publish", CORE, "core", "-o", out, status=2).stderr
    assert "did you mean 'core'" in pwe3("publish", CORE, "cor", status=2).stderr
    for file in (CORE, TRANSIT):
        pwe3("check", "--strict", file)


def test_the_owner_expands_the_step_across_its_domain():
    path = pwe3("path", TRANSIT, "h1", "h3", "--json").stdout
    assert [step["node"] for step in json.loads(path)["steps"]][2:5] == ["w2", "core", "e1"]
    [crossing] = json.loads(pwe3("expand", CORE, "-", "--json", input=path).stdout)["crossings"]
    assert crossing["path"]["links"] == ["c1--paris", "paris--lyon", "lyon--c2"]

    assert "inside of domain 'core'" in pwe3("expand", TRANSIT, "-", input=path, status=2).stderr
    greedy = path.replace('"hops": 3', '"hops": 1')
    assert "publish it again" in pwe3("expand", CORE, "-", input=greedy, status=1).stderr
    assert "no step that crosses" in pwe3("expand", CORE, "-", input="{}", status=2).stderr


def test_the_other_commands_on_a_network_with_summaries(saved):
    assert "6 of 6 pairs" in pwe3("reach", TRANSIT).stdout
    assert "leave open h3" in pwe3("reach", TRANSIT, "--bandwidth-mbps", 1).stdout
    assert "summaries of other domains" in pwe3("explain", TRANSIT, "h1", "h3", status=2).stderr
    far = yaml.safe_load(TRANSIT.read_text()) | {
        "summaries": [str(CORE.with_suffix(".json"))],
        "services": {"far": {"a": "h1", "z": "h3"}},
    }
    assert "installs nothing in a foreign domain" in pwe3("check", saved(far)).stderr
    assert "installs nothing in a foreign domain" in pwe3("whatif", saved(far)).stdout


def whatif(file, *failing, status=0):
    options = [word for name in failing for word in ("--fail", name)]
    return json.loads(pwe3("whatif", file, "--json", *options, status=status).stdout)


def causes(failure):
    return {each["service"]: each["cause"] for each in failure["lost"]}


def test_single_points_of_failure_are_ranked_and_the_remedy_removes_one(saved):
    network = yaml.safe_load((TOPOLOGIES / "metro.yaml").read_text())
    report = whatif(saved(network))
    ranked = [(each["name"], each["avoidable"]) for each in report["single_points_of_failure"]]
    assert ranked[:4] == [("mpls-west", 1), ("mpls-east", 1), ("lsr", 1), ("pe1", 0)]
    assert len(report["failures"]) == 8 + 4

    for addition in report["single_points_of_failure"][0]["remedy"]["add"]:
        network["switches"][addition["switch"]]["functions"].append(addition["function"])
    assert not any(x["avoidable"] for x in whatif(saved(network))["single_points_of_failure"])


def test_the_exit_status_tells_of_protected_services(saved):
    network = three_ways(services={"blue": on_vlan(1, protect="link"), "plain": on_vlan(2)})
    assert whatif(saved(network))["protected_lost"] == []
    assert whatif(saved(network), "lsr", "bridge1,far1", status=1)["protected_lost"] == ["blue"]
    [failure] = whatif(saved(network), "pe1", status=1)["failures"]
    assert causes(failure) == {"blue": "end", "plain": "end"}

    for link in network["links"][2:]:
        link["risks"] = ["river"]
    worst = whatif(saved(network), status=1)["single_points_of_failure"][0]
    assert (worst["kind"], worst["name"], worst["lost"]) == ("risk", "river", ["blue", "plain"])
    assert (
        "did you mean 'river'" in pwe3("whatif", saved(network), "--fail", "rivr", status=2).stderr
    )


def test_delay_limits_capacity_and_priority(saved):
    services = {
        "quick": on_vlan(1, max_delay_ms=2),
        "bronze": on_vlan(2, bandwidth_mbps=60),
        "gold": on_vlan(3, bandwidth_mbps=60, priority=7),
        "off": on_vlan(4, enabled=False),
    }
    file = saved(three_ways(services=services, capacity_mbps=100, delay_ms=1))
    [failure] = whatif(file, "lsr1", "bridge1")["failures"]
    assert causes(failure) == {"quick": "delay", "bronze": "capacity"}
    assert failure["over_delay_limit"] == [{"service": "quick", "delay_ms": 3}]
    assert failure["out_of_capacity"] == ["far-a", "far-b", "far-c"]
    assert [each["service"] for each in failure["moved"]] == ["gold"]
    text = pwe3("whatif", file, "--fail", "lsr1", "--fail", "bridge1").stdout
    assert "has a delay of 3 ms, over its 2 ms" in text
    assert "Out of capacity: far-a, far-b, far-c" in text


def test_lost_backups_and_lost_diversity(saved):
    services = {
        "blue": on_vlan(1, protect="link", bandwidth_mbps=60),
        "filler": on_vlan(2, bandwidth_mbps=60, avoid=["lsr", "bridge"]),
        "left": on_vlan(3, avoid=["far1"]),
        "right": on_vlan(4, avoid=["far1"], diverse_from=["left"]),
    }
    file = saved(three_ways(services=services, capacity_mbps=100))
    [failure] = whatif(file, "lsr")["failures"]
    [blue] = failure["lose_protection"]
    assert blue["reason"] == "there is no room for a backup on far-a, far-b, far-c"
    assert [each["service"] for each in failure["degraded"]] == ["left", "right"]


def test_fast_reroute_counts_as_protection(saved):
    services = {
        "agile": on_vlan(1, fast_reroute=True),
        "anchored": on_vlan(2, fast_reroute=True, pinned=True),
    }
    file = saved(three_ways(services=services))
    [failure] = whatif(file, "lsr1")["failures"]
    assert (failure["lost"], [each["service"] for each in failure["moved"]]) == ([], ["agile"])
    [failure] = whatif(file, "bridge", "far1")["failures"]
    assert failure["lose_protection"][0]["reason"].startswith("no detour is left round link lsr")
    report = whatif(file, "lsr", "bridge", "far1", status=1)
    assert report["protected_lost"] == ["agile", "anchored"]


def test_a_link_that_runs_out_of_labels(saved):
    network = three_ways(
        without=["bridge1", "far-a"], services={x: on_vlan(n) for n, x in enumerate("ab", 1)}
    )
    network["links"].append({"ends": ["pe1:5", "lsr:5"], "cost": 9, "labels": "100"})
    [failure] = whatif(saved(network), "lsr1")["failures"]
    [loss] = failure["lost"]
    assert (loss["cause"], "has run out of MPLS labels" in loss["reason"]) == ("other", True)
