"""The automaton without its stack, in which any pop is allowed: a lower bound on every run."""

from collections.abc import Sequence

from pwe3app.paths.automaton.problem import Problem
from pwe3app.paths.search.buckets import Buckets
from pwe3app.paths.work import Work


def distances_to_finish(
    problem: Problem, weights: Sequence[int | None], work: Work
) -> dict[int, int]:
    """By state. From a state that is left out, no run can finish."""
    automaton = problem.automaton
    distances: dict[int, int] = {}
    waiting: Buckets[int] = Buckets()
    for number in problem.finishes:
        if (weight := weights[number]) is not None:
            waiting[weight].append(automaton.transitions[number].source)
    while waiting:
        distance, states = waiting.take()
        steps = 1
        for state in states:
            if state not in distances:
                distances[state] = distance
                moves = automaton.backward[state]
                for source, _, number in moves:
                    if source not in distances and (weight := weights[number]) is not None:
                        waiting[distance + weight].append(source)
                steps += 1 + len(moves) // 2
        work.spend(steps)
    return distances
