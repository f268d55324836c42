"""Rules, meters and groups to and from OpenFlow 1.3's bytes.

Ryu's classes cannot do this job: they read every ``encap`` back as ``encap(ethernet)``, and they
are too slow to audit a few hundred thousand rules every few seconds.
"""

import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from pwe3app.forwarding.rules import (
    CONTROLLER,
    Action,
    Bucket,
    Group,
    GroupId,
    Match,
    Meter,
    Op,
    Rule,
)
from pwe3app.model.underlay import real_port
from pwe3app.openflow import bridging, nicira, tunnels

_ALL_BITS = 2**64 - 1
_VLAN_PRESENT = 0x1000
_WHOLE_FRAME = 0xFFFF
_OUTPUT_BYTES = 16


def _oxm(field: int, size: int) -> bytes:
    return struct.pack("!HBB", 0x8000, field << 1, size)


# Each field comes after those that it requires. The order is that in which Open vSwitch lists them.
_FIELDS = {
    "in_port": _oxm(0, 4),
    "eth_src": _oxm(4, 6),
    "eth_dst": _oxm(3, 6),
    "ethertype": _oxm(5, 2),
    "vlan": _oxm(6, 2),
    "bottom": _oxm(36, 1),
    "label": _oxm(34, 4),
    "metadata": _oxm(2, 8),
}
_FIELD_INDEXES = {header: Match._fields.index(name) for name, header in _FIELDS.items()}
_IN_PORT, _ETH_SRC, _ETH_DST, _ETHERTYPE, _VLAN, _BOTTOM, _LABEL, _METADATA = _FIELDS.values()
_OXM_MATCH = struct.Struct("!HH")
_VLAN_INDEX, _VLAN_MASK_INDEX = map(Match._fields.index, ("vlan", "vlan_mask"))
_METADATA_INDEX, _METADATA_MASK_INDEX = map(Match._fields.index, ("metadata", "metadata_mask"))
_MASKED_METADATA = struct.pack("!HBB", 0x8000, 2 << 1 | 1, 16)
_MASKED_VLAN = struct.pack("!HBB", 0x8000, 6 << 1 | 1, 4)

_OUTPUT, _SET_FIELD = 0, 25
ACTION_TYPES = {
    Op.OUTPUT: _OUTPUT,
    Op.SET_MPLS_TTL: 15,
    Op.PUSH_VLAN: 17,
    Op.POP_VLAN: 18,
    Op.PUSH_MPLS: 19,
    Op.POP_MPLS: 20,
    Op.GROUP: 22,
    Op.SET_VLAN: _SET_FIELD,
    Op.SET_LABEL: _SET_FIELD,
    Op.SET_ETH_DST: _SET_FIELD,
    Op.SET_ETH_SRC: _SET_FIELD,
    Op.SET_METADATA: _SET_FIELD,
}
_ARGUMENT_BYTES = {Op.OUTPUT: 4, Op.GROUP: 4, Op.SET_MPLS_TTL: 1, Op.POP_VLAN: 0}
_SET_FIELDS = {
    Op.SET_VLAN: _FIELDS["vlan"],
    Op.SET_LABEL: _FIELDS["label"],
    Op.SET_ETH_DST: _FIELDS["eth_dst"],
    Op.SET_ETH_SRC: _FIELDS["eth_src"],
    Op.SET_METADATA: _FIELDS["metadata"],
}


def _stack_actions(save: Op, restore: Op, field: int, bits: range) -> dict[Op, bytes]:
    return {save: nicira.save(field, bits), restore: nicira.restore(field, bits)}


