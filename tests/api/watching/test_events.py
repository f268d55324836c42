"""/events and pwe3 events, with named tokens."""

import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from pwe3app.lab.errors import wait_for
from tests.api.conftest import NETWORK
from tests.api.harness import FULL, Client, Server, on_vlan
from tests.lab.commands import SCRIPTS

TOKENS = f"{FULL} name=ann\nbobs-own-long-token\nview,read-only\n"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    with Server(folder, NETWORK, tokens=TOKENS, limits={"MAX_WAITING": 2}).running() as api:
        api.send("PUT", "services/blue", on_vlan(1))
        patch = {"mtu": 1400, "tags": {"sla": "gold"}}
        Client(api.url, "bobs-own-long-token").send("PATCH", "services/blue", patch)
        api.send("DELETE", "services/blue")
        yield api


def edits(api, **query):
    kinds = ["created", "changed", "deleted"]
    return api.get("events", service="blue", kind=kinds, **query)


def test_who_did_what_to_a_service_that_is_gone(api):
    created, changed, deleted = edits(Client(api.url, "view"))["events"]

    assert [each["actor"] for each in (created, changed, deleted)] == [
        "ann",
        "token on line 2",
        "ann",
    ]
    assert (changed["before"]["mtu"], changed["after"]["mtu"]) == (1500, 1400)
    assert (created["before"], deleted["before"], deleted["after"]) == (
        None,
        changed["after"],
        None,
    )
    assert edits(api, actor="ann")["events"] == [created, deleted]


def test_a_token_with_a_comma_before_read_only_changes_nothing(api):
    assert "read-only" in Client(api.url, "view").send("PUT", "services/x", on_vlan(9)).refusal(403)
    whole_line = {"Authorization": "Bearer view,read-only"}
    assert api.send("GET", "access", headers=whole_line).status == 401
    assert "tokens:3: the token is short" in api.log()


def test_log_lines_have_times_and_actors(api):
    line = r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}[-+]\d\d:\d\d service blue: created by ann$"
    wait_for(lambda: re.search(line, api.log(), re.MULTILINE), "the line")


def test_pages_from_either_end(api):
    everything, first = edits(api)["events"], edits(api, limit=2)

    assert first["events"] + edits(api, after=first["next"])["events"] == everything
    assert edits(api, last=2)["events"] == everything[1:]
    assert edits(api, last=2, before=everything[2]["id"])["events"] == everything[:2]
    assert edits(api, limit=0, wait=60) == {"events": [], "next": 0}
    assert "did you mean 'down'" in api.send("GET", "events?kind=dwon").refusal(400)


def test_a_wait_ends_with_news_that_matches_and_only_so_many_wait(api):
    seen = api.get("events", last=0)["next"]
    assert api.get("events", after=seen, service="red", wait=0.05)["events"] == []

    with ThreadPoolExecutor(3) as pool:
        route = f"events?after={seen}&service=red&wait=50"
        waits = [pool.submit(api.send, "GET", route) for _ in range(3)]
        (refused,) = wait_for(lambda: [each for each in waits if each.done()], "one too many")
        assert "2 requests are waiting" in refused.result().refusal(503)
        api.send("PUT", "services/other", on_vlan(2))
        api.send("PUT", "services/red", on_vlan(3))
        answers = [each.result(20).body for each in waits if each is not refused]

    assert [answer["events"][0]["kind"] for answer in answers] == ["created"] * 2


def test_at_a_terminal(api):
    shown = api.pwe3("events", "--service", "blue", "--kind", "changed", "--kind", "deleted").stdout

    assert [line.partition("  ")[2] for line in shown.splitlines()] == [
        'service blue changed by token on line 2: mtu 1500 -> 1400, tags.sla unset -> "gold"',
        "service blue deleted by ann: pe1:9 vlan 1 to pe2:9 vlan 1",
    ]


def test_following(api):
    command = [SCRIPTS / "pwe3", "events", "--follow", "--json", "--last=1", "--kind=deleted"]
    environment = {"PWE3_URL": api.url, "PWE3_TOKEN": "view"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as following:
        try:
            assert json.loads(following.stdout.readline())["service"] == "blue"
            api.send("PUT", "services/brief", on_vlan(4))
            api.send("DELETE", "services/brief")
            assert json.loads(following.stdout.readline())["service"] == "brief"
        finally:
            following.kill()


def test_a_client_that_hangs_up_frees_its_place(api):
    route = f"events?after={api.get('events', last=0)['next']}&service=nobody&wait="
    head = f"GET /pwe3/v1/{route}50 HTTP/1.1\r\nAuthorization: Bearer {FULL}\r\n\r\n".encode()

    def status():
        return api.send("GET", f"{route}0.001").status

    def fills_the_last_place():
        """One that arrives along with the question may find the question in its place."""
        waiting.enter_context(api.connect()).sendall(head)
        return status() == 503

    with ExitStack() as waiting:
        wait_for(fills_the_last_place, "all places to be taken")
    wait_for(lambda: status() == 200, "a place", seconds=10)
