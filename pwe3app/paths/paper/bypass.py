"""Algorithm 2: bypass the passive transitions, so that a word's length counts adaptations."""

from collections import defaultdict
from dataclasses import replace
from math import inf

from pwe3app.model.functions import Kind
from pwe3app.paths.paper.pda import Pda, Rule, State
from pwe3app.paths.work import Work


def bypass_passive(pda: Pda, work: Work) -> Pda:
    """Add, for each passive stretch from U_x to V_x, V_x's transitions to U_x.

    Where several stretches give the same transition, only the shortest is kept.
    """
    leaving = defaultdict(list)
    for rule in pda.rules:
        leaving[rule.source].append(rule)
    rules = {rule: rule for rule in pda.rules}
    stretches = sorted(_passive_distances(pda, work), key=lambda stretch: stretch[0])
    for distance, first, last in stretches:
        for rule in leaving[last]:
            assert rule.letter is not None
            moved = Rule(first, rule.letter, rule.top, rule.pushed, rule.target)
            if moved not in rules:
                rules[moved] = moved._replace(letter=rule.letter._replace(repeats=distance + 1))
        work.spend(1 + 2 * len(leaving[last]))
    return replace(pda, rules=tuple(rules.values()))


def _passive_distances(pda: Pda, work: Work) -> list[tuple[int, State, State]]:
    """Steps 1 and 2: Floyd-Warshall on the sub-automaton of each protocol."""
    import networkx as nx

    graphs: dict[str, nx.DiGraph[State]] = defaultdict(nx.DiGraph)
    for rule in pda.rules:
        if rule.letter is not None and rule.letter.kind is Kind.PASS:
            graphs[rule.source.protocol].add_edge(rule.source, rule.target)
    stretches = []
    for graph in graphs.values():
        distances = nx.floyd_warshall(graph)
        stretches += [
            (int(distances[first][last]), first, last)
            for first in graph
            for last in graph
            if 0 < distances[first][last] < inf
        ]
        work.spend(len(graph) ** 3 // 8)
    return stretches
