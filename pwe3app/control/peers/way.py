"""The best way across the atlas, and the segments that it comes to. Pure, and possibly slow."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pwe3app.control.circuit import Route
from pwe3app.control.errors import Infeasible
from pwe3app.control.peers.atlas import Atlas
from pwe3app.control.planning.queries import queries_between
from pwe3app.control.stitch import Visit
from pwe3app.model.attachment import Attachment, Attachments, is_within
from pwe3app.model.framing import carries_frames
from pwe3app.model.functions import Stack
from pwe3app.model.peering.messages import MAX_VISITS, Figures, Terms
from pwe3app.model.segment import MAX_LAYERS, BorderEnd, BorderFlow, name_of_outline
from pwe3app.model.service import End, ServiceSpec
from pwe3app.model.wrapping import usual_wrapping
from pwe3app.paths.automaton.problem import avoided
from pwe3app.paths.causes.diagnosis import why_no_path
from pwe3app.paths.engine import find_path
from pwe3app.paths.errors import BeyondSummary, NoFeasiblePath
from pwe3app.paths.path import Path, Step
from pwe3app.paths.query import Pause, Query

_MOST_SEARCHES = 200
_AS_FOR_THE_WHOLE = Terms.model_fields.keys() & ServiceSpec.model_fields.keys() - {
    *("a", "z", "protocol", "max_delay_ms", "avoid", "via", "priority")
}


class Leg(NamedTuple):
    """One visit of a path to a domain: its links in and out, and its stacks on them."""

    domain: str
    link_in: str | None
    stack_in: Stack
    link_out: str | None
    stack_out: Stack


class Shunned(NamedTuple):
    names: frozenset[str] = frozenset()
    """Links and whole domains."""
    legs: frozenset[Leg] = frozenset()


def placed(atlas: Atlas, ends: Attachments) -> Attachments:
    """With the peers' ends at their switches. Raises Infeasible for one that is not granted."""

    def at_its_switch(key: str, end: Attachment) -> Attachment:
        if end.domain is None:
            return end
        granted = [x for x in atlas.adverts[end.domain].ends if end.node in (x.at, x.host)]
        granted = [each for each in granted if each.at == granted[0].at]
        if not is_within([each.vlans for each in granted], end.selection):
            what = end.selection.describe(f"'{end.node}'")
            raise Infeasible(f"{key}: domain {end.domain} has not granted us {what}")
        return replace(end, node=atlas.name_of(end.domain, granted[0].switch))

    return replace(ends, a=at_its_switch("a", ends.a), z=at_its_switch("z", ends.z))


def find_way(
    atlas: Atlas, spec: ServiceSpec, ends: Attachments, shunned: Shunned, pause: Pause
) -> Route | None:
    """Both directions cross the same borders. Raises PathError if the search gives up."""
    forward, reverse = _queries(atlas, spec, ends, shunned.names)
    for _ in range(_MOST_SEARCHES):
        try:
            there = find_path(atlas.network, forward, pause=pause)
        except (NoFeasiblePath, BeyondSummary):
            return None
        legs = [*legs_of(atlas, there)]
        steps = next((steps for leg, steps in legs if leg in shunned.legs), None)
        if len(legs) > MAX_VISITS or there.depth > MAX_LAYERS:
            raise Infeasible(
                f"its best path has more than {MAX_VISITS} segments or {MAX_LAYERS} layers"
            )
        if steps is None and (back := _way_back(atlas, there, reverse, pause)):
            return Route(there, back)
        forward = _without(forward, steps or legs[-1][1])
    return None


def why_none(atlas: Atlas, spec: ServiceSpec, ends: Attachments, pause: Pause) -> str:
    query, _ = _queries(atlas, spec, ends, frozenset())
    try:
        find_path(atlas.network, query, pause=pause)
    except NoFeasiblePath:
        return why_no_path(atlas.network, query, pause=pause)
    except BeyondSummary as error:
        return error.reason
    return "no way back crosses the same borders as a way there"


def legs_of(atlas: Atlas, path: Path) -> Iterator[tuple[Leg, Sequence[Step]]]:
    link_in, stack_in, start = None, path.entering, 0
    for stop, step in enumerate(path.steps, 1):
        seam = step.link.name if step.link and step.link.name in atlas.seams else None
        if seam or stop == len(path.steps):
            domain = step.offer.domain if step.offer else atlas.domain
            yield Leg(domain, link_in, stack_in, seam, step.stack), path.steps[start:stop]
            link_in, stack_in, start = seam, step.stack, stop


