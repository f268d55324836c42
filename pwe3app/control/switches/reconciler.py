"""Brings each switch to the rules that are wanted on it. No rule reaches a switch any other way.

For each key a switch has a wanted entry and an installed one, either of which may be missing. A key
is *settled* once a barrier or a reading of the table has shown that the two are equal. Creating,
moving and deleting a service, restarting and repairing all come down to settling keys.
"""

from collections.abc import Callable, Iterable
from itertools import islice

from pwe3app.control.stepping.commands import Change, Disconnected, Log, Measure, Read, Send, Write
from pwe3app.control.stepping.tasks import Scheduler, Signal
from pwe3app.forwarding.rules import (
    Entry,
    Group,
    Key,
    Match,
    Meter,
    Op,
    Placed,
    Rule,
    is_shared,
    key_of,
)

AUDIT_SECONDS = 7.0
_BATCH = 200
"""One batch is under way at a time, and a failover's rules must wait for it."""
_URGENT_BATCH = 2000
_GATHER_SECONDS = 0.03
_AUDIT_SLICE = 500


class RuleSet:
    """Entries that are wanted or withdrawn together. ``notify`` is called as that gets on."""

    __slots__ = ("entries", "notify", "refusal", "unsettled", "wanted")

    def __init__(self, entries: list[Placed], notify: Callable[[], None]) -> None:
        self.entries = entries
        self.notify = notify
        self.wanted = False
        self.unsettled: dict[int, int] = {}
        """How many keys are still open, by dpid."""
        self.refusal: tuple[int, str] | None = None

    def close(self) -> None:
        """Let go of the listener, so that both are freed without the garbage collector."""
        self.notify = lambda: None


class Reconciler:
    def __init__(self, scheduler: Scheduler, send: Send, on_ready: Callable[[int], None]) -> None:
        self._scheduler = scheduler
        self._send = send
        self._on_ready = on_ready
        self._tables: dict[int, _Table] = {}

    def want(self, rules: RuleSet, *, urgent: bool = False) -> None:
        """Entries take the place of any that are wanted under the same key.

        They are written in their order, so a group must stand before whatever uses it.
        """
        rules.wanted, rules.refusal = True, None
        for dpid, entry in rules.entries:
            table, key = self._table(dpid), key_of(entry)
            table.wanted[key] = _without_output(entry, table.shut) if table.shut else entry
            table.owners[key] = rules
            if is_shared(entry):
                table.sharers.setdefault(key, {})[rules] = None
            table.unsettle(key, rules, urgent)

    def withdraw(self, rules: RuleSet) -> None:
        """The set is settled once each of its entries is known to be gone or replaced."""
        if not rules.wanted:
            return
        rules.wanted, rules.refusal = False, None
        for dpid, entry in rules.entries:
            table, key = self._table(dpid), key_of(entry)
            if heir := table.unshare(key, rules):
                table.owners[key] = heir
            elif table.owners.get(key) is rules:
                del table.wanted[key], table.owners[key]
            table.unsettle(key, rules)

    def shut(self, dpid: int, ports: frozenset[int]) -> None:
        """From now on no rule sends frames out of these ports of the switch, and only these."""
        table = self._table(dpid)
        if ports == table.shut:
            return
        table.shut = ports
        for rules in dict.fromkeys(table.owners.values()):
            for entry in (entry for at, entry in rules.entries if at == dpid):
                key, wanted = key_of(entry), _without_output(entry, ports)
                if table.owners.get(key) is rules and table.wanted[key] != wanted:
                    table.wanted[key] = wanted
                    table.unsettle(key, rules, urgent=True)

    def abandon(self, rules: RuleSet) -> None:
        """For a withdrawn set, of which the switches will not be asked."""
        for dpid, entry in rules.entries:
            watchers, key = self._table(dpid).watchers, key_of(entry)
            if rules in watchers.get(key, ()):
                watchers[key].remove(rules)
                if not watchers[key]:
                    del watchers[key]
        rules.unsettled.clear()

    def wanted_on(self, dpid: int) -> list[Entry]:
        return list(self._tables[dpid].wanted.values()) if dpid in self._tables else []

    def is_at_rest(self, rules: RuleSet) -> bool:
        """Whether waiting can bring no more: all is settled, refused, or on an absent switch."""
        return rules.refusal is not None or not any(
            self._tables[dpid].channel for dpid in rules.unsettled
        )

    async def until_at_rest(self, rules: RuleSet, progress: Signal) -> None:
        """``progress`` is the signal that the set's ``notify`` fires."""
        await progress.until(lambda: self.is_at_rest(rules))

    def audit_soon(self, dpid: int) -> None:
        table = self._tables.get(dpid)
        if table is not None and table.channel is not None:
            table.channel.audit_due.resolve(None)

    def manages(self, dpid: int) -> bool:
        return dpid in self._tables

    def is_connected(self, dpid: int) -> bool:
        return dpid in self._tables and self._tables[dpid].channel is not None

    def connect(self, dpid: int, name: str) -> None:
        self.disconnect(dpid)
        table = self._table(dpid)
        table.channel = _Channel(table, name, self._scheduler, self._send, self._on_ready)

    def disconnect(self, dpid: int) -> None:
        table = self._tables.get(dpid)
        if table is None or table.channel is None:
            return
        channel, table.channel = table.channel, None
        channel.work.fire()
        for watchers in list(table.watchers.values()):
            for rules in watchers:
                rules.notify()

    def _table(self, dpid: int) -> "_Table":
        if dpid not in self._tables:
            self._tables[dpid] = _Table(dpid)
        return self._tables[dpid]


