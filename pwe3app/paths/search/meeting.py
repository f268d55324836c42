"""Dijkstra's algorithm over whole stacks, from both ends until they meet.

Real networks have few distinct stacks, and this is then the fastest search by far. It also
settles "no path" as soon as either end runs dry. But the stacks of a network can be endless, so
the caller grants it a number of steps, and turns to the grammar when they are spent.
"""

from heapq import heappop, heappush

from pwe3app.paths.automaton.ends import Configuration
from pwe3app.paths.automaton.limits import BARE, Shape
from pwe3app.paths.automaton.problem import Problem, Run
from pwe3app.paths.automaton.pushdown import OUTSIDE, Move
from pwe3app.paths.work import Work

_IMPOSSIBLE = -1
_BATCH = 64
"""Configurations expanded between two chances to pause, or to turn to the other end."""
_FEW_STACKS = 40
_CONFIGURATIONS_PER_STACK = 10


class _Stacks:
    """Numbers stacks in multiples of ``stride``, so that stack + state is a configuration."""

    __slots__ = ("_limits", "after", "checked", "shapes", "stride")

    def __init__(self, problem: Problem) -> None:
        automaton = problem.automaton
        self.stride = max(len(automaton.forward), 2 * len(automaton.buried))
        self.after: dict[int, int] = {}
        """From stack + symbol, as in a transition, to the resulting stack."""
        floor = problem.limits.floor if problem.limits else BARE
        self.shapes = {0: floor}
        self._limits = problem.limits
        self.checked: dict[int, Shape] = {}
        """The stacks with which some transition may break a limit."""
        if problem.limits is not None and problem.limits.may_bite(floor):
            self.checked[0] = floor

    def apply(self, stack: int, symbol: int) -> int:
        if not symbol:
            return stack
        if stack + symbol not in self.after:
            self.after[stack + symbol] = self._push(stack, symbol) if symbol > 0 else _IMPOSSIBLE
        return self.after[stack + symbol]

    def number(self, configuration: Configuration) -> int:
        stack = 0
        for symbol in configuration.stack:
            stack = self.apply(stack, symbol)
        return stack + configuration.state

    def _push(self, stack: int, symbol: int) -> int:
        pushed = len(self.shapes) * self.stride
        shape = BARE
        if (limits := self._limits) is not None:
            shape = limits.bury(self.shapes[stack], symbol)
            if limits.max_depth is not None and shape.height >= limits.max_depth:
                return _IMPOSSIBLE
            if limits.may_bite(shape):
                self.checked[pushed] = shape
        self.shapes[pushed] = shape
        self.after[pushed - symbol] = stack
        return pushed


class _End:
    """One half of the search. Configurations of equal weight wait in one bucket."""

    __slots__ = ("buckets", "moves", "queue", "via", "weights")

    def __init__(self, moves: list[list[Move]]) -> None:
        self.moves = moves
        self.weights: dict[int, int] = {}
        self.via: dict[int, int] = {}
        """The transition that reached each configuration, or for a start ~ its index."""
        self.buckets: dict[int, list[int]] = {}
        self.queue: list[int] = []

    def seed(self, configuration: int, weight: int, via: int) -> None:
        if weight < self.weights.get(configuration, weight + 1):
            self.weights[configuration] = weight
            self.via[configuration] = via
            if weight not in self.buckets:
                self.buckets[weight] = []
                heappush(self.queue, weight)
            self.buckets[weight].append(configuration)


