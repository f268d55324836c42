"""Real controllers, without switches, on an etcd that is wiped, restored or full."""

import json
import signal
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from itertools import count

import pytest

from pwe3app.control.errors import StoreError
from pwe3app.lab.errors import wait_for
from pwe3app.storage.copying import read_state
from tests.api.conftest import NETWORK
from tests.api.harness import Server, on_vlan
from tests.storage.etcds import an_etcd, back_up, client_of, kill, lose_data, with_a_user


@pytest.fixture
def etcd(tmp_path):
    options = ["--quota-backend-bytes=3000000", "--bcrypt-cost=4"]
    with an_etcd(tmp_path, lambda _: options) as etcd:
        yield etcd


@pytest.fixture
def start(etcd, tmp_path):
    numbers = count()

    def start(*settings, joins=True):
        (folder := tmp_path / f"c{next(numbers)}").mkdir()
        wrapper = ["env", f"PWE3_STATE={etcd.url()}", *settings]
        server = stack.enter_context(Server(folder, NETWORK, wrapper=wrapper).running())
        stack.callback(lambda: print(server.log()[-3000:]))
        wait_for(lambda: not joins or server.get("cluster")["leader"], "a leader")
        return server

    with ExitStack() as stack:
        yield start


def create(api, name, vlan):
    wait_for(lambda: api.send("PUT", f"services/{name}", on_vlan(vlan)).status == 202, name, 30)


def told(api, kind):
    answer = api.send("GET", f"events?kind={kind}")
    return [each["reason"] for each in answer.body.get("events", ())]


def stored(etcd):
    return sorted(read_state(etcd.url(), {}).services)


@pytest.mark.parametrize("survivor", ["both", "standby"])
@pytest.mark.parametrize("comes_back", ["empty", "from an older backup"])
def test_running_controllers_write_back_what_etcd_has_lost(
    etcd, start, tmp_path, comes_back, survivor
):
    leader, standby = start(), start()
    create(leader, "old", 1)
    backup = back_up(etcd, tmp_path / "backup")
    create(leader, "new", 2)
    wait_for(lambda: len(leader.get("cluster")["members"]) == 2, "the standby")
    leader.process.send_signal(signal.SIGSTOP)  # So the standby answers from what it has read.
    wait_for(lambda: standby.get("cluster")["role"] == "leader", "it to have read all")
    leader.process.send_signal(signal.SIGCONT)
    leader, standby = standby, leader
    wait_for(lambda: standby.get("cluster")["leader"] == leader.url, "the other to follow")

    lose_data(etcd, None if comes_back == "empty" else backup)
    if survivor == "standby":
        leader.process.kill()
    newcomer = start(joins=False)
    etcd.start()

    (text,) = wait_for(lambda: told(newcomer, "state_restored"), "the state to be back", 30)
    assert text.startswith(f"etcd came back {comes_back}")
    assert text in standby.get("status")["controller"]
    create(standby, "later", 3)
    assert stored(etcd) == newcomer.names() == ["later", "new", "old"]
    assert told(standby, "state_lost") == []


def test_what_a_later_leader_has_undone_is_put_aside_and_named(etcd, start, tmp_path):
    former = start()
    create(former, "old", 1)
    backup = back_up(etcd, tmp_path / "backup")
    for vlan in range(2, 12):
        create(former, f"new{vlan}", vlan)
    former.process.send_signal(signal.SIGSTOP)
    lose_data(etcd, backup)
    etcd.start()
    create(successor := start(), "other", 20)

    former.process.send_signal(signal.SIGCONT)

    (text,) = wait_for(lambda: told(successor, "state_lost"), "the loss to be told", 30)
    assert "has undone changes to new2, new3," in text
    assert text in former.get("status")["controller"]
    assert stored(etcd) == ["old", "other"]
    aside = text.partition("kept in ")[2].partition(", ")[0]
    assert len(read_state(aside, {}).services) == 11


def test_a_full_etcd_refuses_changes_with_advice_and_is_still_read(etcd, start):
    create(leader := start(), "old", 1)
    other = client_of(etcd.url("other"))

    def fill():
        for number in range(100):
            other.transact([other.put(f"ballast/{number}", bytes(400_000))], timeout=10)

    with pytest.raises(StoreError, match="database space exceeded"):
        fill()

    assert "alarm disarm" in leader.send("PUT", "services/new", on_vlan(2)).refusal(507)
    leader.process.kill()
    late = start(joins=False)
    wait_for(lambda: late.send("GET", "services/old").status == 200, "it to read", 30)
    assert "alarm disarm" in late.get("cluster")["warnings"][0]

    revision = other.transact([other.delete("ballast/")]).revision
    other.call("kv/compaction", {"revision": revision, "physical": True}, timeout=20)

    def maintain(what, **body):
        with closing(HTTPConnection(*other.address.endpoints[0], timeout=30)) as http:
            http.request("POST", f"/v3/maintenance/{what}", json.dumps(body))
            return json.load(http.getresponse())

    maintain("defragment")
    for alarm in maintain("alarm", action="GET")["alarms"]:
        maintain("alarm", action="DEACTIVATE", **alarm)
    create(late, "new", 2)
    assert stored(etcd) == ["new", "old"]


def test_the_lead_is_steady_under_a_user_after_etcd_restarts(etcd, start, tmp_path):
    login = with_a_user(etcd, tmp_path)
    settings = [f"PWE3_{key.upper()}={value}" for key, value in login.items()]
    leader = start(*settings)
    kill(etcd)
    etcd.start()
    create(leader, "blue", 1)
    client = client_of(etcd.url(), **login)

    def leader_key():
        return client.transact([client.get("cluster/leader")]).found

    held, outlasting = leader_key(), client.call("lease/grant", {"TTL": 4})["ID"]
    ask = {"ID": outlasting}
    wait_for(lambda: client.call("lease/timetolive", ask).get("TTL") == "-1", "two leases' time")
    assert leader_key() == held != []


def test_a_takeover_is_told_and_so_is_the_lack_of_a_standby(start):
    leader, standby = start(), start()
    wait_for(lambda: len(standby.get("cluster")["members"]) == 2, "both")

    leader.process.kill()

    wait_for(lambda: told(standby, "took_over"), "the takeover")
    shown = standby.pwe3("status").stdout
    assert f"{standby.url} has taken over from {leader.url}" in shown
    assert "  no standby is left" in shown
    assert "controller took over" in standby.pwe3("events").stdout
    start()
    wait_for(lambda: standby.get("cluster")["warnings"] == [], "the warning to go")


def test_the_lead_is_handed_over_on_request(start):
    first = start()
    assert "there is no standby" in first.pwe3("cluster", "step-down").stderr
    second = start()
    wait_for(lambda: len(first.get("cluster")["members"]) == 2, "the standby")
    create(first, "blue", 1)

    done = second.pwe3("cluster", "step-down")

    assert done.stdout == f"{second.url} leads, and {first.url} stands by\n", done.stderr
    assert first.names() == ["blue"]


def test_two_controllers_with_one_address_are_named(start):
    first = start()
    start(f"PWE3_ADVERTISE={first.url}", joins=False)
    (warning,) = wait_for(lambda: first.get("cluster")["warnings"], "the warning", 30)
    assert warning == f"two controllers advertise {first.url}; give each its own PWE3_ADVERTISE"
