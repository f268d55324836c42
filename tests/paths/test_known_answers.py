"""Networks whose answers came from other solvers."""

import pytest

import pwe3app
from pwe3app.paths.query import Query
from tests.paths.networks import cases
from tests.paths.reference import faults


def solve(network, question, engine="fast"):
    query = Query(
        question["src"], question["dst"], question["objective"], max_depth=question["max_depth"]
    )
    try:
        path = pwe3app.shortest_path(
            network, query.source, query.destination, query.objective, query.max_depth, engine
        )
    except pwe3app.NoFeasiblePath:
        return None
    assert not faults(network, query, path.steps)
    return {"hops": path.hops, "adaptations": path.adaptations}


def check_all(name):
    for case in cases(name):
        network = pwe3app.load_network(case["network"])
        for question in case["queries"]:
            assert solve(network, question) == question["expect"], (case["name"], question)


@pytest.mark.usefixtures("any_search")
def test_small_networks():
    check_all("small")


def test_large_networks():
    check_all("large")


def test_networks_where_a_path_barely_exists():
    check_all("hard")


def test_the_papers_engine_on_small_networks():
    for case in cases("small"):
        network = pwe3app.load_network(case["network"])
        for question in case["queries"]:
            if question["max_depth"] is None:
                found, expected = solve(network, question, "paper"), question["expect"]
                objective = question["objective"]
                assert (found and found[objective]) == (expected and expected[objective]), question
