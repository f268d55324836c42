"""Carries out the core's commands on one switch."""

import re
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.control.stepping.commands import (
    Change,
    Count,
    Counters,
    CountPorts,
    Disconnected,
    Frame,
    Read,
    SwitchFacts,
    Write,
)
from pwe3app.forwarding.rules import (
    OUR_GROUP_IDS,
    Entry,
    Key,
    Match,
    Meter,
    Op,
    key_of,
    our_meter_ids,
)
from pwe3app.openflow import codec, listing, messages
from pwe3app.openflow.connection import Connection, Exchange, address_of
from pwe3app.openflow.listing import ALL_OURS, Expectation, Part
from pwe3app.openflow.messages import BARRIER, Message, Phase
from pwe3app.openflow.ports import Ports

T = TypeVar("T")

_FIRST_OVS_WITH_PSEUDOWIRES = (2, 17)
_ILLEGIBLE = (ValueError, IndexError, OverflowError, struct.error)
_ENTRIES_IN_A_SLICE = 300
_CHANGES_PER_BARRIER = 25
"""A switch is silent as it takes rules. The barriers' replies tell a slow one from a dead one."""
_CHANGES_PER_BARRIER_OF_OVS = 200

_one_listing = hub.Semaphore()
"""Taken apart, a listing is several times as large. And each green thread delays all others."""
_large_first_readings = hub.Semaphore(4)
"""After a restart all switches are read at once, which for a million rules would take 200 MB."""
_LARGE_TABLE = 5000


