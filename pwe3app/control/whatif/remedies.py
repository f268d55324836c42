"""The functions that would save the services which a failure leaves without a feasible path."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from pwe3app.control.whatif.causes import Aftermath, Reserved, has_path
from pwe3app.control.whatif.outcome import Remedy
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.causes.additions import Addition, fewest_additions
from pwe3app.paths.causes.bare_links import shortest_route
from pwe3app.paths.errors import PathError
from pwe3app.paths.work import Work

_MOST_TRIES = 4
"""Services for which additions are sought. Those found for one often serve the others too."""


def remedy(
    aftermath: Aftermath, lost: Mapping[str, Sequence[ServiceSpec]], reserved: Reserved
) -> Remedy | None:
    """Each service that it saves would have a route, taken by itself. A LAN needs several."""
    additions: list[Addition] = []
    saved: list[str] = []
    untried = list(lost)
    for _ in range(_MOST_TRIES):
        if not untried:
            break
        with suppress(PathError):  # A search gave up.
            amended, more = aftermath, list[Addition]()
            for spec in lost[untried.pop(0)]:
                if own := _additions_for(amended, spec):
                    amended, more = (
                        Aftermath(_with(amended.network, own), amended.failure),
                        more + own,
                    )
            unsaved = (x for x in lost if x not in saved)
            if now := [
                x for x in unsaved if all(amended.route(each, reserved) for each in lost[x])
            ]:
                aftermath, additions, saved = amended, additions + more, saved + now
                untried = [name for name in untried if name not in now]
    return Remedy(tuple(additions), tuple(saved)) if saved else None


def _additions_for(aftermath: Aftermath, spec: ServiceSpec) -> list[Addition]:
    """For the way there, and then whatever the way back still lacks."""
    additions: list[Addition] = []
    for query in aftermath.queries(spec):
        network, work = _with(aftermath.remains, additions), Work()
        route = shortest_route(network, query.source, query.destination, work)
        if route and not has_path(network, query):
            found = fewest_additions(network, query, route, work)
            additions += found.functions if found else ()
    return additions


def _with(network: Network, additions: Sequence[Addition]) -> Network:
    switches = dict(network.switches)
    for name, function in additions:
        switches[name] = replace(switches[name], functions=(*switches[name].functions, function))
    return replace(network, switches=switches) if additions else network
