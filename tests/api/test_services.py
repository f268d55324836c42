"""Requests about services, drains and reloads, on a controller whose switches are all away."""

from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from tests.api.harness import on_vlan

BLUE = {"a": "h1", "z": "h2"}


def batch(*vlans):
    return {"services": [on_vlan(vlan, name=f"v{vlan}") for vlan in vlans]}


def test_a_service_that_must_wait_is_stored_and_says_why(api):
    answer = api.send("PUT", "services/blue", BLUE)
    assert (answer.status, answer.headers["Location"]) == (202, "/pwe3/v1/services/blue")
    assert (answer.body["state"], answer.body["forward"]) == ("pending", None)
    assert "is not connected" in answer.body["reason"]
    assert api.get("services/blue") == answer.body
    assert api.send("POST", "services/blue/reroute").status == 202

    trace = api.get("services/blue/trace")
    assert (trace["ok"], trace["forward"]) == (False, None)
    assert trace["reason"].startswith("it has no path to trace: switch")
    assert api.get("services/blue/flows") == {"flows": [], "groups": []}
    assert api.get("services/blue/stats")["current"] is False
    assert api.get("services/blue/history")["history"][0]["event"] == "created"

    assert api.send("DELETE", "services/blue")[:2] == (204, b"")
    assert api.names() == []


@pytest.mark.parametrize(
    "request_line",
    ["GET ", "DELETE ", "POST /reroute", "GET /trace", "GET /stats", "GET /flows", "GET /history"],
)
def test_an_unknown_service(api, request_line):
    api.send("PUT", "services/blue", BLUE)
    method, rest = request_line.split(" ")
    detail = api.send(method, f"services/bleu{rest}").refusal(404)
    assert detail == "no service is named 'bleu'; did you mean 'blue'?"


def test_an_answer_can_be_edited_and_sent_back(api):
    fetched = api.send("PUT", "services/blue", on_vlan(5, avoid=["lsr"], max_delay_ms=30)).body
    edited = api.send("PUT", "services/blue", fetched | {"objective": "delay"})
    assert edited.body == fetched | {"objective": "delay"}
    assert "Location" not in edited.headers
    detail = api.send("PUT", "services/green", fetched).refusal(400)
    assert detail == "the body has the name 'blue', and the URL 'green'"


def test_if_none_match_creates_only(api):
    only_new = {"If-None-Match": "*"}
    assert api.send("PUT", "services/blue", on_vlan(5), only_new).status == 202
    assert "'blue'" in api.send("PUT", "services/blue", on_vlan(6), only_new).refusal(412)
    assert "taken by" in api.send("PUT", "services/green", on_vlan(5), only_new).refusal(409)
    assert api.get("services/blue")["a"]["vlan"] == 5


@pytest.mark.parametrize(
    "name",
    ["a b", "100%", "%2F", "a?b=c#d", "a+b&c", "青い🐟", "<b>'\"", "...", "trace", "x" * 128],
)
def test_names_are_any_text(api, name):
    route = f"services/{quote(name, safe='')}"
    assert api.send("PUT", route, BLUE).headers["Location"] == f"/pwe3/v1/{route}"
    assert api.get(route)["name"] == name
    assert api.names(q=name) == [name]


