"""Every kind of query, on random networks, against the list of all their paths.

PWE3_SEEDS=5000 tries more of those with risks, waypoints, diversity and given stacks.
"""

import os
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import pytest

from pwe3app import NoFeasiblePath
from pwe3app.paths.causes.diagnosis import why_no_path
from pwe3app.paths.engine import find_disjoint_pair, find_path, find_paths
from pwe3app.paths.query import Query
from pwe3app.paths.reach import reach_of_hosts
from pwe3app.paths.sharing import shared_elements
from pwe3app.picture import stack_picture
from tests.paths.networks import random_case, routed_case, transport_case
from tests.paths.reference import at_the_ends, best_paths, exposed, faults, figures, reversed_query

SEEDS = range(600)
ROUTED_SEEDS = range(600, 600 + int(os.environ.get("PWE3_SEEDS", "700")))


@cache
def solved_cases():
    solved = []
    for seed in (*SEEDS, *ROUTED_SEEDS):
        network, query = random_case(seed) if seed in SEEDS else routed_case(seed)
        solved.append((seed, network, query, *best_paths(network, query, visits=250)))
    return solved


@cache
def solved_transports():
    cases = ((seed, *transport_case(seed)) for seed in range(10_000, 10_300))
    return [(seed, *case, *best_paths(*case, visits=150)) for seed, *case in cases]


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
        free = replace(
            free, source_stack=query.source_stack, destination_stack=query.destination_stack
        )
        if path := answer(find_path, network, free):
            binding.update(faults(network, query, path.steps))
    assert len(binding) == 12


def test_a_riders_label_binds_in_every_way():
    binding = Counter()
    for _, network, query, paths, _ in solved_transports():
        if path := answer(find_path, network, replace(query, is_transport=False)):
            binding.update(faults(network, query, path.steps))
        binding["has a path"] += bool(paths)
    assert binding.keys() >= {"is_transport", "labels", "mtu", "has a path"}
    assert binding["has a path"] > 30


@pytest.mark.usefixtures("any_search")
def test_the_best_path():
    for seed, network, query, paths, complete in solved_cases() + solved_transports():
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
    for seed, network, query, paths, complete in solved_cases() + solved_transports():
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

    def spared(steps):
        return at_the_ends(network, steps, query.via)

    def elements(steps):
        return exposed(network, steps, spared(steps), disjoint)

    for seed, network, query, paths, complete in solved_cases() + solved_transports():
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
            in_the_way = {
                name
                for name in (network.switches | network.links).keys() - spared(first)
                if elements(first) & {name, *(("risk", x) for x in network.risks_of(name))}
            }
            assert shared_elements(network, pair[0], disjoint, query.via) == in_the_way, seed


def test_the_way_back_of_a_co_routed_path():
    mirrored = 0
    for seed, network, query, *_ in solved_cases():
        if path := answer(find_path, network, replace(query, co_routed=True)):
            back = reversed_query(query)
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
    for seed, network, drawn, *_ in solved_cases()[: len(SEEDS)]:
        query = Query("", "", confine_tunnels=drawn.confine_tunnels) if plain else drawn
        for source, reaches, does_not_reach, unknown in reach_of_hosts(network, query):
            (other,) = network.hosts.keys() - {source}
            path = answer(find_path, network, replace(query, source=source, destination=other))
            expected = ([other], []) if path else ([], [other])
            assert (reaches, does_not_reach, unknown) == (*expected, []), seed


def test_the_diagnosis_names_a_new_constraint_that_alone_blocks():
    named = Counter()
    for seed, network, query, *_ in solved_cases()[len(SEEDS) :: 2]:
        if not answer(find_path, network, query):
            cause = why_no_path(network, query)
            assert cause.startswith("no path from"), seed
            for name, nothing in (("via", ()), ("diverse_from", ()), ("avoid", frozenset())):
                if answer(find_path, network, replace(query, **{name: nothing})):
                    assert name in cause, seed
                    named[name] += 1
    assert len(named) == 3


def test_the_tunnels_and_the_picture_of_a_path_that_starts_or_ends_in_one():
    drawn = 0
    for seed, network, query, *_ in solved_cases()[len(SEEDS) :]:
        if len(query.source_stack + query.destination_stack) > 2 and (
            path := answer(find_path, network, query)
        ):
            assert path.entering == (query.source_stack or path.entering[:1]), seed
            for index, step in enumerate(path.steps[:-1]):
                around = [x.depth for x in path.tunnels if x.opens <= index < x.closes]
                assert around == list(range(2, len(step.stack) + 1)), seed
            picture = stack_picture(path)
            assert ("from before the path" in picture) == (len(path.entering) > 1), seed
            assert ("to beyond the path" in picture) == (len(path.steps[-1].stack) > 1), seed
            drawn += 1
    assert drawn > 30
