"""What a stretch of path does to the outer layers of a stack, whatever lies beneath them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from math import inf
from typing import NamedTuple

from pwe3app.model.framing import can_change_labels, header_bytes, label_limit
from pwe3app.model.functions import Function, Kind, Stack
from pwe3app.model.network import Link, Network, Profile, Switch, Wire
from pwe3app.model.summary import Clearance, Room
from pwe3app.paths.automaton.clearance import counted_from_below, covers


class Effect(NamedTuple):
    takes: Stack
    """The layers that the stretch has looked at, as they were when it began."""
    gives: Stack
    clearance: Clearance


class Hop(NamedTuple):
    """A function and the link after it, as far as they bear on an effect."""

    function: Function
    profile: Profile
    max_labels: int
    mtu: float = inf
    is_tunnel: bool = False

    @classmethod
    def over(cls, network: Network, switch: Switch, function: Function, link: Link | None) -> "Hop":
        if link is None:
            return cls(function, switch.profile, label_limit(switch))
        labels = min(label_limit(network.switches[end.node]) for end in link.ends)
        mtu = inf if link.mtu is None else link.mtu
        return cls(function, switch.profile, labels, mtu, link.underlay is not None)


class Effects:
    """Numbers the effects that a search meets, and knows which can stand in for which.

    One effect *serves for* another if it does the same with no less room, perhaps without looking
    as deep: passing a label serves for closing its tunnel and opening it again. That can only be
    within a *family*, whose effects do the same to their outermost layers.
    """

    def __init__(self, wires: Mapping[str, Wire], max_depth: int) -> None:
        self.by_number: list[Effect] = []
        self.family: list[int] = []
        self.bit: list[int] = []
        """Each effect's own, within its family."""
        self.served_by: list[int] = []
        """The bits of those that serve for each effect, itself included."""
        self.went_too_deep = False
        self._labels = {name for name, wire in wires.items() if wire is Wire.MPLS}
        self._max_depth = max_depth
        self._numbers: dict[Effect, int] = {}
        self._alike: dict[tuple[Stack, Stack], list[int]] = defaultdict(list)
        self._deeper: dict[tuple[Stack, Stack], list[tuple[int, Stack]]] = defaultdict(list)
        """The effects that end in these layers, each with the layers that it has beneath them."""
        # The same few clearances and stacks come up again and again.
        self._narrowed = cache(self._narrow)
        self._covers = cache(self._cover)

    def start(self, protocol: str, switch: Switch) -> int:
        """Of a packet that has just arrived at the switch."""
        most = label_limit(switch)
        clearance = Clearance(1, Room(most), Room(most - (protocol in self._labels)))
        return self._number(Effect((protocol,), (protocol,), clearance))

    def after(self, number: int, hop: Hop) -> int | None:
        """None if the hop's function does not fit, or the stack would be too deep."""
        takes, before, clearance = self.by_number[number]
        function = hop.function
        if function.kind is Kind.DECAP and len(before) == 1:
            takes, before = (function.gives, *takes), (function.gives, *before)
            clearance = counted_from_below(clearance, function.gives in self._labels)
        gives = function.apply(before)
        if gives is None:
            return None
        if max(clearance.depth, len(gives)) > self._max_depth:
            self.went_too_deep = True
            return None
        return self._number(Effect(takes, gives, self._narrowed(clearance, hop, before, gives)))

    def serves_for(self, one: Effect, other: Effect) -> bool:
        beneath = other.takes[: -len(one.takes)]
        is_alike = (beneath + one.takes, beneath + one.gives) == (other.takes, other.gives)
        return is_alike and self._covers(one.clearance, beneath, other.clearance)

    def _cover(self, clearance: Clearance, beneath: Stack, other: Clearance) -> bool:
        for protocol in reversed(beneath):
            clearance = counted_from_below(clearance, protocol in self._labels)
        return covers(clearance, other)

    def _narrow(self, clearance: Clearance, hop: Hop, before: Stack, after: Stack) -> Clearance:
        bare = self._room_after(clearance.bare, hop, before[1:], after[1:])
        wrapped = self._room_after(clearance.wrapped, hop, before, after)
        return Clearance(max(clearance.depth, len(after)), bare, wrapped)

    def _room_after(self, room: Room, hop: Hop, before: Stack, after: Stack) -> Room:
        """``before`` and ``after`` are layers only, without the client."""
        had, labels = (sum(each in self._labels for each in layers) for layers in (before, after))
        switch = Switch("", profile=hop.profile)
        inside = after[:-1] if hop.is_tunnel else after  # The MTU has made room for its IP header.
        sent = {"layers": len(inside), "labels": sum(each in self._labels for each in inside)}
        is_bare = hop.is_tunnel and not inside
        here = (
            max(hop.max_labels - labels, -1),
            hop.mtu - (0 if is_bare else header_bytes(frames=True, **sent)),
            hop.mtu - (0 if is_bare else header_bytes(frames=False, **sent)),
            can_change_labels(switch, frames=True, before=had, after=labels),
        )
        return Room._make(map(min, room, here))

    def _number(self, effect: Effect) -> int:
        number = self._numbers.setdefault(effect, len(self.by_number))
        if number < len(self.by_number):
            return number
        takes, gives, clearance = effect
        parts = list(_outer_parts(takes, gives))
        relatives = self._deeper[parts[-1]]
        bit = served_by = 1 << len(relatives)
        self.family.append(relatives[0][0] if relatives else number)
        for other, beneath in self._deeper[takes, gives]:
            if self._covers(clearance, beneath, self.by_number[other].clearance):
                self.served_by[other] |= bit
        for level, part in enumerate(parts):
            for other in self._alike[part]:
                if self._covers(self.by_number[other].clearance, takes[:level], clearance):
                    served_by |= self.bit[other]
            self._deeper[part].append((number, takes[:level]))
        self._alike[takes, gives].append(number)
        self.by_number.append(effect)
        self.bit.append(bit)
        self.served_by.append(served_by)
        return number


def _outer_parts(takes: Stack, gives: Stack) -> Iterator[tuple[Stack, Stack]]:
    """The two stacks, and then without one more inner layer that they share each time."""
    yield takes, gives
    while len(takes) > 1 and len(gives) > 1 and takes[0] == gives[0]:
        takes, gives = takes[1:], gives[1:]
        yield takes, gives