def test_names_that_look_alike_are_one_name(api):
    api.send("PUT", "services/caf%C3%A9", BLUE)
    decomposed = "services/cafe%CC%81"
    assert api.send("PUT", decomposed, BLUE).body == api.get(decomposed)
    assert len(api.names()) == 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a%2Fb", "no '/'"),
        ("a%0Ab", "no control character"),
        ("a%C2%9Bb", "no control character"),
        ("..", "no URL can hold"),
        ("%20a", "no space at either end"),
        ("%E2%80%8B", "at least 1 character"),
        ("x" * 129, "at most 128 characters"),
        ("%FF", "not percent-encoded UTF-8"),
        ("%ED%A0%80", "not percent-encoded UTF-8"),
    ],
)
def test_names_that_are_refused(api, name, cause):
    assert cause in api.send("PUT", f"services/{name}", BLUE).refusal(400)


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"z": "h22"}, 400, "no host is named 'h22'; did you mean 'h2'?"),
        ({"z": "pe2"}, 400, "name its port"),
        ({"z": 7}, 400, "z must be a host, switch:port, or an object with 'at', not 7"),
        ({"z": {"vlan": 5}}, 400, "z.at is missing"),
        ({"z": {"at": "h2", "vlan": 4095}}, 400, "z.vlan must be less than or equal to 4094"),
        ({"z": {"at": "h2", "vlam": 5}}, 400, "unknown key 'z.vlam'; did you mean 'vlan'?"),
        ({"protection": "link"}, 400, "did you mean 'protect'?"),
        ({"protect": "path"}, 400, "protect must be 'none', 'link' or 'node', not 'path'"),
        ({"mtu": True}, 400, "mtu must be a valid integer, not true"),
        ({"avoid": "lsr"}, 400, "avoid must be a list"),
        ({"avoid": [0] * 1001}, 400, "avoid must have at most 1,000 names"),
        ({"avoid": ["nowhere"]}, 400, "no switch, link or domain is named 'nowhere'"),
        ({"z": "h3"}, 422, "no path from 'h1' to 'h3'"),
        ({"max_delay_ms": 0.5}, 422, "max_delay_ms"),
        ({"z": "pe2:9"}, 409, "taken by service 'held'"),
    ],
)
def test_a_refusal_names_its_cause_and_stores_nothing(api, change, status, cause):
    api.send("PUT", "services/held", on_vlan(5))
    assert cause in api.send("PUT", "services/blue", BLUE | change).refusal(status)
    assert api.names() == ["held"]


def test_every_bad_field_is_listed(api):
    answer = api.send("PUT", "services/blue", {"a": "h1", "mtu": 1, "colour": "blue"})
    assert [each["field"] for each in answer.body["errors"]] == ["z", "mtu", "colour"]


@pytest.mark.parametrize(
    ("last", "status", "cause"),
    [
        (on_vlan(3, name="v1"), 400, "two services named 'v1'"),
        (on_vlan(3), 400, "services[2]: name is missing"),
        ("v3", 400, "services[2]: the entry must be a JSON object"),
        (on_vlan(0, name="v0"), 400, "service 'v0': a.vlan must be"),
        (on_vlan(1, name="again"), 409, "service 'again': VLAN 1 on port pe1:9 is taken"),
        (on_vlan(3, name="v9"), 409, "already is a service named 'v9'"),
        ({"name": "lost", "a": "h1", "z": "h3"}, 422, "service 'lost': no path"),
    ],
)
def test_a_batch_is_all_or_nothing(api, last, status, cause):
    assert api.send("POST", "services", batch(9)).status == 202
    answer = api.send("POST", "services", {"services": [*batch(1, 2)["services"], last]})
    assert cause in answer.refusal(status)
    assert api.names() == ["v9"]


def test_a_batch_can_replace(api):
    api.send("POST", "services", batch(1, 2))
    unchanged, edited, new = batch(1, 2, 3)["services"]
    impossible = {"services": [unchanged, edited | {"max_depth": 1}]}
    assert "service 'v2': " in api.send("POST", "services?replace=true", impossible).refusal(422)
    possible = {"services": [unchanged, edited | {"mtu": 1400}, new]}
    answer = api.send("POST", "services?replace=true&brief=true", possible)
    assert [each["mtu"] for each in answer.body["services"]] == [1500, 1400, 1500]
    assert "imported" not in str(api.get("services/v1/history"))


def test_a_batch_has_a_limit(api):
    detail = api.send("POST", "services", {"services": [{}] * 10_001}).refusal(413)
    assert detail == "10,001 services are more than a batch's limit of 10,000"


def test_lists_are_filtered_and_paged(api):
    api.send("POST", "services", batch(3, 12, 1, 2, 11))
    assert api.names() == ["v1", "v11", "v12", "v2", "v3"]
    assert api.names(offset=1, limit=2) == ["v11", "v12"]
    assert api.names(offset=10**30) == api.names(state="up") == api.names(using="lsr") == []
    assert api.names(q="V1", state=["up", "pending"], offset=2) == ["v12"]
    counts = {"pending": 5, "up": 0, "degraded": 0, "down": 0}
    assert api.get("services", q="2", limit=0) == {"total": 2, "counts": counts, "services": []}
    assert "forward" in api.get("services")["services"][0]
    assert "forward" not in api.get("services", brief=True)["services"][0]
    assert api.metric('pwe3_services{state="pending"}') == 5


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("state=broken", "must be 'pending', 'up', 'degraded', 'down' or 'disabled'"),
        ("limit=-1", "limit must be greater than or equal to 0"),
        ("limit=1&limit=2", "more than once"),
        ("limt=1", "did you mean 'limit'?"),
        ("using=lsrr", "did you mean 'lsr'?"),
        ("q=%FF", "not percent-encoded UTF-8"),
    ],
)
def test_bad_filters(api, query, cause):
    assert cause in api.send("GET", f"services?{query}").refusal(400)


