"""Plans round what switches were found not to do.

Whether a switch can apply a function may depend on the whole stack, and on what the switches before
it cleared away. So a route is searched for as usual, and held against the findings afterwards. A
function that fails there is barred on that switch, for this service, and the search runs again.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

from pwe3app.control.circuit import Route
from pwe3app.control.errors import Infeasible
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.forwarding.abilities.fitting import Extent, fitted, shortfalls
from pwe3app.forwarding.borders import breaches
from pwe3app.forwarding.lane import Lane, lay_lane
from pwe3app.model.attachment import Attachments
from pwe3app.model.functions import Function
from pwe3app.model.network import Network
from pwe3app.paths.query import Barred

Answer = TypeVar("Answer")


def lanes_along(
    network: Network, route: Route, ends: Attachments, found: Found
) -> tuple[Lane, Lane]:
    """There and back, suited to the switches. They have no marks yet."""
    there = lay_lane(network, route.forward, ends.a, ends.z)
    back = lay_lane(network, route.reverse, ends.z, ends.a)
    return (fitted(there, found), fitted(back, found)) if found else (there, back)


def search_round_obstacles(
    search: Callable[[Barred], Answer], network: Network, ends: Attachments, found: Found
) -> Answer:
    """Where the search raises Infeasible only because of them, the error names the first."""
    barred: Barred = frozenset()
    cause, kinds = None, (ends.a.selection.kind, ends.z.selection.kind)
    may_be_unfit = found or network.underlays or any(x.border or x.is_tunnel for x in kinds)
    while True:
        try:
            answer = search(barred)
        except Infeasible:
            if cause is None:
                raise
            raise Infeasible(f"{cause}, and no path goes round that") from None
        routes = _routes_in(answer) if may_be_unfit else ()
        unfit = [each for route in routes for each in _unfit(network, ends, route, found)]
        if not unfit:
            return answer
        cause = cause or unfit[0][2]
        # The way back is often the mirror of the way there, so the inverse goes too.
        barred |= {
            (at, each) for at, function, _ in unfit for each in (function, function.inverse())
        }


def _routes_in(answer: object) -> tuple[Route, ...]:
    if isinstance(answer, Route):
        return (answer,)
    return answer if isinstance(answer, tuple) else ()


def _unfit(
    network: Network, ends: Attachments, route: Route, found: Found
) -> Iterator[tuple[str, Function, str]]:
    """The switch, the function that it cannot apply on this route, and why."""
    for path, lane in zip(route, lanes_along(network, route, ends, found), strict=True):
        functions = [step.function for step in path.steps if step.function is not None]
        for shortfall in shortfalls(lane, found):
            if shortfall.extent >= Extent.TAGGED:
                at = shortfall.hop
                yield lane.hops[at].switch, functions[at], shortfall.describe(lane)
        for at, cause in breaches(network, lane):
            yield lane.hops[at].switch, functions[at], cause
