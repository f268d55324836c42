"""What a switch should list when it is asked for its table, so that an audit decodes nothing.

An entry's *fingerprint* is its bytes as they are listed, less the statistics. The hashes of all of
them add up to one number, which is the same in whatever order the switch lists them.
"""

import struct
from collections.abc import Iterable

from pwe3app.forwarding.rules import COOKIE_PREFIX, Entry, Group, Key, Rule, key_of
from pwe3app.openflow import codec

_LISTED_FLOW = struct.Struct("!H1s9x6s6x8s16x")
"""Its length, its table, its priority with its timeouts, and its cookie."""
_SHORTEST_FLOW = 56
_RULE = struct.Struct("!QBH4x")
_FLOW_MOD_BYTES = 40
_OUR_COOKIES = COOKIE_PREFIX.to_bytes(8)[:2]


class Expectation:
    """A switch that lists an entry in other bytes than ours differs once, and is then known."""

    def __init__(self) -> None:
        self._hashes: dict[Key, int] = {}

    @property
    def checksum(self) -> int:
        return sum(self._hashes.values())

    def listed(self, entries: Iterable[Entry], fingerprints: Iterable[bytes]) -> None:
        self._hashes = dict(zip(map(key_of, entries), map(hash, fingerprints), strict=True))

    def written(self, entry: Entry, body: bytes) -> None:
        """``body`` is that of the message that sets it."""
        if isinstance(entry, Rule):
            fingerprint = _head_of(entry) + body[_FLOW_MOD_BYTES:]
        else:
            fingerprint = body[2:]
        self._hashes[key_of(entry)] = hash(fingerprint)

    def removed(self, entry: Entry) -> None:
        self._hashes.pop(key_of(entry), None)


def checksum_of(fingerprints: Iterable[bytes]) -> int:
    return sum(map(hash, fingerprints))


def fingerprint_of(entry: Entry) -> bytes:
    """As a switch that keeps our encoding lists it."""
    if isinstance(entry, Rule):
        return _head_of(entry) + codec.encode_match(entry.match) + codec.encode_instructions(entry)
    return codec.encode_group(entry) if isinstance(entry, Group) else codec.encode_meter(entry)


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
