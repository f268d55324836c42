"""The real headers that a stack has on a link between two domains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

COVERED_TAG, COVERED_LABEL = 1, 16
"""Only the outermost header of a frame has an agreed number. The others have these."""


@dataclass(frozen=True, slots=True)
class Layer:
    """One tag or label. The first label over an Ethernet client is a pseudowire."""

    form: Literal["vlan", "qinq", "label", "pseudowire"]
    level: int
    """Its place in the stack, where the client has 0. A bare client has a tag with that level."""
    stows_tags: bool = False
    """Of a pseudowire whose destination address holds the customer's tags."""
    is_absent: bool = False
    """Of a tag that was taken off, and is to be put back when it comes to the top."""

    @property
    def is_tag(self) -> bool:
        return self.form in ("vlan", "qinq")

    @property
    def wire(self) -> str:
        return self.form if self.is_tag else "mpls"


Wrapping = tuple[Layer, ...]
"""Outermost first."""

_BARE: Wrapping = (Layer("vlan", 0),)


def usual_wrapping(wires: Sequence[str], *, frames: bool) -> Wrapping:
    """For layers on these wires, innermost first, if no switch had to clear a tag."""
    layers: list[Layer] = []
    for level, wire in enumerate(wires, 1):
        if wire != "mpls":
            layers.insert(0, Layer("vlan" if wire == "vlan" else "qinq", level))
        elif frames and all(each.is_tag for each in layers):
            layers.insert(0, Layer("pseudowire", level))
        else:
            layers.insert(int(bool(layers) and layers[0].is_tag), Layer("label", level))
    return tuple(layers) or _BARE


def wires_of(wrapping: Wrapping) -> list[str]:
    return [each.wire for each in sorted(wrapping, key=lambda x: x.level) if each.level]


def is_possible(wrapping: Wrapping, *, frames: bool) -> bool:
    """Whether switches could have made it. Rules for any other would pop the wrong header."""
    usual = usual_wrapping(wires_of(wrapping), frames=frames)
    if sorted((x.level, x.form) for x in wrapping) != sorted((x.level, x.form) for x in usual):
        return False
    left = list(wrapping)
    while left:
        at = left.index(top := max(left, key=lambda each: each.level))
        if at > (top.form == "label" and left[0].is_tag):
            return False
        del left[at]
    return not wrapping[0].is_absent and all(
        (x.is_tag or not x.is_absent) and (x.form == "pseudowire" or not x.stows_tags)
        for x in wrapping
    )


def width_of(wrapping: Wrapping, *, frames: bool) -> int:
    """How many numbers its mark stands for. A label on IP has one for IPv4, IPv6 and ARP each."""
    present = [each for each in wrapping if not each.is_absent]
    return 1 if frames or present[1:] or present[0].is_tag else 3
