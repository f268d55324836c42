"""A switch that runs rules on real bytes. It shares no code with the compiler.

It has the habits of Open vSwitch that lose frames: it sees one tag, holds three labels, ignores
output to the arrival port, mishandles ``encap(mpls)`` on MPLS, and treats a bucket as a set.
Its datapath learns of changes late, in ``commit``. A ``Make`` adds more faults.
"""

from contextlib import suppress
from copy import copy
from typing import NamedTuple

from pwe3app.forwarding.rules import (
    CONTROLLER,
    DISPATCH_TABLE,
    IN_PORT,
    LEARNT_TABLE,
    Group,
    Learning,
    Op,
    Rule,
)
from pwe3app.model.underlay import is_tunnel, real_port

TPIDS = (b"\x81\x00", b"\x88\xa8")
MPLS = (0x8847, 0x8848)


def frame_of(ethertype, *tags, payload=b"payload"):
    tagged = b"".join(b"\x81\x00" + tci.to_bytes(2) for tci in tags)
    return bytes.fromhex("02aa00000002 02aa00000001") + tagged + ethertype.to_bytes(2) + payload


class Dropped(Exception):
    pass


class Make(NamedTuple):
    """What kind of switch it is."""

    refuses_labels_past_tags: bool = False
    refuses_wrapping_tags: bool = False
    tags_seen: int = 1
    ignores: frozenset = frozenset()
    """Actions that it accepts and does not carry out."""


USERSPACE = Make()
KERNEL = Make(refuses_labels_past_tags=True, refuses_wrapping_tags=True)
KERNEL_WITHOUT_ADD_MPLS = KERNEL._replace(refuses_wrapping_tags=False)
SEES_TWO_TAGS = Make(tags_seen=2)
NO_FRESH_PARSE = {Op.SET_VLAN, Op.SET_ETH_DST, Op.SET_ETH_SRC, Op.PRESUME_TAG}


def _both(save, restore, *span):
    return (lambda packet, _: save(packet, *span)), (lambda packet, _: restore(packet, *span))


