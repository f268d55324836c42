"""What a switch should list when it is asked for its table, so that an audit decodes nothing.

An entry's *fingerprint* is its bytes as they are listed, less the statistics. The hashes of all of
them add up to one number, which is the same in whatever order the switch lists them.

The daemon that lists a table may also forward. So an audit of a large one asks only for a part.
"""

import struct
from collections.abc import Collection, Iterable
from typing import NamedTuple

from pwe3app.forwarding.rules import (
    COMMON_COOKIE_MASK,
    COOKIE_PREFIX,
    COOKIE_PREFIX_MASK,
    Entry,
    Group,
    Key,
    Rule,
    key_of,
)
from pwe3app.openflow import codec

_LISTED_FLOW = struct.Struct("!H1s9x6s6x8s16x")
"""Its length, its table, its priority with its timeouts, and its cookie."""
_SHORTEST_FLOW = 56
_RULE = struct.Struct("!QBH4x")
_FLOW_MOD_BYTES = 40
_OUR_COOKIES = COOKIE_PREFIX.to_bytes(8)[:2]


class Part(NamedTuple):
    """The rules whose cookies have these bits."""

    cookie: int
    mask: int


ALL_OURS = Part(COOKIE_PREFIX, COOKIE_PREFIX_MASK)
_COMMON = Part(COOKIE_PREFIX, COMMON_COOKIE_MASK)
_COMMON_COOKIES = COOKIE_PREFIX.to_bytes(8)[:4]
_BINS = 256
_COMMON_BIN, _NOT_RULES = _BINS, _BINS + 1
_RULES_IN_AN_AUDIT = 2000


class Audit(NamedTuple):
    """What to ask for, and what the answers should come to."""

    parts: list[Part]
    bins: Collection[int]
    checksum: int
    rules: int | None
    """How many there are in all, where not all are asked for."""

    @property
    def has_meters_and_groups(self) -> bool:
        return _NOT_RULES in self.bins

    def is_passed_by(self, flows: Iterable[bytes], others: Iterable[bytes]) -> bool:
        """A common rule may be listed in both parts."""
        if self.rules is not None:
            flows = {each for each in flows if _bin_of(each) in self.bins}
        return sum(map(hash, flows)) + sum(map(hash, others)) == self.checksum


class Expectation:
    """The sums of hashes, in *bins* by the last byte of the cookie."""

    def __init__(self) -> None:
        self._sums = [0] * (_NOT_RULES + 1)
        self._rules = self._others = self._turn = 0
        self._odd: dict[Key, bytes] = {}
        """Those that the switch lists in other bytes than ours. They differ once."""
        self._since: list[tuple[Entry | None, Entry | None, bytes]] | None = None

    def audit(self, *, in_parts: bool) -> Audit:
        """Of a large table: its size, what many services depend on, and in turn some others."""
        slices = min(1 << (self._rules // _RULES_IN_AN_AUDIT).bit_length(), _BINS)
        if slices == 1 or not in_parts:
            return Audit([ALL_OURS], range(len(self._sums)), sum(self._sums), None)
        self._turn = turn = (self._turn + 1) % slices
        bins = {_COMMON_BIN, *range(turn, _BINS, slices)}
        bins.update([_NOT_RULES] if self._others < _RULES_IN_AN_AUDIT or turn == 0 else [])
        parts = [_COMMON, Part(COOKIE_PREFIX | turn, COOKIE_PREFIX_MASK | slices - 1)]
        return Audit(parts, bins, sum(self._sums[each] for each in bins), self._rules)

    def await_listing(self) -> None:
        """It has been asked for, and will not show the changes that are sent from now on."""
        self._since = []

    def listed(self, flows: list[bytes], others: list[bytes], odd: dict[Key, bytes]) -> None:
        self._sums = sums = [0] * _NOT_RULES + [sum(map(hash, others))]
        for each in flows:
            sums[_bin_of(each)] += hash(each)
        self._rules, self._others, self._odd = len(flows), len(others), odd
        since, self._since = self._since, None
        for change in since or ():
            self.changed(*change)

    def forget_listing(self) -> None:
        self._since = None

    def changed(self, old: Entry | None, new: Entry | None, body: bytes) -> None:
        """``body`` is that of the message that does it."""
        if self._since is not None:
            self._since.append((old, new, body))
        if old is not None:
            self._count(old, self._odd.pop(key_of(old), b"") or fingerprint_of(old), -1)
        if isinstance(new, Rule):
            self._count(new, _head_of(new) + body[_FLOW_MOD_BYTES:], 1)
        elif new is not None:
            self._count(new, body[2:], 1)

    def _count(self, entry: Entry, fingerprint: bytes, sign: int) -> None:
        if isinstance(entry, Rule):
            self._rules += sign
            self._sums[_bin_of(fingerprint)] += sign * hash(fingerprint)
        else:
            self._others += sign
            self._sums[_NOT_RULES] += sign * hash(fingerprint)


def _bin_of(fingerprint: bytes) -> int:
    return _COMMON_BIN if fingerprint.startswith(_COMMON_COOKIES) else fingerprint[7]


def fingerprint_of(entry: Entry) -> bytes:
    """As a switch that keeps our encoding lists it."""
    if isinstance(entry, Rule):
        return _head_of(entry) + codec.encode_match(entry.match) + codec.encode_instructions(entry)
    return codec.encode_group(entry) if isinstance(entry, Group) else codec.encode_meter(entry)


def is_as_written(entry: Entry, fingerprint: bytes) -> bool:
    try:
        return fingerprint_of(entry) == fingerprint
    except KeyError:  # It has an action that we never write.
        return False


def flows_in(body: bytes, *, all_apps: bool) -> list[bytes]:
    """The fingerprints in one part of a listing. Some switches ignore the request's filter."""
    found, at, last = [], 0, len(body) - _LISTED_FLOW.size
    wanted, unpack = b"" if all_apps else _OUR_COOKIES, _LISTED_FLOW.unpack_from
    while at <= last:
        length, table, priority, cookie = unpack(body, at)
        if length < _SHORTEST_FLOW:
            break
        if cookie.startswith(wanted):
            found.append(cookie + table + priority + body[at + 48 : at + length])
        at += length
    if at != len(body):
        raise ValueError("a rule's length does not fit the listing")
    return found


def rule_from(fingerprint: bytes) -> Rule:
    cookie, table, priority = _RULE.unpack_from(fingerprint)
    match, instructions = codec.decode_match(table, priority, fingerprint[_RULE.size :])
    if len(codec.encode_match(match)) + len(instructions) != len(fingerprint) - _RULE.size:
        raise ValueError("a rule's match does not encode back, so it could not be deleted")
    timeouts = fingerprint[_RULE.size - 4 : _RULE.size]
    return codec.decode_rule(match, cookie, instructions, expires=any(timeouts))


def _head_of(rule: Rule) -> bytes:
    return _RULE.pack(rule.cookie, rule.match.table, rule.match.priority)
