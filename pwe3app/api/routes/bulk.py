"""The routes that act on all the services that a filter chooses."""

from collections.abc import Awaitable, Collection

from pwe3app.api.http.pacing import paced
from pwe3app.api.http.problems import Problem
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.choosing import chooser
from pwe3app.api.routes.route import Call
from pwe3app.api.shapes.changes import effects_view
from pwe3app.api.shapes.inputs import BulkOptions
from pwe3app.control.changes.versions import Versions, version_of
from pwe3app.control.rehearsal.effects import with_effects
from pwe3app.model.service import ServiceSpec
from pwe3app.model.typed.names import counted


def reroute_services(call: Call) -> Reply:
    """Move the services that match a filter to their best paths, without loss: all, or none."""
    chosen = _chosen(call)
    return _done(call, call.backend.core.requests.reroute_all(chosen, call.actor), chosen)


def delete_services(call: Call) -> Reply:
    """Remove the services that match a filter: all of them, or none."""
    versions = {name: Versions({version_of(spec)}) for name, spec in paced(_chosen(call).items())}
    request = call.backend.core.requests.delete_all(versions, call.actor)
    return _done(call, request, versions, edited=versions)


def _chosen(call: Call) -> dict[str, ServiceSpec]:
    core = call.backend.core
    asked: BulkOptions = call.query
    if not asked.narrows and not asked.all:
        raise Problem(400, "give a filter, or all=true if every service is meant")
    is_chosen = chooser(core, asked) or bool
    chosen = {x.name: x.spec for x in paced(core.services) if x.spec and is_chosen(x)}
    if asked.expect not in (None, len(chosen)):
        found = counted(len(chosen), "service")
        raise Problem(412, f"the filter now matches {found}, and not {asked.expect:,}")
    return chosen


def _done(
    call: Call, request: Awaitable[None], names: Collection[str], edited: Collection[str] = ()
) -> Reply:
    _, effects = call.backend.run(with_effects(call.backend.core, request, names, edited))
    return Reply({"matched": sorted(names), **effects_view(effects, dry_run=call.query.dry_run)})
