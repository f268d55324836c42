"""Rules with blanks where a lane's numbers go, so that all lanes of one shape share the work."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

from pwe3app.forwarding.rules import PRIORITY, Action, Op


class Blank(NamedTuple):
    """Stands for ``numbers[position] * scale + offset``.

    A lane's numbers are its marks, the labels for those, the seven that are named below, and 0.
    """

    position: int
    scale: int = 1
    offset: int = 0


BORDER_IN, BORDER_OUT = Blank(-8), Blank(-7)
"""The marks that were agreed with other domains."""
OWN_SOURCE = Blank(-6)
"""The source address of a pseudowire's header."""
NUMBER_IN, NUMBER_OUT = Blank(-5), Blank(-4)
"""What names the service at its entry and at its exit: the innermost tag, or a hand-off's label."""
OUTER_VLAN_OUT, NEXT_HOP = Blank(-3), Blank(-2)

ActionTemplate = Action | tuple[Op, Blank]
Actions = tuple[ActionTemplate, ...]


class RuleTemplate(NamedTuple):
    priority: int
    vlan: Blank | None
    ethertype: int | None
    label: Blank | None
    actions: Actions | None
    """Without the output, which ends the last rule that a frame meets. None drops the frame."""
    bottom: int | None = None


Table = tuple[RuleTemplate, ...]

Pick = Callable[[tuple[Action, ...]], tuple[Action, ...]]


class Palette(NamedTuple):
    """Each action of one hop, once. Its rules have most in common, and pick theirs from here."""

    constants: tuple[Action, ...]
    blanks: tuple[tuple[Op, Blank], ...]
    picks: tuple[tuple[Pick | None, ...], ...]
    """By table and rule: from the constants, the filled blanks and the output, in that order."""


def palette_of(tables: Sequence[Table]) -> Palette:
    used = dict.fromkeys(x for table in tables for rule in table for x in rule.actions or ())
    constants = tuple(each for each in used if isinstance(each, Action))
    blanks = tuple(each for each in used if not isinstance(each, Action))
    places: Actions = (*constants, *blanks)

    def pick(actions: Actions, *, sends: bool) -> Pick:
        at = [*map(places.index, actions), *[len(places)] * sends]
        # Given one index, itemgetter would not return a tuple.
        return itemgetter(*at) if at[1:] else lambda palette: tuple(palette[x] for x in at)

    picks = tuple(
        tuple(None if x.actions is None else pick(x.actions, sends=left == 1) for x in table)
        for table, left in zip(tables, range(len(tables), 0, -1), strict=True)
    )
    return Palette(constants, blanks, picks)


def fixed(value: int) -> Blank:
    return Blank(-1, 0, value)


def later_rule(ethertype: int | None, *actions: ActionTemplate) -> RuleTemplate:
    return RuleTemplate(PRIORITY + (ethertype is not None), None, ethertype, None, actions)
