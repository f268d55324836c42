"""The one check of who may share a port.

Two ends conflict if a frame could belong to both. The protocol of a service plays no part: an end
that takes VLAN 7 for IP still keeps everyone else off VLAN 7.
"""

from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Generic, TypeVar

from pwe3app.model.selection import Selection
from pwe3app.model.typed.number_set import NumberSet

Place = TypeVar("Place", bound=Hashable)
Holder = TypeVar("Holder", bound=Hashable)
_Held = tuple[tuple[Selection, Holder], ...]

_SEVERAL = None
"""In place of a VLAN, for ends that have many. Their part is then the bits of those VLANs."""
_WHOLE = None
"""In place of a part, for an end that has all of its VLAN."""


class EndTable(Generic[Place, Holder]):
    """Who uses which frames of which port."""

    def __init__(self) -> None:
        self._held: dict[Place, dict[int | None, dict[Hashable, _Held[Holder]]]]
        self._held = {}

    def add(self, ends: Iterable[tuple[Place, Selection]], holder: Holder) -> None:
        for place, selection in ends:
            vlan, parts = _slots_of(selection)
            by_part = self._held.setdefault(place, {}).setdefault(vlan, {})
            for part in parts:
                by_part[part] = (*by_part.get(part, ()), (selection, holder))

    def remove(self, ends: Iterable[tuple[Place, Selection]], holder: Holder) -> None:
        for place, selection in ends:
            vlan, parts = _slots_of(selection)
            by_part = self._held[place][vlan]
            for part in parts:
                at = (held := by_part[part]).index((selection, holder))
                by_part[part] = held[:at] + held[at + 1 :]
                if not by_part[part]:
                    del by_part[part]
            if not by_part:
                del self._held[place][vlan]
            if not self._held[place]:
                del self._held[place]

    def overlapping(
        self, ends: Iterable[tuple[Place, Selection]]
    ) -> Iterator[tuple[Place, Selection, Holder]]:
        """What is held of these ends, and by whom. A holder may come more than once."""
        for place, selection in ends:
            by_vlan, outer = self._held.get(place, {}), selection.outer
            if isinstance(outer, int):
                by_part, parts = by_vlan.get(outer, {}), selection.parts
                found = (
                    [by_part.get(x, ()) for x in (_WHOLE, *parts)] if parts else by_part.values()
                )
                bits = 1 << outer
            else:
                bits = _bits_of(outer)
                singly = (by_vlan[x] for x in by_vlan if x is not _SEVERAL and bits >> x & 1)
                found = [held for by_part in singly for held in by_part.values()]
            sets = by_vlan.get(_SEVERAL, {}).items()
            in_sets = (held for theirs, held in sets if isinstance(theirs, int) and theirs & bits)
            for held, holder in chain.from_iterable(chain(in_sets, found)):
                yield place, held, holder


def _slots_of(selection: Selection) -> tuple[int | None, tuple[Hashable, ...]]:
    outer = selection.outer
    if isinstance(outer, int):
        return outer, selection.parts or (_WHOLE,)
    return _SEVERAL, (_bits_of(outer),)


@lru_cache(maxsize=256)
def _bits_of(vlans: NumberSet) -> int:
    return sum((1 << each.stop) - (1 << each.start) for each in vlans.ranges)
