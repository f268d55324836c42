"""Carries out the core's commands on one switch."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.control.stepping.commands import (
    Change,
    Count,
    Counters,
    CountPorts,
    Disconnected,
    Frame,
    PortFacts,
    Read,
    SwitchFacts,
    Write,
)
from pwe3app.forwarding.rules import (
    COOKIE_PREFIX,
    COOKIE_PREFIX_MASK,
    OUR_GROUP_IDS,
    Entry,
    Group,
    Key,
    Match,
    Meter,
    Op,
    Rule,
    key_of,
    our_meter_ids,
)
from pwe3app.openflow import codec, messages
from pwe3app.openflow.connection import Connection, Exchange, address_of
from pwe3app.openflow.messages import BARRIER, Message, Phase

_FIRST_OVS_WITH_PSEUDOWIRES = (2, 17)
_BLOCKED = ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_FWD | ofp.OFPPC_NO_RECV
_UNKNOWN_KBPS = 2**32 - 1
_CHANGES_PER_BARRIER = 25
"""A switch is silent as it takes rules. The barriers' replies tell a slow one from a dead one."""


def port_facts(port: Any) -> PortFacts:
    is_known = 0 < port.curr_speed < _UNKNOWN_KBPS
    return PortFacts(messages.read_text(port.name), port.curr_speed / 1000 if is_known else None)


