"""Carries out the core's commands on one switch."""

import re
from collections.abc import Callable
from typing import Any

from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.control.stepping.commands import (
    Change,
    Count,
    Counters,
    Disconnected,
    Frame,
    Read,
    SwitchFacts,
    Write,
)
from pwe3app.forwarding.rules import Entry, Key, Match, Op, Rule, key_of, our_meter_ids
from pwe3app.openflow import codec, messages
from pwe3app.openflow.connection import Connection, Exchange
from pwe3app.openflow.messages import BARRIER, Message, Phase

_FIRST_OVS_WITH_PSEUDOWIRES = (2, 17)


def is_port_up(port: Any) -> bool:
    return not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN)


class Switch:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._meter_ids = range(0)
        self._known: dict[bytes, Rule] = {}

    def learn_facts(self) -> SwitchFacts:
        """Blocks. Raises Disconnected."""
        hardware, software = messages.read_description(self._query(ofp.OFPMP_DESC))
        max_meters = messages.read_max_meters(self._query(ofp.OFPMP_METER_FEATURES))
        self._meter_ids = our_meter_ids(max_meters)
        if "Open vSwitch" in hardware:
            actions: frozenset[Op] | None = _actions_of_ovs(software)
        else:
            actions = messages.read_actions(self._query(ofp.OFPMP_TABLE_FEATURES))
        ports = self.connection.datapath.ports
        ports_up = {number: is_port_up(port) for number, port in ports.items()}
        return SwitchFacts(ports_up, max_meters, f"{hardware} {software}".strip(), actions)

    def inject(self, frames: list[Frame]) -> None:
        self.connection.send([messages.packet_out(frame) for frame in frames])

    def send(self, command: Write | Read | Count) -> Callable[[], Any]:
        """Send at once, to keep the commands' order. The result waits in a green thread."""
        match command:
            case Write():
                return self._write(command.changes)
            case Read():
                return self._read(all_apps=command.all_apps)
            case Count():
                return self._count(command.cookie)

    def _write(self, changes: list[Change]) -> Callable[[], dict[Key, str]]:
        phases: dict[Phase, list[tuple[Key | None, Message]]] = {}
        for change in changes:
            phase, message = messages.change_message(change)
            if isinstance(change.new, Rule):
                self._known[messages.fingerprint_after(message)] = change.new
            entry = change.new or change.old
            phases.setdefault(phase, []).append((None if entry is None else key_of(entry), message))
        sent = [each for phase in sorted(phases) for each in (*phases[phase], (None, BARRIER))]
        exchange = self.connection.ask([message for _, message in sent])

        def refusals() -> dict[Key, str]:
            errors = self.connection.wait(exchange).errors.items()
            return {key: text for index, text in errors if (key := sent[index][0]) is not None}

        return refusals

    def _read(self, *, all_apps: bool) -> Callable[[], list[Entry]]:
        request = messages.flows_request(0, 0) if all_apps else messages.flows_request()
        flows = self.connection.ask([request])
        meters = self.connection.ask([messages.METERS_REQUEST]) if self._meter_ids else None

        def entries() -> list[Entry]:
            found: list[Entry] = [*self._rules(self._bodies(flows))]
            for body in self._bodies(meters) if meters else ():
                listed = map(messages.read_meter, messages.entries(body))
                found += (meter for meter in listed if meter.id in self._meter_ids)
            return found

        return entries

    def _count(self, cookie: int) -> Callable[[], dict[Match, Counters]]:
        exchange = self.connection.ask([messages.flows_request(cookie, 2**64 - 1)])

        def counters() -> dict[Match, Counters]:
            flows = (flow for body in self._bodies(exchange) for flow in messages.entries(body))
            return {messages.read_rule(flow).match: messages.read_counters(flow) for flow in flows}

        return counters

    def _bodies(self, exchange: Exchange) -> list[bytes]:
        """A switch that will not list its table cannot be kept right, so it is let go."""
        if errors := self.connection.wait(exchange).errors:
            self.connection.give_up(f"it answered {errors[0]} when asked for its table")
            raise Disconnected
        return exchange.bodies

    def _rules(self, bodies: list[bytes]) -> list[Rule]:
        """Most of a table was read or written before, and need not be decoded."""
        known, reading = self._known, {}
        for body in bodies:
            for flow in messages.entries(body):
                seen = messages.fingerprint(flow)
                reading[seen] = known.get(seen) or messages.read_rule(flow)
            hub.sleep(0)
        if len(known) > 2 * len(reading):  # Mostly rules that are gone.
            known.clear()
        known.update(reading)
        return list(reading.values())

    def _query(self, kind: int) -> bytes:
        """Empty if the switch does not know the request, whether or not it says so."""
        exchange = self.connection.ask([messages.multipart_request(kind), BARRIER])
        return b"".join(self.connection.wait(exchange).bodies)


def _actions_of_ovs(version: str) -> frozenset[Op]:
    """Its version says more than its table features, which also take it long to write out."""
    numbers = tuple(map(int, re.findall(r"\d+", version)[:2]))
    return frozenset(codec.ACTION_TYPES if () < numbers < _FIRST_OVS_WITH_PSEUDOWIRES else Op)