def visits_along(
    atlas: Atlas, name: str, spec: ServiceSpec, ends: Attachments, route: Route, stitch_id: str
) -> list[Visit]:
    """Each has the usual headers for its stacks, until the domains have said otherwise."""
    there, back = list(legs_of(atlas, route.forward)), list(legs_of(atlas, route.reverse))[::-1]
    figures = [(figures_of(x), figures_of(y)) for (_, x), (_, y) in zip(there, back, strict=True)]
    seams = [x.link for _, (*_, x) in there if x.link]
    delays = [max(each.delay_ms for each in pair) for pair in figures]
    slack = (spec.max_delay_ms or 0) - sum(delays) - sum(link.delay_ms for link in seams)
    frames, wires = carries_frames(ends.client), atlas.network.protocols
    visits, earlier, via = [], Counter[str](), list(spec.via)

    def end_of(domain: str, link: str | None, arriving: Stack, leaving: Stack, side: int) -> End:
        if link is None:
            return _customers_end(atlas, spec.ends[side])
        headers = usual_wrapping([wires[layer] for layer in arriving[1:]], frames=frames)
        return BorderEnd(
            at=atlas.ports[link, domain],
            lease=atlas.seam_from[domain, atlas.ports[link, domain]].leases[1],
            arriving=BorderFlow(stack=arriving, headers=headers),
            leaving=BorderFlow(stack=leaving),
            beyond=name_of_outline((ends.a, ends.z)[side].selection),
        )

    for index, ((leg, steps), (returning, _)) in enumerate(zip(there, back, strict=True)):
        fields = {key: getattr(spec, key) for key in _AS_FOR_THE_WHOLE}
        if spec.max_delay_ms is not None:
            fields["max_delay_ms"] = max(
                math.floor((delays[index] + slack / len(there)) * 1e9 + 0.01) / 1e9, 0
            )
        crossed = [x for x in _take_waypoints(via, steps) if x not in atlas.seams]
        if leg.domain == atlas.domain:
            fields |= {"avoid": spec.avoid, "via": crossed, "priority": spec.priority}
        terms = Terms(
            service=name,
            visit=earlier[leg.domain],
            a=end_of(leg.domain, leg.link_in, leg.stack_in, returning.stack_out, 0),
            z=end_of(leg.domain, leg.link_out, returning.stack_in, leg.stack_out, 1),
            protocol=ends.client,
            **fields,
        )
        earlier[leg.domain] += 1
        seam = atlas.seam_from[leg.domain, terms.z.at] if leg.link_out else None
        named = {"domain": leg.domain, "id": f"{stitch_id}-{index}"}
        visits.append(Visit(**named, terms=terms, figures=figures[index], seam=seam))
    return visits


def figures_of(steps: Sequence[Step]) -> Figures:
    path = Path("hops", (*steps[:-1], replace(steps[-1], link=None)))
    return Figures(**{key: getattr(path, key) for key in Figures.model_fields})


def _customers_end(atlas: Atlas, end: End) -> End:
    granted = advert.ends if (advert := atlas.adverts.get(end.domain or "")) else ()
    at = next((each.at for each in granted if end.at in (each.at, each.host)), end.at)
    return end.model_copy(update={"at": at, "domain": None})


def _take_waypoints(via: list[str], steps: Sequence[Step]) -> Iterator[str]:
    for step in steps:
        for name in step.names:
            if via and via[0] == name:
                yield via.pop(0)


def _queries(
    atlas: Atlas, spec: ServiceSpec, ends: Attachments, closed: frozenset[str]
) -> tuple[Query, Query]:
    """Bandwidth is left to the reservation, since no summary tells of it."""
    network = atlas.network
    own = avoided(
        atlas.own, Query("", "", avoid=frozenset(spec.avoid).difference(network.summaries))
    )
    names = (*closed, *own, *(name for name in spec.avoid if name in network.summaries))
    known = [
        x for x in names if network.link_named(x) or x in network.switches or x in network.domains
    ]
    return queries_between(
        ends, spec.model_copy(update={"avoid": tuple(known), "bandwidth_mbps": None})
    )


def _without(query: Query, steps: Sequence[Step]) -> Query:
    """Our own domain has no offers, so there it is the function at the border that goes."""
    step = [each for each in steps if each.function or each.offer][-(steps[-1].link is not None)]
    if step.offer:
        return replace(query, barred_offers=query.barred_offers | {step.offer})
    assert step.function is not None
    return replace(query, barred=query.barred | {(step.node, step.function)})


def _way_back(atlas: Atlas, there: Path, query: Query, pause: Pause) -> Path | None:
    network = atlas.network
    if all(_can_be_mirrored(atlas, step) for step in there.steps):
        return there.mirrored()
    links = [link.name for link in reversed(there.links)]
    seams = [name for name in links if name in atlas.seams]
    waypoints = [
        name
        for step in reversed(there.steps)
        for name in (*(step.link.names if step.link else ()), step.node)
        if name and (name in atlas.seams or name in query.via)
    ]
    others = atlas.seams.difference(seams)
    try:
        asked = replace(query, via=tuple(waypoints), avoid=query.avoid | others)
        back = find_path(network, asked, pause=pause)
    except (NoFeasiblePath, BeyondSummary):
        return None
    return back if [x.name for x in back.links if x.name in atlas.seams] == seams else None


def _can_be_mirrored(atlas: Atlas, step: Step) -> bool:
    network = atlas.network
    if step.offer:
        return network.summaries[step.offer.domain].is_symmetric
    can_undo = not step.function or step.function.inverse() in network.switches[step.node].functions
    return can_undo and not (step.link and step.link.oneway)
