"""Each of the paper's algorithms on the paper's own example."""

from itertools import combinations, product

import pytest

import pwe3app
from pwe3app.paths.automaton.problem import pose
from pwe3app.paths.paper.bypass import bypass_passive
from pwe3app.paths.paper.grammar import pda_to_grammar, shortest_lengths
from pwe3app.paths.paper.pda import network_to_pda
from pwe3app.paths.paper.pipeline import run_pipeline
from pwe3app.paths.paper.report import rule_label
from pwe3app.paths.paper.route import trace_to_run
from pwe3app.paths.paper.word import (
    choose_productions,
    derive,
    shortest_word,
    trace_length,
    word_to_trace,
)
from pwe3app.paths.query import Query
from pwe3app.paths.work import Work
from tests.paths.networks import PAPER, line, network, nodes


def spell(parts):
    return " ".join(map(str, parts))


def rules(pda):
    return {f"{rule.source} {rule_label(rule)} {rule.target}" for rule in pda.rules}


@pytest.fixture
def problem():
    return pose(pwe3app.load_network(PAPER), Query("S", "D"), Work())[0]


@pytest.fixture
def pda(problem):
    return network_to_pda(problem, "S", "D")


@pytest.fixture
def grammar(pda):
    return pda_to_grammar(bypass_passive(pda, Work()))


@pytest.fixture
def lengths(grammar):
    return shortest_lengths(grammar, Work())


@pytest.fixture
def word(grammar, lengths):
    return shortest_word(derive(grammar, choose_productions(grammar, lengths, Work()), Work()))


def test_algorithm_1_builds_the_automaton(pda):
    assert spell(pda.states) == "S_A U_a V_b W_b K_b D_a D_A"
    assert rules(pda) == {
        "S_A ⟨ε, Z₀, Z₀⟩ U_a",
        "U_a ⟨a, Z₀, a Z₀⟩ V_b",
        "U_a ⟨a, b, a b⟩ V_b",
        "U_a ⟨a, Z₀, a Z₀⟩ K_b",
        "U_a ⟨a, b, a b⟩ K_b",
        "V_b ⟨b, Z₀, Z₀⟩ W_b",
        "V_b ⟨b, a, a⟩ W_b",
        "W_b ⟨b, Z₀, b Z₀⟩ D_a",
        "W_b ⟨b, a, b a⟩ D_a",
        "W_b ⟨b̄, a, ∅⟩ D_a",
        "D_a ⟨a, Z₀, ∅⟩ D_A",
    }


def test_algorithm_2_bypasses_passive_transitions(pda):
    assert rules(bypass_passive(pda, Work())) == rules(pda) | {
        "V_b ⟨b̄₂, a, ∅⟩ D_a",
        "V_b ⟨b₂, Z₀, b Z₀⟩ D_a",
        "V_b ⟨b₂, a, b a⟩ D_a",
    }


def test_algorithm_3_makes_the_grammar(grammar, lengths):
    pops, passes, pushes = 3, 3, 8
    assert grammar.size == pops + passes * 7 + pushes * 7**2
    assert set(map(str, grammar.useful_productions(lengths))) == {
        "[S_A Z₀ D_A] → [U_a Z₀ D_A]",
        "[U_a Z₀ D_A] → a [V_b a D_a] [D_a Z₀ D_A]",
        "[V_b a D_a] → b [W_b a D_a]",
        "[V_b a D_a] → b̄₂",
        "[W_b a D_a] → b̄",
        "[D_a Z₀ D_A] → a",
    }


def test_algorithm_4_finds_the_lengths(pda, grammar, lengths):
    assert lengths.of(grammar.axiom) == 3
    assert shortest_lengths(pda_to_grammar(pda), Work()).of(grammar.axiom) == 4


def test_algorithm_5_derives_the_word(grammar, lengths, word):
    assert spell(word) == "a b̄₂ a"
    assert spell(word_to_trace(word)) == "a b b̄ a"
    assert trace_length(grammar, lengths, choose_productions(grammar, lengths, Work())) == 4


def test_algorithm_6_finds_the_path(problem, word):
    run = trace_to_run(problem, "S", word_to_trace(word), Work())
    assert [problem.automaton.transitions[n].node for n in run.transitions] == list("SUVW")


def test_letters_tell_apart_the_functions_that_the_paper_lacks():
    chain = line(
        "encap ethernet in ethernet",
        "convert ethernet to vlan",
        "pass vlan",
        "decap ethernet from vlan",
    )
    stages = run_pipeline(chain, Query("h1", "h2", "adaptations"), Work())
    barred = "".join(letter + "\N{COMBINING MACRON}" for letter in "vlan")
    assert spell(stages.word) == f"ethernet⁺ ethernet* {barred}₂ ethernet"


def test_a_bypass_may_return_to_the_state_where_it_began():
    """The paper leaves such transitions out, which is safe only if nothing nests in itself."""
    switches = {
        "in": "encap ethernet in mpls",
        "p": "pass mpls",
        "push": "encap mpls in mpls",
        "pop": "decap mpls from mpls",
        "out": "decap ethernet from mpls",
    }
    arcs = ["h1 in", "in p", "p push", "push p", "p pop", "pop out", "out h2"]
    ring = network(switches, [(arc, {"oneway": True}) for arc in arcs])
    stages = run_pipeline(ring, Query("h1", "h2", "adaptations"), Work())
    assert len(stages.word) == stages.path.adaptations + 1 == 5
    assert nodes(stages.path) == "h1 in p push p pop out h2"


def test_ten_switches_with_every_function_of_four_protocols():
    pairs = list(product("abcd", repeat=2))
    functions = [f"adapt {x} in {y}" for x, y in pairs] + [f"pass {x}" for x in "abcd"]
    names = [f"s{index}" for index in range(10)]
    links = ["h1 s0", "s9 h2", *(f"{a} {b}" for a, b in combinations(names, 2))]
    hosts = {"h1": {"protocols": ["a"]}, "h2": {"protocols": ["a"]}}
    mesh = network(dict.fromkeys(names, ", ".join(functions)), links, hosts, "abcd")
    assert pwe3app.shortest_path(mesh, "h1", "h2", "adaptations", engine="paper").adaptations == 0


def test_a_network_that_is_too_large_is_refused():
    with pytest.raises(pwe3app.InvalidQuery, match=r"too large.* 65 states.* limit is 64"):
        pwe3app.shortest_path(line(*["pass ethernet"] * 65), "h1", "h2", engine="paper")


@pytest.mark.parametrize(
    "asked", [{"objective": "cost"}, {"max_depth": 2}, {"installable": True}, {"max_delay_ms": 1}]
)
def test_what_the_paper_does_not_cover_is_refused(asked):
    with pytest.raises(pwe3app.InvalidQuery, match=f"does not handle.* {next(iter(asked))}"):
        pwe3app.shortest_path(line("pass ethernet"), "h1", "h2", engine="paper", **asked)
