import json
import re

import pytest

from tests.model.support import save
from tests.support import ROOT, invoke

GOOD = """\
switches:
  pe1: {dpid: 1, functions: [adapt ethernet in mpls]}
  p: {dpid: 2, functions: [pass mpls]}
  pe2: {dpid: 3, functions: [adapt ethernet in mpls]}
hosts:
  h1: {}
  h2: {}
links:
  - {ends: [h1, "pe1:1"]}
  - {ends: ["pe1:2", "p:1"]}
  - {ends: ["p:2", "pe2:2"]}
  - {ends: ["pe2:1", h2]}
services:
  blue: {a: h1, z: h2}
"""
MORE_SWITCHES = "  q: {dpid: 8}\n  r: {dpid: 9}\nhosts:"


def warnings(folder, text):
    result = invoke("check", "--json", save(folder, text))
    assert result.exit_code == 0
    return [(each["line"], each["message"]) for each in json.loads(result.stdout)["warnings"]]


def test_a_good_file(tmp_path):
    result = invoke("check", "--strict", save(tmp_path, GOOD))
    assert (result.exit_code, result.stderr) == (0, "")
    assert result.stdout.endswith("valid: 3 switches, 2 hosts, 4 links, 1 service; 0 warnings\n")


def test_every_error_is_listed(tmp_path):
    file = save(tmp_path, GOOD.replace("dpid: 2", "dpid: 1").replace('"pe2:2"', '"pe22:2"'))
    result = invoke("check", file)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.splitlines()[1:] == [
        f"{file}:3: switch 'p': duplicate dpid 1, already used by switch 'pe1' on line 2",
        f"{file}:11: link 3: unknown switch or host 'pe22'; did you mean 'pe2'?",
    ]
    result = invoke("check", "--json", file)
    report = json.loads(result.stdout)
    assert (result.exit_code, report["valid"]) == (2, False)
    assert [error["line"] for error in report["errors"]] == [3, 11]


def test_a_missing_file_is_bad_input(tmp_path):
    result = invoke("check", tmp_path / "gone.yaml")
    assert result.exit_code == 2
    assert "No such file" in result.stderr


def test_warnings_fail_only_a_strict_check(tmp_path):
    file = save(tmp_path, GOOD.replace("dpid: 2, ", ""))
    result = invoke("check", file)
    assert result.exit_code == 0
    assert result.stderr.startswith(f"{file}:3: warning: switch 'p': no dpid")
    assert invoke("check", "--strict", file).exit_code == 1


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("[pass mpls", "[pass mpls, encap mpls in vlan", 3, "nobody undoes 'encap mpls in vlan'"),
        ("[pass mpls", "[pass mpls, decap ip from mpls", 3, "has nothing to undo"),
        ("[pass mpls", "[pass mpls, pass qinq", 3, "nothing sends or produces qinq"),
        ("[pass mpls]", "[]", 3, "no functions"),
        ("[pass mpls]", "[pass ip]", 14, "service 'blue': no path from 'h1' to 'h2'"),
        ('"p:1"]', '"p:1"], oneway: true', 14, "no path from 'h2' to 'h1'"),
        ("z: h2", "z: h2, protect: link", 14, "no backup"),
        ("switches:", "protocols: {SDH: }\nswitches:", 1, "no function or host uses it"),
        ("dpid: 2", "dpid: 2, max_labels: 5", 3, "max_labels counts as 3"),
        ("dpid: 2", "dpid: 0", 3, "dpid 0"),
        ('"p:1"', "p", 10, "a switch port is missing"),
        ('"p:1"]', '"p:1"], protocols: []', 10, "carries nothing"),
        ("h2: {}", "h2: {protocols: ip}", 7, "no neighbour has a function"),
        ("services:", "  - {ends: [h1, h2]}\nservices:", 13, "joins two hosts"),
        ("hosts:", MORE_SWITCHES, 5, "switches 'q', 'r': no links"),
        (GOOD, "version: 1", None, "no switches"),
    ],
)
def test_slips(tmp_path, old, new, line, cause):
    found = warnings(tmp_path, GOOD.replace(old, new))
    assert [at for at, message in found if cause in message] == [line], found


def test_a_part_that_is_cut_off(tmp_path):
    text = GOOD.replace("hosts:", MORE_SWITCHES).replace("links:", "links:\n  - ends: [q:1, r:1]")
    message = "switches 'q', 'r': disconnected from the largest of the network's 2 parts"
    assert (5, message) in warnings(tmp_path, text)


def test_a_tunnel_may_be_undone_after_a_conversion(tmp_path):
    text = GOOD.replace("pass mpls", "convert mpls to vlan, convert vlan to mpls")
    text = text.replace(
        "adapt ethernet in mpls", "encap ethernet in vlan, decap ethernet from mpls"
    )
    assert warnings(tmp_path, text) == []


def test_the_files_in_the_manual_are_clean(tmp_path):
    page = (ROOT / "docs" / "network-file.md").read_text(encoding="utf-8")
    full, with_anchors = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert warnings(tmp_path, full) == warnings(tmp_path, with_anchors) == []
