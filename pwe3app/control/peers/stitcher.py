"""Puts stitches into use, and takes in what the domains report of them.

A new stitch is stored, then opened at its borders, and only then at the customers' ends. After
that the one that it replaces is released. So a change loses no frame, and a restart goes on from
wherever it was.
"""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar
from weakref import WeakKeyDictionary

from pwe3app.control.errors import Conflict, Refused, StoreError
from pwe3app.control.peers.atlas import Atlas
from pwe3app.control.peers.negotiation import Deal, Negotiation, Ways, Wish
from pwe3app.control.peers.peers import Peers
from pwe3app.control.peers.seams import check_seams
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import Service
from pwe3app.control.services.stitches import LiveStitch, Part
from pwe3app.control.stepping import times
from pwe3app.control.stepping.scheduler import Priority, Task
from pwe3app.control.stitch import Stitch
from pwe3app.model.peering.messages import Denial
from pwe3app.model.segment import Phase

T = TypeVar("T")

Deals = dict[str, Deal]
"""By the name of the service."""
_ONE_AT_A_TIME = "across domains, an end is free only after the request that gives it up"


class Abroad(Exception):
    """These services need other domains. Whoever catches this lets go of all that it holds."""

    def __init__(self, wishes: Sequence[Wish]) -> None:
        self.wishes = wishes


