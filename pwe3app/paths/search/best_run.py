"""The best run of a problem, by the cheapest search that settles it."""

from collections.abc import Callable, Iterable
from functools import cache

from pwe3app.paths.automaton.problem import Problem, Run
from pwe3app.paths.errors import PathTooLong, SearchGaveUp
from pwe3app.paths.query import Arc
from pwe3app.paths.search.closure import goals_reached
from pwe3app.paths.search.meeting import Meeting
from pwe3app.paths.search.saturation import Saturation
from pwe3app.paths.work import Work

BUDGET_STEPS = 1_500_000
"""The work granted to a delay limit or to bandwidth, either of which makes the problem NP-hard."""

_MEETING_STEPS_PER_STATE = 8
_MEETING_TURNS = 12
_STEPS_BEFORE_CLOSURE = 5
"""For each transition. The closure takes about half as long, and is wasted where a path exists."""
_FIRST_HORIZON = 4


def solve(problems: Iterable[Problem], work: Work) -> Run | None:
    """The best run of any of these problems, or None if it is proven that there is none."""
    best, proven = None, True
    failure: SearchGaveUp | PathTooLong | None = None
    for problem in problems:
        try:
            run = _within_budgets(problem, work)
        except (SearchGaveUp, PathTooLong) as error:
            failure, proven = error, False
            continue
        if run is not None:
            best, proven = min(best or run, run), proven and run.proven_best
    if best is None and failure is not None:
        raise failure
    return best if best is None or proven else best._replace(proven_best=False)


def _within_budgets(problem: Problem, work: Work) -> Run | None:
    """Most runs keep to their budgets unasked, so count only those that a run has overdrawn."""
    if problem.delay is None and problem.bandwidth is None:
        return _lightest(problem, work)
    try:
        run = _lightest(problem, work)
    except PathTooLong:
        arcs = [arc for arc, _ in problem.automaton.capacities]
        with work.at_most(BUDGET_STEPS):
            return _budgeted(problem, work, arcs)
    if run is None or problem.within_budgets(run.transitions):
        return run
    fallback = None
    if problem.delay is not None:
        fastest = _lightest(problem.minimising(problem.delay.weights), work)
        if fastest is None or not problem.delay.holds(fastest.transitions):
            return None
        if problem.within_budgets(fastest.transitions):
            fallback = Run(problem.weigh(fastest.transitions), fastest.transitions, False)
    watched: list[Arc] = []
    try:
        with work.at_most(BUDGET_STEPS):
            while run is not None and not problem.within_budgets(run.transitions):
                if problem.bandwidth is not None:
                    watched += (arc for arc, _ in problem.bandwidth.overloaded(run.transitions))
                run = _budgeted(problem, work, watched)
    except SearchGaveUp:
        if fallback is None:
            raise
        return fallback
    return run


def _budgeted(problem: Problem, work: Work, arcs: Iterable[Arc]) -> Run | None:
    budgets = [] if problem.delay is None else [problem.delay.budget()]
    if problem.bandwidth is not None:
        budgets += map(problem.bandwidth.budget, arcs)
    return _within_limits(
        problem, lambda horizon: Saturation(problem, work, horizon, budgets).run()
    )


def _lightest(problem: Problem, work: Work) -> Run | None:
    """The best run within the limits, whatever the budgets.

    Either search can take long to prove that there is none, so the first that drags on asks the
    closure.
    """
    automaton = problem.automaton
    meeting, steps = Meeting(problem, work), _MEETING_STEPS_PER_STATE * (16 + len(automaton.states))
    if meeting.advance(steps, work):
        return meeting.run()
    may_finish = cache(lambda: _may_finish(problem, work))
    if not meeting.stacks_multiply:
        if not may_finish():
            return None
        if meeting.advance(_MEETING_TURNS * steps, work):
            return meeting.run()
    del meeting

    def saturate(horizon: int) -> Run | None:
        saturation = Saturation(problem, work, horizon)
        is_settled = saturation.advance(_STEPS_BEFORE_CLOSURE * len(automaton.transitions))
        return saturation.run() if is_settled or may_finish() else None

    return _within_limits(problem, saturate)


def _may_finish(problem: Problem, work: Work) -> bool:
    starts, goals = [start.at for start in problem.starts], [problem.finishes]
    return any(
        goals_reached(problem.automaton, problem.weights, starts, goals, work, problem.ending)
    )


def _within_limits(problem: Problem, search: Callable[[int], Run | None]) -> Run | None:
    """Count layers only as far as it proves necessary: an MTU may allow thousands."""
    limits, horizon = problem.limits, _FIRST_HORIZON
    while True:
        try:
            run = search(horizon)
        except PathTooLong:
            if limits is None or limits.treats_alike_above(horizon):
                raise
        else:
            if run is None or not any(problem.breaches(run.transitions)):
                return run
        horizon *= 4
