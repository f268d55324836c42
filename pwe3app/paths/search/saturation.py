"""The grammar on demand: exact at any depth, in polynomial time.

This is Knuth's generalisation of Dijkstra's algorithm, run on only those nonterminals that the
search reaches, and heading for the finish. ``frames`` says how it keeps them.

Nearly all the time goes into joining callers to tunnels, in the innermost loops of ``_settle`` and
``_leave``. That is why they spell out what ``_follow`` does.
"""

import math
from collections.abc import Iterable, Sequence

from pwe3app.paths.automaton.budgets import Budget
from pwe3app.paths.automaton.problem import Problem, Run
from pwe3app.paths.automaton.pushdown import OUTSIDE
from pwe3app.paths.search.buckets import Buckets
from pwe3app.paths.search.derivation import Derivation, run_of
from pwe3app.paths.search.frames import ANY, Frame, Frames, Place, Way
from pwe3app.paths.search.tradeoffs import Tradeoffs
from pwe3app.paths.work import Work

_EXACT_FRAMES = 32
"""With budgets, the first stacks get an exact frame, in which a run's whole use is known."""


class Saturation:
    """A search that can be resumed."""

    def __init__(
        self, problem: Problem, work: Work, horizon: int, budgets: Sequence[Budget] = ()
    ) -> None:
        self._problem, self._work = problem, work
        self._tradeoffs = Tradeoffs(problem, budgets, work) if budgets else None
        self._frames = frames = Frames(problem, work, horizon, self._tradeoffs)
        self._waiting: Buckets[Derivation] = Buckets()
        self._best: Derivation | None = None
        self._last = frames.exact(problem.ending)
        for state, stack in problem.forbidden:
            frames[frames.exact(stack)].lightest[state] = -1
            work.spend(1 + len(stack) // 4)
        for (state, stack), lead in problem.starts:
            self._start(frames.exact(stack), state, lead)

    def advance(self, steps: float) -> bool:
        """Search on for about this many steps, and tell whether the answer is settled."""
        work, waiting, tradeoffs = self._work, self._waiting, self._tradeoffs
        deadline = work.spent + steps
        while waiting and self._best is None:
            if work.spent > deadline:
                return False
            _, batch = waiting.take()
            work.spend(self._settle(filter(tradeoffs.keep, batch) if tradeoffs else batch))
        return True

    def run(self) -> Run | None:
        """Search to the end, and return the lightest run."""
        self.advance(math.inf)
        return self._best and run_of(self._problem, self._best, self._work)

    def _start(self, index: int, state: int, lead: Sequence[int]) -> None:
        frames, weights = self._frames, self._problem.objective.of_transition
        if state not in frames.to_go:
            return
        derivation: Derivation = (frames.weigh(frames.to_go[state]), index, state, None, None)
        for number in lead:
            weight = derivation[0] + frames.weigh(weights[number], number)
            if self._tradeoffs and not self._tradeoffs.allows(weight):
                return
            derivation = (weight, index, state, derivation, number)
        self._waiting[derivation[0]].append(derivation)

    def _settle(self, batch: Iterable[Derivation]) -> int:
        """Extend each derivation that nothing lighter has replaced, and return the steps taken."""
        frames, waiting, lightest_wins = self._frames, self._waiting, self._tradeoffs is None
        steps = 0
        for derivation in batch:
            so_far, index, state, _, _ = derivation
            frame = frames[index]
            lightest, symbol, offset = frame.lightest, frame.symbol, frame.offset
            if lightest.get(state, so_far) < so_far:
                continue
            if state == OUTSIDE:
                if index == self._last:
                    self._best = derivation
                    break
                continue
            place = frame.places.get(state) or frames.place(frame, state)
            if symbol in place.pops:
                steps += self._leave(derivation, frame, place.pops[symbol])
            if place.symbol:
                if frame.opener is None and self._enters_exact_frame(derivation, place):
                    continue
                if not place.is_open:
                    self._follow(0, None, frames.open(frame, place, so_far), place.pushes)
                place.callers[ANY].append(derivation)
                place.callers[symbol].append(derivation)
            ways = place.ways[ANY]
            if symbol in place.ways:
                ways = ways + place.ways[symbol]
            for target, weight, how in ways:
                weight += so_far
                if target not in lightest or weight < lightest[target]:
                    if lightest_wins:
                        lightest[target] = weight
                    waiting[offset + weight].append((weight, index, target, derivation, how))
            steps += 2 + len(ways) // 4
        return steps

    def _leave(self, inside: Derivation, frame: Frame, pops: Sequence[Way]) -> int:
        """Close a tunnel, and let each of its callers go on from there."""
        frames, waiting, tradeoffs = self._frames, self._waiting, self._tradeoffs
        if frame.opener is None:
            self._follow(inside[0], inside, frame.exact[-frame.symbol], pops)
            return 0
        steps = 0
        for target, weight, how in pops:
            weight += inside[0]
            if tradeoffs and not tradeoffs.allows(weight):
                continue
            if not tradeoffs and weight >= frame.lightest_out.get(target, weight + 1):
                continue
            frame.lightest_out[target] = weight
            tunnel = (weight, inside[1], target, inside, how)
            for user in frames.users_of(target):
                frame.opener.ways[user].append((target, weight, tunnel))
                callers = frame.opener.callers.get(user, ())
                for caller in callers:
                    total, outer = caller[0] + weight, frames[caller[1]]
                    lightest = outer.lightest
                    if target not in lightest or total < lightest[target]:
                        if tradeoffs is None:
                            lightest[target] = total
                        joined = (total, caller[1], target, caller, tunnel)
                        waiting[outer.offset + total].append(joined)
                steps += 2 + len(callers) // 4
        return steps

    def _enters_exact_frame(self, derivation: Derivation, place: Place) -> bool:
        """Go on from a place in an exact frame, if its pushes lead into another."""
        frames, (so_far, index, _, _, _) = self._frames, derivation
        has_room = self._tradeoffs is not None and len(frames) <= _EXACT_FRAMES
        if not has_room and place.symbol not in frames[index].exact:
            return False
        self._follow(so_far, derivation, index, place.passes)
        self._follow(so_far, derivation, frames.exact([place.symbol], index), place.pushes)
        return True

    def _follow(
        self, so_far: int, before: Derivation | None, index: int, ways: Sequence[Way]
    ) -> None:
        """Offer each of these ways into a frame, unless a lighter way there is known."""
        frame = self._frames[index]
        for target, weight, how in ways:
            weight += so_far
            if weight < frame.lightest.get(target, weight + 1):
                if self._tradeoffs is None:
                    frame.lightest[target] = weight
                self._waiting[frame.offset + weight].append((weight, index, target, before, how))
        self._work.spend(1 + len(ways))
