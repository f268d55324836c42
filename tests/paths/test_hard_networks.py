"""Paths that are very long or deep, and searches that must pause or give up."""

import gc
import weakref
from itertools import pairwise

import pytest

from pwe3app import (
    NoFeasiblePath,
    PathTooLong,
    SearchGaveUp,
    disjoint_paths,
    shortest_path,
    shortest_paths,
)
from pwe3app.paths import engine, work
from pwe3app.paths.causes.diagnosis import why_no_path
from pwe3app.paths.engine import find_disjoint_pair, find_path, find_paths
from pwe3app.paths.query import Query
from pwe3app.paths.reach import reach_of_hosts
from pwe3app.paths.search import best_run
from pwe3app.paths.several import pairs
from tests.paths.networks import doubling, line, network, nodes, rings
from tests.paths.reference import faults

ENDS = Query("h1", "h2")


def diamonds(count):
    """At each stage a cheap link and a quick one, so that all 2**count paths are trade-offs."""
    names = [f"s{index}" for index in range(count + 1)]
    links = ["h1 s0", f"{names[-1]} h2"]
    for stage, (a, b) in enumerate(pairwise(names)):
        links.append((f"{a} {b}", {"cost": 0, "delay_ms": 2**stage}))
        links.append((f"{a} {b}", {"cost": 2**stage, "delay_ms": 0}))
    return network(dict.fromkeys(names, "pass ethernet"), links)


def grid(size, last="pass ethernet"):
    cells = [(x, y) for x in range(size) for y in range(size)]
    switches = {f"s{x}.{y}": "pass ethernet" for x, y in cells} | {"last": last}
    links = ["h1 s0.0", f"s{size - 1}.{size - 1} last", f"s0.{size - 1} last", "last h2"]
    links += (f"s{x}.{y} s{x - 1}.{y}" for x, y in cells if x)
    links += (f"s{x}.{y} s{x}.{y - 1}" for x, y in cells if y)
    return network(switches, links)


def test_a_path_deeper_than_the_recursion_limit():
    deep = rings(31, 37)
    path = shortest_path(deep, "h1", "h2")
    assert max(len(step.stack) for step in path.steps) == 31 * 37 + 2
    assert len(path.to_dict()["tunnels"]) == 31 * 37 + 1
    assert not faults(deep, ENDS, path.steps)


@pytest.mark.usefixtures("any_search")
def test_a_depth_limit_far_above_the_first_horizon():
    deep = rings(5, 7)
    assert shortest_path(deep, "h1", "h2", max_depth=37).hops == 73
    with pytest.raises(NoFeasiblePath):
        shortest_path(deep, "h1", "h2", max_depth=36)


@pytest.mark.parametrize("name", ["fast", "paper"])
def test_an_exponential_path_is_written_out_while_it_is_short(name):
    assert shortest_path(doubling(8), "h1", "h2", engine=name).hops == 8 * 2**8 - 3


@pytest.mark.parametrize("objective", ["hops", "adaptations"])
@pytest.mark.parametrize("levels", [14, 100])
def test_an_exponential_path_is_refused_with_its_length(levels, objective):
    with pytest.raises(PathTooLong, match="the limit is 100,000") as refusal:
        shortest_path(doubling(levels), "h1", "h2", objective)
    assert refusal.value.hops == 8 * 2**levels - 3
    assert f"{refusal.value.hops:,} hops" in refusal.value.reason


def test_a_path_whose_stacks_would_fill_the_memory_is_refused():
    with pytest.raises(PathTooLong, match="protocols in the stacks"):
        shortest_path(rings(71, 73), "h1", "h2")


@pytest.mark.parametrize("limit", [{"max_delay_ms": 10}, {"bandwidth_mbps": 1}, {"max_depth": 20}])
def test_a_constraint_can_rule_out_the_path_that_is_too_long(limit):
    free = doubling(30, shortcut={"cost": 9}, cost=0, delay_ms=1, capacity_mbps=5)
    with pytest.raises(PathTooLong):
        shortest_path(free, "h1", "h2", "cost")
    assert nodes(shortest_path(free, "h1", "h2", "cost", **limit)) == "h1 first last h2"


def test_a_delay_limit_is_exact_while_the_work_lasts():
    path = shortest_path(diamonds(8), "h1", "h2", "cost", max_delay_ms=100)
    assert (path.cost, path.delay_ms, path.proven_best) == (2 + 255 - 100, 100, True)


def test_then_it_gives_a_path_that_is_not_proven_best(monkeypatch):
    monkeypatch.setattr(best_run, "BUDGET_STEPS", 20_000)
    path = shortest_path(diamonds(30), "h1", "h2", "cost", max_delay_ms=2**29 + 12345)
    assert path.delay_ms <= 2**29 + 12345
    assert path.to_dict()["proven_best"] is False