def test_a_service_may_be_deleted_while_others_ask_about_it(api):
    requests = [
        ("PUT", "services/v1", on_vlan(1)),
        ("DELETE", "services/v1"),
        ("POST", "services/v1/reroute"),
        ("DELETE", "services/v1"),
        ("POST", "services", batch(1)),
        ("DELETE", "services/v1"),
        ("GET", "services"),
        ("GET", "services/v1/stats"),
    ]
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda request: api.send(*request), requests * 15))
    assert {answer.status for answer in answers} <= {200, 201, 202, 204, 404, 409}


def test_a_preview_changes_nothing(api):
    api.send("PUT", "services/held", on_vlan(5))
    taken = api.send("POST", "preview", on_vlan(5)).body
    assert (taken["feasible"], taken["forward"]) == (True, None)
    assert "not connected" in taken["reason"]
    assert "taken by service 'held'" in taken["conflict"]
    assert api.send("POST", "preview", on_vlan(5, name="held")).body["conflict"] is None
    assert "held" in api.send("PUT", "services/other", on_vlan(5)).refusal(409)

    lost = api.send("POST", "preview", {"a": "h1", "z": "h3"}).body
    assert (lost["feasible"], "no path" in lost["reason"]) == (False, True)
    assert "no host" in api.send("POST", "preview", {"a": "h1", "z": "h9"}).refusal(400)
    assert api.send("PUT", "services/blue", BLUE).status == 202


def test_the_topology(api):
    topology = api.get("topology")
    switches, links = ({each["name"]: each for each in topology[k]} for k in ("switches", "links"))
    assert switches["lsr"]["position"] == {"longitude": 2, "latitude": 48}
    assert switches["Zürich, Hbf"]["dpid_hex"] == "ffffffffffffff05"
    assert not any(each["connected"] for each in switches.values())
    assert links["far-west"]["nodes"] == ["pe1", "Zürich, Hbf"]
    assert (links["ge-0/0/1"]["mtu"], links["mpls-east"]["protocols"]) == (1510, ["mpls"])
    assert topology["protocols"]["qinq"] == {"wire": "qinq", "emulated": False}


@pytest.mark.parametrize("spelling", ["ge-0/0/1", "ge-0%2F0%2F1"])
def test_a_link_with_slashes_is_drained(api, spelling):
    drained = api.send("PUT", f"drains/{spelling}").body
    assert drained.items() >= {"name": "ge-0/0/1", "remaining": []}.items()
    assert api.get("drains") == {"drains": ["ge-0/0/1"]}
    assert [link["name"] for link in api.get("topology")["links"] if link["drained"]] == [
        "ge-0/0/1"
    ]
    assert api.send("DELETE", f"drains/{spelling}").status == 204
    assert api.get("drains") == {"drains": []}
    assert "no switch or link is named 'h1'" in api.send("PUT", "drains/h1").refusal(404)


def test_a_reload_takes_a_good_file_and_lists_the_errors_of_a_bad_one(api):
    text = api.file.read_text(encoding="utf-8")
    api.file.write_text(text + "services:\n  blue: {a: h1, z: h2}\n", encoding="utf-8")
    counts = {"switches": 6, "hosts": 3, "links": 10, "services": 1}
    assert api.send("POST", "reload").body.items() >= counts.items()

    bad = text.replace("pass qinq", "pass qinqq").replace("cost: 20", "cost: -20")
    api.file.write_text(bad, encoding="utf-8")
    answer = api.send("POST", "reload")
    assert "did you mean 'qinq'?" in answer.refusal(400)
    assert [each["line"] for each in answer.body["errors"]] == [8, 21]
    api.file.rename(api.file.with_suffix(".gone"))
    assert "No such file" in api.send("POST", "reload").refusal(400)
    api.file.with_suffix(".gone").rename(api.file)
    assert api.names() == ["blue"]
