"""Probe frames for a trace, and the rules that catch them.

As with traceroute, each hop gets a probe of its own. The probe enters at the service's port, goes
through the service's real rules, and is caught as it reaches its hop. So none passes the last one.
"""

from collections.abc import Iterable

from pwe3app.forwarding.ends import dressed
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import (
    CONTROLLER,
    COOKIE_PREFIX,
    Action,
    Ethertype,
    Match,
    Op,
    Rule,
    is_ours,
)
from pwe3app.forwarding.templates import IP_ETHERTYPES
from pwe3app.forwarding.wire import Form, Headers

_HIGHEST_PRIORITY = 0xFFFF
_PROBE_ETH_DST = 0x02_50_33_00_00_05
# An IPv4 header without payload, for an experimental protocol, between documentation addresses.
_EMPTY_IPV4 = bytes.fromhex("45000014 00000000 40fdf5e9 c0000201 c0000202")


def probe_address(random_bits: int) -> int:
    """A unicast source address that no customer can foresee."""
    return 0x06 << 40 | random_bits & (1 << 40) - 1


def probe_frame(lane: Lane, address: int) -> bytes:
    body = _probe_ethertype(lane).to_bytes(2) + (b"" if lane.frames else _EMPTY_IPV4)
    frame = _PROBE_ETH_DST.to_bytes(6) + address.to_bytes(6) + body
    return dressed(frame, lane.entry).ljust(64, b"\0")


def catch_rule(arrival: Match, address: int) -> Rule:
    """Takes one probe away from the rule with that match, and gives it to the controller."""
    match = arrival._replace(priority=_HIGHEST_PRIORITY, eth_src=address)
    return Rule(match, (Action(Op.OUTPUT, CONTROLLER),), COOKIE_PREFIX)


def address_of(frame: bytes) -> int:
    return int.from_bytes(frame[6:12])


def shadowing_rule(ours: Match, lane: Lane, table: Iterable[Rule]) -> Rule | None:
    """A rule of another app that would take the probe before our rule sees it."""
    ethertype = ours.ethertype or _probe_ethertype(lane)
    probe = ours._replace(vlan=ours.vlan or 0, ethertype=ethertype, metadata=ours.metadata or 0)
    for rule in table:
        theirs = rule.match
        if is_ours(rule) or theirs.table != ours.table or theirs.priority < ours.priority:
            continue
        fields = zip(theirs[2:], probe[2:], strict=True)
        if all(wanted is None or wanted == found for wanted, found in fields):
            return rule
    return None


def headers_seen(frame: bytes, expected: Headers) -> list[str]:
    """The first headers of a caught probe, as many as expected: ``vlan 7``, ``mpls 20``.

    Only the plan knows what lies under a bottom label, so it guides the reading.
    """
    seen: list[str] = []
    ethertype, at = int.from_bytes(frame[12:14]), 14
    for index, header in enumerate(expected):
        word = int.from_bytes(frame[at : at + 4])
        at += 4
        if ethertype in (Ethertype.VLAN, Ethertype.QINQ):
            seen.append(f"{Ethertype(ethertype).name.lower()} {word >> 16 & 0xFFF}")
            ethertype = word & 0xFFFF
        elif ethertype == Ethertype.MPLS:
            seen.append(f"mpls {word >> 12}")
            is_bottom = word & 0x100
            if is_bottom and header.form is Form.PSEUDOWIRE:
                ethertype, at = int.from_bytes(frame[at + 12 : at + 14]), at + 14
            elif is_bottom and index + 1 < len(expected):
                is_qinq = expected[index + 1].form is Form.QINQ
                ethertype = Ethertype.QINQ if is_qinq else Ethertype.VLAN
        else:
            break
    return seen


def _probe_ethertype(lane: Lane) -> int:
    return Ethertype.EXPERIMENT if lane.frames else IP_ETHERTYPES[0]
