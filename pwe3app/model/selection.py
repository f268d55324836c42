"""Which frames of a port belong to a service's end, and the one check of who may share a port.

Two ends conflict if a frame could belong to both. The protocol of a service plays no part: an end
that takes VLAN 7 for IP still keeps everyone else off VLAN 7.
"""

from collections.abc import Hashable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from pwe3app.model.typed.number_set import NumberSet

Place = TypeVar("Place", bound=Hashable)
Holder = TypeVar("Holder", bound=Hashable)

VLAN_IDS = range(1, 4095)
NO_VLAN = 0
"""Stands for untagged frames, and for those whose tag has only a priority."""

_Slot = tuple[int | None, Hashable]
"""An outer VLAN and a part of its frames. None stands for all VLANs, or for all parts."""


class HandOff(NamedTuple):
    """What was agreed with the router that closes a pseudowire for us."""

    label_in: int
    label_out: int
    next_hop: int


class Selection(NamedTuple):
    """With nothing set, it is the whole port."""

    vlan: int | None = None
    inner_vlan: int | None = None
    vlans: NumberSet | None = None
    """Several outer VLANs, in place of ``vlan``."""
    hand_off: HandOff | None = None

    @property
    def delimiters(self) -> tuple[int, ...]:
        """The tags that only name the service at this port, outermost first."""
        return tuple(filter(None, (self.vlan, self.inner_vlan)))

    def describe(self, port: str) -> str:
        if self.hand_off is not None:
            labels = f"label {self.hand_off.label_in} in and {self.hand_off.label_out} out"
            return f"the hand-off with {labels} on {port}"
        if self.vlans is not None:
            return f"the set of VLANs {self.vlans} on {port}"
        if self.vlan == NO_VLAN:
            return f"untagged traffic on {port}"
        if self.inner_vlan is not None:
            return f"inner VLAN {self.inner_vlan} of VLAN {self.vlan} on {port}"
        return port if self.vlan is None else f"VLAN {self.vlan} on {port}"

    def slots(self) -> list[_Slot]:
        if self.hand_off is not None:
            # Two services that sent one label to one router would mix there.
            label_in, *sent = self.hand_off
            return [(NO_VLAN, label_in), (NO_VLAN, tuple(sent))]
        if self.vlans is not None:
            return [(vlan, None) for vlan in self.vlans]
        return [(self.vlan, self.inner_vlan)]


WHOLE_PORT = Selection()


class EndTable(Generic[Place, Holder]):
    """Who uses which frames of which port."""

    def __init__(self) -> None:
        self._held: dict[Place, dict[int | None, dict[Hashable, list[tuple[Selection, Holder]]]]]
        self._held = {}

    def add(self, ends: Iterable[tuple[Place, Selection]], holder: Holder) -> None:
        for place, selection in ends:
            by_vlan = self._held.setdefault(place, {})
            for vlan, part in selection.slots():
                by_vlan.setdefault(vlan, {}).setdefault(part, []).append((selection, holder))

    def remove(self, ends: Iterable[tuple[Place, Selection]], holder: Holder) -> None:
        for place, selection in ends:
            by_vlan = self._held[place]
            for vlan, part in selection.slots():
                parts = by_vlan[vlan]
                parts[part].remove((selection, holder))
                if not parts[part]:
                    del parts[part]
                if not parts:
                    del by_vlan[vlan]

    def overlapping(
        self, ends: Iterable[tuple[Place, Selection]]
    ) -> Iterator[tuple[Place, Selection, Holder]]:
        """What is held of these ends, and by whom. A holder may come more than once."""
        for place, selection in ends:
            by_vlan = self._held.get(place, {})
            for vlan, part in selection.slots() if by_vlan else ():
                for held_vlan in by_vlan if vlan is None else (None, vlan):
                    parts = by_vlan.get(held_vlan, {})
                    for held_part in parts if part is None else (None, part):
                        for held, holder in parts.get(held_part, ()):
                            yield place, held, holder
