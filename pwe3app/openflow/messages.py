"""The OpenFlow 1.3 messages that the controller sends, and the replies that it reads."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.control.stepping.commands import Change, Counters, Frame
from pwe3app.forwarding.rules import (
    COOKIE_PREFIX_MASK,
    LEARNT_TABLE,
    Action,
    Group,
    Learning,
    Match,
    Meter,
    Op,
    Rule,
)
from pwe3app.model.underlay import is_tunnel, real_port
from pwe3app.openflow import codec, tunnels

_HEADER = struct.Struct("!BBHI")
_FLOW_MOD = struct.Struct("!QQBB4xH")
_ANY_OUTPUT = struct.pack("!III4x", ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY)
_FLOW_STATS = struct.Struct("!2xB9xH34x")
_COUNTERS = struct.Struct("!32xQQ")
_PORT_COUNTERS = struct.Struct("!I4xQQQQ72x")
_PORT_ERRORS = struct.Struct("!I52xQQ40x")
_NO_COUNTER = 2**64 - 1
_MULTIPART_HEADER = 16
_PACKET_IN_MATCH = 24
_IN_PORT_FIELD = ofp.OXM_OF_IN_PORT.to_bytes(4)
_MATCH_ALL = struct.pack("!HH4x", 1, 4)


class Message(NamedTuple):
    kind: int
    body: bytes = b""

    def with_xid(self, xid: int) -> bytes:
        kind, body = self
        return _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body


BARRIER = Message(ofp.OFPT_BARRIER_REQUEST)


class Phase(IntEnum):
    """A switch may reorder messages between barriers, so what is used goes in first and out last.

    Rules use meters and groups, and a group may call other groups.
    """

    SET_USED = 0
    SET_CALLING_GROUPS = 1
    SET_RULES = 2
    REMOVE_RULES = 3
    REMOVE_CALLING_GROUPS = 4
    REMOVE_USED = 5


def change_message(change: Change) -> tuple[Phase, Message]:
    old, new = change
    if isinstance(new, Rule):
        return Phase.SET_RULES, _flow_mod(ofp.OFPFC_ADD, new, codec.encode_instructions(new))
    if isinstance(new, Meter):
        command = ofp.OFPMC_ADD if old is None else ofp.OFPMC_MODIFY
        body = struct.pack("!H", command) + codec.encode_meter(new)
        return Phase.SET_USED, Message(ofp.OFPT_METER_MOD, body)
    if isinstance(new, Group):
        phase = Phase.SET_CALLING_GROUPS if new.calls_groups else Phase.SET_USED
        return phase, _group_mod(ofp.OFPGC_ADD if old is None else ofp.OFPGC_MODIFY, new)
    if isinstance(old, Rule):
        return Phase.REMOVE_RULES, _flow_mod(ofp.OFPFC_DELETE_STRICT, old, b"")
    if isinstance(old, Group):
        phase = Phase.REMOVE_CALLING_GROUPS if old.calls_groups else Phase.REMOVE_USED
        return phase, _group_mod(ofp.OFPGC_DELETE, old._replace(buckets=()))
    assert old is not None
    body = struct.pack("!HHI", ofp.OFPMC_DELETE, 0, old.id)
    return Phase.REMOVE_USED, Message(ofp.OFPT_METER_MOD, body)


def _group_mod(command: int, group: Group) -> Message:
    return Message(ofp.OFPT_GROUP_MOD, struct.pack("!H", command) + codec.encode_group(group))


def _flow_mod(command: int, rule: Rule, instructions: bytes) -> Message:
    """The cookie's mask keeps a deletion from another app's rule with the same match."""
    match = rule.match
    fixed = _FLOW_MOD.pack(rule.cookie, COOKIE_PREFIX_MASK, match.table, command, match.priority)
    return Message(
        ofp.OFPT_FLOW_MOD, fixed + _ANY_OUTPUT + codec.encode_match(match) + instructions
    )


def forgetting(lan: int, address: int | None) -> Message:
    """Without an address, all that the LAN's bridge has learnt."""
    fixed = _FLOW_MOD.pack(Learning(lan).cookie, 2**64 - 1, LEARNT_TABLE, ofp.OFPFC_DELETE, 0)
    match = codec.encode_match(Match(LEARNT_TABLE, 0, eth_dst=address))
    return Message(ofp.OFPT_FLOW_MOD, fixed + _ANY_OUTPUT + match)


def packet_out(frame: Frame) -> Message:
    head = _packet_out_head(frame.port, frame.as_received, frame.actions, frame.in_port)
    return Message(ofp.OFPT_PACKET_OUT, head + frame.data)


@lru_cache(maxsize=4096)
def _packet_out_head(port: int, as_received: bool, first: tuple[Action, ...], source: int) -> bytes:
    in_port, out_port = (port, ofp.OFPP_TABLE) if as_received else (source, port)
    actions = b"".join(map(codec.encode_action, (*first, Action(Op.OUTPUT, out_port))))
    if is_tunnel(in_port):
        in_port, actions = real_port(in_port), tunnels.as_if_received(in_port) + actions
    return struct.pack("!IIH6x", ofp.OFP_NO_BUFFER, in_port, len(actions)) + actions


def read_packet_in(message: bytes) -> tuple[int, bytes]:
    """The port where the frame came in, or 0 if none is named, and the frame."""
    length = max(int.from_bytes(message[_PACKET_IN_MATCH + 2 : _PACKET_IN_MATCH + 4]), 4)
    at, end = _PACKET_IN_MATCH + 4, min(_PACKET_IN_MATCH + length, len(message) - 4)
    fields = {}
    while at < end:
        start, at = at + 4, at + 4 + message[at + 3]
        fields[message[start - 4 : start]] = message[start:at]
    port = int.from_bytes(fields.pop(_IN_PORT_FIELD, b""))
    port = tunnels.arrival_among(port, fields) if port and fields else port
    return port, message[_PACKET_IN_MATCH + length + -length % 8 + 2 :]


