"""pwe3 lab as a user meets it: the prompt, awkward files, and what it leaves behind."""

import json
import os
import re
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from click.testing import CliRunner

from pwe3app.cli.main import main
from pwe3app.lab.errors import wait_for
from pwe3app.lab.machine.janitor import members
from tests.lab.commands import SCRIPTS, fetch, pwe3
from tests.storage.etcds import need_etcd
from tests.support import ROOT

AWKWARD = """
version: 1
switches:
  Zürich Hauptbahnhof West: {functions: [adapt ethernet in mpls]}
  Zürich Hauptbahnhof Ost: {functions: [pass mpls]}
  "[bold]$(reboot); 東京": {functions: [adapt ethernet in mpls]}
hosts:
  lo: {}
  "007": {}
links:
  - {ends: [lo, Zürich Hauptbahnhof West]}
  - {ends: [lo, Zürich Hauptbahnhof Ost]}
  - {ends: [Zürich Hauptbahnhof West, Zürich Hauptbahnhof Ost], name: narrow, mtu: 1500}
  - {ends: [Zürich Hauptbahnhof West, "Zürich Hauptbahnhof Ost:65000"], name: wide, mtu: 9018}
  - {ends: [Zürich Hauptbahnhof Ost, "[bold]$(reboot); 東京"]}
  - {ends: ["[bold]$(reboot); 東京", "007"]}
services:
  jumbo: {a: lo, z: "007", mtu: 9000}
  slow: {a: "Zürich Hauptbahnhof West:7", z: "[bold]$(reboot); 東京:7", bandwidth_mbps: 2}
"""


@pytest.mark.lab
def test_awkward_names_parallel_links_and_exact_mtus(tmp_path):
    file = tmp_path / "awkward.yaml"
    file.write_text(AWKWARD, encoding="utf-8")

    done = pwe3("lab", file, "--check")

    assert done.returncode == 0, done.stdout + done.stderr
    assert "Zürich Hauptbahnhof Ost > [bold]$(reboot); 東京" in done.stdout
    assert "ping: 64 and 9,000 bytes" in done.stdout
    assert "2 of 2 services passed" in done.stdout


@pytest.mark.lab
def test_a_user_kills_the_leader_and_watches():
    need_etcd()
    script = "controller kill leader\npwe3 service list\nh1 ping -c 1 h2\n"

    done = pwe3("lab", "topologies/loop.yaml", "--controllers=2", input=script)

    assert done.returncode == 0, done.stderr
    assert sorted(re.findall(r"pid \d+  (\w+)", done.stdout)) == ["leader", "stopped"]
    assert "detour" in done.stdout
    assert "1 received" in done.stdout


@pytest.mark.lab
def test_a_service_outlives_a_restart_of_the_only_controller():
    add = "pwe3 service add late pe1:8 pe2:8 --disabled"
    script = f"{add}\ncontroller kill leader\ncontroller start c0\npwe3 service list --json\n"

    done = pwe3("lab", "topologies/metro.yaml", input=script)

    assert done.returncode == 0, done.stderr
    assert '"name": "late"' in done.stdout, done.stdout + done.stderr


@pytest.mark.lab
def test_the_prompt_runs_a_script():
    script = "h1 ping -c 1 h2\ndpctl dump-flows\npwe3 service list\niperf h1\ncheck\n"

    done = pwe3("lab", "topologies/three-domains.yaml", input=script)

    assert done.returncode == 0, done.stderr
    for expected in (
        "1 received",
        "name two hosts",
        "push_vlan:0x8100",
        "west-east",
        "1 of 1 services passed",
    ):
        assert expected in done.stdout
    assert re.search(
        r"c1 > c2 +\[ethernet, vlan, mpls, sdh\] +802.1Q \d+, PW label \d+, label \d+",
        done.stdout,
    )


@pytest.mark.lab
def test_labs_run_side_by_side_and_leave_nothing_however_they_end(tmp_path):
    interfaces = os.listdir("/sys/class/net")
    endings = {signal.SIGINT: 0, signal.SIGTERM: 143, signal.SIGKILL: -signal.SIGKILL}
    with ExitStack() as stack:
        labs = [
            stack.enter_context(
                subprocess.Popen(
                    [SCRIPTS / "pwe3", "lab", ROOT / "topologies/loop.yaml"],
                    env=os.environ | {"TMPDIR": str(tmp_path)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
                    preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                )
            )
            for _ in endings
        ]
        urls = {re.search(r"http://127.0.0.1:\d+/", lab.stdout.readline())[0] for lab in labs}
        assert len(urls) == len(labs)
        for url in urls:
            assert "<html" in fetch(url)
            assert json.loads(fetch(f"{url}pwe3/v1/services/detour"))["state"] == "up"
        for lab in labs:
            print("h1 setsid sleep 300 &\nh1 echo started", file=lab.stdin, flush=True)
            assert any("started" in line for line in lab.stdout)
            assert lab.stdout.read(len("mininet> ")) == "mininet> "
        pids = [pid for folder in tmp_path.iterdir() for pid in members(str(folder))]
        names = [Path(f"/proc/{pid}/comm").read_text().strip() for pid in pids]
        assert names.count("ovs-vswitchd") == len(labs)
        assert os.listdir("/sys/class/net") == interfaces

        for lab, (ending, status) in zip(labs, endings.items(), strict=True):
            lab.send_signal(ending)
            assert lab.wait(20) == status

    wait_for(lambda: not any(tmp_path.iterdir()), "the labs' folders to go")
    wait_for(lambda: not any(map(is_alive, pids)), "the labs' processes to end")


def is_alive(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_without_root_it_says_so(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)

    result = CliRunner().invoke(main, ["lab", str(ROOT / "topologies/loop.yaml")])

    assert result.exit_code == 2
    assert "needs root" in result.stderr


def test_a_check_of_nothing_is_refused(tmp_path):
    file = tmp_path / "lonely.yaml"
    file.write_text("version: 1\nswitches: {s: {}}\n")

    result = CliRunner().invoke(main, ["lab", str(file), "--check"])

    assert result.exit_code == 2
    assert "nothing to check" in result.stderr
