"""What a summary holds and hides, and what is said where it cannot answer."""

import json
from dataclasses import replace
from itertools import pairwise

import pytest

import pwe3app
from pwe3app.model.summaries.summary_file import summary_to_json
from pwe3app.paths.errors import BeyondSummary
from pwe3app.paths.summaries import crossings
from pwe3app.paths.summaries.publishing import expand, publish
from tests.paths.networks import mapping
from tests.paths.summaries.splitting import owners_file, random_domains, with_summaries

EDGE = "adapt ethernet in mpls"


def across(*core, also=(), **link_keys):
    """h1, w, then the core's switches c0, c1 and so on in a row, then e and h2."""
    names = [f"c{index}" for index in range(len(core))]
    switches = {x: {"domain": "core", "functions": f} for x, f in zip(names, core, strict=True)}
    switches |= {x[0]: {"domain": x, "functions": EDGE} for x in ("west", "east")}
    links = [(f"{a} {b}", link_keys) for a, b in pairwise(names)]
    return mapping(switches, [*links, "h1 w", "w c0", f"{names[-1]} e", "e h2", *also])


@pytest.fixture
def seen(tmp_path):
    def load(whole, depth=4):
        return pwe3app.load_network(with_summaries(whole, ["core"], depth, tmp_path))

    return load


def published(source, depth=3):
    return publish(pwe3app.load_network(source), "core", depth)


def test_the_owners_file_alone_gives_the_same_summary_and_it_names_nothing_inside():
    for seed in range(8):
        whole = random_domains(seed)
        summary = published(owners_file(whole, "core"), 2)
        shuffled = whole | {"links": whole["links"][::-1]}
        text = summary_to_json(summary)
        assert text == summary_to_json(published(shuffled, 2))
        hidden = {*whole["switches"], *whole["hosts"], *(x["name"] for x in whole["links"])}
        assert [name for name in hidden - set(summary.borders) if json.dumps(name) in text] == []


def test_a_longer_inside_adds_no_offer():
    short, long = (published(across(*["pass mpls"] * size)) for size in (3, 60))
    assert len(short.offers) == len(long.offers) == 4
    assert [offer.hops for offer in long.offers] == [0, 59, 59, 0]


def test_an_offer_stays_only_where_no_other_beats_it():
    def figures(**shortcut):
        offers = published(across(*["pass mpls"] * 3, also=[("c0 c2", shortcut)])).offers
        return [offer.figures for offer in offers if (offer.enter, offer.leave) == ("c0", "c2")]

    assert figures() == [(1, 0, 1, 0)]
    assert figures(cost=5) == [(1, 0, 5, 0), (2, 0, 2, 0)]
    assert figures(mtu=1600) == [(1, 0, 1, 0), (2, 0, 2, 0)]


def test_passing_a_label_beats_closing_its_tunnel_and_opening_another():
    offers = published(across(*[f"{EDGE}, pass mpls"] * 3)).offers
    stacks = {(x.takes, x.gives) for x in offers if (x.enter, x.leave) == ("c0", "c2")}
    assert (("mpls",), ("mpls",)) in stacks
    assert (("ethernet", "mpls"), ("ethernet", "mpls")) not in stacks


def test_beyond_the_published_depth(seen):
    deep = across("adapt mpls in vlan", "pass vlan", "adapt mpls in vlan")
    with pytest.raises(BeyondSummary, match="published to a depth of 1, and a deeper path may"):
        pwe3app.shortest_path(seen(deep, 1), "h1", "h2")
    with pytest.raises(pwe3app.NoFeasiblePath):
        pwe3app.shortest_path(seen(deep, 1), "h1", "h2", max_depth=1)

    path = pwe3app.shortest_path(seen(deep, 2), "h1", "h2")
    assert (path.depth, path.proven_best) == (3, True)
    assert "depth of 2, but the domain has no deeper crossing" in path.notes[0]

    endless = seen(across(*["pass mpls, adapt mpls in mpls"] * 2), 3)
    assert pwe3app.shortest_path(endless, "h1", "h2", max_depth=3).notes == ()
    path = pwe3app.shortest_path(endless, "h1", "h2", max_depth=4)
    assert not path.proven_best
    assert "depth of 3, and a deeper path may be better" in path.to_dict()["notes"][0]


