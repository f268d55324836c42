"""LLDP on the links between switches: the frames, and the two rules that each such port needs.

A switch hands an LLDP frame to the controller and also sends it back where it came from. So a link
can be tested from one end, even when the switch at the other has lost its control channel.

The rules match the source address, above all service rules. That makes Open vSwitch cache what it
does with a frame by source address too. Traces depend on it: a barrier does not flush that cache,
and a probe would otherwise follow the customer's cached frames past the rule that is to catch it.
"""

import re
import struct
from enum import Enum
from typing import NamedTuple

from pwe3app.forwarding.rules import (
    CONTROLLER,
    COOKIE_PREFIX,
    FIRST_TABLE,
    IN_PORT,
    PRIORITY,
    UNTAGGED,
    Action,
    Ethertype,
    Match,
    Op,
    Port,
    Rule,
)

_ABOVE_SERVICES = PRIORITY + 4

_NEAREST_BRIDGE = 0x01_80_C2_00_00_0E
_ECHO_ADDRESS = 0x02_50_33_00_00_02
_SOURCE_ADDRESS = 0x02_50_33_00_00_03
_SELF_TEST_ADDRESS = 0x02_50_33_00_00_04

_CHASSIS_ID, _PORT_ID, _TIME_TO_LIVE = 1, 2, 3
_LOCALLY_ASSIGNED = b"\x07"
_SENDER = re.compile(rb"\x88\xcc..\x07pwe3:([0-9a-f]{16})..\x07([0-9a-f]{8})", re.DOTALL)


class Journey(Enum):
    ACROSS = "across the link"
    ECHOED = "across the link and back"
    SELF_TEST = "through the sender's own table"


class Heard(NamedTuple):
    sender: Port
    journey: Journey


def lldp_rules(port: int) -> list[Rule]:
    def rule(address: int, *more: Action) -> Rule:
        match = Match(FIRST_TABLE, _ABOVE_SERVICES, port, UNTAGGED, Ethertype.LLDP, eth_src=address)
        return Rule(match, (Action(Op.OUTPUT, CONTROLLER), *more), COOKIE_PREFIX)

    echo = (Action(Op.SET_ETH_SRC, _ECHO_ADDRESS), Action(Op.OUTPUT, IN_PORT))
    return [rule(_SOURCE_ADDRESS, *echo), rule(_ECHO_ADDRESS)]


def lldp_frame(sender: Port, *, self_test: bool = False) -> bytes:
    addresses = (
        (_SELF_TEST_ADDRESS, _ECHO_ADDRESS) if self_test else (_NEAREST_BRIDGE, _SOURCE_ADDRESS)
    )
    fields = (
        (_CHASSIS_ID, _LOCALLY_ASSIGNED + b"pwe3:%016x" % sender.dpid),
        (_PORT_ID, _LOCALLY_ASSIGNED + b"%08x" % sender.number),
        (_TIME_TO_LIVE, (4).to_bytes(2)),
        (0, b""),
    )
    header = b"".join(address.to_bytes(6) for address in addresses) + Ethertype.LLDP.to_bytes(2)
    body = b"".join(struct.pack("!H", kind << 9 | len(value)) + value for kind, value in fields)
    return (header + body).ljust(60, b"\0")


def read_lldp(frame: bytes) -> Heard | None:
    """Who sent the frame and how it travelled, or None if it is not one of ours."""
    found = _SENDER.match(frame, 12)
    if found is None:
        return None
    sender = Port(int(found[1], 16), int(found[2], 16))
    if int.from_bytes(frame[:6]) == _SELF_TEST_ADDRESS:
        return Heard(sender, Journey.SELF_TEST)
    echoed = int.from_bytes(frame[6:12]) == _ECHO_ADDRESS
    return Heard(sender, Journey.ECHOED if echoed else Journey.ACROSS)
