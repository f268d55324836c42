"""Reads a switch's rules, meters and groups, and their counters."""

import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.control.stepping.commands import Counters, Disconnected, Read
from pwe3app.forwarding.rules import OUR_GROUP_IDS, Entry, Key, Learning, Match, Meter, key_of
from pwe3app.openflow import codec, listing, messages
from pwe3app.openflow.connection import Connection, Exchange
from pwe3app.openflow.listing import ALL_OURS, Expectation, Part

T = TypeVar("T")

_ILLEGIBLE = (ValueError, IndexError, OverflowError, struct.error)
_ENTRIES_IN_A_SLICE = 300

_one_listing = hub.Semaphore()
"""Taken apart, a listing is several times as large. And each green thread delays all others."""
_large_first_readings = hub.Semaphore(4)
"""After a restart all switches are read at once, which for a million rules would take 200 MB."""
_LARGE_TABLE = 5000


@dataclass(eq=False)
class TableReader:
    """``read`` and ``count`` ask at once. What they return waits for the answer."""

    connection: Connection
    is_ovs: bool = False
    meter_ids: range = range(0)
    has_burst: bool = True
    has_groups: bool = False
    on_listing: Callable[[bool], None] = lambda is_garbled: None
    expectation: Expectation = field(default_factory=Expectation)
    _foreign_rules: int = 0
    _foreseen: dict[int, Entry] = field(default_factory=dict)
    """By the hash of the fingerprint, until the table has been read."""

    def expect(self, wanted: list[Entry]) -> None:
        """Learn how these entries will be listed, so that a first reading need not decode them."""
        before = dict(zip(map(id, self._foreseen.values()), self._foreseen, strict=True))
        self._foreseen = {
            before.get(id(entry)) or hash(listing.fingerprint_of(entry)): entry
            for entry in _with_pauses(wanted)
        }

    def read(self, command: Read) -> Callable[[], list[Entry] | None]:
        if len(self._foreseen) > _LARGE_TABLE and not command.all_apps:
            return partial(self._read_in_turn, command)  # No write comes before its end.
        return self._read(command)

    def _read_in_turn(self, command: Read) -> list[Entry] | None:
        with _large_first_readings:
            return self._read(command)()

    def _read(self, command: Read) -> Callable[[], list[Entry] | None]:
        all_apps = command.all_apps
        audit = self.expectation.audit(in_parts=self.is_ovs) if command.only_if_changed else None
        whole = [Part(0, 0) if all_apps else ALL_OURS]
        is_complete = self._count_rules() if audit and audit.parts != whole else None
        if not all_apps:
            self.expectation.await_listing()
        asked = self._ask_for(
            audit.parts if audit else whole, not audit or audit.has_meters_and_groups
        )

        def entries() -> list[Entry] | None:
            has_all = is_complete is None or is_complete()
            with asked(all_apps) as (flows, meters, groups):
                if audit and has_all and audit.is_passed_by(flows, meters, groups):
                    self.expectation.forget_listing()
                    return None
                if is_complete is None:
                    return decoded(flows, meters, groups)
            self.expectation.await_listing()
            with self._ask_for(whole, True)(all_apps) as listed:
                return decoded(*listed)

        def decoded(flows: list[bytes], meters: list[bytes], groups: list[bytes]) -> list[Entry]:
            odd: dict[Key, bytes] = {}
            found = self._decoded(flows, listing.rule_from, odd)
            found += self._decoded(meters, self._read_meter, odd)
            found += self._decoded(groups, codec.decode_group, odd)
            if not all_apps:
                self.expectation.listed(_with_pauses(flows, _LARGE_TABLE), meters + groups, odd)
                self._foreseen = {}
            return found

        def entries_if_legible() -> list[Entry] | None:
            try:
                found = entries()
            except _ILLEGIBLE:
                self.expectation.forget_listing()
                self.on_listing(True)
                return None
            self.on_listing(False)
            return found

        return entries_if_legible

    def _count_rules(self) -> Callable[[], bool]:
        """The result says whether it has as many rules of ours as it should.

        It knows the size of each table, but to count only ours it must go through them all.
        """
        ask, expected = self.connection.ask, self.expectation.rules
        sizes = ask([messages.TABLES_REQUEST])

        def is_complete() -> bool:
            in_all = messages.read_active_count(b"".join(self._bodies(sizes)))
            if in_all == expected + self._foreign_rules:
                return True
            by_now = self.expectation.rules
            count = ask([messages.flows_request(*ALL_OURS, ofp.OFPMP_AGGREGATE)])
            if has_all := messages.read_flow_count(b"".join(self._bodies(count))) == by_now:
                self._foreign_rules = in_all - expected
            return has_all

        return is_complete

    def _ask_for(
        self, parts: list[Part], and_the_rest: bool
    ) -> Callable[[bool], AbstractContextManager[list[list[bytes]]]]:
        """The result gives the fingerprints of rules, ours or all apps', meters and groups."""
        ask = self.connection.ask
        flows = ask([messages.flows_request(*part) for part in parts])
        meters = ask([messages.METERS_REQUEST]) if and_the_rest and self.meter_ids else None
        groups = ask([messages.GROUPS_REQUEST]) if and_the_rest and self.has_groups else None

        @contextmanager
        def listed(all_apps: bool) -> Iterator[list[list[bytes]]]:
            for exchange in filter(None, (flows, meters, groups)):
                self.connection.wait(exchange)
            with _one_listing:
                found = self._flows_in(flows, all_apps=all_apps)
                flows.bodies.clear()
                yield [
                    found,
                    self._meters_in(meters) if meters else [],
                    self._groups_in(groups) if groups else [],
                ]

        return listed

    def _decoded(
        self, fingerprints: list[bytes], decode: Callable[[bytes], Entry], odd: dict[Key, bytes]
    ) -> list[Entry]:
        def unforeseen(fingerprint: bytes) -> Entry:
            entry = decode(fingerprint)
            if not listing.is_as_written(entry, fingerprint):
                odd[key_of(entry)] = fingerprint
            return entry

        foreseen = self._foreseen.get
        return [foreseen(hash(each)) or unforeseen(each) for each in _with_pauses(fingerprints)]

    def count(self, cookie: int | None) -> Callable[[], dict[Match, Counters]]:
        which = ALL_OURS if cookie is None else listing.with_cookie(cookie)
        exchange = self.connection.ask([messages.flows_request(*which)])

        def counters() -> dict[Match, Counters]:
            with suppress(*_ILLEGIBLE):  # The next audit tells of that.
                return {
                    messages.read_match(flow): messages.read_counters(flow)
                    for body in _with_pauses(self._bodies(exchange), at_a_time=1)
                    for flow in messages.entries(body)
                    if messages.has_cookie(flow, *which)  # Some switches ignore the filter.
                }
            return {}

        return counters

    def addresses(self, lan: int) -> Callable[[], dict[int, int]]:
        which = listing.with_cookie(Learning(lan).cookie)
        exchange = self.connection.ask([messages.flows_request(*which)])

        def slots() -> dict[int, int]:
            with suppress(*_ILLEGIBLE):
                bodies = _with_pauses(self._bodies(exchange), at_a_time=1)
                return dict(messages.read_address(x) for y in bodies for x in messages.entries(y))
            return {}

        return slots

    def count_addresses(self, lan: int) -> Callable[[], int]:
        which = listing.with_cookie(Learning(lan).cookie)
        exchange = self.connection.ask([messages.flows_request(*which, ofp.OFPMP_AGGREGATE)])
        return lambda: messages.read_flow_count(b"".join(self._bodies(exchange)))

    def _flows_in(self, exchange: Exchange, *, all_apps: bool) -> list[bytes]:
        bodies = _with_pauses(self._bodies(exchange), 1 if len(exchange.xids) == 1 else 50)
        return [each for body in bodies for each in listing.flows_in(body, all_apps=all_apps)]

    def _meters_in(self, exchange: Exchange) -> list[bytes]:
        return _with_ids(self.meter_ids, self._bodies(exchange))

    def _groups_in(self, exchange: Exchange) -> list[bytes]:
        """A switch that has groups and will not list them is treated as if it listed none."""
        return _with_ids(OUR_GROUP_IDS, self.connection.wait(exchange).bodies)

    def _read_meter(self, fingerprint: bytes) -> Meter:
        """Where the switch chooses the burst, the rate is all that can differ."""
        meter = codec.decode_meter(fingerprint)
        return meter if self.has_burst else Meter.at_rate(meter.id, meter.kbps)

    def _bodies(self, exchange: Exchange) -> list[bytes]:
        """A switch that will not list its table cannot be kept right, so it is let go."""
        if errors := self.connection.wait(exchange).errors:
            self.connection.give_up(f"it answered {errors[0]} when asked for its table")
            raise Disconnected
        return exchange.bodies


def _with_pauses(items: list[T], at_a_time: int = _ENTRIES_IN_A_SLICE) -> Iterator[T]:
    for start in range(0, len(items), at_a_time):
        if start:
            hub.sleep(0)
        yield from items[start : start + at_a_time]


def _with_ids(ids: range, bodies: list[bytes]) -> list[bytes]:
    """The fingerprints of those of the listed meters or groups that have these ids."""
    listed = (each for body in _with_pauses(bodies, 1) for each in messages.entries(body))
    return [each[2:] for each in listed if int.from_bytes(each[4:8]) in ids]
