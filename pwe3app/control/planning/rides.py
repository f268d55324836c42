"""A rider's route, on which a transport is the only link, and what that comes to in real links."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from pwe3app.control.circuit import Circuit, Detours, Route
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Lane
from pwe3app.model.attachment import INNER_PORTS, Attachments
from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Link, LinkEnd, Network
from pwe3app.model.transport import access_link, id_of_transport
from pwe3app.paths.path import Objective, Path, Step

_MOST_KEPT = 4096
Lanes = tuple[Lane, Lane]


class Stop(NamedTuple):
    """One end of a ride."""

    node: str
    switch: str
    link: Link | None
    """Between the two, if the node is a host."""
    is_hand_off: bool


_ridden: dict[tuple[int, int], tuple[Route, Circuit, Circuit]] = {}
"""By the identities of the first two, which keeping them preserves."""


def ride(network: Network, ends: Attachments, objective: Objective, transport: int) -> Route:
    a, z = (
        Stop(x.node, x.ports[0].node, access_link(network, x), x.selection.kind.hands_off)
        for x in (ends.a, ends.z)
    )
    return ride_between(a, z, ends.client, objective, transport)


@lru_cache(maxsize=_MOST_KEPT)
def ride_between(a: Stop, z: Stop, client: str, objective: Objective, transport: int) -> Route:
    port, bare, labelled = INNER_PORTS + transport, (client,), (client, "mpls")
    # No name in a file starts with a space.
    name, ends = (
        f" {id_of_transport(transport)}",
        (LinkEnd(a.switch, port), LinkEnd(z.switch, port)),
    )
    opens, keeps = Function(Kind.ENCAP, *labelled), Function(Kind.PASS, "mpls", "mpls")
    closes, leaving = (keeps, labelled) if z.is_hand_off else (opens.inverse(), bare)
    steps = (
        *([Step(a.node, None, bare, a.link)] if a.link else ()),
        Step(a.switch, keeps if a.is_hand_off else opens, labelled, Link(name, ends)),
        Step(z.switch, closes, leaving, z.link),
        *([Step(z.node, None, bare, None)] if z.link else ()),
    )
    return Route(there := Path(objective, steps), there.mirrored())


def stops_of(route: Route) -> list[Stop]:
    def first_of(steps: tuple[Step, ...]) -> Stop:
        link = None if steps[0].function else steps[0].link
        at = steps[bool(link)]
        return Stop(
            steps[0].node, at.node, link, bool(at.function and at.function.kind is Kind.PASS)
        )

    return [first_of(path.steps) for path in route]


def is_ride(route: Route) -> bool:
    return any(step.link and step.link.name[0] == " " for step in route.forward.steps[:2])


def is_reversed(rider: Route, transport: Route) -> bool:
    """Whether the rider's way there is the transport's way back."""
    first = next(step for step in rider.forward.steps if step.function)
    return first.node != transport.forward.steps[0].node


def whole_route(rider: Route, transport: Route) -> Route:
    there, back = reversed(transport) if is_reversed(rider, transport) else transport
    return Route(_whole_path(rider.forward, there), _whole_path(rider.reverse, back))


def whole_detours(rider: Route, transport: Route, detours: Detours) -> Detours:
    def whole(path: Path, way: tuple[Detour, ...]) -> tuple[Detour, ...]:
        return tuple(each._replace(path=_whole_path(path, each.path)) for each in way)

    there, back = reversed(detours) if is_reversed(rider, transport) else detours
    return whole(rider.forward, there), whole(rider.reverse, back)


def whole_lanes(rider: Lanes, transport: Lanes) -> Lanes:
    """The rider's way round, and with its own first hops, which may clear tags."""
    turned = transport if rider[0].hops[0].dpid == transport[0].hops[0].dpid else transport[::-1]
    there, back = (
        lane._replace(hops=(own.hops[0], *lane.hops[1:]))
        for own, lane in zip(rider, turned, strict=True)
    )
    return there, back


def as_ridden(rider: Route, transport: Circuit) -> Circuit:
    """The transport's circuit with the rider's hosts, and turned its way. Only to be shown."""
    key = id(rider), id(transport)
    if key not in _ridden:
        if len(_ridden) >= _MOST_KEPT:
            _ridden.clear()
        route = transport.route
        whole = replace(
            transport,
            route=whole_route(rider, route),
            detours=whole_detours(rider, route, transport.detours),
        )
        _ridden[key] = rider, transport, whole
    return _ridden[key][2]


def _whole_path(rider: Path, transport: Path) -> Path:
    first = int(rider.steps[0].function is None)
    *inner, last = transport.steps
    last = replace(last, link=rider.steps[first + 1].link)
    return replace(transport, steps=(*rider.steps[:first], *inner, last, *rider.steps[first + 2 :]))
