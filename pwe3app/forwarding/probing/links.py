"""The probes that test a link between two switches, and the rules that each of its ports needs.

A switch hands a probe to the controller and also sends it back, from the address of the port that
it came in at. So one end can test a link, and tell where it leads, even when the switch at the
other end has lost its control channel.

Probes are not LLDP, which bridges keep and LLDP agents take. They go to group addresses, which a
bridge floods and cannot learn on the wrong side. They are signed, since a customer who shares a
probe's VLAN on a leased link could otherwise have that link closed.
"""

import struct
from collections.abc import Iterable
from enum import IntEnum
from hashlib import blake2b
from hmac import compare_digest
from typing import NamedTuple

from pwe3app.forwarding.addresses import address_of_port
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
from pwe3app.model.network import Link, Network, Wire

_CLOSED = PRIORITY + 20
_LISTENING = PRIORITY + 21
_PROBES = PRIORITY + 22

_PROBE_ADDRESS = 0x03_50_33_00_00_01
_ECHO_ADDRESS = 0x03_50_33_00_00_02
_LLDP_SOURCE = 0x02_50_33_00_00_03
_LLDP_ECHO_SOURCE = 0x02_50_33_00_00_02

_MAGIC = b"pwe3"
_CLAIM = struct.Struct("!4sBQIH")
_SIGNATURE_BYTES = 8
_ETHERNET_BYTES = 14
SMALLEST_PROBE = 46
"""Sizes are counted as an MTU is: all that follows the first 14 bytes."""


class Cover(NamedTuple):
    """The header that gets a probe across a link which passes only certain numbers."""

    ethertype: int = Ethertype.EXPERIMENT
    number: int = 0

    @property
    def header(self) -> bytes:
        if self.ethertype == Ethertype.MPLS:
            return struct.pack("!HI", self.ethertype, self.number << 12 | 0x1FF)
        tag = struct.pack("!HH", self.ethertype, self.number) if self.number else b""
        return tag + Ethertype.EXPERIMENT.to_bytes(2)

    def match(self, port: int | None, address: int) -> Match:
        match = Match(FIRST_TABLE, _PROBES, port, UNTAGGED, eth_dst=address)
        if self.ethertype == Ethertype.MPLS:
            return match._replace(ethertype=Ethertype.MPLS, label=self.number)
        return match._replace(vlan=self.number, ethertype=Ethertype.EXPERIMENT)


BARE = Cover()


class Journey(IntEnum):
    ACROSS = 0
    ECHOED = 1
    """Across the link and back."""
    SELF_TEST = 2
    """Through the sender's own table."""


class Heard(NamedTuple):
    sender: Port
    journey: Journey
    size: int
    echoed_by: int | None
    """The address of the port that sent it back, if that port gave one."""


def cover_of(network: Network, link: Link) -> Cover:
    """Probes share the link's lowest number with whichever service has it, and so cost none."""
    wires = {network.protocols[name] for name in link.protocols or ()}
    if link.vlans is not None:
        is_qinq = Wire.QINQ in wires and Wire.VLAN not in wires
        return Cover(Ethertype.QINQ if is_qinq else Ethertype.VLAN, link.vlans.ranges[0].start)
    return BARE if link.labels is None else Cover(Ethertype.MPLS, link.labels.ranges[0].start)


def probe_rules(port: Port, covers: Iterable[Cover] = ()) -> list[Rule]:
    """With the covers of all the switch's links, a port also answers a cable meant for another."""
    report = Action(Op.OUTPUT, CONTROLLER)
    echo = (
        Action(Op.SET_ETH_SRC, address_of_port(port)),
        Action(Op.SET_ETH_DST, _ECHO_ADDRESS),
        Action(Op.OUTPUT, IN_PORT),
    )
    rules = {
        Rule(cover.match(port.number, address), actions, COOKIE_PREFIX): None
        for cover in (BARE, *covers)
        for address, actions in ((_PROBE_ADDRESS, (report, *echo)), (_ECHO_ADDRESS, (report,)))
    }
    # This one hears the answers to ``Probes.as_lldp``. It also makes Open vSwitch cache what it
    # does with each frame on this port by source address. Traces and path checks depend on that: a
    # barrier does not flush the cache, and their probes would otherwise follow a customer's cached
    # frames past the rule that is to catch them.
    lldp = Match(FIRST_TABLE, PRIORITY + 4, port.number, UNTAGGED, Ethertype.LLDP)
    return [*rules, Rule(lldp._replace(eth_src=_LLDP_ECHO_SOURCE), (report,), COOKIE_PREFIX)]


def listening_rules() -> list[Rule]:
    """For discovery: they take probes from every port that has no rules of its own for them."""
    report = (Action(Op.OUTPUT, CONTROLLER),)
    matches = (BARE.match(None, address) for address in (_PROBE_ADDRESS, _ECHO_ADDRESS))
    return [Rule(each._replace(priority=_LISTENING), report, COOKIE_PREFIX) for each in matches]


def closing_rule(port: int) -> Rule:
    """Drops all that comes in at the port, apart from probes."""
    return Rule(Match(FIRST_TABLE, _CLOSED, port), (), COOKIE_PREFIX)


class Probes:
    """Writes probes, and reads those that were signed with the same key."""

    def __init__(self, key: int) -> None:
        self._key = key.to_bytes(8)

    def across(self, sender: Port, cover: Cover = BARE, size: int = SMALLEST_PROBE) -> bytes:
        return self._frame(_PROBE_ADDRESS, sender, cover, Journey.ACROSS, size)

    def self_test(self, sender: Port, size: int = SMALLEST_PROBE) -> bytes:
        return self._frame(_ECHO_ADDRESS, sender, BARE, Journey.SELF_TEST, size)

    def as_lldp(self, sender: Port) -> bytes:
        """All that a switch sends back if it has been away since the first release ran it."""
        header = _ECHO_ADDRESS.to_bytes(6) + _LLDP_SOURCE.to_bytes(6) + Ethertype.LLDP.to_bytes(2)
        return header + self.across(sender)[_ETHERNET_BYTES:]

    def read(self, frame: bytes) -> Heard | None:
        start = frame.find(_MAGIC, _ETHERNET_BYTES, _ETHERNET_BYTES + 8)
        end = start + _CLAIM.size
        claim, signature = frame[start:end], frame[end : end + _SIGNATURE_BYTES]
        if start < 0 or not compare_digest(signature, self._signature(claim)):
            return None
        _, journey, dpid, number, size = _CLAIM.unpack(claim)
        destination, source = int.from_bytes(frame[:6]), int.from_bytes(frame[6:12])
        is_echo = journey == Journey.ACROSS and destination == _ECHO_ADDRESS
        echoed_by = source if is_echo and source != _LLDP_ECHO_SOURCE else None
        return Heard(
            Port(dpid, number), Journey(Journey.ECHOED if is_echo else journey), size, echoed_by
        )

    def _frame(self, to: int, sender: Port, cover: Cover, journey: Journey, size: int) -> bytes:
        claim = _CLAIM.pack(_MAGIC, journey, *sender, size)
        header = to.to_bytes(6) + address_of_port(sender).to_bytes(6) + cover.header
        return (header + claim + self._signature(claim)).ljust(_ETHERNET_BYTES + size, b"\0")

    def _signature(self, claim: bytes) -> bytes:
        return blake2b(claim, digest_size=_SIGNATURE_BYTES, key=self._key).digest()
