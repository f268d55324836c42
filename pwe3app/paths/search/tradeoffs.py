"""Budgets in the search of the grammar, where a heavier derivation may be worth keeping.

Each state of a frame keeps every derivation that no lighter one beats in all budgets. There can be
exponentially many, so those that cannot reach the finish within the first budget are dropped.
"""

from collections.abc import Sequence

from pwe3app.paths.automaton.budgets import Budget
from pwe3app.paths.automaton.problem import Problem
from pwe3app.paths.search.derivation import Derivation
from pwe3app.paths.search.stackless import distances_to_finish
from pwe3app.paths.work import Work


class Tradeoffs:
    """What a run uses of each budget rides in the low ``bits`` of its weight, and adds up with it.

    Each budget has a field there, with a guard bit above it, so one subtraction compares them all.
    """

    def __init__(self, problem: Problem, budgets: Sequence[Budget], work: Work) -> None:
        self._work = work
        self.use: dict[int, int] = {}
        """By transition."""
        self.bits = self._allowed = self._guards = 0
        for budget in budgets:
            for number, amount in budget.use.items():
                amount = min(amount, budget.allowed + 1)
                self.use[number] = self.use.get(number, 0) + (amount << self.bits)
            work.spend(1 + len(budget.use) // 2)
            self._allowed |= budget.allowed << self.bits
            self.bits += (3 * budget.allowed + 3).bit_length() + 1
            self._guards |= 1 << self.bits - 1
        self._mask = (1 << self.bits) - 1
        self._use_to_go = _least_use(problem, budgets[0], work)
        self._kept: dict[tuple[int, int], list[int]] = {}
        """By frame and state, what each derivation that was kept has used."""

    def allows(self, weight: int) -> bool:
        return self._fits(weight & self._mask, self._allowed)

    def keep(self, derivation: Derivation) -> bool:
        """Whether to extend it. Those of one frame and state must come lightest first."""
        weight, frame, state, _, _ = derivation
        used = weight & self._mask
        lighter = self._kept.setdefault((frame, state), [])
        self._work.spend(2 + len(lighter) // 4)
        if not self.allows(used) or not self.allows(used + self._use_to_go.get(state, 0)):
            return False
        if any(self._fits(other, used) for other in reversed(lighter)):
            return False
        lighter.append(used)
        return True

    def _fits(self, used: int, within: int) -> bool:
        return (within | self._guards) - used & self._guards == self._guards


def _least_use(problem: Problem, budget: Budget, work: Work) -> dict[int, int]:
    weights = enumerate(problem.weights)
    use = [None if weight is None else budget.use.get(n, 0) for n, weight in weights]
    distances = distances_to_finish(problem, use, work)
    return {state: min(least, budget.allowed + 1) for state, least in distances.items()}
