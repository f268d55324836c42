"""The automaton without its stack, in which any pop is allowed: a lower bound on every run."""

from collections.abc import Sequence
from heapq import heapify, heappop, heappush

from pwe3app.paths.automaton.problem import Problem
from pwe3app.paths.work import Work


def distances_to_finish(
    problem: Problem, weights: Sequence[int | None], work: Work
) -> dict[int, int]:
    """By state. From a state that is left out, no run can finish."""
    automaton = problem.automaton
    queue = [
        (weight, automaton.transitions[number].source)
        for number in problem.finishes
        if (weight := weights[number]) is not None
    ]
    heapify(queue)
    distances: dict[int, int] = {}
    while queue:
        distance, state = heappop(queue)
        if state in distances:
            continue
        distances[state] = distance
        for source, _, number in automaton.backward[state]:
            if source not in distances and (weight := weights[number]) is not None:
                heappush(queue, (distance + weight, source))
        work.spend(1 + len(automaton.backward[state]))
    return distances
