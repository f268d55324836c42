"""The things that rules ask of a switch, and what a switch was found to do."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple


class Ability(StrEnum):
    """Each value completes "the switch can ..."."""

    PUSH_TAG = "push an 802.1Q tag"
    PUSH_QINQ = "push an 802.1ad tag"
    SET_TAG = "rewrite a tag"
    POP_TAG = "pop a tag"
    SECOND_TAG = "push a tag onto another"
    THIRD_TAG = "push a tag onto two others"
    INNER_TAG = "find the inner one of two tags"
    PUSH_LABEL = "push a label"
    SET_LABEL = "rewrite a label"
    POP_LABEL = "pop a label"
    SECOND_LABEL = "push a label onto another"
    THIRD_LABEL = "push a label onto two others"
    LABEL_PAST_TAG = "push and pop labels on a tagged frame"
    CLEAR_TAGS = "take tags off to reach a label"
    OPEN_PSEUDOWIRE = "open a pseudowire"
    CLOSE_PSEUDOWIRE = "close a pseudowire"
    WRAP_TAGGED = "put a tagged frame into a pseudowire"
    WRAP_LABELLED = "put an MPLS frame into a pseudowire"
    STOW_TAGS = "stow tags in a pseudowire's header"
    UNSTOW_TAGS = "put stowed tags back"


WAY_ROUND = {Ability.LABEL_PAST_TAG: Ability.CLEAR_TAGS, Ability.WRAP_TAGGED: Ability.STOW_TAGS}
"""What does the same job on a switch that lacks the first."""


class Findings(NamedTuple):
    """Of one switch. What is in neither set was not tried, and is taken at the file's word."""

    has: frozenset[Ability] = frozenset()
    lacks: frozenset[Ability] = frozenset()

    @property
    def worked_round(self) -> frozenset[Ability]:
        return frozenset(each for each in self.lacks if WAY_ROUND.get(each) in self.has)

    @property
    def obstacles(self) -> frozenset[Ability]:
        """What it lacks and a path may need. A way round is needed only in another's place."""
        return self.lacks - self.worked_round - frozenset(WAY_ROUND.values())


Found = Mapping[int, Findings]
"""By dpid, for the switches that have answered."""


def in_order(abilities: frozenset[Ability]) -> list[Ability]:
    return [each for each in Ability if each in abilities]