class Packet:
    """The frame as the switch parsed it: addresses, visible tags, an ethertype and the rest."""

    def __init__(self, frame, make=USERSPACE):
        self.make = make
        self.forgot_labels = False
        self.saved = []
        self.parse(frame)

    def parse(self, frame):
        self.addresses, at = frame[:12], 12
        self.tags = []
        while frame[at : at + 2] in TPIDS and len(self.tags) < self.make.tags_seen:
            self.tags, at = [*self.tags, frame[at : at + 4]], at + 4
        self.ethertype, self.rest = int.from_bytes(frame[at : at + 2]), frame[at + 2 :]
        self.believed_type = self.ethertype
        self.covered_types, self.popped_labels, self.is_stale = [], 0, False
        self.datapath_has_tag = self.is_tagged()

    def copy(self):
        twin = copy(self)
        twin.tags, twin.saved, twin.covered_types = (
            [*self.tags],
            [*self.saved],
            [*self.covered_types],
        )
        return twin

    def is_tagged(self):
        return bool(self.tags) or self.ethertype.to_bytes(2) in TPIDS

    def commit(self):
        """The datapath changes labels first, and then tags."""
        changes_labels = self.covered_types or self.popped_labels
        if changes_labels and self.datapath_has_tag and self.make.refuses_labels_past_tags:
            raise Dropped
        if self.ethertype in MPLS and self.believed_type not in MPLS:
            raise Dropped  # It would take all the frame's labels off.
        self.covered_types, self.popped_labels = [], 0
        self.datapath_has_tag = self.is_tagged()

    def refresh(self):
        if self.is_stale:
            self.parse(self.sent())

    def sent(self):
        self.commit()
        if self.addresses is None:
            raise Dropped
        return bytes(self)

    def __bytes__(self):
        return self.addresses + b"".join(self.tags) + self.ethertype.to_bytes(2) + self.rest

    def labels(self):
        count = 0
        while self.believed_type in MPLS and not self.forgot_labels:
            count += 1
            if len(self.rest) < 4 * count + 4 or self.rest[4 * count - 2] & 1:
                break
        return count

    def fields(self):
        is_mpls = self.ethertype in MPLS
        return {
            "vlan": (int.from_bytes(self.tags[0][2:]) & 0xFFF or 0x1000) if self.tags else 0,
            "bottom": self.rest[2] & 1 if is_mpls else None,
            "ethertype": self.ethertype,
            "label": int.from_bytes(self.rest[:4]) >> 12 if is_mpls else None,
            "eth_dst": int.from_bytes(self.addresses[:6]),
            "eth_src": int.from_bytes(self.addresses[6:]),
        }

    def apply(self, op, value):
        if op in self.make.ignores:
            return
        if self.addresses is None and op in (Op.SET_ETH_DST, Op.SET_ETH_SRC):
            raise Dropped
        if op not in NO_FRESH_PARSE:
            self.refresh()
        if op in (Op.PUSH_MPLS, Op.ENCAP_MPLS) and self.labels() >= 3:
            raise Dropped
        getattr(self, op.name.lower())(value)

    def push_vlan(self, tpid):
        self.tags = [tpid.to_bytes(2) + bytes(2), *self.tags[:1]]  # A third loses the innermost.

    def pop_vlan(self, _):
        del self.tags[:1]

    def set_vlan(self, vlan):
        if not self.tags:
            raise Dropped
        tag = self.tags[0]
        self.tags[0] = tag[:2] + (int.from_bytes(tag[2:]) & 0xF000 | vlan).to_bytes(2)

    def push_mpls(self, ethertype):
        if not self.labels():
            self.commit()
        self.covered_types.append(self.ethertype)
        self.rest = (0 if self.labels() else 0x100).to_bytes(4) + self.rest
        self.ethertype = self.believed_type = ethertype

    def pop_mpls(self, ethertype):
        if not self.labels():
            raise Dropped
        self.rest, self.believed_type = self.rest[4:], ethertype
        self.is_stale = ethertype not in MPLS
        # A push and a pop in one rule cancel out before they reach the frame.
        self.popped_labels += not self.covered_types
        self.ethertype = self.covered_types.pop() if self.covered_types else ethertype

    def set_label(self, label):
        if not self.labels():
            raise Dropped
        self.rest = (label << 12 | int.from_bytes(self.rest[:4]) & 0xFFF).to_bytes(4) + self.rest[
            4:
        ]

    def set_mpls_ttl(self, ttl):
        self.rest = self.rest[:3] + bytes([ttl]) + self.rest[4:]

    def set_eth_dst(self, address):
        self.addresses = address.to_bytes(6) + self.addresses[6:]

    def set_eth_src(self, address):
        self.addresses = self.addresses[:6] + address.to_bytes(6)

    def encap_mpls(self, _):
        self.commit()
        if self.datapath_has_tag and self.make.refuses_wrapping_tags:
            raise Dropped
        if self.labels():
            if self.believed_type != 0x8847:
                raise Dropped
            self.forgot_labels = True
            return
        self.rest = (0x100).to_bytes(4) + bytes(self)
        self.addresses, self.tags, self.forgot_labels = None, [], False
        self.ethertype = self.believed_type = 0x8847
        self.datapath_has_tag = False

    def encap_ethernet(self, _):
        if self.addresses is not None:
            raise Dropped
        self.addresses = bytes(12)

    def decap_ethernet(self, _):
        self.commit()
        if self.tags or (self.datapath_has_tag and self.make.refuses_labels_past_tags):
            raise Dropped
        self.addresses = None

    def decap_mpls(self, _):
        assert self.addresses is None
        assert self.labels() == 1
        self.parse(self.rest[4:])

    def _save(self, start, end):
        self.saved.append(self.addresses[start:end])

    def _restore(self, start, end):
        assert len(self.saved[-1]) == end - start
        if self.addresses is None:
            raise Dropped
        self.addresses = self.addresses[:start] + self.saved.pop() + self.addresses[end:]

    save_eth_dst, restore_eth_dst = _both(_save, _restore, 0, 6)
    save_eth_src, restore_eth_src = _both(_save, _restore, 6, 12)
    save_inner_stowed, restore_inner_stowed = _both(_save, _restore, 2, 4)
    save_outer_stowed, restore_outer_stowed = _both(_save, _restore, 4, 6)

    def save_group_bit(self, _):
        self.saved.append(self.addresses[6] & 1)

    def save_tag(self, _):
        """The drop-eligible bit stands for the tag's presence."""
        tci = int.from_bytes(self.tags[0][2:]) | 0x1000 if self.tags else 0
        self.saved.append(tci.to_bytes(2))

    def restore_tag(self, _):
        self._set_tci(int.from_bytes(self.saved.pop()))

    def presume_tag(self, _):
        self._set_tci(0x1000)

    def _set_tci(self, tci):
        tpid = self.tags[0][:2] if self.tags else TPIDS[0]
        self.tags = [tpid + (tci & ~0x1000).to_bytes(2), *self.tags[1:]] if tci & 0x1000 else []