class Meeting:
    """A search that can be resumed. It honours a problem's limits, but not its budgets."""

    __slots__ = ("_ahead", "_behind", "_best", "_meets_at", "_problem", "_stacks")

    def __init__(self, problem: Problem, work: Work) -> None:
        automaton, limits = problem.automaton, problem.limits
        self._problem = problem
        self._stacks = stacks = _Stacks(problem)
        self._ahead = ahead = _End(automaton.forward)
        self._behind = behind = _End(automaton.backward)
        self._best: int | None = None
        self._meets_at = 0
        for forbidden in problem.forbidden:
            configuration = stacks.number(forbidden)
            ahead.weights[configuration] = behind.weights[configuration] = -1
            work.spend(1 + len(forbidden.stack) // 4)
        for index, start in enumerate(problem.starts):
            ahead.seed(stacks.number(start.at), problem.weigh(start.lead), ~index)
        ending = stacks.number(Configuration(0, problem.ending)) if problem.ending else 0
        for number in problem.finishes:
            transition, weight = automaton.transitions[number], problem.weights[number]
            stack = stacks.apply(ending, -transition.symbol)
            if weight is None or stack == _IMPOSSIBLE:
                continue
            if (
                limits
                and stack in stacks.checked
                and limits.breach(stacks.shapes[stack], transition)
            ):
                continue
            behind.seed(stack + transition.source, weight, number)
        for configuration in ahead.via:
            if configuration in behind.via:
                self._meet(configuration)
        work.spend(10 + len(problem.starts) + len(problem.finishes))

    @property
    def lower_bound(self) -> int:
        """On every run, while the answer is not yet settled."""
        return self._ahead.queue[0] + self._problem.objective.lightest + self._behind.queue[0]

    @property
    def stacks_multiply(self) -> bool:
        """Whether it keeps finding new stacks, and so searches the same places over and over."""
        stacks = len(self._stacks.shapes)
        configurations = len(self._ahead.via) + len(self._behind.via)
        return stacks > _FEW_STACKS and configurations < _CONFIGURATIONS_PER_STACK * stacks

    def advance(self, steps: int, work: Work) -> bool:
        """Search on for this many steps, or until stacks multiply. True if that settles it."""
        ahead, behind = self._ahead, self._behind
        lightest, shapes = self._problem.objective.lightest, self._stacks.shapes
        deadline = work.spent + steps
        while ahead.queue and behind.queue:
            # A run not yet seen leaves one frontier, takes a transition, and enters the other.
            lower_bound = ahead.queue[0] + lightest + behind.queue[0]
            if self._best is not None and lower_bound >= self._best:
                break
            if work.spent > deadline or (len(shapes) > _FEW_STACKS and self.stacks_multiply):
                return False
            if len(ahead.via) <= len(behind.via):
                work.spend(self._expand(ahead, behind, lower_bound))
            else:
                work.spend(self._expand(behind, ahead, lower_bound))
        return True

    def run(self) -> Run | None:
        """The lightest run, once the answer is settled."""
        if self._best is None:
            return None
        transitions, stacks = self._problem.automaton.transitions, self._stacks
        met_state = self._meets_at % stacks.stride
        numbers = []
        state, stack = met_state, self._meets_at - met_state
        while (number := self._ahead.via[stack + state]) >= 0:
            numbers.append(number)
            state, symbol = transitions[number].source, transitions[number].symbol
            stack = stacks.apply(stack, -symbol) if symbol else stack
        numbers.reverse()
        numbers[:0] = self._problem.starts[~number].lead
        state, stack = met_state, self._meets_at - met_state
        while state != OUTSIDE:
            numbers.append(number := self._behind.via[stack + state])
            state, symbol = transitions[number].target, transitions[number].symbol
            stack = stacks.apply(stack, symbol) if symbol else stack
        return Run(self._best, tuple(numbers))

    def _expand(self, end: _End, other: _End, lower_bound: int) -> int:
        """Expand some of this end's lightest configurations, and return the steps that it took."""
        moves, reached, via, buckets = end.moves, end.weights, end.via, end.buckets
        stacks, weights, opposite = self._stacks, self._problem.weights, other.via
        stride, after, checked = stacks.stride, stacks.after, stacks.checked
        so_far = end.queue[0]
        batch = buckets[so_far]
        if len(batch) > _BATCH:
            batch = batch[-_BATCH:]
            del buckets[so_far][-_BATCH:]
        else:
            del buckets[heappop(end.queue)]
        known = len(via)
        for configuration in batch:
            if reached[configuration] != so_far:
                continue
            state = configuration % stride
            stack = configuration - state
            for target, symbol, number in moves[state]:
                if symbol:
                    moved = after.get(stack + symbol)
                    if moved is None:
                        moved = stacks.apply(stack, symbol)
                    if moved == _IMPOSSIBLE:
                        continue
                else:
                    moved = stack
                weight = weights[number]
                if weight is None:
                    continue
                weight += so_far
                target += moved
                if target in reached and reached[target] <= weight:
                    continue
                if checked and self._refuses(stack if end is self._ahead else moved, number):
                    continue
                reached[target] = weight
                via[target] = number
                if weight in buckets:
                    buckets[weight].append(target)
                else:
                    buckets[weight] = [target]
                    heappush(end.queue, weight)
                if target in opposite and self._meet(target) <= lower_bound:
                    # That settles it, so the rest of the batch is not needed.
                    return 2 + len(batch) + len(via) - known
        return 2 + len(batch) + len(via) - known

    def _refuses(self, stack: int, number: int) -> bool:
        limits, shape = self._problem.limits, self._stacks.checked.get(stack)
        if limits is None or shape is None:
            return False
        return limits.breach(shape, self._problem.automaton.transitions[number]) is not None

    def _meet(self, configuration: int) -> int:
        """Returns the weight of the best run so far."""
        weight = self._ahead.weights[configuration] + self._behind.weights[configuration]
        if self._best is None or weight < self._best:
            self._best, self._meets_at = weight, configuration
        return self._best
