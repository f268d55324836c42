"""Reads one switch's table and writes what differs, for as long as one connection lasts."""

from collections.abc import Callable
from functools import partial
from itertools import islice

from pwe3app.control.stepping.commands import Change, Disconnected, Log, Measure, Read, Send, Write
from pwe3app.control.stepping.tasks import Future, Scheduler, Signal
from pwe3app.control.switches.table import Slot, Table
from pwe3app.forwarding.rules import Entry, Key, Match, Meter, key_of

AUDIT_SECONDS = 7.0
_BATCH = 200
"""One batch is under way at a time, and a failover's rules must wait for it."""
_URGENT_BATCH = 2000
_GATHER_SECONDS = 0.03
_BURST_GATHER_SECONDS = 0.25
_AUDIT_SLICE = 500


class Channel:
    def __init__(
        self,
        table: Table,
        name: str,
        scheduler: Scheduler,
        send: Send,
        on_ready: Callable[[int], None],
    ) -> None:
        self._table = table
        self._name = name
        self._scheduler = scheduler
        self._send = send
        self._is_open = True
        self._work = Signal()
        self._is_in_doubt = False
        self._audit_due = Signal()
        self._urgent: dict[Slot, None] = {}
        self._queued: dict[Slot, None] = {}
        self._under_way: dict[Slot, Change] = {}
        self._refused: list[Key] = []
        self._overtaken: set[Key] | None = None
        """During an audit, the keys that were written, and of which its reading may be stale."""
        self._is_in_step = False
        """Whether what is installed is known to be the last reading and all writes since."""
        for slot in table.values():
            slot.installed = None
        scheduler.start(self._serve(on_ready), urgent=True)

    def close(self) -> None:
        self._is_open = False
        self._work.fire()

    def audit_soon(self) -> None:
        self._is_in_doubt = True
        self._audit_due.fire()

    def enqueue(self, slot: Slot, urgent: bool = False) -> None:
        # A rule that names a missing meter is refused, so meters to add go first.
        queue = self._urgent if urgent or type(slot.wanted) is Meter else self._queued
        queue[slot] = None
        if len(queue) in (1, _BATCH):  # The writer waits for no other length.
            self._work.fire()

    async def _serve(self, on_ready: Callable[[int], None]) -> None:
        try:
            await self._audit()
            slots = self._table.values()
            self._try_again([slot.key for slot in slots if slot.watchers or not slot.installed])
            self._queued = dict.fromkeys(sorted(self._queued, key=lambda x: self._turn_of(x.key)))
            await self._write_all()
            on_ready(self._table.dpid)
            self._scheduler.start(self._keep_auditing())
            while True:
                await self._work.until(lambda: self._urgent or self._queued or not self._is_open)
                await self._write_all()
        except Disconnected:
            pass

    async def _keep_auditing(self) -> None:
        scheduler = self._scheduler
        # Switches connect together after a restart. Spread out, their audits hold nothing up.
        alarm = scheduler.sleep(AUDIT_SECONDS * (1 - self._table.dpid * 0.618 % 0.9))
        try:
            while True:
                await self._until_in_doubt_or(alarm)
                alarm = scheduler.sleep(AUDIT_SECONDS)
                await self._until_in_doubt_or(scheduler.spawn(scheduler.after_bulk_work()))
                self._is_in_doubt = False
                if repairs := await self._audit():
                    self._send(Measure("repaired_rules", repairs))
                    text = f"switch {self._name}: {repairs} rules were changed from outside"
                    self._send(Log(f"{text}; repairing them", is_warning=True))
                refused, self._refused = self._refused, []
                self._try_again(refused)
        except Disconnected:
            pass

    async def _until_in_doubt_or(self, event: Future[None]) -> None:
        event.when_done(self._audit_due.fire)
        await self._audit_due.until(lambda: self._is_in_doubt or event.done)

    def _turn_of(self, key: Key) -> int:
        """A rule is refused before its group is there, and is deleted along with its group."""
        if type(key) is Match:
            return 1
        return 0 if key in self._table and self._table[key].wanted else 2

    def _try_again(self, keys: list[Key]) -> None:
        for key in sorted(keys, key=self._turn_of):
            slot = self._table[key]
            self._table.watch(slot, slot.owner)
            self.enqueue(slot)

    async def _audit(self) -> int:
        """Read the table, queue what differs, and count what was not as we had left it."""
        self._check_open()
        self._overtaken = overtaken = {slot.key for slot in self._under_way}
        reading = Read(self._table.dpid, only_if_changed=self._is_in_step)
        self._send(reading)
        entries = await reading.reply
        self._check_open()
        surprises = 0
        if entries is not None:
            news, differing = iter(self._news_in(entries).items()), list[Key]()
            while part := list(islice(news, _AUDIT_SLICE)):
                surprises += self._learn(part, overtaken, differing)
                await self._scheduler.sleep(0)
                self._check_open()
            self._try_again(differing)
            self._is_in_step = not overtaken
        self._overtaken = None
        return surprises

    def _news_in(self, entries: list[Entry]) -> dict[Key, Entry | None]:
        """What was found wherever that is not what we took to be installed."""
        news: dict[Key, Entry | None] = dict(zip(map(key_of, entries), entries, strict=True))
        for key, slot in self._table.items():
            if slot.installed is not None and news.setdefault(key) == slot.installed:
                del news[key]
        return news

    def _learn(
        self, news: list[tuple[Key, Entry | None]], overtaken: set[Key], differing: list[Key]
    ) -> int:
        table, surprises = self._table, 0
        for key, entry in news:
            if overtaken and key in overtaken:
                continue
            slot = table[key]
            surprises += entry != slot.installed
            if entry is slot.wanted or entry == slot.wanted:
                slot.installed = slot.wanted
                table.settle(slot)
                continue
            slot.installed = entry
            differing.append(key)
            table.watch(slot, slot.owner)
            if slot.owner is not None:
                slot.owner.notify()
        return surprises

    async def _write_all(self) -> None:
        self._check_open()
        while self._urgent or self._queued:
            await self._gather()
            self._under_way = batch = self._next_batch()
            if self._overtaken is not None:
                self._overtaken.update(slot.key for slot in batch)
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
        if self._urgent or len(self._queued) >= _BATCH:
            return
        if not scheduler.burst_end.done:
            alarm = scheduler.sleep(_BURST_GATHER_SECONDS)
            scheduler.burst_end.when_done(partial(alarm.resolve, None))
        elif scheduler.is_busy:
            alarm = scheduler.sleep(_GATHER_SECONDS)
        else:
            return
        alarm.when_done(self._work.fire)
        await self._work.until(lambda: self._urgent or len(self._queued) >= _BATCH or alarm.done)
        self._check_open()

    def _next_batch(self) -> dict[Slot, Change]:
        queue, size = (self._urgent, _URGENT_BATCH) if self._urgent else (self._queued, _BATCH)
        batch = {}
        for slot in list(islice(queue, size)):
            del queue[slot]
            if slot.installed == slot.wanted:
                self._table.settle(slot)
            else:
                batch[slot] = Change(slot.installed, slot.wanted)
        return batch

    def _confirm(self, batch: dict[Slot, Change], refusals: dict[Key, str]) -> None:
        table, self._under_way = self._table, {}
        for slot, (_, new) in batch.items():
            is_still_wanted = slot.wanted is new or slot.wanted == new
            if not refusals or slot.key not in refusals:
                slot.installed = new
                if is_still_wanted:
                    table.settle(slot)
            elif is_still_wanted:
                table.refuse(slot, refusals[slot.key])
        if refusals:
            self._is_in_step = False
            self._refused += refusals
            self._send(Measure("refused_rules", len(refusals)))
            reason = next(iter(refusals.values()))
            text = f"switch {self._name}: refused {len(refusals)} rules: {reason}"
            self._send(Log(text, is_warning=True))

    def _check_open(self) -> None:
        if not self._is_open:
            raise Disconnected