def _without_output(entry: Entry, ports: frozenset[int]) -> Entry:
    if isinstance(entry, Rule) and any(op is Op.OUTPUT and to in ports for op, to in entry.actions):
        return entry._replace(actions=())
    if isinstance(entry, Group):
        return entry._replace(buckets=tuple(x for x in entry.buckets if x.watch_port not in ports))
    return entry


class _Table:
    """What is wanted on one switch, whether it is connected or not."""

    def __init__(self, dpid: int) -> None:
        self.dpid = dpid
        self.wanted: dict[Key, Entry] = {}
        self.owners: dict[Key, RuleSet] = {}
        self.sharers: dict[Key, dict[RuleSet, None]] = {}
        """For a rule that several services need alike, all the sets that want it."""
        self.watchers: dict[Key, list[RuleSet]] = {}
        self.shut: frozenset[int] = frozenset()
        self.channel: _Channel | None = None

    def unshare(self, key: Key, rules: RuleSet) -> RuleSet | None:
        """Another set that still wants this shared rule, if there is one."""
        if not self.sharers or key not in self.sharers:
            return None
        others = self.sharers[key]
        others.pop(rules, None)
        if not others:
            del self.sharers[key]
        return next(iter(others), None)

    def unsettle(self, key: Key, watcher: RuleSet | None, urgent: bool = False) -> None:
        if watcher is not None:
            watchers = self.watchers.setdefault(key, [])
            if watcher not in watchers:
                watchers.append(watcher)
                watcher.unsettled[self.dpid] = watcher.unsettled.get(self.dpid, 0) + 1
        if self.channel is not None:
            self.channel.enqueue(key, urgent)

    def settle(self, key: Key) -> None:
        for rules in self.watchers.pop(key, ()):
            rules.unsettled[self.dpid] -= 1
            if not rules.unsettled[self.dpid]:
                del rules.unsettled[self.dpid]
                if rules.refusal is not None and rules.refusal[0] == self.dpid:
                    rules.refusal = None
                rules.notify()

    def refuse(self, key: Key, reason: str) -> None:
        for rules in self.watchers.get(key, ()):
            if rules.refusal is None:
                rules.refusal = (self.dpid, reason)
                rules.notify()


