"""The forms that Open vSwitch's own actions have in common."""

import struct

IN_PORT, ETH_DST, ETH_SRC, VLAN_TCI, METADATA = 0x0002, 0x0206, 0x0406, 0x0802, 0x8000_0408
_SET_FIELD, _EXPERIMENTER, _VENDOR = 25, 0xFFFF, 0x2320


def nicira(subtype: int, body: bytes) -> bytes:
    return struct.pack("!HHIH", _EXPERIMENTER, 10 + len(body), _VENDOR, subtype) + body


def save(field: int, bits: range) -> bytes:
    return nicira(27, struct.pack("!HIH6x", bits.start, field, len(bits)))


def restore(field: int, bits: range) -> bytes:
    return nicira(28, struct.pack("!HIH6x", bits.start, field, len(bits)))


def load(field: int, bits: range, value: int) -> bytes:
    return nicira(7, struct.pack("!HIQ", bits.start << 6 | len(bits) - 1, field, value))


def resubmit(table: int) -> bytes:
    """With the same arrival port."""
    return nicira(14, struct.pack("!HB3x", 0xFFF8, table))


def set_tag(tci: int) -> bytes:
    return struct.pack("!HHIH6x", _SET_FIELD, 16, VLAN_TCI, tci)


DECAP_ETHERNET = nicira(47, struct.pack("!HI", 0, 0xFFFE))
FORGET_PORT = struct.pack("!HHIH6x", _SET_FIELD, 16, IN_PORT, 0)
"""Or the switch would not send a frame to the port that it came in by."""
