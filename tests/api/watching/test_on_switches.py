"""An operator's day on real switches: traffic, a cut that takes down 1,000 services, a restart."""

import re
import shlex

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.lab.traffic import tcp_echo
from tests.api.harness import METRO, Client, on_vlan
from tests.api.test_on_switches import examples
from tests.api.watching.receiver import Receiver
from tests.api.watching.test_alerts import RULES, promtool

EDGE = {"functions": ["adapt ethernet in mpls"]}
LINE = {
    "version": 1,
    "switches": {"pe1": {"dpid": 1, **EDGE}, "pe2": {"dpid": 2, **EDGE}},
    "hosts": {"h1": {}, "h2": {}, "h3": {}, "h4": {}},
    "links": [
        {"ends": ["h1", "pe1:1"]},
        {"ends": ["h2", "pe2:1"]},
        {"ends": ["h3", "pe1:9"]},
        {"ends": ["h4", "pe2:9"]},
        {"ends": ["pe1:2", "pe2:2"], "name": "trunk", "capacity_mbps": 100},
    ],
    "services": {'say "hi"\\': {"a": "h1", "z": "h2"}},
}

CUT = re.compile(r"link trunk is down: port pe[12]:2 is down")


@pytest.fixture
def desk(open_lab, tmp_path, monkeypatch):
    lab = open_lab(LINE, state=tmp_path / "state.db", start_controller=False)
    with lab.sandbox.entered():
        receiver = Receiver()
    with receiver:
        monkeypatch.setenv("PWE3_WEBHOOK_URL", receiver.url)
        lab.controller.start()
        lab.wait_for_state("up", seconds=60)
        yield lab, Client(lab.url), receiver
    assert "Traceback" not in lab.controller.log()


def test_traffic_a_cut_and_a_restart(desk):
    lab, api, receiver = desk
    assert api.pwe3("status").stdout.endswith("Services: 1 up\nAll is well.\n")

    def trunk():
        return api.get("topology")["links"][-1]

    wait_for(lambda: trunk()["load_mbps"], "two counts of the ports", seconds=40)
    assert tcp_echo(lab, "h1", "h2", 500_000) is None
    busy = wait_for(lambda: (link := trunk())["load_mbps"][0] > 0.2 and link, "the load to show")
    assert busy["utilization"] == max(busy["load_mbps"]) / 100
    entered = r'pwe3_service_bytes_total{direction="forward",service="say \"hi\"\\"}'
    for sample in (entered, 'pwe3_link_bytes_total{from="pe1",link="trunk"}'):
        wait_for(lambda sample=sample: 500_000 < api.metric(sample) < 900_000, sample)
    metrics = api.get("/metrics").decode()
    promtool("check", "metrics", text=metrics)
    assert set(re.findall(r"pwe3_\w+", RULES)) <= set(re.findall(r"^pwe3_\w+", metrics, re.M))

    services = [{"name": f"s{number}", **on_vlan(number)} for number in range(1, 1000)]
    assert api.send("POST", "services?brief=true", {"services": services}).status == 201
    wait_for(lambda: len(receiver.events("up")) == 1000, "the notices of their creation", 60)
    receiver.notices.clear()

    lab.cut("trunk")

    wait_for(lambda: len(receiver.events("down")) == 1000, "the notice of the cut", 60)
    notice, (cause,) = receiver.notices[0], receiver.notices[0]["causes"]
    assert (bool(CUT.fullmatch(cause["cause"])), cause["services"]) == (True, {"down": 1000})
    assert notice["text"] == f"1,000 services down: {cause['cause']}"
    status = api.pwe3("status")
    assert (status.exit_code, len(status.stdout.splitlines()) < 12) == (1, True)
    assert "Services: 1,000 down" in status.stdout
    assert api.metric('pwe3_service_state{service="s7",state="down"}') == 1
    assert len(receiver.notices) == 1

    lab.restore("trunk")
    lab.wait_for_state("up", seconds=60)
    seen = api.get("events", last=1)["next"]
    carried = api.metric(entered)
    lab.controller.restart()
    counts = wait_for(
        lambda: re.findall(rf"^{re.escape(entered)} (\d+)", api.get("/metrics").decode(), re.M),
        "the first count",
    )
    assert int(counts[0]) >= carried
    lab.wait_for_state("up", seconds=60)
    assert api.get("events", after=seen)["events"] == []
    history = [each["event"] for each in api.get("services/s7/history")["history"]]
    assert (history[:3], history[-1]) == (["created", "up", "down"], "up")


def test_the_examples_of_the_manual(open_lab):
    lab = open_lab(METRO)
    lab.wait_for_state("up")
    api = Client(lab.url)
    for line in re.findall(r"^pwe3 (.*)", examples("operating.md"), re.MULTILINE):
        result = api.pwe3(*shlex.split(line))
        assert result.exit_code == 0, f"{line}: {result.output}"

    foretold, done = api.pwe3("drain", "lsr", "--dry-run"), api.pwe3("drain", "lsr")

    assert foretold.stdout == f"{done.stdout}This was a dry run: nothing was changed.\n"
    assert "Left without a backup (1): offices\n" in done.stdout
    assert foretold.exit_code == done.exit_code == 1


def test_a_drained_switch_may_be_turned_off(open_lab):
    spare = {"switches": LINE["switches"] | {"spare": {"dpid": 3, "functions": ["pass mpls"]}}}
    links = [*LINE["links"], {"ends": ["pe1:3", "spare:1"], "name": "spur"}]
    lab = open_lab(LINE | spare | {"links": links})
    lab.wait_for_state("up")
    api = Client(lab.url)
    assert api.pwe3("drain", "spare").exit_code == 0

    lab.cut("spur")
    lab.vsctl("del-controller", "spare")

    wait_for(lambda: api.get("status")["switches"] and api.get("status")["links"], "its absence")
    assert api.pwe3("status").exit_code == 0
    drained = [api.metric(f'pwe3_link_drained{{link="{name}"}}') for name in ("spur", "trunk")]
    assert drained == [1, 0]
    api.pwe3("drain", "--undo", "spare")
    assert api.pwe3("status").exit_code == 1
