"""How the search of the grammar remembers a run, and spells it out at the end."""

from pwe3app.paths.automaton.problem import Problem, Run, check_length
from pwe3app.paths.work import Work

Derivation = tuple[int, int, int, "Derivation | None", "Derivation | int | None"]
"""A piece of a run: its weight, the frame and the state where it stops, the derivation that it
extends, and the transition or whole tunnel by which it does.

A search makes very many. As plain tuples of numbers they cost the garbage collector nothing.
"""


def run_of(problem: Problem, whole: Derivation, work: Work) -> Run:
    check_length(_hops(problem, whole, work))
    numbers = []
    pending: list[Derivation | int | None] = [whole]
    while pending:
        part = pending.pop()
        if isinstance(part, int):
            numbers.append(part)
        elif part is not None:
            pending += (part[4], part[3])
        work.spend(1)
    return Run(problem.weigh(numbers), tuple(numbers))


def _hops(problem: Problem, whole: Derivation, work: Work) -> int:
    """Visits a tunnel once however often it recurs, since a run can be exponentially long."""
    transitions = problem.automaton.transitions
    known = {id(None): 0}
    pending = [whole]
    while pending:
        _, _, _, before, last = pending[-1]
        if before is not None and id(before) not in known:
            pending.append(before)
        elif isinstance(last, tuple) and id(last) not in known:
            pending.append(last)
        else:
            own = transitions[last].link is not None if isinstance(last, int) else known[id(last)]
            known[id(pending.pop())] = known[id(before)] + own
        work.spend(1)
    return known[id(whole)]
