"""The kinds of end: which frames of a port are an end's own, and how they look there.

A kind is one class. The rules, the probes, the claims and the store go by what that class says,
and none of them asks which kind it is.
"""

import struct
from collections.abc import Hashable
from dataclasses import asdict, astuple, dataclass
from functools import lru_cache
from ipaddress import ip_address
from typing import ClassVar, NamedTuple

from pwe3app.model.functions import Stack, carries_frames
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.underlay import CARRIED, TunnelPort
from pwe3app.model.wrapping import COVERED_TAG, Layer, Wrapping, width_of

VLAN_IDS = range(1, 4095)
NO_VLAN = 0
"""Stands for untagged frames, and for those whose tag has only a priority."""
HAND_OFF_ADDRESS = 0x02_50_33_00_00_08
"""The source of what we send at a hand-off, and so where the other router sends to."""

END_SLOTS, PAIR_SLOTS = range(0x80, 0xC0), range(0xC0, 0x100)
"""The ports of a LAN's bridge: one for each end, and one towards each other bridge."""

_ALL_VLANS = NumberSet((range(4096),))
_TAG_TYPE, _MPLS_TYPE = 0x8100, 0x8847


class BorderKind(NamedTuple):
    stack_in: Stack
    stack_out: Stack
    wrapping_in: Wrapping
    wrapping_out: Wrapping
    sealed_layers: int


class EndKind(NamedTuple):
    """What the form of an end's rules depends on."""

    tags: int
    layers: tuple[str, ...]
    hides_tags: bool
    is_inner: bool
    border: BorderKind | None = None
    """At a border, the other fields tell of the customer's end that lies beyond it."""
    is_bridge: bool = False

    @property
    def is_tunnel(self) -> bool:
        """Whether its outer layer is real IP, which the port itself takes off and puts on."""
        return self.layers == (CARRIED,)

    @property
    def hands_off(self) -> bool:
        return bool(self.layers) and not self.is_tunnel


@dataclass(frozen=True, slots=True)
class Selection:
    """Rules are worked out once for each ``kind``, and filled in with an end's numbers."""

    tags: ClassVar[int] = 0
    """How many tags name the service. They come off on the way in, and go on on the way out."""
    layers: ClassVar[tuple[str, ...]] = ()
    """The protocols that are round the client at this end, and stay on for the path."""
    hides_tags: ClassVar[bool] = True
    """False where a tag of the customer's own would make a frame another end's."""
    is_inner: ClassVar[bool] = False
    """True inside a switch, where frames come and go under a label that is not ours to touch."""
    ethernet_only: ClassVar[str | None] = None
    """What to call an end that an IP service cannot have."""
    kind: ClassVar[EndKind]

    def __init_subclass__(cls) -> None:
        if "kind" not in vars(cls):
            cls.kind = EndKind(cls.tags, cls.layers, cls.hides_tags, cls.is_inner)

    @property
    def outer(self) -> int | NumberSet:
        """The outer VLAN of its frames, or all that they may have."""
        return NO_VLAN

    @property
    def parts(self) -> tuple[Hashable, ...]:
        """What tells it from other ends in that VLAN. With nothing, it has the whole VLAN."""
        return ()

    @property
    def delimiters(self) -> tuple[int, ...]:
        """The IDs of the tags that only name the service at this port, outermost first."""
        return ()

    @property
    def number_in(self) -> int:
        """The innermost tag or label by which its frames are matched."""
        return self.delimiters[-1] if self.delimiters else 0

    @property
    def numbers_out(self) -> tuple[int, int, int]:
        """What leaving frames get: the innermost tag or label, an outer tag, and a destination."""
        return self.number_in, self.delimiters[0] if self.delimiters else 0, 0

    @property
    def border_marks(self) -> tuple[int, int]:
        """Those of arriving and of leaving frames."""
        return 0, 0

    @property
    def claims(self) -> tuple["Selection", ...]:
        """What it keeps from other ends on its port."""
        return (self,)

    @property
    def outline(self) -> "Selection":
        """All that other domains need to know of it."""
        return self

    @property
    def stored(self) -> object:
        """As JSON. ``selection_from`` reads it."""
        return self.outer

    def on_port(self, port: int) -> int:
        """The number by which lanes know its frames' port."""
        return port

    @property
    def key(self) -> int:
        """Its frames' VNI, if they come by a tunnel."""
        return 0

    def describe(self, port: str) -> str:
        raise NotImplementedError

    def misfit_with(self, far: "Selection") -> str | None:
        """Why no service can join it to that end."""
        return None

    def dressed(self, frame: bytes, *, leaving: bool = False) -> bytes:
        """An untagged frame as it looks at this end: on its way in, or on its way out."""
        return _tagged(frame, self.delimiters)


@dataclass(frozen=True, slots=True)
class WholePort(Selection):
    outer = _ALL_VLANS
    stored = None

    def describe(self, port: str) -> str:
        return port