@pytest.mark.parametrize(
    ("constraint", "said"),
    [
        ({"bandwidth_mbps": 1}, "cannot tell whether it has the capacity"),
        ({"co_routed": True}, "cannot tell whether the way back can mirror it"),
        ({"avoid": ["c1"]}, "cannot tell whether it keeps off switch 'c1'"),
        ({"avoid": ["duct"]}, "cannot tell whether it keeps off risk 'duct'"),
        ({"via": ["c1"]}, "cannot tell which paths cross its switch 'c1'"),
    ],
)
def test_what_a_summary_cannot_answer(seen, constraint, said):
    network = seen(across(*["pass mpls"] * 3, also=[("c1 e", {"risks": "duct"})], oneway=True))
    with pytest.raises(BeyondSummary, match=said) as raised:
        pwe3app.shortest_path(network, "h1", "h2", **constraint)
    assert raised.value.to_dict()["feasible"] is None


def test_such_a_constraint_is_answered_if_the_best_path_stays_outside(seen):
    network = seen(across(*["pass mpls"] * 3, also=["w e"]))
    path = pwe3app.shortest_path(network, "h1", "h2", bandwidth_mbps=1)
    assert (path.hops, path.proven_best) == (3, True)
    with pytest.raises(pwe3app.InvalidQuery, match="a summary names only its domain's borders"):
        pwe3app.shortest_path(network, "h1", "h2", avoid=["c1"])


@pytest.mark.parametrize(
    ("whole", "constraint", "cause"),
    [
        (across("pass mpls", "pass mpls", mtu=1510), {"mtu": 1500}, "a payload of 1492 bytes"),
        (across("pass mpls", "pass mpls"), {"avoid": ["core"]}, "uses domain 'core'"),
        (across("pass mpls", "pass mpls"), {"confine_tunnels": True}, "opens at 'w'"),
        (across("pass vlan", "pass vlan"), {}, "functions are missing; add `.* at w and `.* at e"),
        (across("pass mpls", "pass ip", "pass mpls"), {}, "domain 'core' offers no crossing"),
    ],
)
def test_why_there_is_no_path(seen, whole, constraint, cause):
    with pytest.raises(pwe3app.NoFeasiblePath, match=cause):
        pwe3app.shortest_path(seen(whole), "h1", "h2", diagnose=True, **constraint)


def test_an_offer_that_the_domain_no_longer_keeps(seen):
    [offer] = pwe3app.shortest_path(seen(across(*["pass mpls"] * 3)), "h1", "h2").offers
    shorter = pwe3app.load_network(across(*["pass mpls"] * 3, also=["c0 c2"]))
    assert [step.node for step in expand(shorter, offer).steps] == ["c0", "c2"]
    for worse in ({"cost": 2}, {"mtu": 1600}):
        with pytest.raises(pwe3app.NoFeasiblePath, match="publish it again"):
            expand(pwe3app.load_network(across(*["pass mpls"] * 3, **worse)), offer)


def test_what_cannot_be_published(seen, monkeypatch):
    network = pwe3app.load_network(across("pass mpls", "pass mpls"))
    for owner, domain, reason in (
        (network, "Core", "did you mean 'core'"),
        (replace(network, links={}), "core", "has no border"),
        (seen(across("pass mpls")), "core", "only a summary"),
    ):
        with pytest.raises(pwe3app.InvalidQuery, match=reason):
            publish(owner, domain)
    monkeypatch.setattr(crossings, "MAX_EFFECTS", 10)
    with pytest.raises(pwe3app.InvalidQuery, match="to a depth of 9; choose a lower one"):
        published(across(*["pass mpls, adapt mpls in mpls"] * 2), 9)