def test_giving_up_on_bandwidth_is_not_no_path(monkeypatch):
    crossed_too_often = doubling(9, capacity_mbps=511)
    with pytest.raises(NoFeasiblePath):
        shortest_path(crossed_too_often, "h1", "h2", bandwidth_mbps=1)
    monkeypatch.setattr(best_run, "BUDGET_STEPS", 10)
    with pytest.raises(SearchGaveUp, match="may exist") as gave_up:
        shortest_path(crossed_too_often, "h1", "h2", bandwidth_mbps=1)
    assert not isinstance(gave_up.value, NoFeasiblePath)
    assert gave_up.value.to_dict()["feasible"] is None


def test_giving_up_on_the_k_best_keeps_those_found(monkeypatch):
    monkeypatch.setattr(engine, "RANKING_STEPS", 5000)
    with pytest.raises(SearchGaveUp, match="of 100 paths") as gave_up:
        shortest_paths(grid(6), "h1", "h2", 100)
    assert gave_up.value.found[0] == shortest_path(grid(6), "h1", "h2")


def test_giving_up_on_a_better_pair_keeps_the_one_found(monkeypatch):
    switches = {f"s{x}": "pass ethernet" for x in range(12)}
    switches |= {"blind": "pass ethernet, pass vlan", "deaf": "decap ethernet from vlan"}
    links = [f"s{x} s{(x + 1) % 12}" for x in range(12)] + ["s0 blind", "blind deaf", "deaf s2"]
    ring, query = network(switches, links), Query("s0", "s2")
    pair = find_disjoint_pair(ring, query, "link")
    assert [(path.hops, path.proven_best) for path in pair] == [(2, True), (10, True)]
    monkeypatch.setattr(pairs, "STEPS_TO_IMPROVE", 0)
    monkeypatch.setattr(work, "_STEPS_BETWEEN_PAUSES", 1)
    pair = find_disjoint_pair(ring, query, "link")
    assert [(path.hops, path.proven_best) for path in pair] == [(2, False), (10, False)]


def test_searches_pause_and_others_may_run_meanwhile():
    open_grid, blocked = grid(30), grid(30, last="pass vlan")
    across = Query("s3.4", "s25.17", "adaptations")
    tasks = [
        lambda **hook: find_path(open_grid, Query("h1", "h2", "cost"), **hook),
        lambda **hook: find_paths(open_grid, across, 3, **hook),
        lambda **hook: find_disjoint_pair(open_grid, across, "node", **hook),
        lambda **hook: why_no_path(blocked, ENDS, **hook),
        lambda **hook: list(reach_of_hosts(open_grid, ENDS, **hook)),
    ]
    for task in tasks:
        meanwhile = []

        def pause(meanwhile=meanwhile):
            meanwhile.append(find_path(open_grid, Query("s0.0", "s1.1", "cost")).hops)

        assert task(pause=pause) == task()
        assert len(meanwhile) > 1
        assert set(meanwhile) == {2}


def test_a_pause_can_stop_a_search():
    def stop():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        find_path(rings(11, 13), ENDS, pause=stop)


def test_the_index_goes_with_its_network():
    chain = line("pass ethernet")
    path, alive = shortest_path(chain, "h1", "h2", co_routed=True), weakref.ref(chain)
    del chain
    gc.collect()
    assert alive() is None
    assert path.hops == 2


def test_a_switch_that_every_path_needs_is_found_before_the_work_runs_out(monkeypatch):
    """Bare links lead round it, and a grid on either side has endless conflicts to branch on."""
    monkeypatch.setattr(pairs, "STEPS_TO_FIND", 5000)
    cells = [(side, x, y) for side in "ab" for x in range(6) for y in range(6)]
    switches = {f"{side}{x}.{y}": "pass ethernet" for side, x, y in cells}
    switches |= {"neck": "pass ethernet", "deaf": "pass ethernet, pass vlan"}
    switches |= {"mute": "convert ethernet to vlan, decap ethernet from vlan"}
    links = [f"{side}{x}.{y} {side}{x - 1}.{y}" for side, x, y in cells if x]
    links += (f"{side}{x}.{y} {side}{x}.{y - 1}" for side, x, y in cells if y)
    links += ["a5.5 neck", "a5.4 neck", "neck b0.0", "neck b0.1", "a0.5 mute", "mute deaf"]
    links += ["deaf b5.0"]
    with pytest.raises(NoFeasiblePath, match="every path uses switch 'neck'"):
        disjoint_paths(network(switches, links, {}), "a0.0", "b5.5", "node", diagnose=True)
