"""All that a lane's rules depend on, apart from numbers."""

from enum import IntEnum, auto
from typing import NamedTuple

from pwe3app.forwarding.wire import Move, Rewrite, rewrites
from pwe3app.model.selection import NO_VLAN, Selection


class EndKind(IntEnum):
    PORT = auto()
    UNTAGGED = auto()
    VLAN = auto()
    TWO_TAGS = auto()
    VLAN_SET = auto()
    HAND_OFF = auto()

    @staticmethod
    def of(end: Selection) -> "EndKind":
        if end.vlan is None:
            if end.hand_off is not None:
                return EndKind.HAND_OFF
            return EndKind.PORT if end.vlans is None else EndKind.VLAN_SET
        if end.vlan == NO_VLAN:
            return EndKind.UNTAGGED
        return EndKind.VLAN if end.inner_vlan is None else EndKind.TWO_TAGS

    @property
    def tags(self) -> int:
        """How many tags name the service at such an end."""
        return _TAGS.get(self, 0)


_TAGS = {EndKind.VLAN: 1, EndKind.VLAN_SET: 1, EndKind.TWO_TAGS: 2}


def carries_vlan(entry: EndKind, exit: EndKind, *, frames: bool) -> bool:
    """Whether the exit's innermost tag is on the frame all the way, so that priority survives."""
    return frames and exit.tags > 0 and (entry.tags > 0 or entry is EndKind.UNTAGGED)


class Shape(NamedTuple):
    moves: tuple[Move, ...]
    frames: bool
    entry: EndKind
    exit: EndKind
    keeps_vlan_id: bool
    has_own_source: bool

    @property
    def carries_vlan(self) -> bool:
        return carries_vlan(self.entry, self.exit, frames=self.frames)

    @property
    def takes_tagged(self) -> bool:
        """Whether it carries frames that have a tag of their own, beyond those of its entry."""
        return self.frames and EndKind.UNTAGGED not in (self.entry, self.exit)

    @property
    def tags_pushed_at_exit(self) -> int:
        return self.exit.tags - self.carries_vlan

    def rewrites(self) -> tuple[Rewrite, ...]:
        taken_over = self.entry is EndKind.HAND_OFF
        return tuple(rewrites(self.moves, frames=self.frames, taken_over=taken_over))