def multipart_request(kind: int, body: bytes = b"") -> Message:
    return Message(ofp.OFPT_MULTIPART_REQUEST, struct.pack("!HH4x", kind, 0) + body)


def flows_request(cookie: int, mask: int, kind: int = ofp.OFPMP_FLOW) -> Message:
    where = struct.pack("!B3xII4xQQ", ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY, cookie, mask)
    return multipart_request(kind, where + _MATCH_ALL)


def read_flow_count(aggregate: bytes) -> int:
    return int.from_bytes(aggregate[16:20])


def read_active_count(tables: bytes) -> int:
    return sum(count for (count,) in struct.iter_unpack("!4xI16x", tables))


TABLES_REQUEST = multipart_request(ofp.OFPMP_TABLE)
METERS_REQUEST = multipart_request(ofp.OFPMP_METER_CONFIG, struct.pack("!I4x", ofp.OFPM_ALL))
PORT_COUNTERS_REQUEST = multipart_request(ofp.OFPMP_PORT_STATS, struct.pack("!I4x", ofp.OFPP_ANY))
GROUPS_REQUEST = multipart_request(ofp.OFPMP_GROUP_DESC)


def multipart_body(reply: bytes) -> tuple[bytes, bool]:
    """The body of one part of a reply, and whether more parts follow."""
    return reply[_MULTIPART_HEADER:], bool(reply[11] & ofp.OFPMPF_REPLY_MORE)


def entries(body: bytes) -> Iterator[bytes]:
    """Split the body of a reply that lists flows or the like. Each starts with its size."""
    at = 0
    while at < len(body):
        end = at + (body[at] << 8 | body[at + 1])
        if not at < end <= len(body):
            raise ValueError("an entry's length does not fit the listing")
        yield body[at:end]
        at = end


def read_match(flow: bytes) -> Match:
    table, priority = _FLOW_STATS.unpack_from(flow)
    return codec.decode_match(table, priority, flow[_FLOW_STATS.size :])[0]


def read_address(flow: bytes) -> tuple[int, int]:
    """That of a rule which a bridge has learnt, and its slot."""
    match, instructions = codec.decode_match(0, 0, flow[_FLOW_STATS.size :])
    actions = codec.decode_rule(match, 0, instructions, expires=False).actions
    return match.eth_dst or 0, next((slot for op, slot in actions if op is Op.SET_SLOT), 0)


def read_counters(flow: bytes) -> Counters:
    """A counter that the switch does not keep is all ones, and counts nothing."""
    return Counters(*(0 if each == _NO_COUNTER else each for each in _COUNTERS.unpack_from(flow)))


def read_port_counters(body: bytes) -> dict[tuple[int, bool], Counters]:
    """By port and by whether it was sent. What the switch does not keep is left out."""
    whole = body[: len(body) - len(body) % _PORT_COUNTERS.size]
    return {
        (port, is_sent): Counters(0 if packets == _NO_COUNTER else packets, size)
        for port, packets_in, packets_out, size_in, size_out in _PORT_COUNTERS.iter_unpack(whole)
        for is_sent, packets, size in ((False, packets_in, size_in), (True, packets_out, size_out))
        if size != _NO_COUNTER
    }


def ports_without_error_counters(body: bytes) -> frozenset[int]:
    whole = body[: len(body) - len(body) % _PORT_ERRORS.size]
    counted = _PORT_ERRORS.iter_unpack(whole)
    return frozenset(port for port, *errors in counted if errors == [_NO_COUNTER] * 2)


def has_cookie(flow: bytes, cookie: int, mask: int) -> bool:
    return int.from_bytes(flow[24:32]) & mask == cookie


def read_error(reply: bytes) -> str:
    """The error as the specification names it: ``OFPFMFC_TABLE_FULL``."""
    kind, code = struct.unpack_from("!HH", reply, 8)
    name = str(ofp.ofp_error_code_to_str(kind, code)).partition("(")[0]
    return name if name.startswith("OFP") else f"OpenFlow error type {kind}, code {code}"


def read_description(body: bytes) -> tuple[str, str, str]:
    """What the switch calls its hardware, its software and itself."""
    hardware, software, name = (read_text(body[at : at + 256]) for at in (256, 512, 800))
    return hardware, software, "" if name == "None" else name


def read_text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace")


def read_max_meters(features: bytes) -> int:
    """0 unless the meters can drop what exceeds a rate in kbit/s."""
    if len(features) < 12:
        return 0
    count, bands, units = struct.unpack_from("!III", features)
    return count if bands & 1 << ofp.OFPMBT_DROP and units & ofp.OFPMF_KBPS else 0


def has_fast_failover(features: bytes) -> bool:
    """From the features of its groups: their types, and further on how many it holds of each."""
    return bool(int.from_bytes(features[:4]) & 1 << ofp.OFPGT_FF) and any(features[20:24])


def meters_have_burst(features: bytes) -> bool:
    return bool(int.from_bytes(features[8:12]) & ofp.OFPMF_BURST)


def read_actions(table_features: bytes) -> frozenset[Op] | None:
    """The actions of the first table, or None if the switch does not list them."""
    table = table_features[: int.from_bytes(table_features[:2])]
    for kind, data in codec.elements(table[64:], padded=True):
        if kind == ofp.OFPTFPT_APPLY_ACTIONS:
            types = {action for action, _ in codec.elements(data[4:])}
            return frozenset(op for op, action in codec.ACTION_TYPES.items() if action in types)
    return None