class Switch:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._meter_ids = range(0)
        self._has_burst = True
        self._has_groups = False
        self._reports_liveness = False
        self._known: dict[bytes, Rule] = {}
        self._known_groups: dict[bytes, Group] = {}

    def is_port_up(self, port: Any) -> bool:
        """BFD clears LIVE without setting LINK_DOWN. But some switches never set LIVE at all."""
        is_live = bool(port.state & ofp.OFPPS_LIVE)
        self._reports_liveness |= is_live
        is_down = port.state & ofp.OFPPS_LINK_DOWN or port.config & _BLOCKED
        return not is_down and (is_live or not self._reports_liveness)

    def learn_facts(self) -> SwitchFacts:
        """Blocks. Raises Disconnected."""
        hardware, software, name = messages.read_description(self._query(ofp.OFPMP_DESC))
        meter_features = self._query(ofp.OFPMP_METER_FEATURES)
        max_meters = messages.read_max_meters(meter_features)
        self._has_burst = messages.meters_have_burst(meter_features)
        self._meter_ids = our_meter_ids(max_meters)
        if "Open vSwitch" in hardware:
            actions: frozenset[Op] | None = _actions_of_ovs(software)
        else:
            actions = messages.read_actions(self._query(ofp.OFPMP_TABLE_FEATURES))
        self._has_groups = messages.has_fast_failover(self._query(ofp.OFPMP_GROUP_FEATURES))
        ports = self.connection.datapath.ports
        self._reports_liveness |= any(port.state & ofp.OFPPS_LIVE for port in ports.values())
        ports_up = {number: self.is_port_up(port) for number, port in ports.items()}
        # A group would send nothing through a port that is up and yet never live.
        can_fail_over = self._has_groups and (self._reports_liveness or not any(ports_up.values()))
        description = f"{hardware} {software}".strip()
        address = address_of(self.connection.datapath)
        described = {number: port_facts(port) for number, port in ports.items()}
        if ofp.OFPP_LOCAL in described and "Open vSwitch" in hardware:  # It is the bridge's name.
            name = described[ofp.OFPP_LOCAL].name
        return SwitchFacts(
            ports_up,
            max_meters,
            description,
            actions,
            address,
            can_fail_over,
            name=name,
            ports=described,
        )

    def expect(self, wanted: list[Entry]) -> None:
        """Learn how these rules will be listed, so that a first reading need not decode them."""
        before = {id(rule): seen for seen, rule in self._known.items()}
        known = {}
        for index, entry in enumerate(wanted):
            if isinstance(entry, Rule):
                seen = before.get(id(entry))
                if seen is None:
                    seen = messages.fingerprint_after(
                        messages.change_message(Change(None, entry))[1]
                    )
                known[seen] = entry
            if index % 500 == 0:
                hub.sleep(0)
        self._known = known

    def inject(self, frames: list[Frame]) -> None:
        self.connection.send([messages.packet_out(frame) for frame in frames])

    def send(self, command: Write | Read | Count | CountPorts) -> Callable[[], Any]:
        """Send at once, to keep the commands' order. The result waits in a green thread."""
        match command:
            case Write():
                return self._write(command.changes)
            case Read():
                return self._read(all_apps=command.all_apps)
            case Count():
                return self._count(command.cookie)
            case CountPorts():
                return self._count_ports()

    def _write(self, changes: list[Change]) -> Callable[[], dict[Key, str]]:
        phases: dict[Phase, list[tuple[Key | None, Message]]] = {}
        for change in changes:
            if isinstance(change.new, Meter) and not self._has_burst:
                change = change._replace(new=change.new._replace(burst_kbits=0))
            phase, message = messages.change_message(change)
            if isinstance(change.new, Rule):
                self._known[messages.fingerprint_after(message)] = change.new
            elif isinstance(change.new, Group):
                self._known_groups[message.body[2:]] = change.new
            entry = change.new or change.old
            phases.setdefault(phase, []).append((None if entry is None else key_of(entry), message))
        sent: list[tuple[Key | None, Message]] = [] if phases else [(None, BARRIER)]
        for _, listed in sorted(phases.items()):
            for start in range(0, len(listed), _CHANGES_PER_BARRIER):
                sent += (*listed[start : start + _CHANGES_PER_BARRIER], (None, BARRIER))
        exchange = self.connection.ask([message for _, message in sent])

        def refusals() -> dict[Key, str]:
            errors = self.connection.wait(exchange).errors.items()
            return {key: text for index, text in errors if (key := sent[index][0]) is not None}

        return refusals

    def _read(self, *, all_apps: bool) -> Callable[[], list[Entry]]:
        flows = self._list(0, 0) if all_apps else self._list(COOKIE_PREFIX, COOKIE_PREFIX_MASK)
        meters = self.connection.ask([messages.METERS_REQUEST]) if self._meter_ids else None
        groups = self.connection.ask([messages.GROUPS_REQUEST]) if self._has_groups else None

        def entries() -> list[Entry]:
            found: list[Entry] = [*self._rules(flows)]
            for body in self._bodies(meters) if meters else ():
                listed = map(self._read_meter, messages.entries(body))
                found += (meter for meter in listed if meter.id in self._meter_ids)
            return found + self._groups(groups) if groups else found

        return entries

    def _count(self, cookie: int | None) -> Callable[[], dict[Match, Counters]]:
        which = (COOKIE_PREFIX, COOKIE_PREFIX_MASK) if cookie is None else (cookie, 2**64 - 1)
        flows = self._list(*which)

        def match_of(flow: bytes) -> Match:
            return (self._known.get(messages.fingerprint(flow)) or messages.read_rule(flow)).match

        return lambda: {match_of(flow): messages.read_counters(flow) for flow in flows}

    def _count_ports(self) -> Callable[[], dict[tuple[int, bool], Counters]]:
        """The barrier ends the wait for a switch that ignores the request."""
        exchange = self.connection.ask([messages.PORT_COUNTERS_REQUEST, BARRIER])
        return lambda: messages.read_port_counters(b"".join(self.connection.wait(exchange).bodies))

    def _list(self, cookie: int, mask: int) -> Iterator[bytes]:
        """Asks at once, and waits when it is gone through. Some switches ignore the filter."""
        exchange = self.connection.ask([messages.flows_request(cookie, mask)])

        def flows() -> Iterator[bytes]:
            for body in self._bodies(exchange):
                for flow in messages.entries(body):
                    if messages.has_cookie(flow, cookie, mask):
                        yield flow
                hub.sleep(0)

        return flows()

    def _read_meter(self, entry: bytes) -> Meter:
        """Where the switch chooses the burst, the rate is all that can differ."""
        meter = messages.read_meter(entry)
        return meter if self._has_burst else Meter.at_rate(meter.id, meter.kbps)

    def _bodies(self, exchange: Exchange) -> list[bytes]:
        """A switch that will not list its table cannot be kept right, so it is let go."""
        if errors := self.connection.wait(exchange).errors:
            self.connection.give_up(f"it answered {errors[0]} when asked for its table")
            raise Disconnected
        return exchange.bodies

    def _rules(self, flows: Iterator[bytes]) -> list[Rule]:
        """Most of a table was read or written before, and need not be decoded."""
        known, reading = self._known, {}
        for flow in flows:
            seen = messages.fingerprint(flow)
            reading[seen] = known.get(seen) or messages.read_rule(flow)
        if len(known) > 2 * len(reading):  # Mostly rules that are gone.
            known.clear()
        known.update(reading)
        return list(reading.values())

    def _groups(self, exchange: Exchange) -> list[Entry]:
        """A switch that has groups and will not list them is treated as if it listed none."""
        known, reading = self._known_groups, {}
        for body in self.connection.wait(exchange).bodies:
            for entry in messages.entries(body):
                if int.from_bytes(entry[4:8]) in OUR_GROUP_IDS:
                    data = entry[2:]
                    reading[data] = known.get(data) or codec.decode_group(data)
            hub.sleep(0)
        self._known_groups = reading
        return list(reading.values())

    def _query(self, kind: int) -> bytes:
        """Empty if the switch does not know the request, whether or not it says so."""
        exchange = self.connection.ask([messages.multipart_request(kind), BARRIER])
        return b"".join(self.connection.wait(exchange).bodies)


def _actions_of_ovs(version: str) -> frozenset[Op]:
    """Its version says more than its table features, which also take it long to write out."""
    numbers = tuple(map(int, re.findall(r"\d+", version)[:2]))
    return frozenset(codec.ACTION_TYPES if () < numbers < _FIRST_OVS_WITH_PSEUDOWIRES else Op)
