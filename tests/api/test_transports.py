"""Shared transports over REST and from the command, on real switches."""

import json

import pytest

from pwe3app.lab.lab import Lab
from pwe3app.model.reader import load_network
from tests.api.harness import Client
from tests.support import ROOT

pytestmark = pytest.mark.lab

RIDERS = ["green", "offices", "red"]


@pytest.fixture(scope="module")
def api():
    with Lab(load_network(ROOT / "topologies/shared.yaml")) as lab:
        lab.wait_for_state("up")
        yield Client(lab.url)


def test_a_transport_is_listed_with_its_riders_and_is_no_service(api):
    id_ = api.get("services/red")["transport_id"]
    transport = api.get(f"transports/{id_}")

    assert transport in api.get("transports")["transports"]
    assert [transport[key] for key in ("state", "services", "bandwidth_mbps")] == ["up", 3, 1000]
    assert transport["forward"]["links"] == ["pe1--p1", "p1--p2", "p2--pe2"]
    assert api.get("services/offices")["forward"]["links"][1:-1] == transport["reverse"]["links"]
    assert sorted(api.names(transport_id=id_)) == sorted(api.names(using="p1--p2"))[:3] == RIDERS
    assert sorted(api.names()) == [*RIDERS, "routers"]
    assert api.metric('pwe3_services{state="up"}') == 4
    assert api.metric('pwe3_transports{state="up"}') == 2

    def switches(route):
        return {flow["switch"] for flow in api.get(f"{route}/flows")["flows"]}

    assert switches("services/red") == {"pe1", "pe2"}
    assert switches(f"transports/{id_}") == {"pe1", "p1", "p2", "pe2", "spare"}


@pytest.mark.parametrize("id_", ["t99", "1", "t", "t%C2%B2", "t" + "9" * 200])
def test_an_unknown_transport_is_named(api, id_):
    assert "no shared transport has the id" in api.send("GET", f"transports/{id_}").refusal(404)


def test_a_transport_cannot_be_changed_as_if_it_were_a_service(api):
    for method in "GET", "DELETE":
        assert api.send(method, "services/transport%2F1").status == 404
    assert len(api.get("transports")["transports"]) == 2


def test_the_command_adds_a_rider_and_shows_what_it_rides(api):
    id_ = api.get("services/red")["transport_id"]
    add = "service add blue h2 h1 --vlan 30 --transport shared --objective cost --fast-reroute"
    assert api.pwe3(*add.split(), "--dry-run").exit_code == 0
    assert api.get(f"transports/{id_}")["services"] == 3

    assert json.loads(api.pwe3(*add.split(), "--json").stdout)["transport_id"] == id_

    assert f"transport {id_}" in api.pwe3("service", "show", "blue").stdout
    rows = [line.split() for line in api.pwe3("transports").stdout.splitlines()]
    assert {"up", "4", "pe1", "pe2"} <= set(*(row for row in rows if row[0] == id_))
    assert "spare" in api.pwe3("transports", id_).stdout
    listed = api.pwe3("service", "list", "--transport-id", id_).stdout
    assert ("blue" in listed, "routers" in listed) == (True, False)

    pinned = api.send("PATCH", "services/blue", {"pinned": True}).body
    assert (pinned["transport_id"], pinned["state"]) == (None, "up")
    assert pinned["warnings"] == [
        "It has a dedicated transport, and not a shared one, since it is pinned."
    ]
    assert api.send("DELETE", "services/blue").status == 204