_OVS_ACTIONS = {
    Op.ENCAP_MPLS: nicira.nicira(46, struct.pack("!HI", 0, 0x18847)),
    Op.ENCAP_ETHERNET: nicira.nicira(46, struct.pack("!HI", 0, 0)),
    Op.DECAP_ETHERNET: nicira.DECAP_ETHERNET,
    Op.DECAP_MPLS: nicira.nicira(47, struct.pack("!HI", 0, 0)),
    Op.PRESUME_TAG: nicira.set_tag(_VLAN_PRESENT),
    Op.FORGET_PORT: nicira.FORGET_PORT,
    Op.FORGET_SOURCE: nicira.load(nicira.METADATA, range(8, 24), 0),
    Op.SAVE_GROUP_BIT: nicira.save(nicira.ETH_SRC, range(40, 41)),
    Op.NOTE_GROUP_BIT: nicira.restore(nicira.METADATA, range(16, 17)),
    **_stack_actions(Op.SAVE_ETH_SRC, Op.RESTORE_ETH_SRC, nicira.ETH_SRC, range(48)),
    **_stack_actions(Op.SAVE_ETH_DST, Op.RESTORE_ETH_DST, nicira.ETH_DST, range(48)),
    **_stack_actions(Op.SAVE_TAG, Op.RESTORE_TAG, nicira.VLAN_TCI, range(16)),
    **_stack_actions(Op.SAVE_OUTER_STOWED, Op.RESTORE_OUTER_STOWED, nicira.ETH_DST, range(16)),
    **_stack_actions(Op.SAVE_INNER_STOWED, Op.RESTORE_INNER_STOWED, nicira.ETH_DST, range(16, 32)),
}
_WITH_AN_ARGUMENT: dict[Op, tuple[Callable[[int], bytes], Callable[[bytes], int]]] = {
    Op.RESUBMIT: (nicira.resubmit, lambda data: int.from_bytes(data[12:13])),
    Op.SET_SLOT: (bridging.set_slot, lambda data: int.from_bytes(data[23:24])),
    Op.COPY: (bridging.copy, lambda data: int.from_bytes(data[39:40])),
    Op.LEARN: (bridging.learn, bridging.argument_of_learn),
}
"""More of Open vSwitch's, each with how it is written, and where its argument would be."""
_OVS_OPS = {data: op for op, data in _OVS_ACTIONS.items()}
_SET_OPS = {header: op for op, header in _SET_FIELDS.items()}
_OPS = {kind: op for op, kind in ACTION_TYPES.items() if kind != _SET_FIELD}

_GOTO_TABLE, _WRITE_METADATA, _APPLY_ACTIONS, _METER = 1, 2, 4, 6

_ACTIONS = struct.Struct("!HH4x")
_CONTINUE = struct.Struct("!HH4xQQHHB3x")

_METER_IN_KBPS, _METER_WITH_BURST = 0b001, 0b100
_DROP_BAND = 1
_FAST_FAILOVER, _NO_GROUP = 3, 0xFFFFFFFF
_BUCKET = struct.Struct("!H2xII4x")


def elements(data: bytes, *, padded: bool = False) -> Iterator[tuple[int, bytes]]:
    """Split a run of OpenFlow's type-length-value structures. Each comes with its header."""
    at = 0
    while at + 4 <= len(data):
        kind, length = struct.unpack_from("!HH", data, at)
        yield kind, data[at : at + length]
        at += max(length + (-length % 8 if padded else 0), 4)


def encode_match(match: Match) -> bytes:
    """Spelt out, since a loop over the fields takes twice as long."""
    _, _, in_port, vlan, ethertype, label, metadata, eth_dst, eth_src, bottom, mask, bits, _ = match
    body = b"" if in_port is None else _IN_PORT + real_port(in_port).to_bytes(4)
    if eth_src is not None:
        body += _ETH_SRC + eth_src.to_bytes(6)
    if eth_dst is not None:
        body += _ETH_DST + eth_dst.to_bytes(6)
    if ethertype is not None:
        body += _ETHERTYPE + ethertype.to_bytes(2)
    if vlan is not None and not (vlan and mask is not None):
        body += _VLAN + (vlan and vlan | _VLAN_PRESENT).to_bytes(2)
    if bottom is not None:
        body += _BOTTOM + bottom.to_bytes(1)
    if label is not None:
        body += _LABEL + label.to_bytes(4)
    if metadata is not None and bits is None:
        body += _METADATA + metadata.to_bytes(8)
    elif metadata is not None:
        body += _MASKED_METADATA + struct.pack("!QQ", metadata, bits)
    if vlan and mask is not None:
        body += _MASKED_VLAN + struct.pack("!HH", vlan | _VLAN_PRESENT, mask | _VLAN_PRESENT)
    if in_port is not None and in_port < 0:
        body += tunnels.fields_of(in_port)
    body += match.other_fields
    return _OXM_MATCH.pack(1, 4 + len(body)) + body + bytes((4 - len(body)) % 8)


