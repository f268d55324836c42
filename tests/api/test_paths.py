"""GET /paths answers as ``pwe3 path`` does, under the same names, and within its limits."""

import json
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest

from pwe3app.cli.paths.path import command as path_command
from pwe3app.model.files.writer import network_to_yaml
from tests.api.harness import Server
from tests.paths.networks import doubling, rings

QUERIES = [
    {},
    {"objective": "delay"},
    {"protocol": "ip"},
    {"max_depth": 1},
    {"installable": True},
    {"mtu": 1600},
    {"avoid": ["core", "qinq-east"]},
    {"avoid": ["lsr", "bridge", "Zürich, Hbf"]},
    {"objective": "cost", "max_delay_ms": 5},
    {"objective": "cost", "bandwidth_mbps": 101},
    {"confine_tunnels": True},
    {"co_routed": True, "protocol": "ip"},
    {"via": ["Zürich, Hbf", "qinq-west,bridge"]},
    {"via": ["stub"]},
    {"k": 5},
    {"k": 2, "max_depth": 1},
    {"disjoint": "node", "objective": "delay"},
    {"disjoint": "link", "avoid": ["lsr", "bridge"]},
    {"engine": "paper", "objective": "adaptations"},
]


def flags(query):
    for key, value in query.items():
        flag = "-k" if key == "k" else f"--{key.replace('_', '-')}"
        for each in value if isinstance(value, list) else [value]:
            yield from [flag] if each is True else [flag, each]


@pytest.mark.parametrize("query", QUERIES, ids=str)
def test_the_same_answer_as_the_command(api, query):
    printed = api.pwe3("path", api.file, "h1", "h2", "--json", *flags(query)).stdout
    answer = api.get("paths", src="h1", dst="h2", **query)
    assert answer == json.loads(printed)
    assert not query or answer != api.get("paths", src="h1", dst="h2")


def test_every_option_of_the_command_is_a_parameter(api):
    described = api.get("/openapi.json")["paths"]["/pwe3/v1/paths"]["get"]["parameters"]
    options = {each.name for each in path_command.params if each.param_type_name == "option"}
    names = {each["name"] for each in described}
    tried = {"diverse_from"}.union(*QUERIES)
    assert names - {"src", "dst", "picture"} == options - {"as_json", "svg"} == tried


def test_the_picture_is_that_of_the_command(api, tmp_path):
    api.pwe3("path", api.file, "h1", "h2", "--svg", tmp_path / "stack.svg")
    picture = (tmp_path / "stack.svg").read_text(encoding="utf-8")
    assert api.get("paths", src="h1", dst="h2", picture=True)["picture"] == picture


def test_no_path_is_an_answer_with_its_cause(api):
    answer = api.get("paths", src="h1", dst="h3")
    assert answer["feasible"] is False
    assert "at stub" in answer["reason"]


def test_commas_separate_what_is_avoided(api):
    answer = api.get("paths", src="h1", dst="h2", avoid="lsr, bridge")
    assert answer["links"][1:-1] == ["far-west", "far-east"]


def test_the_model_alone_answers_whatever_is_drained(api):
    before = api.get("paths", src="h1", dst="h2", objective="cost")
    count = api.metric('pwe3_path_query_seconds_count{origin="api"}')
    api.send("PUT", "drains/lsr")
    assert api.get("paths", src="h1", dst="h2", objective="cost") == before
    assert api.metric('pwe3_path_query_seconds_count{origin="api"}') == count + 1


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("src=h1", "dst is missing"),
        ("src=h1&dst=pe22", "did you mean 'pe2'?"),
        ("src=h1&dst=h2&objective=speed", "objective must be 'hops', "),
        ("src=h1&dst=h2&max_delay_ms=nan", "max_delay_ms must be a finite number"),
        ("src=h1&dst=h2&max_depth=two", "max_depth must be a valid integer, not 'two'"),
        ("src=h1&dst=h2&max-depth=2", "did you mean 'max_depth'?"),
        ("src=h1&dst=h2&via=h3", "'h3' is a host"),
        ("src=h1&dst=h2&via=core", "no switch or link is named 'core'"),
        ("src=h1&dst=h2&diverse_from=blue", "diverse_from: no service is named 'blue'"),
        ("src=h1&dst=h2&k=101", "k must be less than or equal to 100"),
        ("src=h1&dst=h2&k=2&disjoint=link", "either k or disjoint"),
        ("src=h1&dst=h2&k=2&engine=paper", "one path only"),
    ],
)
def test_bad_queries(api, query, cause):
    assert cause in api.send("GET", f"paths?{query}").refusal(400)


def test_long_paths_are_written_out_or_refused_with_their_length(api):
    for levels, key, expected in ((7, "hops", 1021), (100, "too_long", str(8 * 2**100 - 3))):
        api.file.write_text(network_to_yaml(doubling(levels)))
        assert api.send("POST", "reload").status == 200
        assert api.get("paths", src="h1", dst="h2", picture=True)[key] == expected


def test_a_slow_query_gives_way_and_then_gives_up(tmp_path):
    network = network_to_yaml(rings(307, 311))
    limits = {"SEARCH_SECONDS": 0.3, "COSTLY_AT_A_TIME": 1}
    with Server(tmp_path, network, limits=limits).running() as api, ThreadPoolExecutor(4) as pool:
        api.get("/healthz")
        route = "paths?src=h1&dst=h2&max_depth=90000"
        slow = [pool.submit(api.send, "GET", route) for _ in range(4)]
        meanwhile = 0
        while not any(each.done() for each in slow):
            meanwhile += api.get("/healthz") == {"status": "ok"}
        answers = {each.result().status: each.result() for each in as_completed(slow)}
    assert meanwhile > 3
    reason = "the search gave up after 0.3 s; a path may exist"
    assert answers[200].body == {"feasible": None, "gave_up": True, "reason": reason}
    assert "try again later" in answers[503].refusal(503)
    assert answers[503].headers["Retry-After"]
