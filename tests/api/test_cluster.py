"""Controllers without switches: alone, waiting for etcd, refused by it, and relaying."""

import subprocess
from contextlib import ExitStack

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.launch import listen_options, manager_command, manager_environment
from pwe3app.storage.etcd.election import Election, Member
from tests.api.harness import FULL, METRO, READ_ONLY, Client, Server, on_vlan
from tests.storage.etcds import an_etcd, client_of
from tests.support import free_ports

TOKENS = f"{FULL} name=ann\n{READ_ONLY} read-only\n"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two controllers that were started before their etcd, and what one answered meanwhile."""
    with ExitStack() as stack:
        etcd = stack.enter_context(an_etcd(tmp_path_factory.mktemp("etcd")))
        etcd.processes[0].kill()
        servers = []
        for name in "ab":
            folder = tmp_path_factory.mktemp(name)
            (folder / "ryu.conf").write_text(f"[pwe3]\nstate = {etcd.url()}\n")
            options = ["--config-file", str(folder / "ryu.conf")]
            servers.append(Server(folder, METRO.read_text(), tokens=TOKENS, apps=options))
            stack.callback(servers[-1].process.kill)
        for server in servers:
            stack.enter_context(server.running())
        meanwhile = servers[0].send("GET", "services")
        etcd.start()

        def have_agreed():
            views = [each.get("cluster") for each in servers]
            return all(view["leader"] and len(view["members"]) == 2 for view in views)

        wait_for(have_agreed, "an election", 60)
        servers.sort(key=lambda each: each.get("cluster")["role"])
        yield etcd, *servers, meanwhile


def test_a_controller_alone_is_the_leader_of_one(api):
    answer = api.get("cluster")

    assert (answer["role"], answer["leader"], answer["warnings"]) == ("leader", api.url, [])
    assert [(each["url"], each["self"]) for each in answer["members"]] == [(api.url, True)]
    assert api.metric("pwe3_leader") == 1


def test_a_controller_that_has_never_read_etcd_does_not_claim_to_have_no_services(cluster):
    assert "etcd cannot be reached (127.0.0.1:" in cluster[-1].refusal(503)


def test_a_standby_relays_bodies_conditions_refusals_and_who_asks(cluster):
    _, leader, standby, _ = cluster
    assert standby.send("PUT", "services/a%3Fb", on_vlan(7)).status == 202
    version = standby.send("GET", "services/a%3Fb").headers["ETag"]

    def patch(**headers):
        return standby.send("PATCH", "services/a%3Fb", {"description": "é"}, headers)

    assert patch(**{"If-Match": version}).body["description"] == "é"
    assert "ann changed" in patch(**{"If-Match": version}).refusal(412)
    assert "unknown key" in standby.send("PUT", "services/b", {"colour": 1}).refusal(400)
    assert "read-only" in Client(standby.url, READ_ONLY).send("POST", "reload").refusal(403)
    assert "needs a token" in standby.send(
        "GET", "services", None, {"Authorization": None}
    ).refusal(401)
    assert standby.send("HEAD", "services").status == 200
    created = leader.get("events", service="a?b", kind="created")["events"]
    assert [each["actor"] for each in created] == ["ann"]
    assert FULL not in standby.log()


def test_sharing_waits_until_no_member_runs_a_release_that_could_not_read_it(cluster):
    etcd, leader, *_ = cluster
    election = Election(client_of(etcd.url()))
    old = election.join(Member("http://127.0.0.1:1", version="0.2.0"), 60)

    def ask():
        return leader.send("PUT", "services/rider", on_vlan(70, transport="shared"))

    wait_for(lambda: len(leader.get("cluster")["members"]) == 3, "the leader to see it")
    assert "runs release 0.2.0, which could not read a shared transport" in ask().refusal(409)
    assert election.look().format == 1
    election.leave(old.lease)
    wait_for(lambda: ask().status == 202, "the service to be taken")
    assert election.look().format == 2


def test_the_command_finds_a_controller_among_several(cluster):
    _, leader, standby, _ = cluster
    dead = "127.0.0.1:{}".format(*free_ports(1))

    shown = leader.pwe3("cluster", PWE3_URL=f"{dead}, {standby.url}").stdout.splitlines()
    nobody = leader.pwe3("service", "list", PWE3_URL=f"{dead},{dead}")

    assert dict(line.split()[:2] for line in shown) == {
        leader.url: "leader",
        standby.url: "standby",
    }
    assert (nobody.exit_code, "cannot reach any controller" in nobody.stderr) == (2, True)


@pytest.mark.parametrize(
    ("state", "variables", "cause"),
    [
        ("{etcd}", {}, "has format version 9"),
        ("etcd:/localhost/p", {}, "is not of the form etcd://"),
        ("{etcd}", {"PWE3_ADVERTISE": "http://me:secret@localhost"}, "PWE3_ADVERTISE must be"),
    ],
)
def test_settings_that_cannot_work_end_the_start(cluster, state, variables, cause):
    client = client_of(url := cluster[0].url("newer"))
    client.transact([client.put("format", b"9")])
    openflow, api = free_ports(2)

    manager = subprocess.run(
        manager_command(listen_options(openflow_port=openflow, api_port=api)),
        env=manager_environment(METRO, state.format(etcd=url), None) | variables,
        capture_output=True,
        text=True,
        timeout=60,
    )

    assert (manager.returncode, cause in manager.stderr) == (2, True), manager.stderr
    assert "secret" not in manager.stderr