def decode_match(table: int, priority: int, data: bytes) -> tuple[Match, bytes]:
    """The match at the start of ``data``, and what follows it."""
    length = int.from_bytes(data[2:4])
    values: list[Any] = [table, priority, *[None] * len(_FIELDS), None, None, b""]
    at = 4
    while at < length:
        end = at + 4 + data[at + 3]
        index, value = _FIELD_INDEXES.get(data[at : at + 4]), int.from_bytes(data[at + 4 : end])
        if index == _VLAN_INDEX:
            values[index] = value & ~_VLAN_PRESENT or value  # A priority tag keeps the bit.
        elif index is not None:
            values[index] = value
        elif data[at : at + 4] == _MASKED_VLAN and _is_block_of_vlans(*divmod(value, 1 << 16)):
            values[_VLAN_INDEX], values[_VLAN_MASK_INDEX] = value >> 16 & 0xFFF, value & 0xFFF
        elif data[at : at + 4] == _MASKED_METADATA:
            values[_METADATA_INDEX], values[_METADATA_MASK_INDEX] = divmod(value, 1 << 64)
        else:
            values[-1] += data[at:end]
        at = end
    if at != length or length > len(data):
        raise ValueError("a match's fields do not fit its length")
    if values[-1] and values[2] and (tunnel := tunnels.port_with(values[2], values[-1])):
        values[2], values[-1] = tunnel, b""
    return Match._make(values), data[length + -length % 8 :]


def _is_block_of_vlans(vlan: int, mask: int) -> bool:
    """Whether a masked VLAN has the form that we write, and so encodes back the same."""
    return vlan > _VLAN_PRESENT and vlan >> 12 == mask >> 12 == 1


def _form_of(op: Op) -> tuple[bytes, int, int, bytes]:
    """What precedes an action's argument, the bits set in that, its size, and what follows it."""
    if op in _OVS_ACTIONS:
        return _OVS_ACTIONS[op], 0, 0, b""
    field = _SET_FIELDS.get(op, b"")
    size = field[3] if field else _ARGUMENT_BYTES.get(op, 2)
    used = 4 + len(field) + size
    padding = bytes(8 if op is Op.OUTPUT else -used % 8)
    head = struct.pack("!HH", ACTION_TYPES[op], used + len(padding)) + field
    return head, _VLAN_PRESENT if op is Op.SET_VLAN else 0, size, padding


_FORMS = {op: _form_of(op) for op in (*ACTION_TYPES, *_OVS_ACTIONS)}
_TO_CONTROLLER = Action(Op.OUTPUT, CONTROLLER)


@lru_cache(maxsize=4096)
def encode_action(action: Action) -> bytes:
    if action.value < 0:
        output = encode_action(Action(Op.OUTPUT, real_port(action.value)))
        return tunnels.before_sending(action.value) + output
    if action.op in _WITH_AN_ARGUMENT:
        return _WITH_AN_ARGUMENT[action.op][0](action.value)
    head, bits, size, tail = _FORMS[action.op]
    if action == _TO_CONTROLLER:
        tail = struct.pack("!H6x", _WHOLE_FRAME)
    return head + (action.value | bits).to_bytes(size) + tail


@lru_cache(maxsize=65536)
def _decode_actions(data: bytes) -> tuple[Action, ...]:
    start = len(data) - _OUTPUT_BYTES - tunnels.SENDING_BYTES
    if start >= 0 and data.startswith(nicira.FORGET_PORT, start):
        op, port = _decode_actions(data[-_OUTPUT_BYTES:])[0]
        if op is Op.OUTPUT and (tunnel := tunnels.sent_to(port, data[start:-_OUTPUT_BYTES])):
            return *_decode_actions(data[:start]), Action(Op.OUTPUT, tunnel)
    return tuple([_decode_action(kind, action) for kind, action in elements(data)])


