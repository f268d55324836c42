"""LANs over REST and from the command, on real switches."""

import re
import shlex

import pytest

from pwe3app.lab.lab import Lab
from pwe3app.model.reader import load_network
from tests.api.harness import Client
from tests.support import ROOT

pytestmark = pytest.mark.lab

ENDS = [{"at": place, "vlan": 30} for place in ("north:2", "south:1", "north:9")]


@pytest.fixture(scope="module")
def api():
    with Lab(load_network(ROOT / "topologies/campus.yaml")) as lab:
        lab.wait_for_state("up")
        yield Client(lab.url)


def pwe3(api, line, exit_code=0):
    result = api.pwe3(*shlex.split(line))
    assert result.exit_code == exit_code, result.output
    return result.output


def test_its_answer_has_its_pairs_and_can_be_edited_and_sent_back(api):
    lan = api.get("services/campus")
    assert [lan["a"], lan["z"]] == lan["ends"][:2]
    assert [each["end"] for each in lan["end_states"]] == lan["ends"]
    outer = {(x["a"], x["z"]): x["forward"]["steps"][0]["stack"][-1] for x in lan["pairs"]}
    assert outer == {
        ("north", "south"): "mpls",
        ("north", "annex"): "vlan",
        ("south", "annex"): "vlan",
    }
    assert api.names(using="lsr") == api.names(end="store") == api.names(vlan=20) == ["campus"]
    assert (
        api.metric('pwe3_lan_end_packets_total{direction="in",end="store",service="campus"}') >= 0
    )

    assert api.send("PUT", "services/campus", lan).body == lan
    assert api.send("PUT", "services/campus", lan | {"ends": lan["ends"][1:]}).body["a"] == lan["z"]
    assert api.send("PATCH", "services/campus", {"ends": lan["ends"]}).body["state"] == "up"


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"ends": ENDS[:1]}, 400, "ends must have 2 to 64 ends, not 1"),
        ({"ends": [ENDS[0], 7]}, 400, "ends.1 must be a host, switch:port, or an object"),
        ({"ends": [ENDS[0], {"at": "lab", "vlam": 5}]}, 400, "did you mean 'vlan'"),
        ({"ends": ENDS, "a": "lab"}, 400, "a must not come with 'ends'"),
        ({"a": ENDS[0], "z": ENDS[1], "flood_mbps": 5}, 400, "only a LAN learns and floods"),
        ({"a": ENDS[0]}, 400, "z is missing"),
        ({"ends": [*ENDS, "store"]}, 409, "is taken by service 'campus'"),
    ],
)
def test_a_refusal_has_its_cause(api, body, status, cause):
    assert cause in api.send("PUT", "services/new", body).refusal(status)


def test_the_commands_of_the_manual_and_what_they_print(api, tmp_path):
    page = (ROOT / "docs/lans.md").read_text()
    *_, shown, addresses = (pwe3(api, x) for x in re.findall("^pwe3 (.*)", page, re.MULTILINE))

    assert re.search(r"south:1 vlan 72 +south +up", shown)
    assert "Of 200 in each switch, north has 0, south has 0." in addresses
    assert "and 1 more" in pwe3(api, "service list")
    assert re.search("between north and south +ok", pwe3(api, "service trace guests"))
    assert "PACKETS OUT" in pwe3(api, "service stats guests")
    assert "learn(table=72,hard_timeout=300" in pwe3(api, "service flows guests")
    assert "lost the end north:2 vlan 71" in pwe3(api, "events --service guests")
    assert "is not one end" in pwe3(api, "service set guests --remove-end south:1", exit_code=1)
    assert "It would be up" in pwe3(api, "service add x lab printer --lan --vlan 9 --dry-run")
    for file in tmp_path / "all.csv", tmp_path / "all.yaml":
        pwe3(api, f"service export -o {file}")
        before = api.get("services/guests")
        pwe3(api, "service delete guests")
        pwe3(api, f"service import {file}")
        assert api.get("services/guests") == before
    pwe3(api, "service add wire lab printer --vlan 9")
    assert "is no LAN" in api.send("GET", "services/wire/addresses").refusal(409)
