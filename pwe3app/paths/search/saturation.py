"""The grammar on demand: exact at any depth, in polynomial time.

This is Knuth's generalisation of Dijkstra's algorithm, run on only those nonterminals that the
search reaches. A *frame* is the inside of a tunnel. What a packet can do in there does not depend
on what lies buried beneath, so a frame is searched once, however many *callers* open it, and each
way out of it (the paper's nonterminal [U x V]) is joined to every caller.

The first few stacks get an *exact* frame instead: one for the whole stack, wherever its tunnel
opens. That is cheaper while stacks are few, and lets a problem name whole configurations.

With budgets, each place keeps every derivation that no lighter one beats in all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from pwe3app.paths.automaton.budgets import Budget
from pwe3app.paths.automaton.limits import BARE, Shape
from pwe3app.paths.automaton.problem import Problem, Run, check_length
from pwe3app.paths.automaton.pushdown import OUTSIDE
from pwe3app.paths.search.stackless import distances_to_finish
from pwe3app.paths.work import Work

_EXACT_FRAMES = 32


class _Derivation(NamedTuple):
    """A run, from the source in an exact frame and else from the start of its frame."""

    weight: int
    used: int
    length: int
    before: "_Derivation | None"
    last: "_Derivation | int | None"
    """A transition, or the inside of a tunnel with the pop that ends it."""


_EMPTY = _Derivation(0, 0, 0, None, None)


@dataclass(eq=False, slots=True)
class _Frame:
    symbol: int
    shape: Shape
    parent: "_Frame | None" = None
    """Set on an exact frame, but for the outermost, which has no symbol either."""
    exact: bool = True
    offset: int = 0
    """The weight of the lightest way to its start."""
    children: dict[int, "_Frame"] = field(default_factory=dict)
    settled: dict[int, list[int]] = field(default_factory=dict)
    """By state, what each derivation that was kept has used."""
    offered: dict[int, int] = field(default_factory=dict)
    """By state, the least weight in the queue. Only without budgets does that beat all others."""
    callers: list[tuple["_Frame", _Derivation]] = field(default_factory=list)
    ways_out: list[tuple[int, _Derivation]] = field(default_factory=list)
    lightest_way_out: dict[int, int] = field(default_factory=dict)


class _Meter:
    """Packs what a run uses of all budgets into one int, with a guard bit above each field."""

    def __init__(self, budgets: Sequence[Budget], work: Work) -> None:
        self.use: dict[int, int] = {}
        self.allowed = self.guards = shift = 0
        for budget in budgets:
            for number, amount in budget.use.items():
                amount = min(amount, budget.allowed + 1)
                self.use[number] = self.use.get(number, 0) + (amount << shift)
                work.spend(1)
            self.allowed |= budget.allowed << shift
            shift += (3 * budget.allowed + 3).bit_length() + 1
            self.guards |= 1 << shift - 1

    def fits(self, used: int, within: int) -> bool:
        return (within | self.guards) - used & self.guards == self.guards


class Saturation:
    """One search. Layers and labels are counted up to ``horizon``, and taken as equal above it."""

    def __init__(
        self, problem: Problem, work: Work, budgets: Sequence[Budget], horizon: int
    ) -> None:
        self._problem, self._work, self._horizon = problem, work, horizon
        self._meter = _Meter(budgets, work)
        self._to_go = distances_to_finish(problem, problem.weights, work)
        self._first_budget_to_go = self._least_use(budgets[0]) if budgets else {}
        self._finishes: dict[int, list[tuple[int, int, int]]] = {}
        for number in problem.finishes:
            source, _, symbol = problem.automaton.transitions[number][:3]
            self._finishes.setdefault(source, []).append((OUTSIDE, symbol, number))
        self._to_go[OUTSIDE] = 0
        self._outermost = _Frame(0, problem.limits.floor if problem.limits else BARE)
        self._exact_frames = 0
        self._last = self._exact_frame(problem.ending)
        self._shared: dict[tuple[int, int, Shape], _Frame] = {}
        self._queue: list[tuple[int, int, _Frame, int, int, _Derivation]] = []
        self._order = count()

    def run(self) -> Run | None:
        for state, stack in self._problem.forbidden:
            self._exact_frame(stack).settled[state] = [0]
        for (state, stack), lead in self._problem.starts:
            derivation: _Derivation | None = _EMPTY
            for number in lead:
                if derivation and self._meter.fits(derivation.used, self._meter.allowed):
                    derivation = self._extended(derivation, number, self._problem.weigh([number]))
                else:
                    derivation = None
            if derivation:
                self._offer(self._exact_frame(stack), state, derivation)
        while self._queue:
            _, _, frame, state, pushed, derivation = heappop(self._queue)
            if state == OUTSIDE:
                return self._unfold(derivation)
            if pushed:
                self._call(frame, state, pushed, derivation)
            elif not self._is_beaten(frame, state, derivation.used):
                frame.settled.setdefault(state, []).append(derivation.used)
                self._expand(frame, state, derivation)
            self._work.spend(3)
        return None

    def _expand(self, frame: _Frame, state: int, so_far: _Derivation) -> None:
        automaton, limits = self._problem.automaton, self._problem.limits
        moves = automaton.forward[state] + self._finishes.get(state, [])
        for target, symbol, number in moves:
            weight = self._problem.weights[number]
            if weight is None or target not in self._to_go:
                continue
            if symbol < 0 and -symbol != frame.symbol:
                continue
            if limits is not None and limits.breach(frame.shape, automaton.transitions[number]):
                continue
            derivation = self._extended(so_far, number, weight)
            if symbol > 0:
                self._open(frame, target, symbol, derivation)
            elif symbol == 0:
                self._offer(frame, target, derivation)
            elif frame.parent is not None:
                self._offer(frame.parent, target, derivation)
            else:
                self._close(frame, target, derivation)
        self._work.spend(len(moves))

    def _open(self, frame: _Frame, state: int, symbol: int, derivation: _Derivation) -> None:
        if frame.exact and (symbol in frame.children or self._exact_frames < _EXACT_FRAMES):
            self._offer(self._child(frame, symbol), state, derivation)
        elif state == OUTSIDE:
            return
        elif shared := self._shared.get((state, symbol, self._blurred(frame, symbol))):
            self._enter(shared, frame, derivation)
        else:
            # This call waits in the queue, so that a frame's first caller is its lightest.
            self._offer(frame, state, derivation, symbol)

    def _call(self, caller: _Frame, state: int, symbol: int, derivation: _Derivation) -> None:
        shape = self._blurred(caller, symbol)
        frame = self._shared.get((state, symbol, shape))
        if frame is None:
            frame = _Frame(symbol, shape, exact=False, offset=caller.offset + derivation.weight)
            self._shared[state, symbol, shape] = frame
            self._offer(frame, state, _EMPTY)
        self._enter(frame, caller, derivation)

    def _enter(self, frame: _Frame, caller: _Frame, derivation: _Derivation) -> None:
        if self._meter.fits(derivation.used, self._meter.allowed):
            frame.callers.append((caller, derivation))
            for target, inside in frame.ways_out:
                self._join(caller, derivation, inside, target)
            self._work.spend(1 + len(frame.ways_out) // 3)

    def _close(self, frame: _Frame, target: int, inside: _Derivation) -> None:
        if not self._meter.guards:
            if inside.weight >= frame.lightest_way_out.get(target, inside.weight + 1):
                return
            frame.lightest_way_out[target] = inside.weight
        frame.ways_out.append((target, inside))
        for caller, derivation in frame.callers:
            self._join(caller, derivation, inside, target)
        self._work.spend(len(frame.callers) // 3)

    def _join(self, frame: _Frame, before: _Derivation, inside: _Derivation, state: int) -> None:
        weight = before.weight + inside.weight
        if state not in frame.offered or weight < frame.offered[state]:
            used, length = before.used + inside.used, before.length + inside.length
            self._offer(frame, state, _Derivation(weight, used, length, before, inside))

    def _offer(self, frame: _Frame, state: int, derivation: _Derivation, pushed: int = 0) -> None:
        if state not in self._to_go or (state == OUTSIDE and frame is not self._last):
            return
        if self._meter.guards:
            if not self._is_affordable(state, derivation.used):
                return
            if not pushed and self._is_beaten(frame, state, derivation.used):
                return
        elif not pushed:
            if state in frame.offered and frame.offered[state] <= derivation.weight:
                return
            frame.offered[state] = derivation.weight
        bound = frame.offset + derivation.weight + self._to_go[state]
        heappush(self._queue, (bound, next(self._order), frame, state, pushed, derivation))
        self._work.spend(2)

    def _is_affordable(self, state: int, used: int) -> bool:
        meter, to_go = self._meter, self._first_budget_to_go.get(state, 0)
        return meter.fits(used, meter.allowed) and meter.fits(used + to_go, meter.allowed)

    def _is_beaten(self, frame: _Frame, state: int, used: int) -> bool:
        lighter = frame.settled.get(state)
        if lighter is None or not self._meter.guards:
            return lighter is not None
        self._work.spend(1 + len(lighter) // 4)
        return any(self._meter.fits(other, used) for other in reversed(lighter))

    def _extended(self, so_far: _Derivation, number: int, weight: int) -> _Derivation:
        used = so_far.used + self._meter.use.get(number, 0)
        hop = self._problem.automaton.transitions[number].link is not None
        return _Derivation(so_far.weight + weight, used, so_far.length + hop, so_far, number)

    def _buried(self, frame: _Frame, symbol: int) -> Shape:
        limits = self._problem.limits
        return BARE if limits is None else limits.bury(frame.shape, symbol)

    def _blurred(self, frame: _Frame, symbol: int) -> Shape:
        if self._problem.limits is None:
            return BARE
        height, labels = self._buried(frame, symbol)
        return Shape(min(height, self._horizon), min(labels, self._horizon))

    def _child(self, frame: _Frame, symbol: int) -> _Frame:
        if symbol not in frame.children:
            frame.children[symbol] = _Frame(symbol, self._buried(frame, symbol), frame)
            self._exact_frames += 1
        return frame.children[symbol]

    def _exact_frame(self, stack: tuple[int, ...]) -> _Frame:
        frame = self._outermost
        for symbol in stack:
            frame = self._child(frame, symbol)
        return frame

    def _least_use(self, budget: Budget) -> dict[int, int]:
        weights = enumerate(self._problem.weights)
        use = [None if weight is None else budget.use.get(n, 0) for n, weight in weights]
        distances = distances_to_finish(self._problem, use, self._work)
        return {state: min(least, budget.allowed + 1) for state, least in distances.items()}

    def _unfold(self, derivation: _Derivation) -> Run:
        check_length(derivation.length)
        numbers = []
        pending: list[_Derivation | int | None] = [derivation]
        while pending:
            part = pending.pop()
            if isinstance(part, int):
                numbers.append(part)
            elif part is not None:
                pending += (part.last, part.before)
            self._work.spend(1)
        return Run(derivation.weight, tuple(numbers))
