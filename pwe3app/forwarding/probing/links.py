"""The probes that test a link between two switches, and the rules that each of its ports needs.

A switch hands a probe to the controller and also sends it back, from the address of the port that
it came in at. So one end can test a link, and tell where it leads, even when the switch at the
other end has lost its control channel.

Probes are not LLDP, which bridges keep and LLDP agents take. They go to group addresses, which a
bridge floods and cannot learn on the wrong side. They are stamped, since a customer who shares a
probe's VLAN on a leased link could otherwise have that link closed.
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from pwe3app.forwarding.addresses import address_of_port
from pwe3app.forwarding.marks import label_of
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
from pwe3app.forwarding.stamps import STAMP
from pwe3app.model.network import Link, Network, Wire
from pwe3app.model.underlay import is_tunnel, real_port

_CLOSED = PRIORITY + 20
_LISTENING = PRIORITY + 21
_PROBES = PRIORITY + 22

_PROBE_ADDRESS = 0x03_50_33_00_00_01
_ECHO_ADDRESS = 0x03_50_33_00_00_02
_PEERS_ADDRESS = 0x03_50_33_00_00_04
"""For covered probes at a border, since the neighbour's file need not have the lease."""
_LLDP_SOURCE = 0x02_50_33_00_00_03
_LLDP_ECHO_SOURCE = 0x02_50_33_00_00_02

_IMPLICIT_NULL = 3
_ETHERNET_BYTES = 14
SMALLEST_PROBE = 46
"""Sizes are counted as an MTU is: all that follows the first 14 bytes."""


class Cover(NamedTuple):
    """The header that gets a probe across a link which passes only certain numbers."""

    ethertype: int = Ethertype.EXPERIMENT
    number: int = 0
    address: int = _PROBE_ADDRESS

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


def cover_of(network: Network, link: Link) -> Cover:
    """Probes share the link's lowest number with whichever service has it, and so cost none."""
    wires = {network.protocols[name] for name in link.protocols or ()}
    to = _PEERS_ADDRESS if any(x in network.border_links for x in link.ends) else _PROBE_ADDRESS
    if link.vlans is not None:
        is_qinq = Wire.QINQ in wires and Wire.VLAN not in wires
        return Cover(Ethertype.QINQ if is_qinq else Ethertype.VLAN, link.vlans.ranges[0].start, to)
    return BARE if link.labels is None else Cover(Ethertype.MPLS, link.labels.ranges[0].start, to)


def marked_covers(network: Network, dpid: int) -> list[Cover]:
    """A tag, and a label if the switch takes any, with numbers that no service has on a cable."""
    switch = network.switch_with_dpid.get(dpid)
    wires = {network.protocols[each.takes] for each in switch.functions} if switch else ()
    return [Cover(Ethertype.VLAN, 1), *[Cover(Ethertype.MPLS, label_of(0))] * (Wire.MPLS in wires)]


def probe_rules(port: Port, covers: Iterable[Cover] = (), alias: Port | None = None) -> list[Rule]:
    """With the covers of all the switch's links, a port also answers a cable meant for another.

    One at a border answers under its ``alias``, and keeps the neighbour's probes from us.
    """
    report = Action(Op.OUTPUT, CONTROLLER)
    echo = (
        Action(Op.SET_ETH_SRC, address_of_port(alias or port)),
        Action(Op.SET_ETH_DST, _ECHO_ADDRESS),
        Action(Op.OUTPUT, port.number if is_tunnel(port.number) else IN_PORT),
    )
    answer = echo if alias else (report, *echo)
    rules = {
        Rule(cover.match(port.number, address), actions, COOKIE_PREFIX): None
        for cover in (BARE, *(() if is_tunnel(port.number) else covers))
        for address, actions in ((_PROBE_ADDRESS, answer), (_ECHO_ADDRESS, (report,)))
    }
    if alias:
        from_a_peer = Match(FIRST_TABLE, _PROBES, port.number, eth_dst=_PEERS_ADDRESS)
        rules[Rule(from_a_peer, echo, COOKIE_PREFIX)] = None
    # This one hears the answers to ``as_lldp``. It also makes Open vSwitch cache what it
    # does with each frame on this port by source address. Traces and path checks depend on that: a
    # barrier does not flush the cache, and their probes would otherwise follow a customer's cached
    # frames past the rule that is to catch them.
    lldp = Match(FIRST_TABLE, PRIORITY + 4, real_port(port.number), UNTAGGED, Ethertype.LLDP)
    return [*rules, Rule(lldp._replace(eth_src=_LLDP_ECHO_SOURCE), (report,), COOKIE_PREFIX)]


def listening_rules() -> list[Rule]:
    """For discovery: they take probes from every port that has no rules of its own for them."""
    report = (Action(Op.OUTPUT, CONTROLLER),)
    matches = (BARE.match(None, address) for address in (_PROBE_ADDRESS, _ECHO_ADDRESS))
    return [Rule(each._replace(priority=_LISTENING), report, COOKIE_PREFIX) for each in matches]


def bottom_bit_rule(port: int) -> Rule:
    """For Open vSwitch. It matches no frame, but makes the cache tell a last label from others.

    What is cached for a swap writes the whole label, with the bottom bit of the frame that it was
    made for. It would spoil the frames of the next circuit to get that label, as long as they flow.
    """
    match = Match(FIRST_TABLE, PRIORITY + 4, port, UNTAGGED, Ethertype.MPLS, _IMPLICIT_NULL)
    return Rule(match._replace(bottom=1), (), COOKIE_PREFIX)


def closing_rule(port: int) -> Rule:
    """Drops all that comes in at the port, apart from probes."""
    return Rule(Match(FIRST_TABLE, _CLOSED, port), (), COOKIE_PREFIX)


def across(sender: Port, cover: Cover = BARE, size: int = SMALLEST_PROBE) -> bytes:
    return _frame(cover.address, address_of_port(sender), cover.header, size)


def self_test(sender: Port, size: int = SMALLEST_PROBE) -> bytes:
    """For the sender's own table, as if it had come in at that port."""
    return _frame(_ECHO_ADDRESS, address_of_port(sender), BARE.header, size)


def as_lldp() -> bytes:
    """All that a switch sends back if it has been away since the first release ran it."""
    return _frame(_ECHO_ADDRESS, _LLDP_SOURCE, Ethertype.LLDP.to_bytes(2), SMALLEST_PROBE)


def is_echo(frame: bytes) -> bool:
    return int.from_bytes(frame[:6]) == _ECHO_ADDRESS


def echoed_by(frame: bytes) -> int | None:
    """The address of the port that sent it back, if that port gave one."""
    source = int.from_bytes(frame[6:12])
    return None if source == _LLDP_ECHO_SOURCE else source


def _frame(to: int, source: int, header: bytes, size: int) -> bytes:
    frame = to.to_bytes(6) + source.to_bytes(6) + header + STAMP
    return frame.ljust(_ETHERNET_BYTES + size, b"\0")
