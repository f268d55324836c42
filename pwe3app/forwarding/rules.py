"""Flow rules, meters and groups as plain values, and the part of a switch that is this app's."""

from collections.abc import Callable
from enum import IntEnum, StrEnum
from functools import lru_cache
from hashlib import blake2b
from operator import itemgetter
from typing import NamedTuple

from pwe3app.model.underlay import is_tunnel, tunnel_port

COOKIE_PREFIX = 0x5033 << 48
COOKIE_PREFIX_MASK = 0xFFFF << 48
"""A rule is ours if and only if its cookie has the prefix. No other rule is ever touched."""
SHARED_COOKIE = COOKIE_PREFIX | 1
"""For a rule that several services need alike. It stays until the last of them lets go."""
COMMON_COOKIE_MASK = 0xFFFF_FFFF << 32
"""Under it, the rules of links, shared rules and those of transports all have the bare prefix."""
LEARNT_COOKIES = 0x5034 << 48
"""With a LAN's number. What a switch learns is not ours, so the reconciler leaves it alone."""

OUR_GROUP_IDS = range(0x5033_0000, 0x5133_0000)
"""Groups have no cookie, so these ids are ours and the rest are left alone."""

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
UNTAGGED = 0
PRIORITY_TAGGED = 0x1000
"""As a match's VLAN: a tag with ID 0."""

FIRST_TABLE = 0
BOARDING_TABLE, ALIGHTING_TABLE = 50, 60
"""Where a shared transport takes its riders' frames in, and where it hands them back."""
ARRIVAL_TABLE, LEARNING_TABLE, LEARNT_TABLE, DISPATCH_TABLE, FLOODING_TABLE = range(70, 75)
DEPARTURE_TABLE = 20
"""Those of the bridges. A lane's later tables follow its first, so none may come soon after it."""
BUCKET_TABLE = 100
"""For actions that a group's bucket cannot hold."""
PRIORITY = 40000
_SMALLEST_BURST_KBITS = 600
"""Room for one frame of the largest MTU."""


class Ethertype(IntEnum):
    IPV4 = 0x0800
    ARP = 0x0806
    VLAN = 0x8100
    IPV6 = 0x86DD
    MPLS = 0x8847
    MPLS_MULTICAST = 0x8848
    QINQ = 0x88A8
    EXPERIMENT = 0x88B5
    LLDP = 0x88CC


class Port(NamedTuple):
    dpid: int
    number: int


shared_port = lru_cache(maxsize=65536)(Port)
"""Equal ports as one object, for the thousands of circuits that keep lists of them."""


class Match(NamedTuple):
    """Where a rule sits and what it applies to. A switch holds one rule for each Match."""

    table: int
    priority: int
    in_port: int | None = None
    """A tunnel port's number also stands for the sender's address and the key."""
    vlan: int | None = None
    ethertype: int | None = None
    label: int | None = None
    metadata: int | None = None
    eth_dst: int | None = None
    eth_src: int | None = None
    bottom: int | None = None
    """1 if the label must be the last of its stack."""
    vlan_mask: int | None = None
    """The bits of ``vlan`` that count, if not all."""
    metadata_mask: int | None = None
    other_fields: bytes = b""
    """Whatever else a rule that was read back matches on, kept so that it can be deleted."""


class Op(StrEnum):
    """Values are the words of ovs-ofctl, with a place for the action's argument."""

    OUTPUT = "output:{}"
    PUSH_VLAN = "push_vlan:{:#06x}"
    POP_VLAN = "pop_vlan"
    SET_VLAN = "mod_vlan_vid:{}"
    PUSH_MPLS = "push_mpls:{:#06x}"
    POP_MPLS = "pop_mpls:{:#06x}"
    SET_LABEL = "set_field:{}->mpls_label"
    SET_MPLS_TTL = "set_mpls_ttl({})"
    SET_ETH_DST = "set_field:{:#014x}->eth_dst"
    SET_ETH_SRC = "set_field:{:#014x}->eth_src"
    GROUP = "group:{}"
    # The rest are extensions of Open vSwitch.
    ENCAP_MPLS = "encap(mpls)"
    ENCAP_ETHERNET = "encap(ethernet)"
    DECAP_ETHERNET = "decap()"
    DECAP_MPLS = "decap(packet_type(ns=0,type=0))"
    SAVE_ETH_SRC = "push:eth_src[]"
    RESTORE_ETH_SRC = "pop:eth_src[]"
    SAVE_ETH_DST = "push:eth_dst[]"
    RESTORE_ETH_DST = "pop:eth_dst[]"
    SAVE_TAG = "push:vlan_tci[]"
    RESTORE_TAG = "pop:vlan_tci[]"
    PRESUME_TAG = "set_field:0x1000->vlan_tci"
    SAVE_OUTER_STOWED = "push:eth_dst[0..15]"
    RESTORE_OUTER_STOWED = "pop:eth_dst[0..15]"
    SAVE_INNER_STOWED = "push:eth_dst[16..31]"
    RESTORE_INNER_STOWED = "pop:eth_dst[16..31]"
    SET_METADATA = "set_field:{:#x}->metadata"
    RESUBMIT = "resubmit(,{})"
    SET_SLOT = "load:{:#x}->metadata[0..7]"
    FORGET_SOURCE = "load:0->metadata[8..23]"
    FORGET_PORT = "set_field:0->in_port"
    SAVE_GROUP_BIT = "push:eth_src[40]"
    NOTE_GROUP_BIT = "pop:metadata[16]"
    COPY = "clone(load:{:#x}->metadata[0..7],resubmit(,73),set_field:0->vlan_tci,decap())"
    LEARN = (
        "learn(table=72,hard_timeout={0.age_s},delete_learned,cookie={0.cookie:#x},limit={0.limit},"
        "metadata[32..63],eth_dst=eth_src,load:metadata[8..15]->metadata[0..7])"
    )
    UNKNOWN = "unknown"
    """Only in a rule that was read back after somebody else wrote it."""


