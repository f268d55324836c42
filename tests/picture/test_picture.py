"""The stack picture, read back from its geometry as a viewer would read it."""

import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

import pwe3app
from pwe3app.cli.main import main
from pwe3app.paths.errors import NoFeasiblePath
from pwe3app.picture import stack_picture
from tests.paths.networks import doubling, line, network, random_case, rings

THREE_DOMAINS = "topologies/three-domains.yaml"


def parsed(document):
    return ElementTree.fromstring(document.encode())


def groups(picture, kind):
    return picture.findall(f".//{{*}}g[@class='{kind}']")


def texts(element):
    return ["".join(text.itertext()) for text in element.findall(".//{*}text")]


def box(group):
    x, y, width, height = (
        float(group.find("{*}rect").get(key)) for key in ("x", "y", "width", "height")
    )
    return x, y, x + width, y + height


def x_of(stop):
    return float(re.match(r"translate\((\S+)", stop.get("transform"))[1])


def stack_at(picture, x):
    """The bands over a spot, from the lowest up."""
    over = [band for band in groups(picture, "band") if box(band)[0] < x < box(band)[2]]
    return tuple(texts(band)[0] for band in sorted(over, key=lambda band: -box(band)[1]))


def picture_of(network, source="h1", destination="h2"):
    return parsed(stack_picture(pwe3app.shortest_path(network, source, destination)))


def test_the_bands_over_each_link_are_the_stack_on_it():
    drawn = 0
    for seed in range(200):
        case = random_case(seed)
        try:
            path = pwe3app.shortest_path(case[0], case[1].source, case[1].destination)
        except NoFeasiblePath:
            continue
        picture = parsed(stack_picture(path))
        stops = groups(picture, "stop")
        assert [stop.get("data-node") for stop in stops] == [step.node for step in path.steps]
        for step, stop in zip(path.steps[:-1], stops, strict=False):
            assert stack_at(picture, x_of(stop) + 10) == step.stack, seed
        drawn += path.adaptations > 0
    assert drawn > 20


def test_tunnels_nest_and_domains_hold_their_switches():
    picture = picture_of(pwe3app.load_network(THREE_DOMAINS))
    x = {stop.get("data-node"): x_of(stop) for stop in groups(picture, "stop")}
    bands = {texts(band)[0]: box(band) for band in groups(picture, "band")}
    assert {name: (left, right) for name, (left, _, right, _) in bands.items()} == {
        "ethernet": (x["h1"], x["h2"]),
        "vlan": (x["w1"], x["e3"]),
        "mpls": (x["w2"], x["e2"]),
        "sdh": (x["c1"], x["e1"]),
    }
    assert bands["sdh"][1] < bands["mpls"][1] < bands["mpls"][3] < bands["sdh"][3]
    assert {
        texts(domain)[0]: [node for node in x if box(domain)[0] < x[node] < box(domain)[2]]
        for domain in groups(picture, "domain")
    } == {"west": ["w1", "w2"], "core": ["c1", "c2"], "east": ["e1", "e2", "e3"]}


def test_only_an_emulated_outer_layer_is_dashed():
    picture = picture_of(pwe3app.load_network("topologies/paper.yaml"), "S", "D")
    dashed = [
        band for band in groups(picture, "band") if band.find("{*}rect").get("stroke-dasharray")
    ]
    assert [texts(band)[0] for band in dashed] == ["b"]
    assert "Dashed: b is emulated, and rides as mpls" in texts(picture)


def test_a_conversion_is_marked_and_the_client_passes_end_switches():
    switches = "encap ethernet in mpls", "convert mpls to vlan", "decap ethernet from vlan"
    picture = picture_of(line(*switches), "s1", "s3")
    stops = groups(picture, "stop")
    assert [len(groups(stop, "conversion")) for stop in stops] == [0, 1, 0]
    assert stack_at(picture, x_of(stops[0]) - 10) == ("ethernet",)
    assert stack_at(picture, x_of(stops[2]) + 10) == ("ethernet",)


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "a&b\"c'", "]]>", "東京", "w" * 200])
def test_any_name_stays_text(name):
    switches = {"s": {"functions": "pass ethernet", "domain": "d"}}
    path = pwe3app.shortest_path(network(switches, ["h1 s", "s h2"]), "h1", "h2")
    step = replace(path.steps[1], node=f"{name}\ufffe", domain=name)
    picture = parsed(stack_picture(replace(path, steps=(path.steps[0], step, path.steps[2]))))
    assert groups(picture, "stop")[1].get("data-node") == f"{name}\ufffd"
    assert groups(picture, "domain")[0].find("{*}title").text == f"Domain {name}"
    assert picture.find(".//{*}script") is None
    assert int(picture.get("width")) < 900


def test_a_long_path_is_folded_in_the_middle():
    picture = picture_of(doubling(8))
    stops = groups(picture, "stop")
    (fold,) = (stop for stop in stops if stop.get("data-node") is None)
    hidden = int(texts(fold)[1].removesuffix(" steps").replace(",", ""))
    path = pwe3app.shortest_path(doubling(8), "h1", "h2")
    assert len(stops) <= 120
    assert len(stops) - 1 + hidden == len(path.steps)
    assert stack_at(picture, x_of(fold) + 10) == path.steps[-60].stack
    assert stack_at(picture, x_of(fold) - 10) == path.steps[58].stack


def test_a_deep_stack_says_how_many_headers_it_leaves_out():
    picture = picture_of(rings(5, 6))
    deepest = groups(picture, "stop")[31]
    assert stack_at(picture, x_of(deepest) + 10) == ("ethernet", "17 more", *["mpls"] * 14)


def run_path(*arguments):
    return CliRunner().invoke(main, ["path", *map(str, arguments)])


def test_the_command_draws_each_path_that_it_prints(tmp_path):
    result = run_path(THREE_DOMAINS, "h1", "h2", "-k", 2, "--json", "--svg", tmp_path / "out.svg")
    printed = [
        step["node"] for path in json.loads(result.stdout)["paths"] for step in path["steps"]
    ]
    picture = parsed((tmp_path / "out.svg").read_text(encoding="utf-8"))
    assert [stop.get("data-node") for stop in groups(picture, "stop")] == printed


def test_the_command_harms_no_file_when_it_cannot_draw(tmp_path):
    kept = tmp_path / "kept.json"
    text = '{"version": 1, "hosts": {"h1": {}, "h2": {}}, "links": [{"ends": ["h1", "h2"]}]}'
    kept.write_text(text)
    for file, out, status, cause in (
        ("topologies/no-path.yaml", kept, 1, "decap ethernet from mpls"),
        (kept, kept, 2, "is the network file"),
        (THREE_DOMAINS, tmp_path / "missing" / "out.svg", 2, "cannot write"),
    ):
        result = run_path(file, "h1", "h2", "--svg", out)
        assert (result.exit_code, kept.read_text()) == (status, text)
        assert cause in result.stderr
