"""Reads one switch's table and writes what differs, for as long as one connection lasts."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Change, Disconnected, Log, Measure, Read, Send, Write
from pwe3app.control.stepping.scheduler import Priority, Scheduler, Task, pause
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.switches.table import Slot, Table
from pwe3app.forwarding.rules import COOKIE_PREFIX, Entry, Key, Match, Rule, key_of

_BATCH = 200
"""One batch is under way at a time, and a failover's rules must wait for it."""
_URGENT_BATCH = 2000
_GATHERINGS = {Priority.REPAIR: 1, Priority.BULK: 8, Priority.TIDYING: 1}
_AUDIT_SLICE = 150


@dataclass(eq=False)
class Channel:
    _table: Table
    _name: str
    _scheduler: Scheduler
    _send: Send
    _on_read: Callable[[Table], None]
    _on_ready: Callable[[int], None]
    _on_wiped: Callable[[int], None]

    def __post_init__(self) -> None:
        self._work = Signal()
        self._is_in_doubt = False
        self._audit_due = Signal()
        self._queues: list[dict[Slot, None]] = [{} for _ in Priority]
        self._under_way: dict[Slot, Change] = {}
        self._refused: list[Key] = []
        self._overtaken: set[Key] | None = None
        """During an audit, the keys that were written, and of which its reading may be stale."""
        self._is_in_step = False
        """Whether what is installed is known to be the last reading and all writes since."""
        for slot in self._table.values():
            slot.installed = None
        self._is_ready = False
        self._tasks: list[Task[Any]] = [self._scheduler.keep(self._serve, Priority.URGENT)]

    def close(self) -> None:
        for task in self._tasks:
            self._scheduler.stop(task)

    def audit_soon(self) -> None:
        self._is_in_doubt = True
        self._audit_due.fire()

    def enqueue(self, slot: Slot, priority: Priority) -> None:
        queue = self._queues[priority]
        queue[slot] = None
        if len(queue) in (1, _BATCH):  # The writer waits for no other length.
            self._work.fire()

    async def _serve(self) -> None:
        """It starts from a reading, so a writer that was lost halfway leaves nothing behind."""
        while self._tasks[1:]:
            self._scheduler.stop(self._tasks.pop())
        self._under_way, self._is_in_step = {}, False
        with suppress(Disconnected):
            # Switches connect together, and at this loop's priority would keep requests waiting.
            self._tasks.append(reading := self._scheduler.spawn(self._audit(), Priority.BULK))
            await reading
            self._on_read(self._table)
            self._queues = [{} for _ in Priority]
            slots = self._table.values()
            self._try_again([x.key for x in slots if x.watchers or x.installed is not x.wanted])
            await self._write_all()
            if not self._is_ready:
                self._is_ready = True
                self._on_ready(self._table.dpid)
            self._tasks.append(self._scheduler.keep(self._keep_auditing, Priority.ROUTINE))
            while True:
                await self._work.until(lambda: any(self._queues))
                await self._write_all()

    async def _keep_auditing(self) -> None:
        scheduler = self._scheduler
        # Switches connect together after a restart. Spread out, their audits hold nothing up.
        due = scheduler.now + times.AUDIT * (1 - self._table.dpid * 0.618 % 0.9)
        with suppress(Disconnected):
            while True:
                await self._until_in_doubt(due - scheduler.now)
                due = scheduler.now + times.AUDIT
                await self._until_in_doubt(scheduler.time_to_give_way)
                self._is_in_doubt = False
                if repairs := await self._audit():
                    self._send(Measure("repaired_rules", repairs))
                    text = f"switch {self._name}: {repairs} rules were changed from outside"
                    self._send(Log(f"{text}; repairing them", is_warning=True))
                refused, self._refused = self._refused, []
                self._try_again(refused)

    async def _until_in_doubt(self, seconds: float) -> None:
        await self._scheduler.wait(self._audit_due, lambda: self._is_in_doubt, seconds)

    def _turn_of(self, key: Key) -> tuple[int, int]:
        """A rule is refused before its group is there, and is deleted along with its group.

        Rules go by priority, or a service's would meanwhile take the probes that share its mark.
        """
        if type(key) is Match:
            return 1, -key.priority
        return 0 if key in self._table and self._table[key].wanted else 2, 0

    def _try_again(self, keys: list[Key]) -> None:
        for key in sorted(keys, key=self._turn_of):
            slot = self._table[key]
            self._table.watch(slot, slot.owner)
            self.enqueue(slot, Priority.REPAIR)

    async def _audit(self) -> int:
        """Read the table, queue what differs, and count what was not as we had left it."""
        unconfirmed = {slot.key: change.new for slot, change in self._under_way.items()}
        self._overtaken = overtaken = set(unconfirmed)
        reading = Read(self._table.dpid, only_if_changed=self._is_in_step)
        self._send(reading)
        entries = await reading.reply
        surprises = 0
        if entries is not None:
            found: dict[Key, Entry | None] = dict(zip(map(key_of, entries), entries, strict=True))
            is_as_written = all(found.get(key) == new for key, new in unconfirmed.items())
            news, differing = iter(self._news_in(found).items()), list[Key]()
            while part := list(islice(news, _AUDIT_SLICE)):
                surprises += self._learn(part, overtaken, differing)
                await pause()
            self._try_again(differing)
            if not any(isinstance(x, Rule) for x in entries) and self._has_services():
                self._on_wiped(self._table.dpid)
            self._is_in_step = is_as_written and not self._refused
        self._overtaken = None
        return surprises

    def _has_services(self) -> bool:
        wanted = (slot.wanted for slot in self._table.values())
        return any(isinstance(each, Rule) and each.cookie != COOKIE_PREFIX for each in wanted)

    def _news_in(self, news: dict[Key, Entry | None]) -> dict[Key, Entry | None]:
        """Leaves of what was found only what we did not take to be installed."""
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
        while any(self._queues):
            await self._gather()
            self._under_way = batch = self._next_batch()
            if self._overtaken is not None:
                self._overtaken.update(slot.key for slot in batch)
            if batch:
                write = Write(self._table.dpid, list(batch.values()))
                self._send(write)
                self._confirm(batch, await write.reply)
            else:
                await pause()

    async def _gather(self) -> None:
        """While more is on its way, a small batch waits for it. Each costs the switch a round."""
        queues, scheduler = self._queues, self._scheduler
        first = next(each for each in Priority if queues[each])

        def is_due() -> bool:
            return any(queues[:first]) or len(queues[first]) >= _BATCH

        for _ in range(_GATHERINGS.get(first, 0)):
            if not scheduler.has_more(first) or await scheduler.wait(
                self._work, is_due, times.GATHER
            ):
                return

    def _next_batch(self) -> dict[Slot, Change]:
        queue = next(filter(None, self._queues))
        size = _URGENT_BATCH if queue is self._queues[Priority.URGENT] else _BATCH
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
