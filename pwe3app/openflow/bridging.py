"""The actions of a bridge, which are all extensions of Open vSwitch."""

import struct

from pwe3app.forwarding.rules import DISPATCH_TABLE, LEARNT_TABLE, PRIORITY, Learning
from pwe3app.openflow.nicira import (
    DECAP_ETHERNET,
    ETH_DST,
    ETH_SRC,
    METADATA,
    load,
    nicira,
    resubmit,
    set_tag,
)

_CLONE, _LEARN_WITH_LIMIT = 42, 45
_LEARN = struct.Struct("!2xHHQHB5xI4x")
_GO_WITH_THE_LAST_RULE = 2
_AS_A_MATCH, _AS_AN_ACTION = 0, 1 << 11
_WHAT_IS_LEARNT = b"".join(
    struct.pack("!HIHIH", use | bits, *source, *target)
    for use, bits, source, target in (
        (_AS_A_MATCH, 32, (METADATA, 32), (METADATA, 32)),
        (_AS_A_MATCH, 48, (ETH_SRC, 0), (ETH_DST, 0)),
        (_AS_AN_ACTION, 8, (METADATA, 8), (METADATA, 0)),
    )
)


def set_slot(slot: int) -> bytes:
    return load(METADATA, range(8), slot)


def copy(slot: int) -> bytes:
    """The decap at its end comes after any output, and is there for two habits of Open vSwitch.

    It copies the frame itself only for a clone that has such an action in plain sight. And it
    aborts if a clone ends on an encap that no output has followed, as when the port is down.
    """
    actions = set_slot(slot) + resubmit(DISPATCH_TABLE) + set_tag(0) + DECAP_ETHERNET
    return nicira(_CLONE, bytes(6) + actions)


def learn(number: int) -> bytes:
    learning = Learning.of(number)
    rule = learning.age_s, PRIORITY, learning.cookie, _GO_WITH_THE_LAST_RULE, LEARNT_TABLE
    body = _LEARN.pack(*rule, learning.limit) + _WHAT_IS_LEARNT
    return nicira(_LEARN_WITH_LIMIT, body + bytes(-(10 + len(body)) % 8))


def argument_of_learn(data: bytes) -> int:
    """It means nothing unless it encodes back to the same bytes."""
    age_s, _, cookie, _, _, limit = _LEARN.unpack_from(data.ljust(10 + _LEARN.size), 10)
    return Learning(cookie & 0xFFFF_FFFF, limit, age_s).number
