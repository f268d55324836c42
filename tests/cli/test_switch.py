"""What ``pwe3 switch setup`` prints. tests/manual runs it on real switches."""

import json
import os
import re
import subprocess

import pytest

from tests.support import invoke

ODD = "a'b $(touch x) `touch x`"
NETWORK = {
    "version": 1,
    "switches": {ODD: {"dpid": 10}, "s2": {"dpid": 2}, "s3": {}},
    "hosts": {"h": {}},
    "links": [
        {"ends": [f"{ODD}:1", "s2:1"]},
        {"ends": ["h", "s2:2"]},
        {"ends": ["s2:3", "s3:1"], "mtu": 2000, "oneway": True},
    ],
    "services": {"jumbo": {"a": "h", "z": "s2:9", "mtu": 9000}},
}


@pytest.fixture
def setup(tmp_path):
    file = tmp_path / "network.json"
    file.write_text(json.dumps(NETWORK))
    return lambda *arguments: invoke("switch", "setup", file, *arguments)


def test_each_port_gets_the_mtu_that_it_needs_and_only_two_way_links_get_bfd(setup):
    script = setup("s2", "--controller", "127.0.0.1", "--bfd-interval", "500").stdout

    for number, mtu in {1: 9100, 2: 9000, 3: 2000, 9: 9000}.items():
        assert f"ofport_request={number} mtu_request={mtu}" in script
    assert "mtu_request=9100 bfd:enable=true bfd:min_tx=500" in script
    assert script.count("bfd:enable") == 1


@pytest.mark.parametrize("lease", ["vlans: 100-103", "labels: 100-103", "probe: false"])
def test_bfd_is_turned_off_on_a_leased_link(tmp_path, lease):
    switches = "{a: {dpid: 1, functions: [pass vlan]}, b: {dpid: 2, functions: [pass vlan]}}"
    text = f"switches: {switches}\nlinks: [{{ends: ['a:1', 'b:1'], {lease}}}]"
    (file := tmp_path / "leased.yaml").write_text(text)

    script = invoke("switch", "setup", file, "a", "--controller", "127.0.0.1", "--bfd").stdout

    assert re.findall("bfd:enable=[a-z]*", script) == ["bfd:enable=false"]
    assert "which BFD would not cross" in script


def test_several_controllers(setup):
    given = ["127.0.0.1", "localhost:6633", "::1", "ssl:[::1]:7", "127.0.0.1:6653"]
    script = setup("s2", *(f"--controller={each}" for each in given)).stdout

    targets = "tcp:127.0.0.1:6653 tcp:localhost:6633 'tcp:[::1]:6653' 'ssl:[::1]:7'"
    assert f"ovs-vsctl set-controller s2 {targets}\n" in script


def test_names_stay_text_in_the_shell(setup, tmp_path):
    for tool in ("ovs-vsctl", "ip", "ethtool"):
        (tmp_path / tool).write_text('#!/bin/sh\nprintf "%s\\n" "$@" >>arguments\n')
        (tmp_path / tool).chmod(0o755)
    script = setup(
        ODD, "--controller", "127.0.0.1", "--bridge", "b;>x", "--port", "1=$(>x)'"
    ).stdout

    path = f"{tmp_path}:{os.environ['PATH']}"
    subprocess.run(["sh", "-c", script], cwd=tmp_path, env={"PATH": path}, capture_output=True)

    assert {"b;>x", "$(>x)'"} <= set((tmp_path / "arguments").read_text().splitlines())
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["S2"], "did you mean 's2'"),
        (["s3"], "switch 's3' needs a dpid"),
        (["s2", "--controller", "a,b"], "once for each"),
        (["s2", "--controller", "localhost:70000"], "from 1 to 65535"),
        (["s2", "--port", "eth1"], "NUMBER=INTERFACE"),
        (["s2", "--port", "1=a", "--port", "2=a"], "named twice"),
        (["s2", "--port", "70000=a"], "ports end at 65279"),
        (["s2", "--bridge", "--help"], "no interface name"),
    ],
)
def test_refusals(setup, arguments, reason):
    result = setup(*arguments, "--controller", "127.0.0.1")

    assert (result.exit_code, result.stdout) == (2, "")
    assert reason in result.stderr
