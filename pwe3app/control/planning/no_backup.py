"""Why a protected service has no backup: what would have to be different for it to have one."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from pwe3app.control.circuit import Route
from pwe3app.control.errors import Infeasible
from pwe3app.control.planning.searches import Question, Searches
from pwe3app.model.network import Link
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Arc

_PASSING = "the network has changed since one was sought"
_CONSTRAINTS = (
    *("avoid", "via", "max_delay_ms", "max_depth", "bandwidth_mbps", "mtu"),
    *("co_routed", "confine_tunnels"),
)


async def why_no_backup(
    searches: Searches,
    question: Question,
    obstacle_at: Callable[[Link], str | None],
    setback: str | None,
) -> str:
    """It lifts one condition after another, those that may pass first, until there is a pair.

    ``setback`` is why the question's links and switches are shunned.
    """
    spec, conditions = question.spec, question.conditions

    async def pair() -> tuple[Route, ...]:
        routes = await searches.plan(question)
        return routes if routes[1:] else ()

    try:
        if spec.pinned and await pair():
            return "its own path is in the way of every other, and the service is pinned"
        question = question.under(unusable=frozenset())
        if conditions.unusable and (routes := await pair()):
            links = (link for route in routes for path in route for link in path.links)
            return next(filter(None, map(obstacle_at, links)), _PASSING)
        question = question.under(shunned=frozenset())
        if setback and await pair():
            return setback
        question = question.under(reserved_mbps={})
        if conditions.reserved_mbps and (routes := await pair()):
            return _shortage(routes, conditions.reserved_mbps)
        return await searches.why_no_pair(question) + await _blame(searches, question)
    except Infeasible as error:
        return str(error)


def _shortage(routes: tuple[Route, ...], reserved: Mapping[Arc, float]) -> str:
    spare = [
        (link.capacity_mbps - reserved.get(arc, 0), arc[0])
        for route in routes
        for path in route
        for step in path.steps
        if (link := step.link) and link.capacity_mbps is not None
        for arc in step.arcs
    ]
    if not spare:
        return _PASSING
    free, name = min(spare)
    return f"not enough bandwidth on link {name}, where {max(free, 0):g} Mbit/s are free"


async def _blame(searches: Searches, question: Question) -> str:
    """A clause about a constraint of the service's own that rules a backup out, or nothing."""
    for name in _CONSTRAINTS:
        default = ServiceSpec.model_fields[name].default
        if getattr(question.spec, name) != default:
            freer = question.spec.model_copy(update={name: default})
            with suppress(Infeasible):
                if (await searches.plan(question._replace(spec=freer)))[1:]:
                    return f"; without its {name} it would have one"
    return ""
