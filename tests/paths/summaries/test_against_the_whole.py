"""Whatever is answered with summaries is what the whole network answers, on random networks.

PWE3_TEST_SEEDS=0:2000 tries more of them.
"""

import os
import random
from collections import Counter
from dataclasses import replace

import pytest

import pwe3app
from pwe3app.paths.causes.diagnosis import why_no_path
from pwe3app.paths.engine import find_disjoint_pair, find_path, find_paths
from pwe3app.paths.errors import BeyondSummary, NoFeasiblePath
from pwe3app.paths.path import Step
from pwe3app.paths.query import Query
from pwe3app.paths.summaries.publishing import expand
from pwe3app.picture import stack_picture
from tests.paths.reference import faults, figures
from tests.paths.summaries.splitting import owners_file, random_domains, with_summaries

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:36").split(":")))
OBJECTIVES = ("hops", "adaptations", "cost", "delay")


class Case:
    def __init__(self, seed, folder):
        self.draw = draw = random.Random(seed)
        self.source, self.depth = (
            random_domains(seed),
            draw.choice([2, 2, 3]),
        )
        hidden = draw.choice([["core"], ["core"], ["core", "east"], ["west", "core", "east"]])
        self.whole = pwe3app.load_network(self.source)
        self.seen = pwe3app.load_network(with_summaries(self.source, hidden, self.depth, folder))
        self.owners = {x: pwe3app.load_network(owners_file(self.source, x)) for x in hidden}

    def query(self, objective, **choices):
        draw, places = self.draw, ["h1", "h2", *self.seen.switches]
        ends = draw.choice([("h1", "h2"), ("h2", "h1"), draw.choices(places, k=2)])
        chosen = {key: draw.choice(each) for key, each in choices.items() if draw.random() < 0.3}
        return Query(*ends, objective, **{"max_depth": self.depth} | chosen)

    def real_steps(self, path):
        """With each foreign step expanded by its owner."""
        steps = []
        for step in path.steps:
            if step.offer is None:
                steps.append(step)
                continue
            beneath = step.stack[: -len(step.offer.gives)]
            for real in expand(self.owners[step.node], step.offer).steps:
                link = real.link or step.link
                steps.append(Step(real.node, real.function, beneath + real.stack, link))
        return steps

    def value(self, query, path):
        """Checks that the path is feasible in the whole network, and has the figures it claims."""
        steps = self.real_steps(path)
        assert faults(self.whole, query, steps) == set()
        claimed = path.hops, path.adaptations, path.cost, path.delay_ms
        assert claimed == tuple(float(figures(steps, each)[0]) for each in OBJECTIVES)
        assert path.depth == max(len(step.stack) for step in steps)
        return figures(steps, query.objective)


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return [Case(seed, tmp_path_factory.mktemp("summaries")) for seed in SEEDS]


def answer(find, *arguments):
    try:
        return find(*arguments)
    except NoFeasiblePath:
        return None


def test_every_objective_has_the_same_best_value_up_to_the_published_depth(cases):
    met = Counter()
    for seed, case in zip(SEEDS, cases, strict=True):
        case.draw.seed(seed)
        for objective in OBJECTIVES * 2:
            query = case.query(
                objective,
                max_depth=range(1, case.depth + 1),
                installable=[True],
                mtu=[1496, 1500, 1504],
                customer_tag_bytes=[4],
                confine_tunnels=[True, False],
                avoid=[frozenset([x]) for x in ("east", *case.seen.links)],
                via=[(), *((x,) for x in case.seen.links)],
            )
            best, path = (answer(find_path, each, query) for each in (case.whole, case.seen))
            assert (path and case.value(query, path)) == (
                best and figures(best.steps, objective)
            ), (
                seed,
                query,
            )
            if path is None:
                met["none"] += 1
                if objective == "hops":
                    assert why_no_path(case.seen, query).startswith("no path from")
                continue
            assert path.proven_best
            assert path.ends == (query.source, query.destination)
            assert stack_picture(path).startswith("<svg")
            met["inside"] += any(offer.hops for offer in path.offers)
            met["opens for another"] += any(
                tunnel.spans_domains and path.steps[tunnel.opens].offer for tunnel in path.tunnels
            )
    assert min(met[each] for each in ("none", "inside", "opens for another")) > len(SEEDS) / 4, met


def test_beyond_that_an_answer_is_right_or_says_that_it_may_not_be(cases):
    met = Counter()
    for seed, case in zip(SEEDS, cases, strict=True):
        case.draw.seed(seed)
        for objective in OBJECTIVES:
            query = case.query(
                objective,
                max_depth=[None, case.depth + 1],
                max_delay_ms=[0.5, 2, 4, 6],
                bandwidth_mbps=[15],
                co_routed=[True],
                avoid=[frozenset([border]) for border in case.seen.foreign],
            )
            best = answer(find_path, case.whole, query)
            try:
                path = answer(find_path, case.seen, query)
            except BeyondSummary as error:
                met["cannot tell" if "cannot tell" in error.reason else "deeper"] += 1
                continue
            value = path and case.value(query, path)
            if path is None or path.proven_best:
                met["certain"] += 1
                assert value == (best and figures(best.steps, objective)), (seed, query)
            else:
                met["noted"] += 1
                assert "summary of domain" in path.notes[0]
    assert len(met) == 4, met


def test_several_paths_are_feasible_and_a_pair_is_the_best_or_not_given(cases):
    met = Counter()
    for seed, case in zip(SEEDS, cases, strict=True):
        case.draw.seed(seed)
        query, disjoint = case.query("cost"), case.draw.choice(["link", "node"])
        ranked = answer(find_paths, case.seen, query, 3) or []
        values = [case.value(query, path) for path in ranked]
        assert values == sorted(values)
        assert [path.proven_best for path in ranked] == [True, False, False][: len(ranked)]

        query = replace(query, source="h1", destination="h2")
        best = answer(find_disjoint_pair, case.whole, query, disjoint)
        try:
            pair = answer(find_disjoint_pair, case.seen, query, disjoint)
        except BeyondSummary as error:
            met["cannot tell"] += f"{disjoint}-disjoint in there" in error.reason
            continue
        met["pair" if pair else "none"] += 1
        total = pair and sum(case.value(query, path)[0] for path in pair)
        assert total == (best and sum(figures(path.steps, "cost")[0] for path in best)), seed
    assert len(+met) == 3, met
