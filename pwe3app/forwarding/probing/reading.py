"""Reads what a trace finds: the headers of a caught probe, and the rules of other apps."""

from collections.abc import Iterable

from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import (
    Ethertype,
    Match,
    Rule,
    is_ours,
)
from pwe3app.forwarding.templates.hops import IP_ETHERTYPES
from pwe3app.forwarding.wire import Form, Headers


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
