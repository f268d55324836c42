"""Path queries, which are about the model: they ignore faults, drains and what services reserve."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import fields

from pwe3app.api import limits
from pwe3app.api.http.pacing import costly_work, give_way
from pwe3app.api.http.problems import Problem
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call
from pwe3app.api.shapes.inputs import PathQuery
from pwe3app.api.shapes.views import Json, path_view
from pwe3app.control.controller import Controller
from pwe3app.host.runtime import pause_for_at_most
from pwe3app.model.network import Network
from pwe3app.paths import engine
from pwe3app.paths.causes.diagnosis import causes
from pwe3app.paths.errors import InvalidQuery, PathError, SearchGaveUp
from pwe3app.paths.path import Path
from pwe3app.paths.query import Pause, Query


def find_paths(call: Call) -> Reply:
    """The best feasible path, the k best, or a disjoint pair. Nothing is installed.

    With no path the answer is 200 too, and its reason gives the cause.
    """
    asked: PathQuery = call.query
    if asked.k is not None and asked.disjoint:
        raise Problem(400, "give either k or disjoint")
    if asked.engine == "paper" and (asked.k is not None or asked.disjoint):
        raise Problem(400, "the paper's engine finds one path only")
    with costly_work(), call.backend.metrics.path_queries.time():
        pause = pause_for_at_most(limits.SEARCH_SECONDS, give_way)
        try:
            network = _network_for(call.backend.core, asked)
            query = _query(network, call.backend.core, asked)
            return Reply(_search(network, query, asked, pause))
        except InvalidQuery as error:
            raise Problem(400, error.reason) from None
        except PathError as error:
            if isinstance(error, SearchGaveUp) and error.found:
                return Reply(_several(error.found, asked) | {"gave_up": True})
            return Reply(error.to_dict())


def _network_for(core: Controller, asked: PathQuery) -> Network:
    """With the peers' summaries, if an end is not one of ours."""
    own = core.topology.network
    is_local = all(x in own.hosts or x in own.own_switches for x in (asked.src, asked.dst))
    atlas = None if is_local or not core.peers.adverts else core.peers.atlas
    return atlas.network if atlas else own


def _query(network: Network, core: Controller, asked: PathQuery) -> Query:
    constraints = asked.model_dump(include={field.name for field in fields(Query)})
    kinds = (network.switches, network.links, network.domains, network.at_risk)
    constraints["avoid"] = frozenset(_names(asked.avoid, *kinds))
    constraints["via"] = tuple(_names(asked.via, *kinds))
    known = [name for name in asked.diverse_from if name in core.services]
    constraints["diverse_from"] = core.diversity.paths_of(_names(asked.diverse_from, known))
    return Query(asked.src, asked.dst, **constraints)


def _search(network: Network, query: Query, asked: PathQuery, pause: Pause) -> Json:
    with causes(network, query, pause=pause):
        if asked.disjoint:
            pair = engine.find_disjoint_pair(network, query, asked.disjoint, pause=pause)
            return _several(pair, asked)
        if asked.k is not None:
            return _several(engine.find_paths(network, query, asked.k, pause=pause), asked)
        path = engine.find_path(network, query, engine=asked.engine, pause=pause)
        return path_view(path, asked.picture)


def _names(values: Iterable[str], *known: Container[str]) -> Iterator[str]:
    """Commas separate names, unless they are part of one."""
    for value in values:
        if any(value in names for names in known):
            yield value
        else:
            yield from (name.strip() for name in value.split(",") if name.strip())


def _several(paths: Sequence[Path], asked: PathQuery) -> Json:
    return {"feasible": True, "paths": [path_view(path, asked.picture) for path in paths]}
