"""Every kind of query, on random networks, against the list of all their paths."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import pytest

from pwe3app import NoFeasiblePath
from pwe3app.paths.engine import find_disjoint_pair, find_path, find_paths, shared_elements
from pwe3app.paths.query import Query
from pwe3app.paths.reach import reach_of_hosts
from tests.paths.networks import random_case
from tests.paths.reference import best_paths, faults, figures

SEEDS = range(600)


@cache
def solved_cases():
    solved = []
    for seed in SEEDS:
        network, query = random_case(seed)
        solved.append((seed, network, query, *best_paths(network, query, visits=250)))
    return solved


def answer(find, *arguments, **keywords):
    try:
        return find(*arguments, **keywords)
    except NoFeasiblePath:
        return None


def test_the_cases_are_worth_solving():
    sizes = Counter((min(len(paths), 5), complete) for *_, paths, complete in solved_cases())
    assert min(sizes[0, True], sizes[1, True], sizes[5, False]) > len(SEEDS) / 20
    binding = Counter()
    for _, network, query, *_ in solved_cases():
        free = Query(query.source, query.destination, query.objective, query.protocol)
        if path := answer(find_path, network, free):
            binding.update(faults(network, query, path.steps))
    assert len(binding) == 9


@pytest.mark.usefixtures("any_search")
def test_the_best_path():
    for seed, network, query, paths, complete in solved_cases():
        path = answer(find_path, network, query)
        if path:
            assert not faults(network, query, path.steps), seed
            assert path.proven_best, seed
        if paths:
            assert figures(path.steps, query.objective) == figures(paths[0], query.objective), seed
        elif complete:
            assert path is None, seed


@pytest.mark.usefixtures("any_search")
def test_the_k_best_paths():
    for seed, network, query, paths, complete in solved_cases():
        found = [path.steps for path in answer(find_paths, network, query, 6) or ()]
        assert len(set(found)) == len(found), seed
        assert not any(faults(network, query, steps) for steps in found), seed
        assert not complete or set(found) <= set(paths), seed
        expected = [figures(steps, query.objective) for steps in paths[:6]]
        assert [figures(steps, query.objective) for steps in found[: len(paths)]] == expected, seed


@pytest.mark.parametrize("disjoint", ["link", "node"])
def test_the_best_disjoint_pair(disjoint):
    def total(*pair):
        return tuple(map(sum, zip(*(figures(each, query.objective) for each in pair), strict=True)))

    def elements(steps):
        access = [x for end in ends if end in network.hosts for x in network.links_at[end]]
        spared = ends | {x.name for x in access} | {end.node for x in access for end in x.ends}
        used = {step.link.name for step in steps if step.link}
        return frozenset(used | {step.node for step in steps if disjoint == "node"}) - spared

    for seed, network, query, paths, complete in solved_cases():
        ends = {query.source, query.destination}
        best_over = {elements(steps): steps for steps in reversed(paths)}
        pairs = combinations_with_replacement(best_over, 2)
        totals = [total(best_over[a], best_over[b]) for a, b in pairs if not a & b]
        pair = answer(find_disjoint_pair, network, query, disjoint)
        assert pair or not totals, seed
        if pair:
            first, second = (path.steps for path in pair)
            assert not faults(network, query, first) | faults(network, query, second), seed
            assert not elements(first) & elements(second), seed
            assert all(total(first, second) <= each for each in totals), seed
            assert not complete or total(first, second) in totals, seed
            assert figures(first, query.objective) <= figures(second, query.objective), seed
            assert shared_elements(network, pair[0], disjoint) == elements(first), seed


def test_the_way_back_of_a_co_routed_path():
    mirrored = 0
    for seed, network, query, *_ in solved_cases():
        if path := answer(find_path, network, replace(query, co_routed=True)):
            back = replace(query, source=query.destination, destination=query.source)
            assert not faults(network, back, path.mirrored().steps), seed
            assert path.mirrored().mirrored() == path, seed
            mirrored += 1
    assert mirrored > 50


@pytest.mark.parametrize("objective", ["hops", "adaptations"])
def test_the_papers_engine(objective):
    for seed, network, drawn, paths, _ in solved_cases()[:200]:
        query = Query(drawn.source, drawn.destination, objective, drawn.protocol, avoid=drawn.avoid)
        path, fast = (answer(find_path, network, query, engine=name) for name in ("paper", "fast"))
        assert (path is None) == (fast is None), seed
        assert path or not paths, seed
        if path:
            assert not faults(network, query, path.steps), seed
            least = getattr(path, objective)
            assert least == getattr(fast, objective), seed
            assert all(least <= figures(steps, objective)[0] for steps in paths), seed


@pytest.mark.parametrize("plain", [False, True])
def test_reach(plain):
    for seed, network, drawn, *_ in solved_cases():
        query = Query("", "", confine_tunnels=drawn.confine_tunnels) if plain else drawn
        for source, reaches, does_not_reach, unknown in reach_of_hosts(network, query):
            (other,) = network.hosts.keys() - {source}
            path = answer(find_path, network, replace(query, source=source, destination=other))
            expected = ([other], []) if path else ([], [other])
            assert (reaches, does_not_reach, unknown) == (*expected, []), seed