class Switch:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.ports = Ports(connection)
        self.is_ovs = False
        self.on_listing: Callable[[bool], None] = lambda is_garbled: None
        self._meter_ids = range(0)
        self._changes_per_barrier = _CHANGES_PER_BARRIER
        self._has_burst = True
        self._has_groups = False
        self._expectation = Expectation()
        self._foreign_rules = 0
        self._foreseen: dict[int, Entry] = {}
        """By the hash of the fingerprint, until the table has been read."""

    @property
    def can_fail_over(self) -> bool:
        return self._has_groups and self.ports.suit_groups

    def learn_facts(self) -> SwitchFacts:
        """Blocks. Raises Disconnected."""
        query = self.connection.query
        hardware, software, name = messages.read_description(query(ofp.OFPMP_DESC))
        meter_features = query(ofp.OFPMP_METER_FEATURES)
        max_meters = messages.read_max_meters(meter_features)
        self._has_burst = messages.meters_have_burst(meter_features)
        self._meter_ids = our_meter_ids(max_meters)
        self.is_ovs = "Open vSwitch" in hardware
        if self.is_ovs:
            self.ports.find_tunnels()
            actions: frozenset[Op] | None = _actions_of_ovs(software)
            self._changes_per_barrier = _CHANGES_PER_BARRIER_OF_OVS
        else:
            actions = messages.read_actions(query(ofp.OFPMP_TABLE_FEATURES))
        self._has_groups = messages.has_fast_failover(query(ofp.OFPMP_GROUP_FEATURES))
        ports_up, described = self.ports.up(), self.ports.facts()
        description = f"{hardware} {software}".strip()
        address = address_of(self.connection.datapath)
        if ofp.OFPP_LOCAL in described and self.is_ovs:  # It is the bridge's name.
            name = described[ofp.OFPP_LOCAL].name
        return SwitchFacts(
            ports_up,
            max_meters,
            description,
            actions,
            address,
            self.can_fail_over,
            name=name,
            ports=described,
        )

    def expect(self, wanted: list[Entry]) -> None:
        """Learn how these entries will be listed, so that a first reading need not decode them."""
        before = dict(zip(map(id, self._foreseen.values()), self._foreseen, strict=True))
        self._foreseen = {
            before.get(id(entry)) or hash(listing.fingerprint_of(entry)): entry
            for entry in _with_pauses(wanted)
        }

    def inject(self, frames: list[Frame]) -> None:
        self.connection.send([messages.packet_out(frame) for frame in frames])

    def send(self, command: Write | Read | Count | CountPorts) -> Callable[[], Any]:
        """Send at once, to keep the commands' order. The result waits in a green thread."""
        match command:
            case Write():
                return self._write(command.changes)
            case Read() if len(self._foreseen) > _LARGE_TABLE and not command.all_apps:
                return partial(self._read_in_turn, command)  # No write comes before its end.
            case Read():
                return self._read(command)
            case Count():
                return self._count(command.cookie)
            case CountPorts():
                return self._count_ports()

    def _write(self, changes: list[Change]) -> Callable[[], dict[Key, str]]:
        phases: dict[Phase, list[tuple[Entry | None, Message]]] = defaultdict(list)
        for change in changes:
            if not self._has_burst and isinstance(change.new or change.old, Meter):
                change = Change(
                    *(x._replace(burst_kbits=0) if isinstance(x, Meter) else x for x in change)
                )
            old, new = change
            phase, message = messages.change_message(change)
            self._expectation.changed(old, new, message.body)
            phases[phase].append((new or old, message))
        sent: list[tuple[Entry | None, Message]] = [] if phases else [(None, BARRIER)]
        for _, listed in sorted(phases.items()):
            for start in range(0, len(listed), self._changes_per_barrier):
                sent += (*listed[start : start + self._changes_per_barrier], (None, BARRIER))
        exchange = self.connection.ask([message for _, message in sent])

        def refusals() -> dict[Key, str]:
            errors = self.connection.wait(exchange).errors.items()
            return {key_of(entry): text for index, text in errors if (entry := sent[index][0])}

        return refusals

    def _read_in_turn(self, command: Read) -> list[Entry] | None:
        with _large_first_readings:
            return self._read(command)()

    def _read(self, command: Read) -> Callable[[], list[Entry] | None]:
        all_apps = command.all_apps
        audit = self._expectation.audit(in_parts=self.is_ovs) if command.only_if_changed else None
        whole = [Part(0, 0) if all_apps else ALL_OURS]
        is_complete = self._count_rules() if audit and audit.parts != whole else None
        if not all_apps:
            self._expectation.await_listing()
        asked = self._ask_for(
            audit.parts if audit else whole, not audit or audit.has_meters_and_groups
        )

        def entries() -> list[Entry] | None:
            has_all = is_complete is None or is_complete()
            with asked(all_apps) as (flows, meters, groups):
                if audit and has_all and audit.is_passed_by(flows, meters, groups):
                    self._expectation.forget_listing()
                    return None
                if is_complete is None:
                    return decoded(flows, meters, groups)
            self._expectation.await_listing()
            with self._ask_for(whole, True)(all_apps) as listed:
                return decoded(*listed)

        def decoded(flows: list[bytes], meters: list[bytes], groups: list[bytes]) -> list[Entry]:
            odd: dict[Key, bytes] = {}
            found = self._decoded(flows, listing.rule_from, odd)
            found += self._decoded(meters, self._read_meter, odd)
            found += self._decoded(groups, codec.decode_group, odd)
            if not all_apps:
                self._expectation.listed(_with_pauses(flows, _LARGE_TABLE), meters + groups, odd)
                self._foreseen = {}
            return found

        def entries_if_legible() -> list[Entry] | None:
            try:
                found = entries()
            except _ILLEGIBLE:
                self._expectation.forget_listing()
                self.on_listing(True)
                return None
            self.on_listing(False)
            return found

        return entries_if_legible

    def _count_rules(self) -> Callable[[], bool]:
        """The result says whether it has as many rules of ours as it should.

        It knows the size of each table, but to count only ours it must go through them all.
        """
        ask, expected = self.connection.ask, self._expectation.rules
        sizes = ask([messages.TABLES_REQUEST])

        def is_complete() -> bool:
            in_all = messages.read_active_count(b"".join(self._bodies(sizes)))
            if in_all == expected + self._foreign_rules:
                return True
            by_now = self._expectation.rules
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
        meters = ask([messages.METERS_REQUEST]) if and_the_rest and self._meter_ids else None
        groups = ask([messages.GROUPS_REQUEST]) if and_the_rest and self._has_groups else None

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

    def _count(self, cookie: int | None) -> Callable[[], dict[Match, Counters]]:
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

    def _count_ports(self) -> Callable[[], dict[tuple[int, bool], Counters]]:
        """The barrier ends the wait for a switch that ignores the request."""
        exchange = self.connection.ask([messages.PORT_COUNTERS_REQUEST, BARRIER])
        return lambda: messages.read_port_counters(b"".join(self.connection.wait(exchange).bodies))

    def _flows_in(self, exchange: Exchange, *, all_apps: bool) -> list[bytes]:
        bodies = _with_pauses(self._bodies(exchange), 1 if len(exchange.xids) == 1 else 50)
        return [each for body in bodies for each in listing.flows_in(body, all_apps=all_apps)]

    def _meters_in(self, exchange: Exchange) -> list[bytes]:
        return _with_ids(self._meter_ids, self._bodies(exchange))

    def _groups_in(self, exchange: Exchange) -> list[bytes]:
        """A switch that has groups and will not list them is treated as if it listed none."""
        return _with_ids(OUR_GROUP_IDS, self.connection.wait(exchange).bodies)

    def _read_meter(self, fingerprint: bytes) -> Meter:
        """Where the switch chooses the burst, the rate is all that can differ."""
        meter = codec.decode_meter(fingerprint)
        return meter if self._has_burst else Meter.at_rate(meter.id, meter.kbps)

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


def _actions_of_ovs(version: str) -> frozenset[Op]:
    """Its version says more than its table features, which also take it long to write out."""
    numbers = tuple(map(int, re.findall(r"\d+", version)[:2]))
    return frozenset(codec.ACTION_TYPES if () < numbers < _FIRST_OVS_WITH_PSEUDOWIRES else Op)
