"""The constraints that depend on the stack: its depth, label limits, profiles and MTU."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal, NamedTuple

from pwe3app.model.framing import can_change_labels, header_bytes, label_limit
from pwe3app.model.network import Network, Wire
from pwe3app.model.summary import Offer
from pwe3app.paths.automaton.clearance import room_over
from pwe3app.paths.automaton.pushdown import Automaton, Transition

SwitchLimit = Literal["labels", "profile", "mtu"]
"""What ``installable`` stands for."""


class Shape(NamedTuple):
    """All that the limits ask of the protocols buried beneath the outermost one."""

    height: int
    labels: int
    """The client at the bottom is never a label."""


BARE = Shape(0, 0)

_BEYOND_ANY_ROOM = 2**14
"""So many layers pass the largest MTU and the largest label limit that an offer can have."""


class Breach(NamedTuple):
    limit: SwitchLimit | Literal["max_depth", "tunnel"]
    where: str
    """The switch, link or foreign domain that sets the limit."""
    needed: int
    allowed: int
    is_foreign: bool = False


@dataclass(slots=True)
class Limits:
    network: Network
    automaton: Automaton
    max_depth: int | None
    labels: bool
    profiles: bool
    mtu: int | None
    customer_tag_bytes: int
    frames: bool
    is_transport: bool = False
    floor: Shape = BARE
    """The sealed layers, which lie beneath every stack of the search."""

    def seal(self, protocols: Sequence[str]) -> None:
        labels = sum(self._is_label(each, height) for height, each in enumerate(protocols))
        self.floor = Shape(len(protocols), labels)

    def shape_of(self, stack: Iterable[int]) -> Shape:
        return reduce(self.bury, stack, self.floor)

    def bury(self, shape: Shape, symbol: int) -> Shape:
        """The shape after this symbol is pushed, or popped if it is negative."""
        height, labels = shape
        if symbol > 0:
            return Shape(height + 1, labels + self._is_label(self.automaton.buried[symbol], height))
        if symbol < 0:
            protocol = self.automaton.buried[-symbol]
            return Shape(height - 1, labels - self._is_label(protocol, height - 1))
        return shape

    def breach(self, before: Shape, transition: Transition) -> Breach | None:
        """The limit that the transition breaks when it is taken with this stack, if any."""
        if transition.offer:
            return self._breach_of_offer(before, transition.offer)
        after = self.bury(before, transition.symbol)
        labels = self._labels_on(after, transition.gives)
        link, switches = transition.link, self.network.switches
        if self.max_depth is not None and after.height >= self.max_depth:
            return Breach("max_depth", transition.node, after.height + 1, self.max_depth)
        if self.is_transport and self._bares_a_rider(before, after, transition):
            return Breach("tunnel", transition.node, 1, 0)
        if transition.function and (self.profiles or self.labels):
            had = self._labels_on(before, transition.function.takes)
            switch = switches[transition.node]
            able = can_change_labels(switch, frames=self.frames, before=had, after=labels)
            if self.profiles and not able:
                return Breach("profile", switch.name, labels, had)
            # Also at an end of the path, where no link brings the labels or takes them away.
            if self.labels and (most := max(had, labels)) > (allowed := label_limit(switch)):
                return Breach("labels", switch.name, most, allowed)
        if link is None:
            return None
        between_switches = self.network.joins_switches(link)
        if self.labels and labels and between_switches:
            peer = switches[link.end_opposite(transition.node).node]
            if labels > (allowed := label_limit(peer)):
                return Breach("labels", peer.name, labels, allowed)
        if self.mtu is not None and link.mtu is not None:
            size = self.mtu
            if link.underlay:
                size += self._overhead_in_a_tunnel(after)
            elif between_switches:
                size += self._overhead(after.height, labels)
            if size > link.mtu:
                return Breach("mtu", link.name, size, link.mtu)
        return None

    def breaches(self, stack: Iterable[int], run: Iterable[int]) -> Iterator[Breach]:
        shape = self.shape_of(stack)
        for number in run:
            transition = self.automaton.transitions[number]
            if breach := self.breach(shape, transition):
                yield breach
            shape = self.bury(shape, transition.symbol)

    def may_bite(self, before: Shape) -> bool:
        """False if no switch or link of the network refuses a transition from this stack."""
        if self.network.summaries or (self.is_transport and before.height < 2):
            return True
        extremes = self.automaton.extremes
        layers = before.height + 1
        labels = min(before.labels + 2, layers) + self.is_transport
        if self.profiles and self.frames and extremes.standard_actions_only:
            return True
        if self.labels and labels > extremes.labels[0]:
            return True
        if self.mtu is None or extremes.mtu is None:
            return False
        return self.mtu + self._overhead(layers, labels) > extremes.mtu[0]

    def treats_alike_above(self, height: int) -> bool:
        """Whether a search loses nothing by counting layers and labels only up to this height."""
        extremes = self.automaton.extremes
        if self.max_depth is not None:
            return height >= self.max_depth
        if self.network.summaries and height < _BEYOND_ANY_ROOM:
            return False
        if self.labels and height <= extremes.labels[1] + 1:
            return False
        if self.mtu is None or extremes.mtu is None:
            return True
        return self.mtu + self._overhead(height - 1, 0) > extremes.mtu[1]

    def _breach_of_offer(self, beneath: Shape, offer: Offer) -> Breach | None:
        depth, room = beneath.height + offer.clearance.depth, room_over(offer.clearance, *beneath)
        if self.max_depth is not None and depth > self.max_depth:
            return Breach("max_depth", offer.domain, depth, self.max_depth, True)
        if self.profiles and self.frames and not room.carries_frames:
            return Breach("profile", offer.domain, 1, 0, True)
        if self.labels and room.labels < 0:
            return Breach("labels", offer.domain, 1, 0, True)
        if self.mtu is not None:
            size = self.mtu + self.customer_tag_bytes
            if size > (allowed := room.frame_mtu if self.frames else room.packet_mtu):
                return Breach("mtu", offer.domain, size, int(allowed), True)
        return None

    def _labels_on(self, buried: Shape, outermost: str) -> int:
        riders = self.is_transport and buried.height > 0
        return buried.labels + self._is_label(outermost, buried.height) + riders

    def _bares_a_rider(self, before: Shape, after: Shape, transition: Transition) -> bool:
        if before.height == 0:
            return not self._is_label(transition.gives, after.height)
        takes = transition.function.takes if transition.function else ""
        return after.height == 0 and not (transition.link is None and self._is_label(takes, 1))

    def _is_label(self, protocol: str, height: int) -> bool:
        return height > 0 and self.network.protocols[protocol] is Wire.MPLS

    def _overhead_in_a_tunnel(self, buried: Shape) -> int:
        """The link's MTU has made room for the outermost layer already."""
        layers = buried.height - 1 + self.is_transport
        labels = buried.labels + self.is_transport
        return (
            self._overhead(layers - self.is_transport, labels)
            if layers > 0
            else self.customer_tag_bytes
        )

    def _overhead(self, layers: int, labels: int) -> int:
        headers = header_bytes(frames=self.frames, layers=layers + self.is_transport, labels=labels)
        return self.customer_tag_bytes + headers
