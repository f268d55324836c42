"""Gets a service a stitch that is built and checked, round whatever is denied or loses frames.

Nothing is committed, so all of it expires by itself if the requester gets no further.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from pwe3app.control.circuit import Route, attach_or_refuse
from pwe3app.control.errors import Conflict, Infeasible, Refused, Scarce
from pwe3app.control.peers.atlas import Atlas
from pwe3app.control.peers.peers import Peers
from pwe3app.control.peers.seams import check_seams, expect_probes
from pwe3app.control.peers.way import Shunned, find_way, legs_of, placed, visits_along, why_none
from pwe3app.control.planning.searches import compute
from pwe3app.control.services.reasons import Hindrance, Setback
from pwe3app.control.services.stitches import LiveStitch, Part
from pwe3app.control.stitch import Stitch
from pwe3app.control.switches.topology import Topology
from pwe3app.model.attachment import Attachments
from pwe3app.model.peering.messages import Denial
from pwe3app.model.segment import BorderEnd, Phase
from pwe3app.model.service import ServiceSpec

_MOST_TRIES = 16
_MOST_ANSWERS_KEPT = 5000


class Deal(NamedTuple):
    """With neither a stitch nor a refusal, the service stays as it is."""

    spec: ServiceSpec
    live: LiveStitch | None = None
    setback: Setback | None = None
    refusal: Refused | None = None
    was_denied: bool = False
    """Whether segments were ordered, and none of that came to anything."""


class Wish(NamedTuple):
    name: str
    spec: ServiceSpec
    shunned: frozenset[str] = frozenset()
    below: float = math.inf
    """A stitch that weighs as much is of no use."""
    is_desperate: bool = True
    """Whether one that loses some frames is better than none."""
    is_carried: bool = False
    """Whether it has a stitch already."""


@dataclass(eq=False)
class Ways:
    """Services that differ only in their ports and VLANs share one search."""

    peers: Peers
    topology: Topology
    _known: tuple[Atlas | None, dict[Hashable, Any]] = (None, {})

    async def ask(
        self,
        search: Callable[..., Any],
        atlas: Atlas,
        spec: ServiceSpec,
        ends: Attachments,
        *more: Any,
    ) -> Any:
        if self._known[0] is not atlas or len(self._known[1]) > _MOST_ANSWERS_KEPT:
            self._known = atlas, {}
        where = [(end.node, end.selection.kind) for end in (ends.a, ends.z)]
        how = [x for key, x in spec.circuit_fields().items() if key not in ("a", "z")]
        key, answers = (search, *where, ends.client, *how, *more), self._known[1]
        if key not in answers:
            answers[key] = await compute(
                self.peers.send, lambda pause: search(atlas, spec, ends, *more, pause)
            )
        return answers[key]

    async def check(self, atlas: Atlas, spec: ServiceSpec, ends: Attachments) -> None:
        """Raises Infeasible if it would have no way even with everything up."""
        if all(end.domain in (None, *atlas.adverts) for end in (ends.a, ends.z)):
            ends = placed(atlas, ends)
            if await self.ask(find_way, atlas, spec, ends, Shunned()) is None:
                raise Infeasible(await self.ask(why_none, atlas, spec, ends))

    def obstacles(self, atlas: Atlas) -> dict[str, str]:
        """The links and domains that are of no use just now, and why."""
        topology = self.topology
        links = filter(None, map(topology.network.link_named, topology.unusable_links))
        found = {link.name: topology.link_obstacle(link) or "" for link in links}
        for domain, liaison in self.peers.foreign.items():
            if liaison.contact.silence:
                found[domain] = str(liaison.contact.trouble)
            for link in atlas.seams if liaison.closed else ():
                if atlas.ports.get((link, domain)) in liaison.closed:
                    found.setdefault(link, f"domain {domain} has its link {link} down or drained")
        return found


@dataclass(eq=False)
class Negotiation:
    _ways: Ways
    _wish: Wish
    _shunned: Shunned = field(default_factory=Shunned)
    _second_best: list[tuple[float, Route]] = field(default_factory=list)
    """Those that turned out to weigh more than was offered, or to lose some frames."""
    _complaints: dict[str, Denial] = field(default_factory=dict)
    _live: LiveStitch | None = None
    _released: list[LiveStitch] = field(default_factory=list)

    async def foresee(self) -> Route | str:
        """The route that it would try first, or what it would wait for. Raises Refused."""
        atlas = self._atlas()
        if cause := self._lacking(atlas):
            return cause
        ends = placed(atlas, attach_or_refuse(atlas.own, self._wish.spec))
        return await self._find(atlas, ends) or await self._in_vain(atlas, ends)

    async def run(self) -> Deal:
        try:
            deal = await self._run()
        except Refused as error:
            deal = Deal(self._wish.spec, refusal=error)
        finally:
            self._give_up()
        for live in () if deal.live else self._released:
            await self._ways.peers.until_answered(live)
        return deal._replace(was_denied=bool(self._released) and not deal.live)

    async def _run(self) -> Deal:
        peers, (name, spec, *_) = self._ways.peers, self._wish
        if cause := self._lacking(atlas := self._atlas()):
            return Deal(spec, setback=Setback(Hindrance.WAITING, cause))
        ends = placed(atlas, attach_or_refuse(atlas.own, spec))
        for _ in range(_MOST_TRIES):
            route, is_resigned = await self._find(atlas, ends), False
            self._second_best.sort(key=lambda each: each[0])
            if self._second_best and (route is None or self._second_best[0][0] <= route.weight):
                route, is_resigned = self._second_best.pop(0)[1], True
            if route is None:
                break
            if route.weight >= self._wish.below:
                return Deal(spec)
            visits = visits_along(
                atlas, name, spec, ends, route, f"{peers.random_bits() >> 16:012x}"
            )
            self._live = live = peers.hold(Stitch(spec=spec, visits=tuple(visits)), Phase.RESERVED)
            for part in live.parts:
                part.on_news = live.news.fire
            if await self._try(atlas, ends, route, live, is_resigned):
                self._live = None
                is_lossy = live.stitch.losses or any(part.is_stuck for part in live.parts)
                need = live.need(spec) if is_lossy else None
                return Deal(spec, live, need and Setback(Hindrance.LOSSY, str(need)))
            self._give_up()
        return Deal(spec, setback=Setback(Hindrance.WAITING, await self._in_vain(atlas, ends)))

    def _atlas(self) -> Atlas:
        if (atlas := self._ways.peers.atlas) is None:
            raise Infeasible("the network file names no domain, so no other can be asked")
        return atlas

    def _lacking(self, atlas: Atlas) -> str | None:
        needed = (x.domain for x in self._wish.spec.ends if x.domain in self._ways.peers.foreign)
        return next((self._lack_of_advert(x) for x in needed if x and x not in atlas.adverts), None)

    async def _find(self, atlas: Atlas, ends: Attachments) -> Route | None:
        names = self._shunned.names.union(self._ways.obstacles(atlas), self._wish.shunned)
        shunned = self._shunned._replace(names=names)
        route: Route | None = await self._ways.ask(find_way, atlas, self._wish.spec, ends, shunned)
        return route

    async def _try(
        self, atlas: Atlas, ends: Attachments, route: Route, live: LiveStitch, is_resigned: bool
    ) -> bool:
        peers, offered = self._ways.peers, live.stitch.visits
        legs = [leg for leg, _ in legs_of(atlas, route.forward)]

        def shun(part: Part) -> bool:
            leg, report = legs[live.parts.index(part)], part.report
            denial = report.denial if report and part.is_answered else None
            self._complaints[part.complaint] = denial or Denial.UNAVAILABLE
            if not (report and part.is_answered) or denial is Denial.FORBIDDEN:
                self._close(leg.domain)
            elif report.blames is None:
                self._shunned = self._shunned._replace(legs=self._shunned.legs | {leg})
            else:
                self._close((leg.link_in, leg.link_out)[report.blames] or leg.domain)
            return False

        if failed := await self._reserve(live):
            return shun(failed)
        if (weight := live.stitch.weight) > route.weight + 1e-6 and not is_resigned:
            pairs = zip(legs, offered, live.stitch.visits, strict=True)
            dearer = {leg for leg, before, now in pairs if before.figures != now.figures}
            self._shunned = self._shunned._replace(legs=self._shunned.legs | dearer)
            rival = await self._find(atlas, ends)
            if weight >= self._wish.below or (rival and rival.weight < weight):
                self._second_best += [(weight, route)] * (weight < self._wish.below)
                return False

        for part in live.parts:
            part.phase = Phase.BUILT
        since = expect_probes(peers, live)
        if failed := await peers.exchange(live) or next((x for x in live.parts if x.is_down), None):
            return shun(failed)
        if isinstance(losses := await check_seams(peers, live, since), Part):
            return shun(losses)
        live.stitch = live.stitch.model_copy(update={"losses": losses})
        stuck = [part for part in live.parts if part.is_stuck]
        if not (losses or stuck) or (is_resigned and self._wish.is_desperate and not live.is_down):
            return True
        for loss in losses:
            self._complaints[loss.reason] = Denial.UNAVAILABLE
            self._close(loss.seam)
        self._second_best += [(math.inf, route)] * (self._wish.is_desperate and not live.is_down)
        return any(map(shun, stuck))

    async def _reserve(self, live: LiveStitch) -> Part | None:
        """The headers that leave one domain depend on those that reach it, so they take rounds."""
        for _ in range(len(live.parts) + 1):
            if failed := await self._ways.peers.exchange(live):
                return failed
            if (misled := _pass_on(live)) is None:
                return None
        return misled

    def _close(self, name: str) -> None:
        self._shunned = self._shunned._replace(names=self._shunned.names | {name})

    def _give_up(self) -> None:
        if self._live is not None:
            self._ways.peers.release(self._live)
            self._released.append(self._live)
            self._live = None

    async def _in_vain(self, atlas: Atlas, ends: Attachments) -> str:
        """What it has to wait for. Raises Refused if waiting would not help."""
        spec, complaints = self._wish.spec, self._complaints
        said = "; ".join(list(complaints)[:3])
        if Denial.TAKEN in complaints.values() and len(complaints) == 1:
            raise Conflict(said)
        if not {Denial.UNAVAILABLE, Denial.GONE}.isdisjoint(complaints.values()):
            return said
        obstacles = self._ways.obstacles(atlas)
        obstacles |= {x: f"domain {x} has removed its segment" for x in self._wish.shunned}
        ideal = await self._ways.ask(find_way, atlas, spec, ends, self._shunned)
        for step in ideal.forward.steps if ideal else ():
            if cause := next(filter(None, map(obstacles.get, step.names)), None):
                return f"{cause}; {said}" if said else cause
        if complaints:
            raise Scarce(said)
        lacking = [x for x in self._ways.peers.foreign if x not in atlas.adverts]
        if ideal or (ends.are_abroad and (lacking := [x for x in lacking if x not in spec.avoid])):
            return "waiting for a path" if ideal else self._lack_of_advert(lacking[0])
        raise Infeasible(await self._ways.ask(why_none, atlas, spec, ends))

    def _lack_of_advert(self, domain: str) -> str:
        trouble = self._ways.peers.liaisons[domain].contact.trouble
        return trouble or f"waiting for the summary of domain {domain}"


def _pass_on(live: LiveStitch) -> Part | None:
    """Give each segment its neighbours' reports. Returns one whose headers were not expected."""
    ends = [list(part.visit.terms.ends) for part in live.parts if part.visit]
    reports = [part.report for part in live.parts if part.report]
    misled = None
    for pair in pairwise(range(len(ends))):
        for (sender, receiver), side in (pair, 1), (pair[::-1], 0):
            out, into = ends[sender][side], ends[receiver][1 - side]
            assert isinstance(out, BorderEnd)
            assert isinstance(into, BorderEnd)
            headers = reports[sender].borders[side].headers
            if headers != into.arriving.headers:
                misled = live.parts[sender]
            agreed = {"headers": headers, "mark": reports[receiver].borders[1 - side].mark}
            flow = out.leaving.model_copy(update=agreed)
            ends[sender][side] = out.model_copy(update={"leaving": flow})
            ends[receiver][1 - side] = into.model_copy(update={"arriving": flow})
    for part, (a, z), report in zip(live.parts, ends, reports, strict=True):
        assert part.visit is not None
        terms = part.visit.terms.model_copy(update={"a": a, "z": z})
        figures = report.figures or part.visit.figures
        part.visit = part.visit.model_copy(update={"terms": terms, "figures": figures})
    visits = tuple(part.visit for part in live.parts)
    live.stitch = live.stitch.model_copy(update={"visits": visits})
    return misled
