"""Path queries, which are about the model alone: they ignore faults, drains and other services."""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from eventlet import tpool

from pwe3app.api import limits
from pwe3app.api.inputs import PathQuery
from pwe3app.api.pacing import costly_work, give_way, paced
from pwe3app.api.problems import Problem
from pwe3app.api.replies import Reply
from pwe3app.api.routing import Call
from pwe3app.model.network import Network
from pwe3app.paths import engine
from pwe3app.paths.diagnosis import causes
from pwe3app.paths.errors import InvalidQuery, PathError, SearchGaveUp
from pwe3app.paths.path import Path
from pwe3app.paths.query import Pause, Query

_HOPS_RENDERED_IN_A_SLICE = 300


def find_paths(call: Call) -> Reply:
    """The best feasible path, the k best, or a disjoint pair. Nothing is installed.

    With no path the answer is 200 too, and its reason gives the cause.
    """
    asked: PathQuery = call.query
    if asked.k is not None and asked.disjoint:
        raise Problem(400, "give either k or disjoint")
    if asked.engine == "paper" and (asked.k is not None or asked.disjoint):
        raise Problem(400, "the paper's engine finds one path only")
    with costly_work(), call.api.metrics.path_queries.time():
        try:
            return Reply(_search(call.api.core.fabric.network, asked, _pause_until_deadline()))
        except InvalidQuery as error:
            raise Problem(400, error.reason) from None
        except PathError as error:
            if isinstance(error, SearchGaveUp) and error.found:
                return Reply(_several(error.found) | {"gave_up": True})
            return Reply(error.to_dict())


def _search(network: Network, asked: PathQuery, pause: Pause) -> dict[str, Any]:
    constraints = asked.model_dump(exclude={"src", "dst", "avoid", "k", "disjoint", "engine"})
    avoid = frozenset(_names(network, asked.avoid))
    query = Query(asked.src, asked.dst, avoid=avoid, **constraints)
    with causes(network, query, pause=pause):
        if asked.disjoint:
            return _several(engine.find_disjoint_pair(network, query, asked.disjoint, pause=pause))
        if asked.k is not None:
            return _several(engine.find_paths(network, query, asked.k, pause=pause))
        return _rendered(engine.find_path(network, query, engine=asked.engine, pause=pause))


def _names(network: Network, values: Iterable[str]) -> Iterator[str]:
    """Commas separate names, unless they are part of one."""
    for value in values:
        if value in network.switches or value in network.links or value in network.domains:
            yield value
        else:
            yield from (name.strip() for name in value.split(",") if name.strip())


def _pause_until_deadline() -> Pause:
    deadline = time.monotonic() + limits.SEARCH_SECONDS

    def pause() -> None:
        if time.monotonic() > deadline:
            reason = f"the search gave up after {limits.SEARCH_SECONDS} s; a path may exist"
            raise SearchGaveUp(reason)
        give_way()

    return pause


def _several(paths: Sequence[Path]) -> dict[str, Any]:
    return {"feasible": True, "paths": [_rendered(path) for path in paced(paths)]}


def _rendered(path: Path) -> dict[str, Any]:
    is_long = path.hops > _HOPS_RENDERED_IN_A_SLICE
    rendered: dict[str, Any] = tpool.execute(path.to_dict) if is_long else path.to_dict()
    return rendered
