"""A service across domains as one route, in which each foreign segment is a single step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, takewhile

from pwe3app.control.circuit import Route
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.stitch import Stitch, Visit
from pwe3app.model.functions import Stack
from pwe3app.model.network import Link, LinkEnd, Network
from pwe3app.model.segment import OWN_SEGMENT_PREFIX, BorderEnd
from pwe3app.model.summary import Clearance, Offer
from pwe3app.paths.path import Path, Step


def own_segments(registry: Registry, service: Service) -> list[Service]:
    """Of its present stitch, from a to z."""
    parts = service.stitch.parts if service.stitch else ()
    found = (registry.find(OWN_SEGMENT_PREFIX + part.id) for part in parts if part.contact.is_own)
    return [each for each in found if each and each.spec]


def whole_routes(registry: Registry, network: Network, service: Service) -> list[Route]:
    """The working route, and then the same with the backups of our own segments, if any has one."""
    if service.stitch is None:
        return []
    own = {x.name: [y.circuit.route for y in x.in_use] for x in own_segments(registry, service)}
    inside = [own.get(OWN_SEGMENT_PREFIX + visit.id, []) for visit in service.stitch.stitch.visits]
    choices = [[x[0] if x else None for x in inside]]
    choices += [[x[-1] if x else None for x in inside]] * any(x[1:] for x in inside)
    return [route_of(network, service.stitch.stitch, each) for each in choices]


def first_steps(registry: Registry, service: Service, segment: Service) -> tuple[int, int]:
    """Where a segment of our own begins in the whole working route, there and back."""
    own = {x.name: x.active.circuit.route for x in own_segments(registry, service) if x.active}
    names = [OWN_SEGMENT_PREFIX + x.id for x in service.stitch.parts] if service.stitch else []
    at = names.index(segment.name)
    there, back = (
        sum(len(own[name][way].steps) if name in own else 1 for name in before)
        for way, before in enumerate((names[:at], names[at + 1 :]))
    )
    return there, back


def route_of(network: Network, stitch: Stitch, inside: Sequence[Route | None]) -> Route:
    """``inside`` has the route of each visit, where that is known."""
    visits = stitch.visits
    seams: list[Link | None] = [
        Link(
            x.seam.name, (LinkEnd(x.domain), LinkEnd(y.domain)), False, x.seam.cost, x.seam.delay_ms
        )
        for x, y in pairwise(visits)
        if x.seam
    ]

    def steps(way: int) -> Iterator[Step]:
        links = [None, *seams] if way else [*seams, None]
        for visit, route, link in [*zip(visits, inside, links, strict=True)][:: 1 - 2 * way]:
            *first, last = route[way].steps if route else [_crossing(visit, way)]
            yield from (*first, replace(last, link=link))

    there, back = (
        Path(stitch.spec.objective, tuple(steps(way)), wires=network.protocols) for way in (0, 1)
    )
    return Route(there, back)


def _crossing(visit: Visit, way: int) -> Step:
    enter, leave = visit.terms.ends[:: 1 - 2 * way]
    bare: Stack = (visit.terms.protocol,)
    before, after = (
        getattr(end, side).stack if isinstance(end, BorderEnd) else bare + end.selection.layers
        for end, side in ((enter, "arriving"), (leave, "leaving"))
    )
    kept = len([*takewhile(lambda pair: pair[0] == pair[1], zip(before, after, strict=False))])
    takes, gives = before[max(kept - 1, 0) :], after[max(kept - 1, 0) :]
    first, last = (end.at.rpartition(":")[0] or end.at for end in (enter, leave))
    figures, room = visit.figures[way], Clearance(max(len(takes), len(gives)))
    offer = Offer(visit.domain, first, takes, last, gives, **figures.model_dump(), clearance=room)
    return Step(visit.domain, None, after, None, visit.domain, offer)
