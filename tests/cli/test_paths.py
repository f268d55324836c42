"""pwe3 path, explain and reach."""

import json
import re

import pytest

from pwe3app.paths import engine, work
from tests.paths.networks import PAPER, mapping
from tests.support import ROOT, invoke

EDGE = "adapt ethernet in mpls"
NO_PATH = ROOT / "topologies" / "no-path.yaml"
THREE_DOMAINS = ROOT / "topologies" / "three-domains.yaml"
STAGES = ["automaton", "transformed", "productions", "derivation", "word", "path"]


def pwe3(*arguments, status=0):
    result = invoke(*arguments)
    assert result.exit_code == status, result.output
    return result


def pwe3_json(*arguments, status=0):
    return json.loads(pwe3(*arguments, "--json", status=status).stdout)


@pytest.fixture
def square(tmp_path):
    """Two ways from a to z: by p, cheap, slow and thin; or by q."""
    switches = {"a": EDGE, "z": EDGE, "p": "pass mpls", "q": "pass mpls"}
    thin = {"delay_ms": 9, "capacity_mbps": 10, "mtu": 1500}
    links = ["h1 a", "z h2", ("a p", thin), "p z", ("a q", {"cost": 5}), "q z"]
    file = tmp_path / "square.json"
    file.write_text(json.dumps(mapping(switches, links, {"h1": {}, "h2": {}, "h3": {}})))
    return file


@pytest.mark.parametrize("name", ["fast", "paper"])
def test_path_prints_each_hop_with_its_function_and_stack(name):
    assert pwe3("path", PAPER, "S", "D", "--engine", name).stdout.splitlines() == [
        "S to D: 4 hops, 2 adaptations, cost 4",
        "",
        "NODE  FUNCTION        STACK   LINK",
        "S                     [a]     S--U",
        "U     encap a in b    [a, b]  U--V",
        "V     pass b          [a, b]  V--W",
        "W     decap a from b  [a]     W--D",
        "D                     [a]",
        "",
        "Emulated: b rides as mpls",
    ]


@pytest.mark.parametrize(
    ("options", "via"),
    [
        ("", "p"),
        ("--co-routed --confine-tunnels --max-depth 2 --protocol ethernet", "p"),
        ("--objective delay", "q"),
        ("--avoid p", "q"),
        ("--max-delay-ms 8.5", "q"),
        ("--bandwidth-mbps 11", "q"),
        ("--installable", "q"),
        ("--mtu 1483", "q"),
        ("--installable --mtu 1482", "p"),
    ],
)
def test_path_takes_constraints(square, options, via):
    path = pwe3_json("path", square, "h1", "h2", "--objective", "cost", *options.split())
    assert path["steps"][2]["node"] == via


@pytest.mark.parametrize("options", ["-k 3", "--disjoint node"])
def test_path_finds_several(square, options):
    arguments = ("path", square, "h1", "h2", "--objective", "cost", *options.split())
    assert [path["cost"] for path in pwe3_json(*arguments)["paths"]] == [4, 8]
    assert "\n2. h1 to h2: 4 hops" in pwe3(*arguments).stdout


def test_path_says_when_it_gave_up(square, monkeypatch):
    monkeypatch.setattr(work, "_STEPS_BETWEEN_PAUSES", 1)
    monkeypatch.setattr(engine, "RANKING_STEPS", 0)
    answer = pwe3_json("path", square, "h1", "h2", "-k", 2, status=1)
    assert (answer["feasible"], answer["gave_up"]) == (None, True)


def test_path_gives_the_cause():
    advice = "add `decap ethernet from mpls` at pe2"
    result = pwe3("path", NO_PATH, "h1", "h2", status=1)
    assert advice in result.stderr
    assert not result.stdout
    answer = pwe3_json("path", NO_PATH, "h1", "h2", status=1)
    assert answer.keys() == {"feasible", "reason"}
    assert answer["feasible"] is False
    assert advice in answer["reason"]


def test_path_shows_what_confining_tunnels_would_lose():
    assert "Tunnel across domains: vlan in mpls" in pwe3("path", THREE_DOMAINS, "h1", "h2").stdout
    confined = pwe3("path", THREE_DOMAINS, "h1", "h2", "--confine-tunnels", status=1)
    assert "blocked by confine_tunnels" in confined.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("path {} s D", "did you mean 'S'?"),
        ("path {} S D --max-depth 0", "max_depth must be"),
        ("path {} S D --max-delay-ms nan", "max_delay_ms must be"),
        ("path {} S D --engine paper --installable", "does not handle installable"),
        ("path {} S D --engine paper -k 2", "one path only"),
        ("path {} S D -k 2 --disjoint link", "either --best or --disjoint"),
        ("path absent.yaml S D", "absent.yaml"),
        ("explain {} S nowhere", "no host or switch is named 'nowhere'"),
        ("explain {} S D --dot --json", "either --dot or --json"),
        ("reach {} --avoid u", "did you mean 'U'?"),
    ],
)
def test_bad_input(arguments, message):
    result = pwe3(*(word.format(PAPER) for word in arguments.split()), status=2)
    assert message in result.stderr


