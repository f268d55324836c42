"""Keeps one domain to what is wanted of it, as the reconciler does a switch.

Each order says all that is wanted of a segment, and is given again until it is answered. The
domain's news only tell which segments have changed, and those are then ordered again too.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Protocol

from pwe3app.control.errors import Refused, StoreError
from pwe3app.control.services.stitches import NO_PEER, Contact, Part
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Log, PeerFailed, Send
from pwe3app.control.stepping.queue import WorkQueue
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.stepping.tasks import Signal
from pwe3app.model.peering.advert import Advert
from pwe3app.model.peering.calls import Question
from pwe3app.model.peering.messages import MAX_ORDERS, Held, News, Order, Orders, Report, Since
from pwe3app.model.segment import Phase

_WORKERS = (Priority.REPAIR, Priority.REQUEST, Priority.BULK)
"""A call of each kind can be under way, so a batch holds up no repair."""


class Office(Protocol):
    """What all liaisons have in common."""

    origin: int
    scheduler: Scheduler

    @property
    def send(self) -> Send: ...

    async def prove_lead(self) -> None:
        """Raises StoreError unless this controller can still write its store."""

    def hope(self) -> None: ...


@dataclass(eq=False)
class Liaison:
    contact: Contact
    ask: Callable[[Question], Awaitable[Any]]
    _office: Office

    def __post_init__(self) -> None:
        self.parts: dict[str, Part] = {}
        self.strays: dict[str, Held] = {}
        """Segments that the domain holds for us, and that were made from another store."""
        self.advert: Advert | None = None
        self.confirmed_at: float | None = None
        """When the advert was last known to be the domain's latest."""
        self.closed: frozenset[str] = frozenset()
        self.polled = Signal()
        self.polls = 0
        self._is_wanted_now = False
        self._scheduler = scheduler = self._office.scheduler
        self._queue: WorkQueue[Part] = WorkQueue(scheduler)
        self._last: News | None = None
        self._tasks = [scheduler.keep(partial(self._work, each), each) for each in _WORKERS]
        self._tasks.append(scheduler.keep(self._keep_listening, Priority.REQUEST))

    def order(self, part: Part) -> None:
        """Its phase, terms or probing have changed, or its report is wanted afresh."""
        self.parts[part.id] = part
        part.said += 1
        priority = self._scheduler.priority
        self._queue.add(part, min(max(priority, _WORKERS[0]), _WORKERS[-1]))

    def release(self, part: Part) -> None:
        part.phase = part.probing = None
        self.order(part)

    def forget(self, part: Part) -> None:
        self.parts.pop(part.id, None)
        self._queue.discard(part)

    def release_strays(self, service: str | None = None) -> list[Part]:
        going = [x for x in self.strays.values() if service in (None, x.service)]
        parts = [Part(self.strays.pop(each.id).id, self.contact) for each in going]
        for part in parts:
            self.release(part)
        return parts

    def close(self) -> None:
        for task in self._tasks:
            self._scheduler.stop(task)
        self._note_silence(NO_PEER)

    async def until_polled(self, seconds: float) -> None:
        """For a request that lacks the advert. One that does not answer gets one short try."""
        before, self._is_wanted_now = self.polls, True
        self.polled.fire()
        patience = times.PEER_RETRY if self.contact.silence else seconds
        await self._scheduler.wait(self.polled, lambda: self.polls > before, patience)

    async def _work(self, priority: Priority) -> None:
        while True:
            await self._queue.until_any(priority)
            due = islice(iter(partial(self._queue.pop, priority), None), MAX_ORDERS)
            if batch := {part: part.said for part in due if not part.is_under_way}:
                await self._call(batch, priority)

    async def _call(self, batch: dict[Part, int], priority: Priority) -> None:
        orders = tuple(
            Order.model_construct(id=x.id, phase=x.phase, terms=x.visit.terms, probing=x.probing)
            for x in batch
            if x.phase and x.visit
        )
        release = tuple(part.id for part in batch if not part.phase)
        call = Orders.model_construct(
            version=1, origin=self._office.origin, orders=orders, release=release
        )
        reports: dict[str, Report] | None = None
        for part in batch:
            part.is_under_way = True
        try:
            answered = {each.id: each for each in (await self.ask(call)).reports}
            if any(order.id not in answered for order in orders):
                raise PeerFailed("its answer leaves out a segment")
            reports, failure = answered, None
        except (PeerFailed, Refused) as error:
            failure = str(error)
        finally:
            for part in batch:
                part.is_under_way = False
        before, self.contact.failure = self.contact.trouble, failure
        async for part, said in self._scheduler.pace(batch.items(), at_a_time=100):
            self._take(part, said, reports, priority)
        self._tell_if_changed(before)

    def _take(
        self, part: Part, said: int, reports: dict[str, Report] | None, priority: Priority
    ) -> None:
        if self.parts.get(part.id) is not part:
            return
        now, report = self._scheduler.now, reports and reports.get(part.id)
        if reports is None:
            part.failed = said
        else:
            part.answered, part.report = said, report or part.report
        if part.said != said:
            self._queue.add(part, priority)
        elif reports is None:
            self._queue.add_at(now + times.PEER_RETRY, part, Priority.BULK)
        elif not (report and part.phase):
            self.forget(part)
        elif report.denial:
            pass
        elif part.heard > report.revision:
            self._queue.add(part, priority)
        elif not report.phase.has_reached(part.phase):
            self._queue.add_at(now + times.PEER_RETRY, part, Priority.BULK)
        elif not part.phase.has_reached(Phase.PASSING):
            self._queue.add_at(now + times.RESERVATION / 3, part, Priority.BULK)
        part.heard = 0
        part.on_news()

    async def _keep_listening(self) -> None:
        scheduler = self._scheduler
        while True:
            last, self._is_wanted_now, began = self._last, False, scheduler.now
            try:
                news: News = await self.ask(Since(after=last.cursor if last else 0))
                await self._take_news(news, last)
                if not self.contact.is_own and (last is None or last.advert != news.advert):
                    await self._fetch_advert()
            except (PeerFailed, StoreError) as error:
                if isinstance(error, PeerFailed):
                    self._note_silence(str(error))
                self._last = None
                self._count_poll()
                await scheduler.wait(self.polled, lambda: self._is_wanted_now, times.PEER_RETRY)
            else:
                self._last, self.confirmed_at = news, scheduler.now
                self._note_silence(None)
                self._count_poll()
            if not self.contact.is_own:  # It may answer at once, again and again.
                await scheduler.sleep(began + times.GATHER - scheduler.now)

    def _count_poll(self) -> None:
        self.polls += 1
        self.polled.fire()

    async def _fetch_advert(self) -> None:
        advert: Advert = await self.ask(None)
        if advert.summary.domain != self.contact.domain:
            raise PeerFailed(f"the controller there is that of domain '{advert.summary.domain}'")
        if advert != self.advert:
            self.advert = advert
            async for part in self._scheduler.pace(list(self.parts.values()), at_a_time=100):
                part.on_news()
            self._office.hope()

    async def _take_news(self, news: News, last: News | None) -> None:
        listed = {each.id: each for each in news.segments}
        if news.is_whole:
            self.strays = {}
            listed |= {x: Held(id=x, revision=0) for x in self.parts.keys() - listed.keys()}
        unknown = []
        async for held in self._scheduler.pace(listed.values(), at_a_time=200):
            self.strays.pop(held.id, None)
            if part := self.parts.get(held.id):
                self._compare(part, held.revision)
            elif held.revision and held.origin == self._office.origin:
                unknown.append(held.id)
            elif held.revision and len(self.strays) < 10 * MAX_ORDERS:
                self.strays[held.id] = held
        self.closed = frozenset(news.closed)
        if last is not None and (last.hopes, last.closed) != (news.hopes, news.closed):
            self._office.hope()
        if unknown:
            await self._office.prove_lead()  # Or they may be those of our successor.
            for each in unknown:
                if each not in self.parts:
                    self.release(Part(each, self.contact))

    def _compare(self, part: Part, revision: int) -> None:
        report = part.report
        if part.is_under_way:
            part.heard = revision or 2**53
        elif report is None or report.revision != revision:
            self._queue.add(part, self._queue.priority_of(part) or Priority.REPAIR)

    def _note_silence(self, cause: str | None) -> None:
        before, self.contact.silence = self.contact.trouble, cause
        self._tell_if_changed(before)

    def _tell_if_changed(self, before: str | None) -> None:
        if (trouble := self.contact.trouble) != before:
            text = trouble or f"domain {self.contact.domain} answers again"
            self._office.send(Log(text, is_warning=bool(trouble)))
            for part in list(self.parts.values()):
                part.on_news()
            if not trouble:
                self._office.hope()
