"""Rules of a service that a new controller finds on the switches, and not in the store.

A repair takes effect before it is stored, so after a crash these may be what carries the frames.
They stay, and keep their numbers, until the service is known to be on a circuit of its own.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

from pwe3app.control.circuit import Access
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.reasons import Change
from pwe3app.control.services.service import Service
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet, Table
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding import bridge
from pwe3app.forwarding.rules import (
    BOARDING_TABLE,
    DEPARTURE_TABLE,
    IN_PORT,
    Entry,
    Group,
    GroupId,
    Key,
    Op,
    Port,
    Rule,
    is_shared,
    key_of,
)
from pwe3app.model.lan import PartSpec


@dataclass(eq=False)
class Leftovers:
    _topology: Topology
    _reconciler: Reconciler
    _holdings: Holdings
    _on_astray: Callable[[Service], None]
    """Given a service whose frames are let in by such rules."""
    _on_freed: Callable[[Change], None]
    _expected: dict[int, Service] = field(default_factory=dict)
    """By cookie."""
    _kept: dict[Service, list[RuleSet]] = field(default_factory=dict)
    _sending: dict[RuleSet, list[Entry]] = field(default_factory=dict)
    """Those whose frames go on to a switch, which may have lost the rule for their mark."""

    def __contains__(self, service: Service) -> bool:
        return service in self._kept

    def expect(self, services: Iterable[Service]) -> None:
        """Not where an end may just have changed hands: those rules could be a former circuit's."""
        running = [x for x in services if x.claims and x.spec and x.spec.wants_path]
        staying = {x for x in running if all(live.joins(x.claims or ()) for live in x.circuits)}
        arriving = {x for x in running if x not in staying or not x.circuits}
        newcomers = Counter(port for x in arriving for port in _ports(x.claims))
        self._expected = {
            x.cookie: x
            for x in staying
            if not newcomers or all(newcomers[port] == (x in arriving) for port in _ports(x.claims))
        }

    def keep(self, table: Table) -> None:
        """For a table that was just read."""
        found: dict[Service, dict[Key, Entry]] = {}
        bridging: dict[int | None, list[Entry]] = {}
        for slot in table.values() if self._expected else ():
            rule = slot.installed
            if rule is slot.wanted or not isinstance(rule, Rule):
                continue
            if is_shared(rule) and rule.match.table in bridge.TABLES and slot.owner is None:
                bridging.setdefault(bridge.lan_of(rule.match), []).extend(
                    (*_used_by(rule, table), rule)
                )
            service = self._expected.get(rule.cookie)
            if service is None or service.carrier is not None:
                continue
            own, ports = _ports(service.claims), self._customer_ports(table.dpid, rule)
            entry = self._topology.customers_port(table.dpid, rule.match.in_port or 0)
            lets_in = entry in own and rule.match.table < 2
            lets_in |= rule.match.table in (BOARDING_TABLE, DEPARTURE_TABLE)
            # A repair's ingress takes the place of the stored one, and its other rules are new.
            owner = service.active.ingress if lets_in and service.active else None
            if ports <= own and slot.owner is owner:
                entries = (*_used_by(rule, table), rule)
                found.setdefault(service, {}).update(
                    zip(map(key_of, entries), entries, strict=True)
                )
                service.is_astray |= lets_in
        for service, by_key in found.items():
            if isinstance(spec := service.spec, PartSpec) and not spec.is_pair:
                own_bridge = (*bridging.get(None, ()), *bridging.get(spec.z.bridge.lan, ()))
                by_key |= {key_of(each): each for each in own_bridge}
            rules = RuleSet([(table.dpid, each) for each in by_key.values()], lambda: None)
            self._kept.setdefault(service, []).append(rules)
            self._sending[rules] = [
                x for x in by_key.values() if not self._hands_out(table.dpid, x)
            ]
            self._holdings.count_found(rules.entries, self._sending[rules], 1)
            self._reconciler.want(rules)
            if service.is_astray:
                self._on_astray(service)

    def supersede(self, service: Service) -> None:
        """Its frames are about to be sent into a circuit of its own."""
        service.is_astray = False

    def let_go(self, service: Service) -> None:
        service.is_astray = False
        self._expected.pop(service.cookie, None)
        going = self._kept.pop(service, [])
        for rules in going:
            rules.notify = partial(self._free_if_gone, going)
            self._reconciler.withdraw(rules)

    def clear_ports(self, newcomer: Service, ends: list[Access]) -> None:
        """Nobody knows which of these ports' frames they would hand out."""
        unconfirmed = {k: x for k, x in self._expected.items() if x.carrier is None}
        self._expected, ports = unconfirmed, _ports(ends)
        for service in [*unconfirmed.values(), *self._kept]:
            if service is not newcomer and not ports.isdisjoint(_ports(service.claims)):
                self.let_go(service)

    def _free_if_gone(self, going: list[RuleSet]) -> None:
        """While any of them still sends a mark, its frames would enter the mark's next circuit."""
        if going and not any(rules.unsettled for rules in going):
            while going:
                rules = going.pop()
                self._holdings.count_found(rules.entries, self._sending.pop(rules), -1)
            self._on_freed(Change.NUMBERS)

    def _hands_out(self, dpid: int, entry: Entry) -> bool:
        actions = entry.actions if isinstance(entry, Rule) else ()
        outputs = (to for op, to in actions if op is Op.OUTPUT and to != IN_PORT)
        return any(self._topology.customers_port(dpid, to) for to in outputs)

    def _customer_ports(self, dpid: int, rule: Rule) -> set[Port]:
        outputs = (to for op, to in rule.actions if op is Op.OUTPUT and to != IN_PORT)
        numbers = filter(None, (rule.match.in_port, *outputs))
        return {*filter(None, (self._topology.customers_port(dpid, each) for each in numbers))}


def _ports(claims: list[Access] | None) -> set[Port]:
    return {access.port for access in claims or ()}


def _used_by(entry: Entry | None, table: Table) -> Iterator[Entry]:
    """The meter and the groups that it needs, each after those that it calls."""
    keys: list[Key] = []
    if isinstance(entry, Rule):
        keys = [GroupId(to) for op, to in entry.actions if op is Op.GROUP]
        keys += [entry.meter] if entry.meter else []
    elif isinstance(entry, Group):
        keys = [GroupId(to) for x in entry.buckets for op, to in x.actions if op is Op.GROUP]
    for used in filter(None, (table[key].installed for key in keys if key in table)):
        yield from (*_used_by(used, table), used)
