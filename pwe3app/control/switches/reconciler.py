"""Brings each switch to the rules that are wanted on it. No rule reaches a switch any other way.

For each key a switch has a wanted entry and an installed one, either of which may be missing. A key
is *settled* once a barrier or a reading of the table has shown that the two are equal. Creating,
moving and deleting a service, restarting and repairing all come down to settling keys.
"""

from collections.abc import Callable

from pwe3app.control.stepping.commands import Send
from pwe3app.control.stepping.tasks import Scheduler, Signal
from pwe3app.control.switches.channel import Channel
from pwe3app.control.switches.table import RuleSet, Slot, Table
from pwe3app.forwarding.rules import Entry, Group, Op, Rule, is_shared, key_of


class _Tables(dict[int, Table]):
    def __missing__(self, dpid: int) -> Table:
        self[dpid] = table = Table(dpid)
        return table


class Reconciler:
    def __init__(self, scheduler: Scheduler, send: Send, on_ready: Callable[[int], None]) -> None:
        self._scheduler = scheduler
        self._send = send
        self._on_ready = on_ready
        self._tables = _Tables()
        self._channels: dict[int, Channel] = {}

    def want(self, rules: RuleSet, *, urgent: bool = False) -> None:
        """Entries take the place of any that are wanted under the same key.

        They are written in their order, so a group must stand before whatever uses it.
        """
        rules.wanted, rules.refusal = True, None
        for dpid, entry in rules.entries:
            table = self._tables[dpid]
            slot = table[key_of(entry)]
            slot.wanted = _without_output(entry, table.shut) if table.shut else entry
            slot.owner = rules
            if is_shared(entry):
                table.sharers.setdefault(slot, {})[rules] = None
            self._unsettle(table, slot, rules, urgent)

    def withdraw(self, rules: RuleSet) -> None:
        """The set is settled once each of its entries is known to be gone or replaced."""
        if not rules.wanted:
            return
        rules.wanted, rules.refusal = False, None
        for dpid, entry in rules.entries:
            table = self._tables[dpid]
            slot = table[key_of(entry)]
            table.disown(slot, rules)
            self._unsettle(table, slot, rules, False)

    def shut(self, dpid: int, ports: frozenset[int]) -> None:
        """From now on no rule sends frames out of these ports of the switch, and only these."""
        table = self._tables[dpid]
        if ports == table.shut:
            return
        table.shut = ports
        for rules in dict.fromkeys(slot.owner for slot in table.values() if slot.owner):
            for entry in (entry for at, entry in rules.entries if at == dpid):
                slot, wanted = table.get(key_of(entry)), _without_output(entry, ports)
                if slot is not None and slot.owner is rules and slot.wanted != wanted:
                    slot.wanted = wanted
                    self._unsettle(table, slot, rules, True)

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
        return rules.refusal is not None or self._channels.keys().isdisjoint(rules.unsettled)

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
        table = self._tables[dpid]
        self._channels[dpid] = Channel(table, name, self._scheduler, self._send, self._on_ready)

    def disconnect(self, dpid: int) -> None:
        if channel := self._channels.pop(dpid, None):
            channel.close()
            for rules in [rules for slot in self._tables[dpid].values() for rules in slot.watchers]:
                rules.notify()

    def _unsettle(self, table: Table, slot: Slot, rules: RuleSet, urgent: bool) -> None:
        table.watch(slot, rules)
        if channel := self._channels.get(table.dpid):
            channel.enqueue(slot, urgent)


def _without_output(entry: Entry, ports: frozenset[int]) -> Entry:
    if isinstance(entry, Rule) and any(op is Op.OUTPUT and to in ports for op, to in entry.actions):
        return entry._replace(actions=())
    if isinstance(entry, Group):
        return entry._replace(buckets=tuple(x for x in entry.buckets if x.watch_port not in ports))
    return entry
