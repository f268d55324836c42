"""Algorithm 6: from the trace to a path."""

from collections.abc import Sequence
from itertools import pairwise

from pwe3app.model.functions import Function
from pwe3app.paths.automaton.problem import Problem, Run
from pwe3app.paths.automaton.pushdown import OUTSIDE
from pwe3app.paths.paper.pda import Letter
from pwe3app.paths.work import Work


def trace_to_run(problem: Problem, source: str, trace: Sequence[Letter], work: Work) -> Run:
    """Follow every link that fits the next letter, to the end of the trace, then backtrack.

    The trace fixes what happens to the stack, so any route that fits it is feasible.
    """
    automaton = problem.automaton
    wanted: list[tuple[Function | None, str]] = [
        (Function(letter.kind, letter.protocol, after.protocol), after.protocol)
        for letter, after in pairwise(trace)
        if letter.kind is not None
    ]
    states = [start.at.state for start in problem.starts]
    if source in problem.network.hosts:
        wanted.insert(0, (None, trace[0].protocol))
    layers: list[dict[int, int]] = []
    for position, (function, gives) in enumerate(wanted, start=1):
        if position < len(wanted):
            numbers = [number for state in states for _, _, number in automaton.forward[state]]
        else:
            numbers = [n for n in problem.finishes if automaton.transitions[n].source in states]
        reached: dict[int, int] = {}
        for number in numbers:
            transition = automaton.transitions[number]
            fits = transition.gives == gives and transition.function == function
            if fits and problem.weights[number] is not None:
                reached.setdefault(transition.target, number)
        layers.append(reached)
        states = list(reached)
        work.spend(1 + len(numbers) // 2)
    run, state = [], OUTSIDE
    for layer in reversed(layers):
        run.append(layer[state])
        state = automaton.transitions[layer[state]].source
    return Run(problem.weigh(run), tuple(reversed(run)))
