"""A dry run is the route's own handler, given a copy of the core in place of the real one."""

from collections.abc import Callable
from dataclasses import replace

from eventlet import tpool
from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http.pacing import costly_work, give_way
from pwe3app.api.http.replies import Reply, json_bytes
from pwe3app.api.routes.route import Call
from pwe3app.control.rehearsal.twin import Twin, snapshot
from pwe3app.host.runtime import pause_for_at_most
from pwe3app.paths.query import Pause

_one_copy = hub.Semaphore()
"""A copy takes nearly as much memory as the core."""


def rehearsed(handler: Callable[[Call], Reply], call: Call) -> Reply:
    """It is refused as the real request would be. Otherwise its status is 200."""
    backend = call.backend
    with costly_work(), _one_copy:
        taken = backend.run(snapshot(backend.core))
        with tpool.execute(Twin, taken, give_way, _search) as twin:
            reply = handler(replace(call, backend=replace(backend, core=twin.core, run=twin.run)))
            return Reply(json_bytes(reply.body))


def _search(job: Callable[[Pause], object]) -> object:
    return job(pause_for_at_most(limits.SEARCH_SECONDS, give_way))
