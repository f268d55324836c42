"""Carries out the core's commands on one switch."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.control.stepping.commands import (
    Change,
    Count,
    CountAddresses,
    Counters,
    CountPorts,
    Forget,
    Frame,
    Read,
    ReadAddresses,
    SwitchFacts,
    ToSwitch,
    Write,
)
from pwe3app.forwarding.rules import (
    Entry,
    Key,
    Meter,
    Op,
    key_of,
    our_meter_ids,
)
from pwe3app.openflow import codec, messages
from pwe3app.openflow.connection import Connection, address_of
from pwe3app.openflow.messages import BARRIER, Message, Phase
from pwe3app.openflow.ports import Ports
from pwe3app.openflow.reader import TableReader

_FIRST_OVS_WITH_PSEUDOWIRES = (2, 17)
_CHANGES_PER_BARRIER = 25
"""A switch is silent as it takes rules. The barriers' replies tell a slow one from a dead one."""
_CHANGES_PER_BARRIER_OF_OVS = 200


class Switch:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.ports = Ports(connection)
        self.table = TableReader(connection)
        self._changes_per_barrier = _CHANGES_PER_BARRIER

    @property
    def can_fail_over(self) -> bool:
        return self.table.has_groups and self.ports.suit_groups

    def learn_facts(self) -> SwitchFacts:
        """Blocks. Raises Disconnected."""
        query = self.connection.query
        hardware, software, name = messages.read_description(query(ofp.OFPMP_DESC))
        meter_features = query(ofp.OFPMP_METER_FEATURES)
        max_meters = messages.read_max_meters(meter_features)
        self.table.has_burst = messages.meters_have_burst(meter_features)
        self.table.meter_ids = our_meter_ids(max_meters)
        self.table.is_ovs = "Open vSwitch" in hardware
        if self.table.is_ovs:
            self.ports.find_tunnels()
            actions: frozenset[Op] | None = _actions_of_ovs(software)
            self._changes_per_barrier = _CHANGES_PER_BARRIER_OF_OVS
        else:
            actions = messages.read_actions(query(ofp.OFPMP_TABLE_FEATURES))
        self.table.has_groups = messages.has_fast_failover(query(ofp.OFPMP_GROUP_FEATURES))
        ports_up, described = self.ports.up(), self.ports.facts()
        description = f"{hardware} {software}".strip()
        address = address_of(self.connection.datapath)
        if ofp.OFPP_LOCAL in described and self.table.is_ovs:  # It is the bridge's name.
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

    def inject(self, frames: list[Frame]) -> None:
        self.connection.send([messages.packet_out(frame) for frame in frames])

    def send(self, command: ToSwitch) -> Callable[[], Any]:
        """Send at once, to keep the commands' order. The result waits in a green thread."""
        match command:
            case Write():
                return self._write(command.changes)
            case Read():
                return self.table.read(command)
            case Count():
                return self.table.count(command.cookie)
            case CountPorts():
                return self._count_ports()
            case ReadAddresses():
                return self.table.addresses(command.lan)
            case CountAddresses():
                return self.table.count_addresses(command.lan)
            case Forget():
                return self._forget(command.lan, command.addresses)

    def _write(self, changes: list[Change]) -> Callable[[], dict[Key, str]]:
        phases: dict[Phase, list[tuple[Entry | None, Message]]] = defaultdict(list)
        for change in changes:
            if not self.table.has_burst and isinstance(change.new or change.old, Meter):
                change = Change(
                    *(x._replace(burst_kbits=0) if isinstance(x, Meter) else x for x in change)
                )
            old, new = change
            phase, message = messages.change_message(change)
            self.table.expectation.changed(old, new, message.body)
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

    def _forget(self, lan: int, addresses: Collection[int] | None) -> Callable[[], object]:
        which = [None] if addresses is None else addresses
        exchange = self.connection.ask([*(messages.forgetting(lan, x) for x in which), BARRIER])
        return lambda: self.connection.wait(exchange)

    def _count_ports(self) -> Callable[[], dict[tuple[int, bool], Counters]]:
        """The barrier ends the wait for a switch that ignores the request."""
        exchange = self.connection.ask([messages.PORT_COUNTERS_REQUEST, BARRIER])
        return lambda: messages.read_port_counters(b"".join(self.connection.wait(exchange).bodies))


def _actions_of_ovs(version: str) -> frozenset[Op]:
    """Its version says more than its table features, which also take it long to write out."""
    numbers = tuple(map(int, re.findall(r"\d+", version)[:2]))
    return frozenset(codec.ACTION_TYPES if () < numbers < _FIRST_OVS_WITH_PSEUDOWIRES else Op)
