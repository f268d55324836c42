"""Brings each switch to the rules that are wanted on it. No rule reaches a switch any other way.

For each key a switch has a wanted entry and an installed one, either of which may be missing. A key
is *settled* once a barrier or a reading of the table has shown that the two are equal. Creating,
moving and deleting a service, restarting and repairing all come down to settling keys.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from pwe3app.control.stepping.commands import Send
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.switches.channel import Channel
from pwe3app.control.switches.table import RuleSet, Slot, Table, without_output
from pwe3app.forwarding.rules import Entry, key_of


class _Tables(dict[int, Table]):
    def __missing__(self, dpid: int) -> Table:
        self[dpid] = table = Table(dpid)
        return table


@dataclass(eq=False)
class Reconciler:
    """Rules go out in the order of their priority, which is that of the task that asks."""

    _scheduler: Scheduler
    _send: Send
    _on_read: Callable[[Table], None]
    """Called when a switch that has connected was first read, before anything is written."""
    _on_ready: Callable[[int], None]
    _on_wiped: Callable[[int], None]
    """Given a switch that was found to have lost all its rules."""
    _tables: _Tables = field(default_factory=_Tables, init=False)
    _channels: dict[int, Channel] = field(default_factory=dict, init=False)

    def want(self, rules: RuleSet, priority: Priority | None = None) -> None:
        """Entries take the place of any under the same key, until they are withdrawn.

        They are written in their order, so a group must stand before whatever uses it.
        """
        rules.wanted, rules.refusal = True, None
        priority = self._usual_priority if priority is None else priority
        for dpid, entry in rules.entries:
            table = self._tables[dpid]
            slot = table[key_of(entry)]
            table.own(slot, rules, entry)
            self._unsettle(table, slot, rules, priority)

    def withdraw(self, rules: RuleSet, priority: Priority | None = None) -> None:
        """The set is settled once each of its entries is known to be gone or replaced."""
        if not rules.wanted:
            return
        rules.wanted, rules.refusal = False, None
        priority = self._usual_priority if priority is None else priority
        for dpid, entry in rules.entries:
            table = self._tables[dpid]
            slot = table[key_of(entry)]
            table.disown(slot, rules)
            self._unsettle(table, slot, rules, priority)

    def shut(self, dpid: int, ports: frozenset[int]) -> None:
        """From now on no rule sends frames out of these ports of the switch, and only these."""
        table = self._tables[dpid]
        if ports == table.shut:
            return
        table.shut = ports
        for slot in table.values():
            wanted = slot.asked and without_output(slot.asked, ports)
            if slot.owner is not None and slot.wanted != wanted:
                slot.wanted = wanted
                self._unsettle(table, slot, slot.owner, Priority.URGENT)

    def abandon(self, rules: RuleSet) -> None:
        """For a withdrawn set, of which the switches will not be asked."""
        for dpid, entry in rules.entries:
            table = self._tables[dpid]
            table.unwatch(table[key_of(entry)], rules)
        rules.unsettled.clear()

    def wanted_on(self, dpid: int) -> list[Entry]:
        return [slot.wanted for slot in self._tables.get(dpid, {}).values() if slot.wanted]

    def is_at_rest(self, rules: RuleSet) -> bool:
        """Whether waiting can bring no more: all is settled, refused, or on an absent switch."""
        waiting = rules.unsettled
        return not waiting or rules.refusal is not None or self._channels.keys().isdisjoint(waiting)

    async def until_at_rest(self, rules: RuleSet, progress: Signal) -> None:
        """``progress`` is the signal that the set's ``notify`` fires."""
        if rules.unsettled:
            await progress.until(lambda: self.is_at_rest(rules))

    def audit_soon(self, dpid: int) -> None:
        if channel := self._channels.get(dpid):
            channel.audit_soon()

    def manages(self, dpid: int) -> bool:
        return dpid in self._tables

    def is_connected(self, dpid: int) -> bool:
        return dpid in self._channels

    def connect(self, dpid: int, name: str) -> None:
        self.disconnect(dpid)
        hooks = self._on_read, self._on_ready, self._on_wiped
        self._channels[dpid] = Channel(
            self._tables[dpid], name, self._scheduler, self._send, *hooks
        )

    def disconnect(self, dpid: int) -> None:
        if channel := self._channels.pop(dpid, None):
            channel.close()
            for rules in [rules for slot in self._tables[dpid].values() for rules in slot.watchers]:
                rules.notify()

    @property
    def _usual_priority(self) -> Priority:
        """Only a failover's rules are urgent, whoever runs at that priority."""
        return self._scheduler.priority or Priority.TIDYING

    def _unsettle(self, table: Table, slot: Slot, rules: RuleSet, priority: Priority) -> None:
        table.watch(slot, rules)
        if channel := self._channels.get(table.dpid):
            channel.enqueue(slot, priority)
