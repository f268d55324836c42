"""Which states can finish a path, at any depth, for many destinations at once.

Each state has one int, used as a set of all that it can reach with its stack left as it is:

- the *goals*: destinations that take the packet from there, if the stack is empty;
- the *ways out*: pops that would end the tunnel around it, each with the state it leads to;
- the *landings*: states to which a way out leads.

A push whose target has a matching way out is a tunnel, and acts as a plain edge to that landing.
It is added only if the landing is not yet reached, which keeps the edges few.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

from pwe3app.paths.automaton.ends import Configuration, Symbols
from pwe3app.paths.automaton.pushdown import OUTSIDE, Automaton
from pwe3app.paths.work import Work


def goals_reached(
    automaton: Automaton,
    weights: Sequence[int | None],
    starts: Sequence[Configuration],
    goals: Sequence[Sequence[int]],
    work: Work,
    ending: Symbols = (),
) -> list[int]:
    """For each start, a set of bits: bit i if a run from it ends with a transition in goals[i].

    ``ending`` is the stack that such a run must be left with.
    """
    closure = _Closure(automaton, weights, goals, ending, work)
    closure.explore(start.state for start in starts)
    closure.spread()
    return [closure.unwind(start) & (1 << len(goals)) - 1 for start in starts]


class _Closure:
    def __init__(
        self,
        automaton: Automaton,
        weights: Sequence[int | None],
        goals: Sequence[Sequence[int]],
        ending: Symbols,
        work: Work,
    ) -> None:
        self._automaton, self._weights, self._work = automaton, weights, work
        self._reaches: dict[int, int] = defaultdict(int)
        self._sources: dict[int, list[int]] = defaultdict(list)
        self._pushes_into: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._ways_out: dict[int, int] = defaultdict(int)
        """By symbol. The bit above each way out is the bit of its landing."""
        self._bits: dict[tuple[int, int], int] = {}
        self._landings: dict[int, int] = {}
        self._first_bit = len(goals)
        for index, finishes in enumerate(goals):
            # A goal is a state of its own, so that a last pop can land on it. Further states
            # before it pop the ending.
            goal = OUTSIDE - index
            self._reaches[goal] = 1 << index
            for symbol in ending:
                self._add(goal - len(goals), goal, -symbol)
                goal -= len(goals)
            for number in finishes:
                source, _, symbol = automaton.transitions[number][:3]
                if weights[number] is not None:
                    self._add(source, goal, symbol)
            work.spend(1 + len(finishes))

    def explore(self, starts: Iterable[int]) -> None:
        seen = dict.fromkeys(starts)
        pending = deque(seen)
        while pending:
            state = pending.popleft()
            moves = self._automaton.forward[state]
            for target, symbol, number in moves:
                if self._weights[number] is not None:
                    self._add(state, target, symbol)
                    if target not in seen:
                        seen[target] = None
                        pending.append(target)
            self._work.spend(1 + len(moves))

    def spread(self) -> None:
        reaches = self._reaches
        pending = deque(reversed(reaches))
        waiting = set(pending)

        def grow(state: int, found: int) -> None:
            if (grown := reaches[state] | found) != reaches[state]:
                reaches[state] = grown
                if state not in waiting:
                    waiting.add(state)
                    pending.append(state)

        while pending:
            state = pending.popleft()
            waiting.remove(state)
            found = reaches[state]
            for source in self._sources[state]:
                grow(source, found)
            steps = 1 + len(self._sources[state])
            for source, symbol in self._pushes_into[state]:
                landings = (found & self._ways_out[symbol]) << 1
                while new := landings & ~reaches[source]:
                    landing = self._landings[new.bit_length() - 1]
                    self._sources[landing].append(source)
                    grow(source, reaches[landing])
                    steps += 2
                steps += 1
            self._work.spend(steps * (1 + (found.bit_length() >> 13)))

    def unwind(self, start: Configuration) -> int:
        """What is reached from here, once the whole stack has been popped."""
        found = self._reaches[start.state]
        for symbol in reversed(start.stack):
            landings, found = (found & self._ways_out[symbol]) << 1, 0
            while new := landings & ~found:
                found |= self._reaches[self._landings[new.bit_length() - 1]]
                self._work.spend(1)
        return found

    def _add(self, source: int, target: int, symbol: int) -> None:
        if symbol == 0:
            self._sources[target].append(source)
        elif symbol > 0:
            self._pushes_into[target].append((source, symbol))
        else:
            if (target, symbol) not in self._bits:
                bit = self._bits[target, symbol] = self._first_bit + 2 * len(self._bits)
                self._ways_out[-symbol] |= 1 << bit
                self._landings[bit + 1] = target
                self._reaches[target] |= 2 << bit
            self._reaches[source] |= 1 << self._bits[target, symbol]
