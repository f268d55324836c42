"""Builds test frames, and reads the headers that switches put on them."""

import struct
from collections.abc import Collection
from typing import NamedTuple

from pwe3app.forwarding.probing.samples import ipv4_packet
from pwe3app.forwarding.rules import Ethertype
from pwe3app.forwarding.wire import Form, Headers
from pwe3app.model.underlay import Encapsulation, Underlay

_ADDRESSES = bytes.fromhex("02 50 33 00 00 0b  02 50 33 00 00 0a")
_TAG_IS_THERE = 0x1000
_VXLAN_WITH_A_VNI, _GRE_OF_FRAMES = bytes.fromhex("12b5 08"), bytes.fromhex("6558")
_GRE_HAS_CHECKSUM, _GRE_HAS_KEY = 0x80, 0x20


class Captured(NamedTuple):
    form: Form
    value: int
    """The label, or the VLAN ID."""
    stowed: tuple[int, ...] = ()
    """The IDs of the customer's tags that a pseudowire has in its address, outermost first."""


def ethernet_frame(ethertype: int, payload: bytes) -> bytes:
    """From and to addresses that no host has, so that nothing answers."""
    return _ADDRESSES + ethertype.to_bytes(2) + payload


def ipv4_frame(content: bytes, size: int) -> bytes:
    return ethernet_frame(Ethertype.IPV4, ipv4_packet(content, size))


def tagged(frame: bytes, tci: int | None, tpid: int = Ethertype.VLAN) -> bytes:
    """The frame with one more tag on the outside, or as it is for None."""
    return frame if tci is None else frame[:12] + struct.pack("!HH", tpid, tci) + frame[12:]


def read_tunnel(
    packet: bytes, underlay: Underlay, sender: str, receiver: str
) -> tuple[str | None, bytes]:
    """``vxlan 7`` and the frame inside, if it goes between these members. Else the packet stays."""
    addresses = underlay.members[sender].packed + underlay.members[receiver].packed
    protocol_at, end = (23, 34) if len(addresses) == 8 else (20, 54)
    is_vxlan, rest = underlay.wire is Encapsulation.VXLAN, packet[end:]
    protocol, kind = (17, rest[2:4] + rest[8:9]) if is_vxlan else (47, rest[2:4])
    if not packet[:end].endswith(addresses) or packet[protocol_at] != protocol:
        return None, packet
    if is_vxlan and kind == _VXLAN_WITH_A_VNI:
        return f"vxlan {int.from_bytes(rest[12:15])}", rest[16:]
    if not is_vxlan and kind == _GRE_OF_FRAMES and rest[0] & _GRE_HAS_KEY:
        key_at = 8 if rest[0] & _GRE_HAS_CHECKSUM else 4
        return f"gre {int.from_bytes(rest[key_at : key_at + 4])}", rest[key_at + 4 :]
    return None, packet


def read_headers(
    frame: bytes, expected: Headers, clients: Collection[bytes]
) -> list[Captured] | None:
    """The values in the frame's headers, if it is just those around one of the client frames.

    They come innermost first, like a stack. Nothing in a label says what follows it, so only a
    reader that knows what to expect can go on.
    """
    addresses, rest = frame[:12], frame[12:]
    has_type = True
    captured: list[Captured] = []
    for header in expected:
        form, stowed = header.form, []
        if has_type:
            if int.from_bytes(rest[:2]) != header.ethertype:
                return None
            rest = rest[2:]
        if form.is_tag:
            value, rest = int.from_bytes(rest[:2]) & 0xFFF, rest[2:]
        else:
            value, rest = int.from_bytes(rest[:4]) >> 12, rest[4:]
        if form is Form.PSEUDOWIRE:
            if header.stows_tags:
                stowed = [tci for tci in struct.unpack_from("!HH", addresses, 2)[::-1] if tci]
            for tci in reversed(stowed):
                rest = tagged(rest, tci & ~_TAG_IS_THERE)
            addresses, rest = rest[:12], rest[12:]
        has_type = form is not Form.LABEL
        captured.insert(0, Captured(form, value, tuple(tci & 0xFFF for tci in stowed)))
    start = 12 if has_type else 14
    is_whole = any((addresses, rest) == (client[:12], client[start:]) for client in clients)
    return captured if is_whole else None
