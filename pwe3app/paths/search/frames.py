"""The parts of the grammar that one search has made so far.

A *frame* is the inside of the tunnels that one state opens. What a packet can do in there does not
depend on what lies buried beneath, so a frame is searched once, however many *callers* open it.
Each way out of it is a whole tunnel, the paper's nonterminal [U x V], and from then on that is one
more way on from the state, like a plain transition.

The stacks that a problem names get an *exact* frame instead: one for the whole stack, wherever its
tunnel opens.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from pwe3app.paths.automaton.limits import BARE, Shape
from pwe3app.paths.automaton.problem import Problem
from pwe3app.paths.automaton.pushdown import OUTSIDE
from pwe3app.paths.search.derivation import Derivation
from pwe3app.paths.search.stackless import distances_to_finish
from pwe3app.paths.search.tradeoffs import Tradeoffs
from pwe3app.paths.work import Work

Way = tuple[int, int, Derivation | int]
"""The next state, the weight, and the transition or tunnel that leads there."""

ANY = -1
"""In place of a frame's symbol: all frames."""


class Place:
    """A state, with the ways on that the limits allow under one shape of stack."""

    __slots__ = ("callers", "is_open", "passes", "pops", "pushes", "symbol", "ways")

    def __init__(self) -> None:
        self.passes: list[Way] = []
        self.pops: dict[int, list[Way]] = {}
        self.pushes: list[Way] = []
        self.symbol = 0
        """What they push. A state can only bury its own protocol, so they all push the same."""
        self.is_open = False
        """Whether the frame that they open has been made."""
        self.ways: dict[int, list[Way]] = defaultdict(list)
        """The passes and the tunnels, by the symbol of the frames that have a use for them."""
        self.callers: dict[int, list[Derivation]] = defaultdict(list)
        """By the symbol of their frame."""


class Frame:
    """Its derivations begin with the push that opens it or, if it is exact, with the run."""

    __slots__ = (
        "exact",
        "lightest",
        "lightest_out",
        "offset",
        "opener",
        "places",
        "shape",
        "symbol",
    )

    def __init__(self, symbol: int, shape: Shape, places: dict[int, Place]) -> None:
        self.symbol, self.shape, self.places = symbol, shape, places
        self.opener: Place | None = None
        self.offset = 0
        """The weight of the lightest way to its start."""
        self.exact: dict[int, int] = {}
        """In an exact frame, the exact frame that a push or a pop leads to, by its symbol."""
        self.lightest: dict[int, int] = {}
        """By state, the least weight that has been offered."""
        self.lightest_out: dict[int, int] = {}


class Frames(list[Frame]):
    """Known by their index. The first is the outermost, which has no symbol.

    Layers and labels are counted up to ``horizon`` and taken as equal above it. That may let a run
    through that breaks a limit, but never stops one that keeps them all.
    """

    def __init__(
        self, problem: Problem, work: Work, horizon: int, tradeoffs: Tradeoffs | None
    ) -> None:
        self._problem, self._work, self._horizon = problem, work, horizon
        self._bits = tradeoffs.bits if tradeoffs else 0
        self._use: Mapping[int, int] = tradeoffs.use if tradeoffs else {}
        self.to_go = distances_to_finish(problem, problem.weights, work) | {OUTSIDE: 0}
        self._finishing = {problem.automaton.transitions[n].source for n in problem.finishes}
        self._users: dict[int, Sequence[int]] = {OUTSIDE: (ANY,)}
        self._places: dict[Shape, dict[int, Place]] = defaultdict(dict)
        floor = problem.limits.floor if problem.limits else BARE
        self.append(Frame(0, floor, self._places[floor]))

    def weigh(self, weight: int, number: int = -1) -> int:
        """A weight as the search adds it up, with what this transition uses of the budgets."""
        return (weight << self._bits) + self._use.get(number, 0)

    def place(self, frame: Frame, state: int) -> Place:
        """Make a place. A way weighs what it adds to the least weight of a run through it (A*)."""
        problem, to_go = self._problem, self.to_go
        limits, weights, here = problem.limits, problem.weights, to_go[state]
        place = frame.places[state] = Place()
        finishes = state in self._finishing
        moves = problem.moves_from(state) if finishes else problem.automaton.forward[state]
        for target, symbol, number in moves:
            weight = weights[number]
            if weight is None or target not in to_go:
                continue
            if limits and limits.breach(frame.shape, problem.automaton.transitions[number]):
                continue
            weight += to_go[target] - here
            way = (target, self.weigh(weight, number) if self._bits else weight, number)
            if symbol > 0:
                if symbol in (users := self.users_of(target)) or ANY in users:
                    place.symbol = symbol
                    place.pushes.append(way)
            elif symbol:
                place.pops.setdefault(-symbol, []).append(way)
            else:
                place.passes.append(way)
                for user in self.users_of(target):
                    place.ways[user].append(way)
        self._work.spend(3 + len(moves) * (3 if limits else 1))
        return place

    def users_of(self, state: int) -> Sequence[int]:
        """The symbols of the frames in which this state leads anywhere.

        One that can only pop is a dead end in all others. Where functions are scarce, that is so
        of most states, and it saves half of the search.
        """
        if state not in self._users:
            popped = {-symbol for _, symbol, _ in self._problem.automaton.forward[state]}
            only_pops = state not in self._finishing and min(popped, default=1) > 0
            self._users[state] = tuple(popped) if only_pops else (ANY,)
        return self._users[state]

    def open(self, outer: Frame, place: Place, weight: int) -> int:
        """Make the frame of a place, for its first caller, which is its lightest."""
        index = self._inside(outer, place.symbol, self._horizon)
        place.is_open, self[index].opener = True, place
        # Another caller may use less of the budgets, so that part of the weight is left out.
        self[index].offset = outer.offset + weight >> self._bits << self._bits
        return index

    def exact(self, stack: Sequence[int], index: int = 0) -> int:
        """The exact frame with these further symbols, made if need be."""
        for symbol in stack:
            if symbol not in self[index].exact:
                self[index].exact[symbol] = self._inside(self[index], symbol, None)
                self[-1].exact[-symbol] = index
            index = self[index].exact[symbol]
        return index

    def _inside(self, outer: Frame, symbol: int, horizon: int | None) -> int:
        limits = self._problem.limits
        shape = BARE if limits is None else limits.bury(outer.shape, symbol)
        if limits is not None and horizon is not None:
            shape = Shape(min(shape.height, horizon), min(shape.labels, horizon))
        self.append(Frame(symbol, shape, self._places[shape]))
        self._work.spend(3)
        return len(self) - 1