class Learning(NamedTuple):
    lan: int
    limit: int = 0
    """With 0 there is none."""
    age_s: int = 0

    @classmethod
    def of(cls, number: int) -> "Learning":
        return cls(number >> 48, number >> 16 & 0xFFFF_FFFF, number & 0xFFFF)

    @property
    def number(self) -> int:
        """As the argument of an action."""
        return self.lan << 48 | self.limit << 16 | self.age_s

    @property
    def cookie(self) -> int:
        return LEARNT_COOKIES | self.lan


class Action(NamedTuple):
    op: Op
    value: int = 0

    def __str__(self) -> str:
        if self.op is Op.OUTPUT and self.value in (IN_PORT, CONTROLLER):
            return "in_port" if self.value == IN_PORT else "controller"
        if self.op is Op.OUTPUT and is_tunnel(self.value):
            port, remote, key = tunnel_port(self.value)
            field = "tun_dst" if remote.version == 4 else "tun_ipv6_dst"
            return f"set_field:{key}->tun_id,set_field:{remote}->{field},output:{port}"
        return self.op.format(Learning.of(self.value) if self.op is Op.LEARN else self.value)


class Rule(NamedTuple):
    match: Match
    actions: tuple[Action, ...]
    cookie: int
    meter: int | None = None
    continue_with: int | None = None
    """The metadata with which the frame goes on to the next table."""
    skips_to: int | None = None
    """The table that it goes on to, if not the very next."""

    @property
    def next_table(self) -> int:
        return self.skips_to or self.match.table + 1


class Meter(NamedTuple):
    id: int
    kbps: int
    burst_kbits: int

    @classmethod
    def at_rate(cls, meter_id: int, kbps: int) -> "Meter":
        return cls(meter_id, kbps, max(kbps // 10, _SMALLEST_BURST_KBITS))


class GroupId(NamedTuple):
    """Not a bare number, which would name a meter."""

    number: int


class Bucket(NamedTuple):
    watch_port: int
    actions: tuple[Action, ...]


class Group(NamedTuple):
    """A fast-failover group: a frame takes the first bucket whose port is live."""

    id: GroupId
    buckets: tuple[Bucket, ...]

    @property
    def calls_groups(self) -> bool:
        return any(op is Op.GROUP for bucket in self.buckets for op, _ in bucket.actions)


Entry = Rule | Meter | Group
Key = Match | int | GroupId
Placed = tuple[int, Entry]
"""An entry and the dpid of its switch."""


key_of: Callable[[Entry], Key] = itemgetter(0)
"""What names an entry on its switch: a rule's match, or a meter's or group's id."""


def cookie_of(service: str) -> int:
    return COOKIE_PREFIX | int.from_bytes(blake2b(service.encode(), digest_size=6).digest())


def cookie_of_transport(number: int) -> int:
    return COOKIE_PREFIX | 1 << 31 | number


def is_ours(rule: Rule) -> bool:
    return rule.cookie & COOKIE_PREFIX_MASK == COOKIE_PREFIX


def is_shared(entry: Entry) -> bool:
    return isinstance(entry, Rule) and entry.cookie == SHARED_COOKIE


def our_meter_ids(max_meters: int) -> range:
    """Meters have no cookie, so the upper half of the ids is ours and the rest is left alone."""
    return range(max_meters // 2 + 1, max_meters)


def describe_match(match: Match) -> str:
    vlan = {UNTAGGED: "none", PRIORITY_TAGGED: "0", None: None}.get(match.vlan, str(match.vlan))
    if match.vlan is not None and match.vlan_mask is not None:
        vlan = f"{match.vlan}-{match.vlan | match.vlan_mask ^ 0xFFF}"
    in_port: object = match.in_port
    if match.in_port is not None and is_tunnel(match.in_port):
        port, remote, key = tunnel_port(match.in_port)
        in_port = f"{port},tun_{'src' if remote.version == 4 else 'ipv6_src'}={remote},tun_id={key}"
    fields = (
        ("in_port={}", in_port),
        ("vlan={}", vlan),
        ("eth_type={:#06x}", match.ethertype),
        ("mpls_label={}", match.label),
        ("mpls_bos={}", match.bottom),
        (
            "metadata={:#x}" + (f"/{mask:#x}" if (mask := match.metadata_mask) else ""),
            match.metadata,
        ),
        ("eth_dst={:#014x}", match.eth_dst),
        ("eth_src={:#014x}", match.eth_src),
    )
    return ",".join(form.format(value) for form, value in fields if value is not None)


def describe_actions(rule: Rule) -> list[str]:
    words = [] if rule.meter is None else [f"meter:{rule.meter}"]
    words += map(str, rule.actions)
    if rule.continue_with is not None:
        words += [f"write_metadata:{rule.continue_with:#x}", f"goto_table:{rule.next_table}"]
    return words
