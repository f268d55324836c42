"""The kinds of frame that are sent through a lane to see whether it carries them."""

import struct
from enum import StrEnum
from typing import NamedTuple

from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.probing.wrapped import wrapped
from pwe3app.forwarding.rules import Ethertype
from pwe3app.forwarding.stamps import STAMP
from pwe3app.model.selection import Border, Selection, Vlan
from pwe3app.model.wrapping import COVERED_TAG

SENDER = bytes.fromhex("06 50 33 00 00 06")
"""The source of every sample. On the wire, an address that no customer can foresee stands in."""
SMALLEST_PAYLOAD = 68
"""The least that a service's MTU can be."""

_RECEIVER = bytes.fromhex("02 50 33 00 00 05")
_CUSTOMER_VLAN = 2345
_IPV4_HEADER = struct.Struct("!BxH4xBBH4s4s")
_EXPERIMENTAL_IP_PROTOCOL = 253
_DOCUMENTATION_ADDRESSES = bytes([192, 0, 2, 1]), bytes([192, 0, 2, 2])


class FrameKind(StrEnum):
    UNTAGGED = "untagged"
    TAGGED = "802.1Q"
    FULL_SIZE = "full-size"


class Sample(NamedTuple):
    kind: FrameKind
    sent: bytes
    expected: bytes
    """As it should leave the last switch."""
    payload: bytes
    """The end of the frame, which no switch has any reason to touch."""


def samples_for(lane: Lane, mtu: int) -> list[Sample]:
    """The lane's ordinary frame first, and a full-size one last."""
    shape = lane.shape
    kind = FrameKind.TAGGED if shape.entry.tags else FrameKind.UNTAGGED
    small = [_sample(lane, kind, SMALLEST_PAYLOAD)]
    if shape.takes_tagged and not shape.entry.tags:
        small.append(_sample(lane, FrameKind.TAGGED, SMALLEST_PAYLOAD, _CUSTOMER_VLAN))
    return [*small, full_size_sample(lane, mtu)] if mtu > SMALLEST_PAYLOAD else small


def full_size_sample(lane: Lane, mtu: int) -> Sample:
    return _sample(lane, FrameKind.FULL_SIZE, mtu)


def ipv4_packet(content: bytes, size: int) -> bytes:
    """A packet of that size, between addresses that are reserved for documentation."""

    def header(checksum: int) -> bytes:
        fields = (0x45, size, 64, _EXPERIMENTAL_IP_PROTOCOL, checksum)
        return _IPV4_HEADER.pack(*fields, *_DOCUMENTATION_ADDRESSES)

    checksum = -sum(struct.unpack("!10H", header(0))) % 0xFFFF
    return (header(checksum) + content).ljust(size, b".")


def _sample(lane: Lane, kind: FrameKind, size: int, own_vlan: int | None = None) -> Sample:
    payload = STAMP.ljust(size, b".") if lane.frames else ipv4_packet(STAMP, size)
    ethertype = Ethertype.EXPERIMENT if lane.frames else Ethertype.IPV4
    tag = b"" if own_vlan is None else struct.pack("!HH", Ethertype.VLAN, own_vlan)
    frame = _RECEIVER + SENDER + tag + ethertype.to_bytes(2) + payload
    sent, expected = _as_at(lane.entry, lane, frame, False), _as_at(lane.exit, lane, frame, True)
    return Sample(kind, sent, expected, payload)


def _as_at(end: Selection, lane: Lane, frame: bytes, leaving: bool) -> bytes:
    if not isinstance(end, Border):
        return end.dressed(frame, leaving=leaving)
    if lane.shape.carries_vlan:
        carried = lane.exit.outline
        frame = (Vlan(COVERED_TAG) if carried.delimiters else carried).dressed(frame)
    if leaving:
        return wrapped(frame, end.wrapping_out, end.mark_out)
    return wrapped(frame, end.wrapping_in, end.mark_in)