def test_explain_as_text():
    text = pwe3("explain", PAPER, "S", "D", "--objective", "adaptations").stdout
    assert len(re.findall(r"^\w.*\(Algorithms? \d", text, re.MULTILINE)) == len(STAGES)
    assert "V_b → D_a  ⟨b̄₂, a, ∅⟩" in text
    assert "word:  a b̄₂ a\n  trace: a b b̄ a" in text


def test_explain_as_json():
    stages = pwe3_json("explain", PAPER, "S", "D")
    assert list(stages) == STAGES
    assert stages["word"]["letters"] == ["a", "b", "b̄", "a"]
    assert stages["path"] == pwe3_json("path", PAPER, "S", "D")
    few = pwe3_json("explain", PAPER, "S", "D", "--stage", "productions", "--max-productions", 2)
    assert (len(few["productions"]["useful"]), few["productions"]["complete"]) == (2, False)


def test_explain_as_dot_keeps_names_as_text(tmp_path):
    file, name = tmp_path / "odd.json", 'say"\\N&lt;'
    file.write_text(json.dumps(mapping({name: "pass ethernet"}, [f"h1 {name}", f"{name} h2"])))
    dot = pwe3("explain", file, "h1", "h2", "--dot").stdout
    assert re.findall(r"subgraph cluster_(\w+)", dot) == STAGES
    assert r'label="say\"\\N&amp;lt;\npass ethernet"' in dot
    assert "say" not in re.sub(r'"(\\.|[^"\\])*"', "", dot)


def test_explain_with_no_path():
    result = pwe3("explain", NO_PATH, "h1", "h2", status=1)
    assert "pe1_ethernet → p_mpls" in result.stdout
    assert "a function is missing" in result.stderr
    assert pwe3_json("explain", NO_PATH, "h1", "h2", status=1)["path"]["feasible"] is False


def test_reach(square):
    assert pwe3("reach", square).stdout.splitlines() == [
        "h1 reaches h2; not h3",
        "h2 reaches h1; not h3",
        "h3 reaches no other host",
        "",
        "2 of 6 pairs reachable",
    ]
    answer = pwe3_json("reach", square, "--installable", "--avoid", "q")
    assert (answer["pairs"], answer["reachable"]) == (6, 0)
    assert answer["hosts"][0] == {
        "source": "h1",
        "reaches": [],
        "does_not_reach": ["h2", "h3"],
        "unknown": [],
    }


@pytest.fixture
def ducts(tmp_path):
    """Three ways from a to z, each dearer than the last. Those by p and q lie in one duct."""
    switches = {"a": EDGE, "z": f"{EDGE}, pass mpls"} | dict.fromkeys("pqr", "pass mpls")
    links = ["h1 a", "z h2", ("a p", {"risks": ["duct"]}), "p z", ("a q", {"cost": 2})]
    links += [("q z", {"risks": ["duct"]}), ("a r", {"cost": 3}), "r z"]
    services = {
        "blue": {"a": "a:9", "z": "z:9", "objective": "cost"},
        "green": {"a": "a:8", "z": "z:8", "objective": "cost", "protect": "link"},
        "off": {"a": "a:7", "z": "z:7", "enabled": False},
    }
    file = tmp_path / "ducts.json"
    file.write_text(json.dumps(mapping(switches, links) | {"services": services}))
    return file


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--avoid", "duct"], ["a r z"]),
        (["--via", "q"], ["a q z"]),
        (["--via", "p--z,r", "--via", "q"], ["a p z r z q z"]),
        (["--via", "q", "-k", 2], ["a q z", "a p z q z"]),
        (["--disjoint", "link"], ["a p z", "a r z"]),
        (["--diverse-from", "blue"], ["a r z"]),
    ],
)
def test_risks_waypoints_and_diversity(ducts, options, expected):
    answer = pwe3_json("path", ducts, "h1", "h2", "--objective", "cost", *options)
    paths = answer.get("paths", [answer])
    assert [" ".join(step["node"] for step in path["steps"][1:-1]) for path in paths] == expected


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--avoid", "duct,r"], 1, "the best path uses link 'a--p' with risk 'duct'"),
        (["--avoid", "r", "--disjoint", "link"], 1, "every path uses risk 'duct'"),
        (["--diverse-from", "green"], 1, "blocked by diverse_from (the best path shares link"),
        (["--via", "q", "--avoid", "duct,a--q"], 1, "lifting via instead would also open one"),
        (["--via", "p--z,a--p"], 1, "no feasible path crosses link 'a--p' after 'p--z'"),
        (["--via", "h2"], 2, "'h2' is a host"),
        (["--via", ",".join("p" * 33)], 2, "via takes at most 32 names, not 33"),
        (["--via", "p", "--engine", "paper"], 2, "does not handle via"),
        (["--avoid", "duckt"], 2, "or risk is named 'duckt'; did you mean 'duct'?"),
        (["--diverse-from", "blu"], 2, "no service is named 'blu'; did you mean 'blue'?"),
        (["--diverse-from", "off"], 2, "service 'off' has no path"),
    ],
)
def test_why_a_route_is_refused(ducts, options, status, cause):
    assert cause in pwe3("path", ducts, "h1", "h2", *options, status=status).stderr
