"""Rules with blanks where a lane's numbers go, so that all lanes of one shape share the work."""

from typing import NamedTuple

from pwe3app.forwarding.rules import PRIORITY, Action, Op


class Blank(NamedTuple):
    """Stands for ``numbers[position] * scale + offset``.

    A lane's numbers are its marks, the labels for those, the five that are named below, and a zero.
    """

    position: int
    scale: int = 1
    offset: int = 0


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


Table = tuple[RuleTemplate, ...]


def fixed(value: int) -> Blank:
    return Blank(-1, 0, value)


def later_rule(ethertype: int | None, *actions: ActionTemplate) -> RuleTemplate:
    return RuleTemplate(PRIORITY + (ethertype is not None), None, ethertype, None, actions)
