"""A customer's frame as it looks on a link between two domains."""

import struct

from pwe3app.forwarding.recipes import PSEUDOWIRE_ETH_DST, STOWED_TAGS, STOWING_ETH_DST
from pwe3app.forwarding.rules import Ethertype
from pwe3app.model.wrapping import COVERED_LABEL, COVERED_TAG, Wrapping

_PRESENT = 0x1000


def wrapped(frame: bytes, wrapping: Wrapping, mark: int) -> bytes:
    """An IP client's packet must be IPv4. A pseudowire comes from the frame's own source."""
    has_label = False
    for layer in reversed([each for each in wrapping if not each.is_absent]):
        is_outermost = layer is wrapping[0]
        if layer.is_tag:
            kind = Ethertype.VLAN if layer.form == "vlan" else Ethertype.QINQ
            tag = struct.pack("!HH", kind, mark if is_outermost else COVERED_TAG)
            frame, has_label = frame[:12] + tag + frame[12:], False
            continue
        is_bottom = layer.form == "pseudowire" or not has_label
        entry = (mark if is_outermost else COVERED_LABEL) << 12 | is_bottom << 8 | 0xFF
        label, has_label = struct.pack("!HI", Ethertype.MPLS, entry), True
        if layer.form == "label":
            frame = frame[:12] + label + frame[14:]
        else:
            address, frame = _stowed(frame) if layer.stows_tags else (PSEUDOWIRE_ETH_DST, frame)
            frame = address.to_bytes(6) + frame[6:12] + label + frame
    return frame


def _stowed(frame: bytes) -> tuple[int, bytes]:
    address = STOWING_ETH_DST
    for place in range(STOWED_TAGS):
        if int.from_bytes(frame[12:14]) == Ethertype.VLAN:
            address |= (int.from_bytes(frame[14:16]) | _PRESENT) << 16 * place
            frame = frame[:12] + frame[16:]
    return address, frame
