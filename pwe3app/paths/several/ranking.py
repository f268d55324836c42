"""The k best runs, by Yen's algorithm on configurations.

A run that returns to a node with the stack that it had there before is only a shorter run with a
detour, and there is no end to those. They are left out. Runs that come back with another stack
are real alternatives, and count.

Each run that is taken splits what remains into *branches*: the runs that share its first few
transitions and then differ (Lawler, 1972). A branch is searched only while its lower bound is
the least of all, so most are never searched to the end.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count

from pwe3app.paths.automaton.ends import Configuration
from pwe3app.paths.automaton.limits import BARE
from pwe3app.paths.automaton.problem import Problem, Run, Start
from pwe3app.paths.automaton.pushdown import OUTSIDE
from pwe3app.paths.search.best_run import solve
from pwe3app.paths.search.meeting import Meeting
from pwe3app.paths.work import Work

_STEPS_A_TURN = 200
_STEPS_PER_STATE = 20
"""What a branch may spend in turns, before it is solved outright."""


@dataclass(slots=True)
class _Branch:
    problem: Problem
    """As it was posed, with one start."""
    root: tuple[int, ...]
    barred: tuple[int, ...]
    """The transitions that may not follow the root."""
    rest: Problem
    """The runs that go on for two transitions or more after the root."""
    best: Run | None
    settled: bool = False
    meeting: Meeting | None = None
    spent: int = 0

    def take_turn(self, work: Work) -> int | None:
        """Search a little, and return a lower bound on its runs. None if it has none."""
        self.meeting = meeting = self.meeting or Meeting(self.rest, work)
        self.spent += _STEPS_A_TURN
        if meeting.advance(_STEPS_A_TURN, work):
            run = meeting.run()
            if run and not self.rest.within_budgets(run.transitions):
                run = solve([self.rest], work)
        elif meeting.stacks_multiply or self.spent > _STEPS_PER_STATE * len(
            self.rest.automaton.states
        ):
            run = solve([self.rest], work)
        else:
            return min(meeting.lower_bound, self.best.weight) if self.best else meeting.lower_bound
        self.settled, self.meeting = True, None
        if run is not None:
            self.best = min(self.best or run, run)._replace(proven_best=run.proven_best)
        return None if self.best is None else self.best.weight


def runs_in_order(problems: Iterable[Problem], work: Work) -> Iterator[Run]:
    """Every run without a detour, the best first."""
    order = count()
    queue: list[tuple[int, bool, int, _Branch]] = []
    proven = True
    for problem in problems:
        for start in problem.starts:
            branch = _branch(replace(problem, starts=[start]), (), [start.at], (), work)
            queue.append((0, True, next(order), branch))
    while queue:
        bound, _, _, branch = heappop(queue)
        if not branch.settled:
            if (found := branch.take_turn(work)) is not None:
                proven = proven and (branch.best is None or branch.best.proven_best)
                heappush(queue, (max(bound, found), not branch.settled, next(order), branch))
            continue
        assert branch.best is not None
        yield branch.best._replace(proven_best=proven)
        run = branch.best.transitions
        visited = _configurations(branch.problem, run, work)
        for index in range(len(branch.root), len(run)):
            barred = (*(branch.barred if index == len(branch.root) else ()), run[index])
            other = _branch(branch.problem, run[:index], visited[: index + 1], barred, work)
            if other.best or other.rest.starts:
                heappush(queue, (bound, True, next(order), other))


def _branch(
    problem: Problem,
    root: tuple[int, ...],
    visited: Sequence[Configuration],
    barred: tuple[int, ...],
    work: Work,
) -> _Branch:
    limits, here = problem.limits, visited[-1]
    shape = limits.shape_of(here.stack) if limits else BARE
    runs, starts = [], []
    for target, symbol, number in problem.moves_from(here.state):
        work.spend(2 + len(root) // 8)
        after, lead = _moved(here, target, symbol), (*root, number)
        if after is None or after in visited or number in barred or problem.weights[number] is None:
            continue
        if limits and limits.breach(shape, problem.automaton.transitions[number]):
            continue
        if target != OUTSIDE:
            starts.append(Start(after, lead))
        elif after.stack == problem.ending and problem.within_budgets(lead):
            runs.append(Run(problem.weigh(lead), lead))
    rest = replace(problem, starts=starts, forbidden=visited)
    return _Branch(problem, root, barred, rest, min(runs, default=None))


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
