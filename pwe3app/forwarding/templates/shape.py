"""All that a lane's rules depend on, apart from numbers."""

from typing import NamedTuple

from pwe3app.forwarding.wire import Move, Rewrite, rewrites
from pwe3app.model.selection import EndKind


def carries_vlan(entry: EndKind, exit: EndKind, *, frames: bool) -> bool:
    """Whether the exit's innermost tag is on the frame all the way, so that priority survives."""
    return frames and exit.tags > 0 and (entry.tags > 0 or not entry.hides_tags)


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
        return self.frames and self.entry.hides_tags and self.exit.hides_tags

    @property
    def tags_pushed_at_exit(self) -> int:
        return 0 if self.exit.border else self.exit.tags - self.carries_vlan

    def rewrites(self) -> tuple[Rewrite, ...]:
        taken_over = self.entry.hands_off or self.entry.is_inner
        arrival = self.entry.border.wrapping_in if self.entry.border else ()
        ends = {"taken_over": taken_over, "goes_on": bool(self.exit.border)}
        ends["tunnelled"] = self.entry.is_tunnel
        return tuple(rewrites(self.moves, frames=self.frames, arrival=arrival, **ends))