@dataclass(eq=False)
class Stitcher:
    peers: Peers
    ways: Ways
    _lifecycle: Lifecycle
    _saver: Saver
    _on_news: Callable[[Service], None]

    def __post_init__(self) -> None:
        self._scheduler = self.peers.scheduler
        self._settling: dict[Service, Task[None]] = {}
        self._checking: dict[LiveStitch, Task[None]] = {}
        self._going: WeakKeyDictionary[Service, list[LiveStitch]] = WeakKeyDictionary()
        self._taken: set[LiveStitch] = set()
        self._judged_on: WeakKeyDictionary[LiveStitch, Atlas] = WeakKeyDictionary()

    async def with_deals(self, work: Callable[[Deals], Awaitable[T]]) -> T:
        """Do the work, and do it again with a deal for each service that turns out to need one.

        So nothing that other requests or repairs need is held while a peer is waited for.
        """
        deals: Deals = {}
        made: list[LiveStitch] = []
        try:
            while True:
                try:
                    return await work(deals)
                except Abroad as abroad:
                    wishes = abroad.wishes
                deals |= await self._negotiate(wishes, made)
        finally:
            for live in made:
                if live not in self._taken:
                    self.peers.release(live)

    async def until_informed(self, wishes: Sequence[Wish]) -> None:
        """Fetch the summaries that are lacking. Only that of an end's domain is waited for long."""
        for liaison in list(self.peers.foreign.values()):
            is_needed = any(
                end.domain == liaison.contact.domain for x in wishes for end in x.spec.ends
            )
            if liaison.advert is None and (is_needed or not liaison.contact.silence):
                await liaison.until_polled(times.PEER_ANSWER * is_needed or times.PEER_RETRY)

    async def _negotiate(self, wishes: Sequence[Wish], made: list[LiveStitch]) -> Deals:
        scheduler = self._scheduler
        await self.until_informed(wishes)
        if not self.peers.is_origin_stored:
            with suppress(StoreError):  # Our successor would then wait for reservations to expire.
                await self.peers.prove_lead()

        async def deal(negotiation: Negotiation) -> Deal:
            outcome = await negotiation.run()
            made.extend(filter(None, [outcome.live]))
            return outcome

        negotiations = [Negotiation(self.ways, wish) for wish in wishes]
        if len(wishes) == 1:
            return {wishes[0].name: await deal(negotiations[0])}
        async for negotiation in scheduler.pace(negotiations):
            with suppress(Refused):  # With the searches done, all orders go out together.
                await negotiation.foresee()
        tasks = [scheduler.spawn(deal(each)) for each in negotiations]
        deals = {wish.name: await task for wish, task in zip(wishes, tasks, strict=True)}
        for name, each in deals.items():
            if isinstance(each.refusal, Conflict) and any(x.is_carried for x in wishes):
                deals[name] = each._replace(refusal=Conflict(f"{each.refusal}; {_ONE_AT_A_TIME}"))
        return deals

    def adopt(self, service: Service, live: LiveStitch | None) -> None:
        """With None, the service is to do without any."""
        for former in service.stitches:
            self._amend(former, is_replaced=True)
            is_useless = live and former.is_down and not former.stitch.is_open
            if is_useless or (service.spec and not service.spec.enabled):
                self._release(service, former)
        service.stitch = live
        if live is not None:
            self._hold(service, live)
        service.raise_version()
        self._saver.changed(service)
        self._settle_soon(service)
        self._on_news(service)

    def restore(self, service: Service, stitches: Sequence[Stitch]) -> None:
        for stitch in stitches:
            live = self.peers.hold(stitch, Phase.OPEN if stitch.is_open else Phase.BUILT)
            self._hold(service, live)
            if service.stitch and not stitch.is_replaced:
                self._amend(service.stitch, is_replaced=True)
            service.stitch = service.stitch if stitch.is_replaced else live

    def take_over(self, service: Service) -> None:
        """Also for a new network file, which may have other peers."""
        for live in service.stitches:
            self._judge(live)
            for part in live.parts:
                self.peers.entrust(part)
            if live.stitch.losses:
                self._check_soon(service, live)
        if service.stitches and service not in self._settling:
            self._settle_soon(service)

    def drop(self, service: Service, *, leads: bool) -> None:
        """A standby leaves the domains to the leader."""
        if task := self._settling.pop(service, None):
            self._scheduler.stop(task)
        for live in service.stitches:
            self._release(service, live)
            if not leads:
                self.peers.forget(live)
        service.stitch = None

    def follow_settings(self, service: Service) -> None:
        """Those that bear on no path are passed on to the segments as they are."""
        live, spec = service.stitch, service.spec
        if live is None or spec is None:
            return
        policy = {"pinned": spec.pinned, "revert_after_s": spec.revert_after_s}
        for part in live.parts:
            assert part.visit is not None
            wanted = policy | {"priority": spec.priority * part.contact.is_own}
            if any(getattr(part.visit.terms, key) != value for key, value in wanted.items()):
                terms = part.visit.terms.model_copy(update=wanted)
                part.visit = part.visit.model_copy(update={"terms": terms})
                self.peers.order([part])

    async def until_settled(self, service: Service) -> None:
        """Until all is done that the domains which answer can do."""
        while (task := self._settling.get(service)) and (live := service.stitch):
            await live.news.until(partial(self._is_held_up, task, live))
            if not task.done:
                break
        for live in self._going.pop(service, ()):
            await self.peers.until_answered(live)

    async def refresh(self, service: Service) -> None:
        """Hear from our own domain now, rather than with its next news."""
        if live := service.stitch:
            self.peers.order([part for part in live.parts if part.contact.is_own])
            await self.peers.until_answered(live)

    def _is_held_up(self, task: Task[None], live: LiveStitch) -> bool:
        behind = (x for x in live.parts if not x.has_reached(x.phase or Phase.OPEN))
        return task.done or bool(self._saver.failure) or any(not x.is_awaited for x in behind)

    def _hold(self, service: Service, live: LiveStitch) -> None:
        self._taken.add(live)
        self._judge(live)
        service.stitches += (live,)
        for part in live.parts:
            part.on_news = partial(self._heard, service, live, part)

    def _judge(self, live: LiveStitch) -> None:
        if (atlas := self.peers.atlas) and self._judged_on.get(live) is not atlas:
            self._judged_on[live], live.is_stale = atlas, atlas.has_changed_under(live.stitch)

    def _release(self, service: Service, live: LiveStitch) -> None:
        self._taken.discard(live)
        if task := self._checking.pop(live, None):
            self._scheduler.stop(task)
        service.stitches = tuple(each for each in service.stitches if each is not live)
        self.peers.release(live)
        awaited = (x for x in self._going.get(service, ()) if any(p.is_awaited for p in x.parts))
        self._going[service] = [*awaited, live]

    def _amend(self, live: LiveStitch, **changes: object) -> bool:
        if is_news := any(getattr(live.stitch, key) != value for key, value in changes.items()):
            live.stitch = live.stitch.model_copy(update=changes)
        return is_news

    def _heard(self, service: Service, live: LiveStitch, part: Part) -> None:
        live.news.fire()
        self._judge(live)
        if (report := part.report) and part.visit and live is service.stitch:
            if report.figures not in (None, part.visit.figures):
                part.visit = part.visit.model_copy(update={"figures": report.figures})
            removed = [part.contact.domain] * (report.denial is Denial.REMOVED)
            removed_by = tuple(dict.fromkeys((*live.stitch.removed_by, *removed)))
            if self._amend(live, visits=tuple(x.visit for x in live.parts), removed_by=removed_by):
                self._saver.changed(service)
            if (
                live.doubts.setdefault(part.id, report.doubts) != report.doubts
                and not report.denial
            ):
                self._check_soon(service, live)
        self._on_news(service)

    def _settle_soon(self, service: Service) -> None:
        if before := self._settling.pop(service, None):
            self._scheduler.stop(before)
        priority = max(self._scheduler.priority, Priority.REPAIR)
        self._settling[service] = task = self._scheduler.start(self._settle(service), priority)
        task.when_done(lambda: self._settling.get(service) is task and self._settling.pop(service))
        for live in service.stitches:
            task.when_done(live.news.fire)

    async def _settle(self, service: Service) -> None:
        live = service.stitch
        formers = [each for each in service.stitches if each is not live]
        if live is None:
            await service.progress.until(lambda: service.carrier is service.active)
        elif not live.stitch.is_open:
            await self._until_stored(service, live)
            is_carrying = service.active or any(not each.is_down for each in formers)
            for phase in (Phase.PASSING, Phase.OPEN) if is_carrying else (Phase.OPEN,):
                for part in live.parts:
                    part.phase = phase
                self.peers.order(live.parts)
                await live.news.until(lambda: all(x.has_reached(phase) for x in live.parts))  # noqa: B023
            self._amend(live, is_open=True)
            for liaison in self.peers.liaisons.values():
                liaison.release_strays(service.name)
        if formers or (live and service.in_use):
            await self._scheduler.sleep(times.LINGER)
            for former in formers:
                self._release(service, former)
        if live and service.circuits:
            self._lifecycle.adopt(service, [])
            self._lifecycle.retire(service)
        self._saver.changed(service)
        self._on_news(service)

    async def _until_stored(self, service: Service, live: LiveStitch) -> None:
        """Or our successor would release what we have committed."""
        while True:
            try:
                if not self.peers.is_origin_stored:
                    await self.peers.prove_lead()
                if not self._saver.has(service, live.stitch):
                    await self._scheduler.spawn(self._saver.save())  # This task may be stopped.
                return
            except StoreError:
                live.news.fire()
                await self._scheduler.sleep(times.SAVE_AGAIN)

    def _check_soon(self, service: Service, live: LiveStitch) -> None:
        if live not in self._checking:
            self._checking[live] = self._scheduler.start(self._check(service, live), Priority.BULK)

    async def _check(self, service: Service, live: LiveStitch) -> None:
        """A border that loses frames is tried again and again."""
        while True:
            doubts = {x.id: x.report.doubts for x in live.parts if x.report}
            is_checked = not any(x.is_down for x in live.parts) and await self.check(service, live)
            if is_checked:
                live.doubts = doubts
                if not live.stitch.losses and all(
                    x.report and x.report.doubts == doubts.get(x.id) for x in live.parts
                ):
                    break
            await self._scheduler.sleep(times.RECHECK if is_checked else times.PEER_RETRY)
        del self._checking[live]

    async def check(self, service: Service, live: LiveStitch) -> bool:
        """Probe its borders now. False if some domain did not take part."""
        losses = await check_seams(self.peers, live)
        if isinstance(losses, Part) or live not in self._taken:
            return False
        self.peers.order(live.parts)  # They can take their rules for the probes away.
        if self._amend(live, losses=losses):
            self._saver.changed(service)
            self._on_news(service)
        if losses:
            self._check_soon(service, live)
        return True