def try_out(actions, frame, make=USERSPACE):
    """The frame after a packet-out's actions, or None if it is lost."""
    packet = Packet(frame, make)
    with suppress(Dropped):
        for op, value in actions:
            packet.apply(op, value)
        return packet.sent()
    return None


def forward(entries, in_port, frame, is_live=lambda port: True, make=USERSPACE, learnt=None):
    """What a switch with these rules and groups sends out, as (port, frame) pairs.

    ``learnt`` has the slot for each LAN and address, and gets those that the frame teaches.
    """
    packet, sent, metadata = Packet(frame, make), [], 0
    rules = [entry for entry in entries if isinstance(entry, Rule)]
    known = dict(learnt or {})

    def look_up(table):
        nonlocal metadata
        packet.refresh()
        fields = packet.fields() | {"in_port": in_port, "metadata": metadata}
        if table == LEARNT_TABLE and (key := (metadata >> 32, packet.addresses[:6])) in known:
            metadata = metadata & ~0xFF | known[key]
        elif rule := _lookup(rules, table, fields):
            run(rule.actions)
            if rule.continue_with is not None:
                metadata = rule.continue_with
                look_up(rule.skips_to or table + 1)

    def run(actions):
        nonlocal metadata, in_port
        for op, value in actions:
            if op is Op.GROUP:
                groups = (each for each in entries if isinstance(each, Group))
                buckets = next((each.buckets for each in groups if each.id == (value,)), ())
                run(next((_as_a_set(then) for port, then in buckets if is_live(port)), ()))
            elif op is Op.RESUBMIT:
                look_up(value)
            elif op in _ON_METADATA:
                metadata = _ON_METADATA[op](metadata, value, packet)
            elif op is Op.FORGET_PORT:
                in_port = 0
            elif op is Op.COPY:
                copy_for(value)
            elif op is Op.LEARN:
                _learn(learnt, Learning.of(value), packet.addresses[6:], metadata >> 8 & 0xFF)
            elif op is not Op.OUTPUT:
                packet.apply(op, value)
            elif value != in_port or value == CONTROLLER or is_tunnel(value):
                sent.append((in_port if value == IN_PORT else value, packet.sent()))

    def copy_for(slot):
        nonlocal packet, metadata
        packet.commit()
        before = packet, metadata
        packet, metadata = packet.copy(), metadata & ~0xFF | slot
        with suppress(Dropped):
            look_up(DISPATCH_TABLE)
        packet, metadata = before

    with suppress(Dropped):
        look_up(0)
    return sent


_ON_METADATA = {
    Op.SET_METADATA: lambda metadata, value, packet: value,
    Op.SET_SLOT: lambda metadata, value, packet: metadata & ~0xFF | value,
    Op.FORGET_SOURCE: lambda metadata, value, packet: metadata & ~0xFFFF00,
    Op.NOTE_GROUP_BIT: lambda metadata, value, packet: metadata | packet.saved.pop() << 16,
}


def _learn(learnt, learning, address, slot):
    """At its limit, Open vSwitch does not even renew an address."""
    if not learning.limit or sum(lan == learning.lan for lan, _ in learnt) < learning.limit:
        learnt[learning.lan, address] = slot


def _as_a_set(actions):
    """The last action of each kind: pops, pushes, sets, and one way out. Others lose the frame."""
    last = {action.op: action for action in actions}
    order = [Op.POP_VLAN, Op.POP_MPLS, Op.PUSH_MPLS, Op.PUSH_VLAN]
    order += [op for op in last if op.name.startswith("SET_")]
    ways_out = [op for op in (Op.GROUP, Op.OUTPUT, Op.RESUBMIT) if op in last]
    if last.keys() - {*order, *ways_out}:
        raise Dropped
    return [last[op] for op in order + ways_out[:1] if op in last]


def _agrees(match, name, value):
    if name == "vlan" and match.vlan_mask is not None:
        value &= match.vlan_mask
    if name == "metadata" and match.metadata_mask is not None:
        value &= match.metadata_mask
    return getattr(match, name) in (None, value)


def _lookup(rules, table, fields):
    ports, ethertypes = (
        (None, fields["in_port"], real_port(fields["in_port"])),
        (None, fields.get("ethertype")),
    )
    hits = [
        rule
        for rule in rules
        if (match := rule.match).in_port in ports
        and match.table == table
        and match.ethertype in ethertypes
        and not match.other_fields
        and all(_agrees(match, *field) for field in fields.items())
    ]
    hits.sort(key=lambda rule: -rule.match.priority)
    assert len(hits) < 2 or hits[0].match.priority > hits[1].match.priority, f"ambiguous: {hits}"
    return hits[0] if hits else None