@dataclass(frozen=True, slots=True)
class Untagged(Selection):
    hides_tags = False

    def describe(self, port: str) -> str:
        return f"untagged traffic on {port}"


@dataclass(frozen=True, slots=True)
class Vlan(Selection):
    vlan: int
    tags = 1

    @property
    def outer(self) -> int:
        return self.vlan

    @property
    def delimiters(self) -> tuple[int, ...]:
        return (self.vlan,)

    @property
    def outline(self) -> Selection:
        return selection_from([COVERED_TAG] * 2 if self.tags == 2 else COVERED_TAG)

    def describe(self, port: str) -> str:
        return f"VLAN {self.vlan} on {port}"


@dataclass(frozen=True, slots=True)
class TwoTags(Vlan):
    inner_vlan: int
    tags = 2

    @property
    def parts(self) -> tuple[Hashable, ...]:
        return (self.inner_vlan,)

    @property
    def delimiters(self) -> tuple[int, ...]:
        return self.vlan, self.inner_vlan

    @property
    def stored(self) -> object:
        return self.delimiters

    def describe(self, port: str) -> str:
        return f"inner VLAN {self.inner_vlan} of VLAN {self.vlan} on {port}"


@dataclass(frozen=True, slots=True)
class VlanSet(Selection):
    vlans: NumberSet
    tags = 1
    ethernet_only = "a set of VLANs"

    @property
    def outer(self) -> NumberSet:
        return self.vlans

    @property
    def stored(self) -> object:
        return str(self.vlans)

    def describe(self, port: str) -> str:
        return f"the set of VLANs {self.vlans} on {port}"

    def misfit_with(self, far: Selection) -> str | None:
        rule = "a set of VLANs keeps its tags, so the other end needs the same set"
        return None if far.outline == self else f"{rule}: '{self.vlans}'"

    def dressed(self, frame: bytes, *, leaving: bool = False) -> bytes:
        return _tagged(frame, (self.vlans.ranges[0].start,))


@dataclass(frozen=True, slots=True)
class _ClosedElsewhere(Selection):
    """Somebody else's device takes our outer header off, and has all that is inside."""

    @property
    def outline(self) -> Selection:
        return WHOLE_PORT

    @property
    def stored(self) -> object:
        return asdict(self)


@dataclass(frozen=True, slots=True)
class HandOff(_ClosedElsewhere):
    """Another operator's router closes the pseudowire. This is what was agreed with it."""

    label_in: int
    label_out: int
    next_hop: int
    layers = ("mpls",)
    ethernet_only = "a hand-off"

    @property
    def parts(self) -> tuple[Hashable, ...]:
        """Two services that sent one label to one router would mix there."""
        return self.label_in, (self.label_out, self.next_hop)

    @property
    def number_in(self) -> int:
        return self.label_in

    @property
    def numbers_out(self) -> tuple[int, int, int]:
        return self.label_out, 0, self.next_hop

    def describe(self, port: str) -> str:
        return f"the hand-off with label {self.label_in} in and {self.label_out} out on {port}"

    def dressed(self, frame: bytes, *, leaving: bool = False) -> bytes:
        ours = HAND_OFF_ADDRESS.to_bytes(6)
        addresses = self.next_hop.to_bytes(6) + ours if leaving else ours + frame[6:12]
        label = self.label_out if leaving else self.label_in
        return addresses + _labelled(label) + frame


@dataclass(frozen=True, slots=True)
class Vxlan(_ClosedElsewhere):
    """Somebody else's VXLAN device closes the tunnel."""

    remote: str
    vni: int
    layers = (CARRIED,)
    ethernet_only = "a VXLAN end"

    @property
    def parts(self) -> tuple[Hashable, ...]:
        return ((self.remote, self.vni),)

    def on_port(self, port: int) -> int:
        return TunnelPort(port, ip_address(self.remote)).number

    @property
    def key(self) -> int:
        return self.vni

    def describe(self, port: str) -> str:
        return f"VNI {self.vni} from {self.remote} on {port}"


@dataclass(frozen=True, slots=True)
class Inside(Selection):
    """Where a shared transport takes its riders' frames in and hands them out."""

    transport: int
    wrapping: int
    """The most bytes between a rider's label and its payload."""
    label: int = 16
    """That of its probes. By default one that no rider has."""
    hides_tags = False
    is_inner = True

    @property
    def number_in(self) -> int:
        return self.label

    @property
    def stored(self) -> object:
        return {"transport": self.transport, "wrapping": self.wrapping}

    def describe(self, port: str) -> str:
        return port

    def dressed(self, frame: bytes, *, leaving: bool = False) -> bytes:
        return frame[:12] + _labelled(self.label) + bytes(self.wrapping) + frame[14:]


