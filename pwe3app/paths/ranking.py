"""The k best runs, by Yen's algorithm on configurations.

A run that returns to a node with the stack that it had there before is only a shorter run with a
detour, and there is no end to those. They are left out. Runs that come back with another stack
are real alternatives, and count.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import heappop, heappush

from pwe3app.paths.limits import BARE
from pwe3app.paths.problem import Configuration, Problem, Run, Start
from pwe3app.paths.solver import solve
from pwe3app.paths.work import Work


def runs_in_order(problems: Iterable[Problem], work: Work) -> Iterator[Run]:
    """Every run without such a detour, the best first."""
    parts = [replace(each, starts=[start]) for each in problems for start in each.starts]
    # Each candidate is the best run of a part that shares its first `fixed` transitions and
    # then takes none in `barred`. These sets of runs never overlap (Lawler, 1972).
    candidates: list[tuple[Run, int, int, tuple[int, ...]]] = []
    proven = True

    def offer(run: Run | None, part: int, fixed: int, barred: tuple[int, ...]) -> None:
        nonlocal proven
        if run is not None:
            proven = proven and run.proven_best
            heappush(candidates, (run, part, fixed, barred))

    for part, problem in enumerate(parts):
        offer(solve([problem], work), part, 0, ())
    while candidates:
        run, part, fixed, barred = heappop(candidates)
        yield run._replace(proven_best=proven)
        visited = _configurations(parts[part], run.transitions, work)
        for index in range(fixed, len(run.transitions)):
            taken = (*(barred if index == fixed else ()), run.transitions[index])
            root = run.transitions[:index]
            best = _best_after(parts[part], root, visited[: index + 1], taken, work)
            offer(best, part, index, taken)


def _best_after(
    problem: Problem,
    root: tuple[int, ...],
    visited: Sequence[Configuration],
    barred: tuple[int, ...],
    work: Work,
) -> Run | None:
    automaton, limits, here = problem.automaton, problem.limits, visited[-1]
    shape = BARE
    for symbol in here.stack if limits else ():
        shape = limits.bury(shape, symbol) if limits else shape
    work.spend(10 + sum(1 + len(each.stack) for each in visited))

    def take(number: int) -> Configuration | None:
        transition = automaton.transitions[number]
        if number in barred or problem.weights[number] is None or transition.source != here.state:
            return None
        after = _moved(here, transition.target, transition.symbol)
        return None if after is None or (limits and limits.breach(shape, transition)) else after

    runs = [
        Run(problem.weigh((*root, number)), (*root, number))
        for number in problem.finishes
        if (after := take(number)) and not after.stack and problem.within_budgets((*root, number))
    ]
    starts = [
        Start(after, (*root, number))
        for _, _, number in automaton.forward[here.state]
        if (after := take(number)) and after not in visited
    ]
    onward = solve([replace(problem, starts=starts, forbidden=visited)], work) if starts else None
    if onward is None:
        return min(runs, default=None)
    return min([onward, *runs])._replace(proven_best=onward.proven_best)


def _configurations(problem: Problem, run: Sequence[int], work: Work) -> list[Configuration]:
    """The one before each transition."""
    visited = [problem.starts[0].at]
    for number in run[:-1]:
        _, target, symbol = problem.automaton.transitions[number][:3]
        after = _moved(visited[-1], target, symbol)
        assert after is not None
        visited.append(after)
        work.spend(1 + len(after.stack) // 16)
    return visited


def _moved(before: Configuration, target: int, symbol: int) -> Configuration | None:
    if symbol >= 0:
        return Configuration(target, (*before.stack, symbol) if symbol else before.stack)
    return Configuration(target, before.stack[:-1]) if before.stack[-1:] == (-symbol,) else None