@lru_cache(maxsize=65536)
def _decode_action(kind: int, data: bytes) -> Action:
    if kind == _SET_FIELD and data[4:8] in _SET_OPS:
        op, value = _SET_OPS[data[4:8]], int.from_bytes(data[8 : 8 + data[7]])
        return Action(op, value & ~_VLAN_PRESENT if op is Op.SET_VLAN else value)
    if kind in _OPS:
        size = _ARGUMENT_BYTES.get(_OPS[kind], 2)
        return Action(_OPS[kind], int.from_bytes(data[4 : 4 + size]))
    for op, (encode, argument_in) in _WITH_AN_ARGUMENT.items():
        if encode(value := argument_in(data)) == data:
            return Action(op, value)
    return Action(_OVS_OPS.get(data, Op.UNKNOWN))


def encode_instructions(rule: Rule) -> bytes:
    match, actions, _, meter, metadata, skips_to = rule
    data = b"" if meter is None else struct.pack("!HHI", _METER, 8, meter)
    if actions:
        body = b"".join(map(encode_action, actions))
        data += _ACTIONS.pack(_APPLY_ACTIONS, 8 + len(body)) + body
    if metadata is not None:
        onward = skips_to or match.table + 1
        data += _CONTINUE.pack(_WRITE_METADATA, 24, metadata, _ALL_BITS, _GOTO_TABLE, 8, onward)
    return data


def decode_rule(match: Match, cookie: int, instructions: bytes, *, expires: bool) -> Rule:
    """Whatever our own rules never have becomes an unknown action, so that the rule differs."""
    actions: tuple[Action, ...] = ()
    meter, metadata, onward, is_odd = None, None, None, expires
    for kind, data in elements(instructions):
        if kind == _APPLY_ACTIONS:
            actions += _decode_actions(data[8:])
        elif kind == _METER:
            meter = int.from_bytes(data[4:8])
        elif kind == _WRITE_METADATA and int.from_bytes(data[16:24]) == _ALL_BITS:
            metadata = int.from_bytes(data[8:16])
        elif kind == _GOTO_TABLE and len(data) == 8:
            onward = data[4]
        else:
            is_odd = True
    if is_odd or (onward is None) != (metadata is None):
        actions += (Action(Op.UNKNOWN),)
    skips_to = None if onward == match.table + 1 else onward
    return Rule(match, actions, cookie, meter, metadata, skips_to)


def encode_meter(meter: Meter) -> bytes:
    """A burst of 0 leaves the burst to the switch."""
    flags = _METER_IN_KBPS | (_METER_WITH_BURST if meter.burst_kbits else 0)
    band = struct.pack("!HHII4x", _DROP_BAND, 16, meter.kbps, meter.burst_kbits)
    return struct.pack("!HI", flags, meter.id) + band


def decode_meter(data: bytes) -> Meter:
    """One of another shape than ours gets a rate of 0, so that it differs."""
    flags, meter_id = int.from_bytes(data[:2]), int.from_bytes(data[2:6])
    meter = Meter(meter_id, int.from_bytes(data[10:14]), int.from_bytes(data[14:18]))
    if flags & 0b011 != _METER_IN_KBPS or data[2:] != encode_meter(meter)[2:]:
        return Meter(meter_id, 0, 0)
    return meter if flags & _METER_WITH_BURST else meter._replace(burst_kbits=0)


def encode_group(group: Group) -> bytes:
    data = struct.pack("!BxI", _FAST_FAILOVER, group.id.number)
    for port, actions in group.buckets:
        body = b"".join(map(encode_action, actions))
        data += _BUCKET.pack(_BUCKET.size + len(body), port, _NO_GROUP) + body
    return data


def decode_group(data: bytes) -> Group:
    """One of another kind than ours gets no buckets, so that it differs."""
    group_id, buckets, at = GroupId(int.from_bytes(data[2:6])), [], 6
    while at + _BUCKET.size <= len(data):
        length, port, watched_group = _BUCKET.unpack_from(data, at)
        if data[0] != _FAST_FAILOVER or watched_group != _NO_GROUP or length < _BUCKET.size:
            return Group(group_id, ())
        buckets.append(Bucket(port, _decode_actions(data[at + _BUCKET.size : at + length])))
        at += length
    return Group(group_id, tuple(buckets))
