"""Every example carries real traffic, on the headers that the automaton predicted."""

import json

import pytest

from pwe3app.lab.checking.check import check_services
from tests.lab.commands import pwe3
from tests.lab.customer_frames import faults_in_delivery
from tests.support import DATAPATH, ROOT

pytestmark = pytest.mark.lab

ROUTES = {
    "paper": {"example": "S U V W D"},
    "loop": {"detour": "h1 edge gateway edge core pe h2"},
    "three-domains": {"west-east": "h1 w1 w2 c1 c2 e1 e2 e3 h2"},
    "objectives": {
        "fewest-hops": "h1 a wrap unwrap z h2",
        "fewest-adaptations": "h3 a p1 p2 p3 z h4",
    },
    "detours": {"blue": "h1 pe1 p1 p2 pe2 h2"},
    "three-sites": {"cloud": "backup pe3"},
    "campus": {},
    "transit": {"local": "h1 w1 w2 h2"},
    "shared": {
        "offices": "office2 pe2 p2 p1 pe1 office1",
        "routers": "router1 pe1 p1 p2 pe2 router2",
    },
    "metro": {"offices": "office1 pe1 lsr pe2 office2", "routers": "router1 pe1 lsr pe2 router2"},
}
EXAMPLES = sorted(file.stem for file in (ROOT / "topologies").glob("*.yaml"))


@pytest.mark.kernel
@pytest.mark.parametrize("example", [name for name in EXAMPLES if name not in ("no-path", "ends")])
def test_example_carries_traffic(open_lab, example):
    lab = open_lab(ROOT / f"topologies/{example}.yaml")
    lab.wait_for_state("up")
    assert faults_in_delivery(lab) == []

    found = {each.name: each for each in check_services(lab)}
    assert [each.to_dict() for each in found.values() if not each.passed] == []
    for name, route in ROUTES[example].items():
        crossings = found[name].forward
        assert [crossings[0].sender, *(each.receiver for each in crossings)] == route.split()
        passed = [each.test for each in found[name].outcomes if each.result == "passed"]
        assert passed == ["full-size frames", "headers", "isolation", "ping", "TCP"]


@pytest.mark.kernel
def test_example_of_the_rarer_ends_passes_its_check(open_lab):
    found = check_services(open_lab(ROOT / "topologies/ends.yaml"))

    assert [(each.state, each.passed) for each in found] == [("up", True)] * 5


@pytest.mark.kernel
def test_example_with_no_path_says_so():
    done = pwe3("lab", "topologies/no-path.yaml", "--datapath", DATAPATH, "--check")

    assert done.returncode == 1
    assert "stranded is down" in done.stdout
    assert "pe2" in done.stdout
    assert "not connected" not in done.stdout


def test_a_real_backbone_goes_from_import_to_traffic(tmp_path):
    file = tmp_path / "backbone.yaml"
    imported = pwe3("import", "topozoo/Surfnet", "--hosts", "4", "-o", file)
    assert imported.returncode == 0, imported.stderr

    done = pwe3("lab", file, "--json")

    assert done.returncode == 0, done.stdout + done.stderr
    assert "Starting 50 switches" in done.stderr
    services = json.loads(done.stdout)["services"]
    assert [each["tests"][-1]["test"] for each in services] == ["TCP", "TCP"]
