"""The offers of foreign domains as moves that each push or pop one protocol at most.

An offer unwraps the layers that it takes, crosses the domain in one move, and wraps those that it
gives. The crossing bears all the figures, and there the automaton's stack is just what lies beneath
the offer's layers. Offers share their unwrapping and wrapping, so each adds about one move.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pwe3app.model.functions import Stack
from pwe3app.model.summary import Offer, Summary


class Passage(NamedTuple):
    source: int
    target: int
    pushes: int
    """1 to bury the source's protocol, -1 to bring up the target's, and 0 for the crossing."""
    offer: Offer | None = None


class Passages:
    """Adds the states of the borders to those that it is given."""

    def __init__(
        self,
        summaries: Iterable[Summary],
        states: list[tuple[str, str]],
        states_at: dict[str, dict[str, int]],
    ) -> None:
        self.at: dict[str, list[Passage]] = defaultdict(list)
        self.leaving: dict[str, dict[str, int]] = defaultdict(dict)
        """By border and outermost protocol, the state from which its links are taken."""
        self._states, self._arriving = states, states_at
        self._numbers: dict[tuple[str, Stack, bool], int] = {}
        for offer in (offer for summary in summaries for offer in summary.offers):
            source = self._state(offer.enter, offer.takes, is_leaving=False)
            target = self._state(offer.leave, offer.gives, is_leaving=True)
            self.at[offer.enter].append(Passage(source, target, 0, offer))

    def _state(self, border: str, layers: Stack, *, is_leaving: bool) -> int:
        """The first layer is outermost now. The others have been unwrapped, or are yet to come."""
        if (border, layers, is_leaving) in self._numbers:
            return self._numbers[border, layers, is_leaving]
        state = self._numbers[border, layers, is_leaving] = len(self._states)
        self._states.append((border, layers[0]))
        if len(layers) == 1:
            (self.leaving if is_leaving else self._arriving)[border][layers[0]] = state
        else:
            outer = self._state(border, layers[1:], is_leaving=is_leaving)
            passage = Passage(state, outer, 1) if is_leaving else Passage(outer, state, -1)
            self.at[border].append(passage)
        return state