class _Channel:
    """What is known of a switch's table during one connection."""

    def __init__(
        self,
        table: _Table,
        name: str,
        scheduler: Scheduler,
        send: Send,
        on_ready: Callable[[int], None],
    ) -> None:
        self.work = Signal()
        # Switches connect together after a restart. Spread out, their audits hold nothing up.
        self.audit_due = scheduler.sleep(AUDIT_SECONDS * (1 - table.dpid * 0.618 % 0.9))
        self._table = table
        self._name = name
        self._scheduler = scheduler
        self._send = send
        self._installed: dict[Key, Entry] = {}
        self._urgent: dict[Key, None] = {}
        self._queued: dict[Key, None] = {}
        self._under_way: dict[Key, Change] = {}
        self._refused: list[Key] = []
        self._written_since_reading: set[Key] = set()
        scheduler.start(self._serve(on_ready), urgent=True)

    @property
    def _is_open(self) -> bool:
        return self._table.channel is self

    def enqueue(self, key: Key, urgent: bool) -> None:
        # A rule that names a missing meter is refused, so meters to add go first.
        goes_first = urgent or isinstance(self._table.wanted.get(key), Meter)
        (self._urgent if goes_first else self._queued)[key] = None
        self.work.fire()

    async def _serve(self, on_ready: Callable[[int], None]) -> None:
        try:
            await self._audit()
            missing = [key for key in self._table.wanted if key not in self._installed]
            self._try_again([*missing, *self._table.watchers])
            self._queued = dict.fromkeys(sorted(self._queued, key=self._turn_of))
            await self._write_all()
            on_ready(self._table.dpid)
            self._scheduler.start(self._keep_auditing())
            while True:
                await self.work.until(lambda: self._urgent or self._queued or not self._is_open)
                await self._write_all()
        except Disconnected:
            pass

    async def _keep_auditing(self) -> None:
        try:
            while True:
                await self.audit_due
                self.audit_due = self._scheduler.sleep(AUDIT_SECONDS)
                await self._scheduler.after_rush()
                if repairs := await self._audit():
                    self._send(Measure("repaired_rules", repairs))
                    text = f"switch {self._name}: {repairs} rules were changed from outside"
                    self._send(Log(f"{text}; repairing them", is_warning=True))
                refused, self._refused = self._refused, []
                self._try_again(refused)
        except Disconnected:
            pass

    def _turn_of(self, key: Key) -> int:
        """A rule is refused before its group is there, and is deleted along with its group."""
        if isinstance(key, Match):
            return 1
        return 0 if key in self._table.wanted else 2

    def _try_again(self, keys: list[Key]) -> None:
        for key in sorted(keys, key=self._turn_of):
            self._table.unsettle(key, self._table.owners.get(key))

    async def _audit(self) -> int:
        """Read the table, queue what differs, and count what was not as we had left it."""
        self._check_open()
        installed = self._installed
        self._written_since_reading = recent = set(self._under_way)
        reading = Read(self._table.dpid)
        self._send(reading)
        entries = await reading.reply
        found = dict(zip(map(key_of, entries), entries, strict=True))
        self._check_open()

        surprises = 0
        if found != installed:
            keys = [key for key, entry in found.items() if installed.get(key) != entry]
            keys += [key for key in installed if key not in found]
            keys.sort(key=self._turn_of)
            for start in range(0, len(keys), _AUDIT_SLICE):
                surprises += self._learn(keys[start : start + _AUDIT_SLICE], found, recent)
                await self._scheduler.sleep(0)
                self._check_open()
        return surprises

    def _learn(self, keys: Iterable[Key], found: dict[Key, Entry], recent: set[Key]) -> int:
        table, surprises = self._table, 0
        for key in keys:
            entry = found.get(key)
            if key in recent:
                continue
            surprises += entry != self._installed.get(key)
            self._note_installed(key, entry)
            if entry == table.wanted.get(key):
                table.settle(key)
                continue
            owner = table.owners.get(key)
            table.unsettle(key, owner)
            if owner is not None:
                owner.notify()
        return surprises

    async def _write_all(self) -> None:
        self._check_open()
        while self._urgent or self._queued:
            await self._gather()
            self._under_way = batch = self._next_batch()
            self._written_since_reading.update(batch)
            if batch:
                write = Write(self._table.dpid, list(batch.values()))
                self._send(write)
                refusals = await write.reply
                self._check_open()
                self._confirm(batch, refusals)
            else:
                await self._scheduler.sleep(0)
                self._check_open()

    async def _gather(self) -> None:
        """While more is on its way, a small batch waits for it. Each costs the switch a round."""
        scheduler = self._scheduler
        if scheduler.is_busy and not self._urgent:
            deadline = scheduler.now + _GATHER_SECONDS
            scheduler.later(_GATHER_SECONDS, self.work.fire)
            await self.work.until(
                lambda: self._urgent or len(self._queued) >= _BATCH or scheduler.now >= deadline
            )
            self._check_open()

    def _next_batch(self) -> dict[Key, Change]:
        queue, size = (self._urgent, _URGENT_BATCH) if self._urgent else (self._queued, _BATCH)
        batch = {}
        for key in list(islice(queue, size)):
            del queue[key]
            change = Change(self._installed.get(key), self._table.wanted.get(key))
            if change.old == change.new:
                self._table.settle(key)
            else:
                batch[key] = change
        return batch

    def _confirm(self, batch: dict[Key, Change], refusals: dict[Key, str]) -> None:
        self._under_way = {}
        for key, change in batch.items():
            still_wanted = self._table.wanted.get(key) == change.new
            if key not in refusals:
                self._note_installed(key, change.new)
                if still_wanted:
                    self._table.settle(key)
            elif still_wanted:
                self._table.refuse(key, refusals[key])
        if refusals:
            self._refused += refusals
            self._send(Measure("refused_rules", len(refusals)))
            reason = next(iter(refusals.values()))
            text = f"switch {self._name}: refused {len(refusals)} rules: {reason}"
            self._send(Log(text, is_warning=True))

    def _note_installed(self, key: Key, entry: Entry | None) -> None:
        if entry is None:
            self._installed.pop(key, None)
        else:
            self._installed[key] = entry

    def _check_open(self) -> None:
        if not self._is_open:
            raise Disconnected
