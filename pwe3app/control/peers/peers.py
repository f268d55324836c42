"""The domains that can be asked for segments, and what is known of them all together."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from pwe3app.control.peers.atlas import Atlas
from pwe3app.control.peers.liaison import Liaison
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.stitches import NO_PEER, Contact, LiveStitch, Part
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Ask, PeerFailed, Send
from pwe3app.control.stepping.scheduler import Scheduler
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.stitch import Stitch
from pwe3app.control.store import Stored
from pwe3app.model.network import Network
from pwe3app.model.peering.advert import Advert
from pwe3app.model.peering.calls import Question
from pwe3app.model.peering.messages import Orders, Since
from pwe3app.model.segment import Phase

_SECONDS_FOR_AN_ORDER = 0.02


@dataclass(eq=False)
class Peers:
    scheduler: Scheduler
    send: Send
    random_bits: Callable[[], int]
    _saver: Saver
    _ask_ourselves: Callable[[Question], Awaitable[Any]]
    _on_hope: Callable[[], None]

    def __post_init__(self) -> None:
        self.origin = 0
        """Names this controller's store. It is stored before any segment is committed."""
        self.is_origin_stored = False
        self.liaisons: dict[str, Liaison] = {}
        self._network = Network({}, {}, {}, {})
        self._atlas: Atlas | None = None

    def use(self, network: Network) -> None:
        before, self._network = self._network, network
        wanted = [name for name, peer in network.peers.items() if peer.urls]
        wanted += [network.domain] if network.domain else []
        for domain in list(self.liaisons):
            if domain not in wanted or before.domain != network.domain:
                self.liaisons.pop(domain).close()
        self.origin = self.origin or (self.random_bits() >> 12 if wanted else 0)
        for domain in wanted:
            if domain not in self.liaisons:
                is_own = domain == network.domain
                ask = self._ask_ourselves if is_own else partial(self._ask, domain)
                self.liaisons[domain] = Liaison(Contact(domain, is_own), ask, self)

    def follow(self, stored: Stored) -> None:
        if stored.origin is not None:
            self.origin, self.is_origin_stored = stored.origin, True

    @property
    def foreign(self) -> Mapping[str, Liaison]:
        return {name: each for name, each in self.liaisons.items() if not each.contact.is_own}

    @property
    def adverts(self) -> dict[str, Advert]:
        return {name: each.advert for name, each in self.liaisons.items() if each.advert}

    @property
    def atlas(self) -> Atlas | None:
        if self._network.domain is None:
            return None
        atlas, adverts = self._atlas, self.adverts
        is_same = atlas and [*map(id, atlas.adverts.values())] == [*map(id, adverts.values())]
        if atlas is None or atlas.own is not self._network or not is_same:
            self._atlas = atlas = Atlas(self._network, adverts)
        return atlas

    async def prove_lead(self) -> None:
        """The save is a task of its own, since it must not be stopped with the caller."""
        await self.scheduler.spawn(self._saver.save(besides=Stored(origin=self.origin)))
        self.is_origin_stored = True

    def hope(self) -> None:
        self._on_hope()

    async def release_strays(self, domain: str) -> None:
        """Waits for the domain, if it answers."""
        news, parts = Signal(), self.liaisons[domain].release_strays()
        for part in parts:
            part.on_news = news.fire
        await news.until(lambda: not any(part.is_awaited for part in parts))

    def hold(self, stitch: Stitch, phase: Phase) -> LiveStitch:
        """Nothing is ordered yet."""
        parts = []
        for visit in stitch.visits:
            parts.append(part := Part(visit.id, Contact(visit.domain), visit, phase))
            self.entrust(part)
        return LiveStitch(stitch, parts)

    def entrust(self, part: Part) -> None:
        """To the present liaison with its domain."""
        if liaison := self.liaisons.get(part.contact.domain):
            part.contact, liaison.parts[part.id] = liaison.contact, part
        else:
            part.contact = Contact(part.contact.domain, silence=NO_PEER)

    def order(self, parts: Iterable[Part]) -> None:
        for part in parts:
            if liaison := self.liaisons.get(part.contact.domain):
                liaison.order(part)

    def release(self, live: LiveStitch) -> None:
        for part in live.parts:
            part.on_news = live.news.fire
            if (liaison := self.liaisons.get(part.contact.domain)) and part.phase:
                liaison.release(part)

    def forget(self, live: LiveStitch) -> None:
        for part in live.parts:
            if liaison := self.liaisons.get(part.contact.domain):
                liaison.forget(part)

    async def exchange(self, live: LiveStitch) -> Part | None:
        """Order all its segments, and wait. Returns one that is denied, or has no answer."""
        self.order(live.parts)
        await self.until_answered(live)
        failed = (x for x in live.parts if not x.is_answered or not x.report or x.report.denial)
        return next(failed, None)

    async def until_answered(self, live: LiveStitch) -> None:
        await live.news.until(lambda: not any(part.is_awaited for part in live.parts))

    async def _ask(self, domain: str, question: Question) -> Any:
        seconds = times.PEER_ANSWER
        if isinstance(question, Orders):
            seconds += _SECONDS_FOR_AN_ORDER * (len(question.orders) + len(question.release))
        elif not isinstance(question, Since):
            seconds *= 3
        if domain not in self._network.peers:
            raise PeerFailed(NO_PEER)
        self.send(command := Ask(domain, self._network.peers[domain], question, seconds))
        return await command.reply
