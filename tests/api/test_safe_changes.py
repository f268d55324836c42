"""Patches, versions, dry runs, and requests for all the services that match a filter."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.api.conftest import NETWORK
from tests.api.harness import on_vlan

LISTS = ("created", "changed", "deleted", "moved", "new_backup", "without_backup", "without_path")
STOCK = {
    "gold": on_vlan(10, description="ACME Zürich", tags={"Customer": "ACME", "sla": "gold"}),
    "range": on_vlan("100-199", tags={"customer": "Initech"}),
    "hosts": {"a": "h1", "z": "h2"},
}


def effects(answer):
    assert answer.status < 300, answer.body
    return {key: answer.body[key] for key in LISTS if answer.body[key]}


def etag(api, name):
    return api.get("services", q=name, etags=True)["services"][0]["etag"]


def batch(services):
    return {"services": [{"name": name, **fields} for name, fields in services.items()]}


@pytest.fixture
def stocked(api):
    assert api.send("POST", "services", batch(STOCK)).status == 202
    return api


@pytest.mark.parametrize("media_type", ["application/json", "application/merge-patch+json"])
def test_a_patch_changes_what_it_names_and_nothing_else(stocked, media_type):
    before, tag_before = stocked.get("services/gold"), etag(stocked, "gold")
    patch = {"tags": {"sla": None, "site": "7"}, "description": None, "a": {"vlan": 11}}

    answer = stocked.send("PATCH", "services/gold", patch, {"Content-Type": media_type})

    assert answer.body == before | {
        "tags": {"Customer": "ACME", "site": "7"},
        "description": None,
        "a": {"at": "pe1:9", "vlan": 11},
    }
    assert answer.headers["ETag"] == etag(stocked, "gold") != tag_before


def test_a_patch_gives_a_plain_end_a_vlan_and_takes_units(stocked):
    after = stocked.send("PATCH", "services/hosts", {"a": {"vlan": 5}, "bandwidth_mbps": "1G"}).body

    assert (after["a"], after["z"], after["bandwidth_mbps"]) == ({"at": "h1", "vlan": 5}, "h2", 1e3)


@pytest.mark.parametrize(
    ("patch", "status", "cause"),
    [
        ({"protcet": None}, 400, "did you mean 'protect'"),
        ({"mtu": 1}, 400, "mtu must be greater"),
        ({"a": None}, 400, "a is missing"),
        ({"name": "silver"}, 400, "the body has the name 'silver'"),
        ({"tags": {"a": {"b": {"c": {}}}}}, 400, "tags.a must be a valid string"),
        ({"a": {"vlan": 150}}, 409, "taken by service 'range'"),
        ({"z": "h3"}, 422, ""),
    ],
)
def test_a_bad_patch_changes_nothing(stocked, patch, status, cause):
    before = stocked.get("services/gold")
    assert cause in stocked.send("PATCH", "services/gold", patch).refusal(status)
    assert stocked.get("services/gold") == before


def test_a_patch_creates_nothing(api):
    assert "no service is named" in api.send("PATCH", "services/x", on_vlan(1)).refusal(404)
    anything = {"If-Match": "*"}
    assert "does not exist" in api.send("PUT", "services/x", on_vlan(1), anything).refusal(412)


@pytest.mark.parametrize("method", ["PUT", "PATCH", "DELETE"])
def test_an_edit_that_was_opened_before_another_was_saved_is_refused(stocked, method):
    opened = stocked.send("GET", "services/gold")
    newer = stocked.send("PATCH", "services/gold", {"mtu": 1400})
    body = None if method == "DELETE" else opened.body | {"protect": "link"}

    stale = stocked.send(method, "services/gold", body, {"If-Match": opened.headers["ETag"]})

    assert stale.refusal(412).endswith("has changed since it was read: local user changed mtu")
    assert stocked.get("services/gold") == newer.body
    either = {"If-Match": f"{opened.headers['ETag']}, {newer.headers['ETag']}"}
    assert stocked.send(method, "services/gold", body, either).status in (202, 204)


def test_a_batch_can_be_conditional_too(stocked):
    read = etag(stocked, "gold")
    stocked.send("PATCH", "services/gold", {"mtu": 1400})
    services = batch({"new": on_vlan(7), "gold": on_vlan(8, if_match=read)})

    assert "'gold' has changed" in stocked.send("POST", "services?replace=1", services).refusal(412)
    assert "new" not in stocked.names()


def test_of_simultaneous_edits_one_version_admits_one_and_patches_all_add_up(stocked):
    def tag(number, headers=None):
        return stocked.send("PATCH", "services/hosts", {"tags": {f"t{number}": ""}}, headers).status

    expected = {"If-Match": etag(stocked, "hosts")}
    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(tag, range(8), [expected] * 8)) == [202] + [412] * 7
        assert set(pool.map(tag, range(8))) == {202}

    assert len(stocked.get("services/hosts")["tags"]) == 8


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ({"end": "pe1"}, ["gold", "hosts", "range"]),
        ({"end": "pe2:9"}, ["gold", "range"]),
        ({"end": "pe2:1"}, ["hosts"]),
        ({"end": "h1"}, ["hosts"]),
        ({"vlan": 150}, ["range"]),
        ({"vlan": 1}, []),
        ({"tag": "customer"}, ["gold", "range"]),
        ({"tag": ["customer=acme", "sla"]}, ["gold"]),
        ({"tag": "customer=ACM"}, []),
        ({"search": "ZÜRICH vlan 10"}, ["gold"]),
        ({"search": "initech 150"}, ["range"]),
        ({"search": "pe1:1"}, ["hosts"]),
        ({"search": "acme initech"}, []),
        ({"q": "acme"}, []),
    ],
)
def test_filters(stocked, query, names):
    assert stocked.names(**query) == names


def test_deleting_by_filter(stocked):
    for query in ("", "?q=", "?search=%20"):
        assert "give a filter" in stocked.send("DELETE", f"services{query}").refusal(400)
    assert "matches 2 services" in stocked.send("DELETE", "services?end=pe1:9&expect=1").refusal(
        412
    )
    foretold = stocked.send("DELETE", "services?tag=customer&dry_run=true")
    assert len(stocked.names()) == 3

    done = stocked.send("DELETE", "services?tag=customer")

    assert effects(foretold) == effects(done) == {"deleted": ["gold", "range"]}
    assert stocked.names() == ["hosts"]


def test_a_dry_run_of_a_batch_leaves_no_trace(stocked):
    services = batch({"new": on_vlan(7), "gold": on_vlan(8), "hosts": STOCK["hosts"]})
    seen = stocked.get("events", last=1)["next"]

    foretold = stocked.send("POST", "services?replace=true&dry_run=true", services)
    refused = stocked.send("POST", "services?dry_run=true", services)

    assert (foretold.status, foretold.body["dry_run"]) == (200, True)
    assert "already is a service named 'gold'" in refused.refusal(409)
    assert stocked.get("events", after=seen, kind=["created", "changed", "deleted"])["events"] == []
    assert stocked.names() == sorted(STOCK)
    done = stocked.send("POST", "services?replace=true", services)
    assert done.body == foretold.body | {"dry_run": False}
    assert (done.body["created"], done.body["changed"]) == (["new"], ["gold"])


def test_a_reload_lists_the_edits_that_it_undoes(api):
    lines = [f"  s{n}: {on_vlan(n)}" for n in (1, 2, 3)]
    api.file.write_text("\n".join([NETWORK, "services:", *lines]), encoding="utf-8")
    api.send("POST", "reload")
    api.send("DELETE", "services/s1")
    api.send("PATCH", "services/s2", {"description": "by hand"})
    api.file.write_text("\n".join([NETWORK, "services:", *lines[:2]]), encoding="utf-8")

    foretold = effects(api.send("POST", "reload?dry_run=true"))

    assert api.names() == ["s2", "s3"]
    assert foretold == effects(api.send("POST", "reload"))
    assert [foretold[key] for key in LISTS[:3]] == [["s1"], ["s2"], ["s3"]]


def test_a_dry_run_of_a_drain_drains_nothing(api):
    assert api.send("PUT", "drains/lsr?dry_run=true").body["remaining"] == []
    assert api.get("drains") == {"drains": []}
    assert "no switch or link" in api.send("PUT", "drains/nope?dry_run=true").refusal(404)


@pytest.mark.parametrize(
    ("method", "route"), [("PUT", ""), ("PATCH", ""), ("DELETE", ""), ("POST", "/reroute")]
)
def test_if_none_match_rules_out_the_versions_that_it_names(stocked, method, route):
    tag, before = etag(stocked, "gold"), stocked.get("services/gold")
    body = on_vlan(12) if method in ("PUT", "PATCH") else None

    def send(**headers):
        spelt = {key.replace("_", "-"): value for key, value in headers.items()}
        return stocked.send(method, f"services/gold{route}", body, spelt)

    assert "there already is" in send(If_None_Match="*").refusal(412)
    for named in tag, f'"other", W/{tag}':
        assert "rules out" in send(If_None_Match=named).refusal(412)
    assert "rules out" in send(If_Match=tag, If_None_Match=tag).refusal(412)
    assert stocked.get("services/gold") == before
    assert send(If_Match=tag, If_None_Match='"other"').status in (202, 204)


def test_both_conditions_count_for_a_new_service(api):
    both = {"If-None-Match": "*", "If-Match": '"old"'}
    assert "does not exist" in api.send("PUT", "services/x", on_vlan(1), both).refusal(412)
    assert api.send("PUT", "services/x", on_vlan(1), {"If-None-Match": '"old"'}).status == 202


@pytest.mark.parametrize("altered", ['W/"{}"', '"{}-gzip"', "{}"])
def test_a_tag_counts_as_a_proxy_or_a_shell_leaves_it(stocked, altered):
    headers = {"If-Match": altered.format(etag(stocked, "gold").strip('"'))}
    assert stocked.send("GET", "services/gold", None, headers).status == 200
    assert stocked.send("PATCH", "services/gold", {"mtu": 1400}, headers).status == 202
    for method, body in ("PATCH", {"mtu": 1300}), ("GET", None):
        assert "has changed" in stocked.send(method, "services/gold", body, headers).refusal(412)


def test_what_has_no_etag_matches_none(stocked):
    tagged = {"If-Match": etag(stocked, "gold")}
    assert "has no ETag" in stocked.send("DELETE", "services?all=1", None, tagged).refusal(412)
    assert "not drained" in stocked.send("PUT", "drains/pe1", None, {"If-Match": "*"}).refusal(412)
    only_new = ("PUT", "drains/pe1", None, {"If-None-Match": "*"})
    assert stocked.send(*only_new).status == 200
    assert "already drained" in stocked.send(*only_new).refusal(412)
    assert len(stocked.names()) == len(STOCK)


@pytest.mark.parametrize(
    ("method", "route"),
    [
        ("PUT", "drains/pe1"),
        ("DELETE", "drains/pe1"),
        ("POST", "reload"),
        ("POST", "services/gold/reroute"),
        ("POST", "services:reroute?all=true"),
        ("DELETE", "services?all=true"),
        ("DELETE", "services/gold"),
    ],
)
def test_a_route_without_a_body_refuses_one_that_says_anything(stocked, method, route):
    newest = stocked.get("events", last=0)["next"]
    for body in {"dry_run": True}, b"dry_run=true", [1]:
        assert "takes no body" in stocked.send(method, route, body).refusal(400)
    assert stocked.get("events", after=newest, actor="local user")["events"] == []
    assert stocked.send(method, route, b" { }\n", {"Content-Type": "text/plain"}).status < 300