@dataclass(frozen=True, slots=True)
class BridgePort(Selection):
    """Where a LAN's bridge takes frames in and hands them out, with only the customer's tags."""

    lan: int
    slot: int
    mac_limit: int = 0
    mac_age_s: int = 0
    flood_mbps: float | None = None
    """These three only an end's port has."""
    outer = _ALL_VLANS
    kind = EndKind(0, (), hides_tags=True, is_inner=False, is_bridge=True)

    @property
    def is_an_end(self) -> bool:
        return self.slot in END_SLOTS

    @property
    def claims(self) -> tuple[Selection, ...]:
        return (WHOLE_PORT,)

    @property
    def stored(self) -> object:
        return {"bridge": (self.lan, self.slot, self.mac_limit, self.mac_age_s, self.flood_mbps)}

    def describe(self, port: str) -> str:
        return port


@dataclass(frozen=True, slots=True)
class BorderMark(Selection):
    """One tag or label on a link to another domain, in one direction."""

    number: int
    is_tag: bool
    is_sent: bool

    @property
    def outer(self) -> int:
        return self.number if self.is_tag else NO_VLAN

    @property
    def parts(self) -> tuple[Hashable, ...]:
        return (("sent", self.number) if self.is_sent else self.number,)

    def describe(self, port: str) -> str:
        what = f"{'VLAN' if self.is_tag else 'label'} {self.number}"
        return f"{what} {'out of' if self.is_sent else 'into'} {port}"


@dataclass(frozen=True, slots=True)
class Border(Selection):
    """Where a service goes on into another domain, under a stack of agreed headers.

    What is not agreed yet is empty or 0.
    """

    stack_in: Stack
    stack_out: Stack
    wrapping_in: Wrapping
    wrapping_out: Wrapping
    sealed_layers: int
    """How many of the innermost protocols no switch of ours is to uncover."""
    mark_in: int
    mark_out: int
    beyond: Selection
    """The outline of the customer's end on that side."""

    @property
    def kind(self) -> EndKind:  # type: ignore[override]
        stacks, wrappings = (self.stack_in, self.stack_out), (self.wrapping_in, self.wrapping_out)
        return self.beyond.kind._replace(border=BorderKind(*stacks, *wrappings, self.sealed_layers))

    @property
    def delimiters(self) -> tuple[int, ...]:
        return self.beyond.delimiters

    @property
    def border_marks(self) -> tuple[int, int]:
        return self.mark_in, self.mark_out

    @property
    def claims(self) -> tuple[Selection, ...]:
        ways = (self.wrapping_in, self.mark_in, False), (self.wrapping_out, self.mark_out, True)
        return tuple(
            BorderMark(mark + offset, wrapping[0].is_tag, is_sent)
            for wrapping, mark, is_sent in ways
            if mark
            for offset in range(width_of(wrapping, frames=carries_frames(self.stack_in[0])))
        )

    @property
    def outline(self) -> Selection:
        return self.beyond

    @property
    def stored(self) -> object:
        return {"border": astuple(self)[:-1], "beyond": self.beyond.stored}

    def describe(self, port: str) -> str:
        return f"the border at {port}"

    def misfit_with(self, far: Selection) -> str | None:
        return self.beyond.misfit_with(far)


WHOLE_PORT, UNTAGGED_FRAMES = WholePort(), Untagged()


def selection_from(stored: object) -> Selection:
    match stored:
        case None:
            return WHOLE_PORT
        case int():
            return Vlan(stored) if stored else UNTAGGED_FRAMES
        case [int(outer), int(inner)]:
            return TwoTags(outer, inner)
        case str():
            return _vlan_set(stored)
        case {"transport": int(transport), "wrapping": int(wrapping)}:
            return Inside(transport, wrapping)
        case {"border": [stack_in, stack_out, arriving, leaving, *numbers], "beyond": beyond}:
            one, other = (tuple(Layer(*each) for each in x) for x in (arriving, leaving))
            sealed, mark_in, mark_out = numbers
            stacks = tuple(stack_in), tuple(stack_out)
            return Border(*stacks, one, other, sealed, mark_in, mark_out, selection_from(beyond))
        case {"bridge": [*numbers]}:
            return BridgePort(*numbers)
        case {"remote": str(remote), "vni": int(vni)}:
            return Vxlan(remote, vni)
        case dict():
            return HandOff(**stored)
    raise ValueError(f"no kind of end is written {stored!r}")


@lru_cache(maxsize=1024)
def _vlan_set(text: str) -> VlanSet:
    return VlanSet(NumberSet.parse(text, VLAN_IDS))


def _labelled(label: int) -> bytes:
    return struct.pack("!HI", _MPLS_TYPE, label << 12 | 0x1FF)


def _tagged(frame: bytes, vlans: tuple[int, ...]) -> bytes:
    return frame[:12] + b"".join(struct.pack("!HH", _TAG_TYPE, x) for x in vlans) + frame[12:]
