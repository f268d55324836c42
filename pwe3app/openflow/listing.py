"""What a switch should list when it is asked for its table, so that an audit decodes nothing.

An entry's *fingerprint* is its bytes as they are listed, less the statistics. The hashes of all of
them add up to one number, which is the same in whatever order the switch lists them.

The daemon that lists a table may also forward. So an audit of a large one asks only for a part.
"""

import struct
from collections.abc import Iterable
from itertools import chain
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
_LARGE = 2000
_COOKIES_IN_AN_AUDIT = 100


def with_cookie(cookie: int) -> Part:
    """Open vSwitch finds these in an index. For any other part it goes through its whole table."""
    return Part(cookie, 2**64 - 1)


class Audit(NamedTuple):
    """What to ask for, and what the hashes of the answers should add up to."""

    parts: list[Part]
    has_meters_and_groups: bool
    checksum: int

    def is_passed_by(self, *listed: Iterable[bytes]) -> bool:
        return sum(map(hash, chain(*listed))) == self.checksum


class Expectation:
    def __init__(self) -> None:
        self.rules = 0
        self._sums: dict[int, int] = {}
        """By cookie."""
        self._common: set[int] = set()
        self._due: list[int] = []
        self._others = self._sum_of_others = 0
        self._odd: dict[Key, bytes] = {}
        """Those that the switch lists in other bytes than ours. They differ once."""
        self._since: list[tuple[Entry | None, Entry | None, bytes]] | None = None

    def audit(self, *, in_parts: bool) -> Audit:
        """Of a large table, what many services depend on, and in turn some of the rest."""
        if self.rules < _LARGE or not in_parts:
            return Audit([ALL_OURS], True, sum(self._sums.values()) + self._sum_of_others)
        has_others = self._others < _LARGE or not self._due
        due = self._due or list(self._sums)
        cookies, self._due = (
            {*self._common, *due[:_COOKIES_IN_AN_AUDIT]},
            due[_COOKIES_IN_AN_AUDIT:],
        )
        checksum = sum(self._sums.get(x, 0) for x in cookies) + has_others * self._sum_of_others
        return Audit(list(map(with_cookie, cookies)), has_others, checksum)

    def await_listing(self) -> None:
        """It has been asked for, and will not show the changes that are sent from now on."""
        self._since = []

    def listed(self, flows: Iterable[bytes], others: list[bytes], odd: dict[Key, bytes]) -> None:
        """``flows`` may pause, so nothing is changed until it has ended."""
        sums: dict[int, int] = {}
        rules = 0
        for each in flows:
            cookie = int.from_bytes(each[:8])
            sums[cookie] = sums.get(cookie, 0) + hash(each)
            rules += 1
        self.rules, self._sums, self._odd = rules, sums, odd
        self._common = set(filter(_is_common, sums))
        self._others, self._sum_of_others = len(others), sum(map(hash, others))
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
        if not isinstance(entry, Rule):
            self._others += sign
            self._sum_of_others += sign * hash(fingerprint)
            return
        self.rules += sign
        cookie = entry.cookie
        if total := self._sums.get(cookie, 0) + sign * hash(fingerprint):
            self._sums[cookie] = total
            if _is_common(cookie):
                self._common.add(cookie)
        else:
            self._sums.pop(cookie, None)
            self._common.discard(cookie)


def _is_common(cookie: int) -> bool:
    return cookie & COMMON_COOKIE_MASK == COOKIE_PREFIX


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
