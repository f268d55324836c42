"""The routes about the network as a whole."""

from eventlet import tpool

from pwe3app.api.http import problems
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call
from pwe3app.api.shapes import views
from pwe3app.api.shapes.changes import effects_view
from pwe3app.control.changes.versions import ANY_VERSION
from pwe3app.control.rehearsal.effects import with_effects
from pwe3app.host.network_file import load_indexed
from pwe3app.model.errors import InvalidNetwork


def get_topology(call: Call) -> Reply:
    """Switches, hosts, links and their live state."""
    return Reply(views.topology_view(call.backend.core))


def list_drains(call: Call) -> Reply:
    """The switches, links and risks that are drained."""
    return Reply({"drains": sorted(call.backend.core.topology.drains)})


def drain(call: Call) -> Reply:
    """Move all services off a switch, link or risk, without loss, and keep new ones off it."""
    _check_existence(call)
    core = call.backend.core
    users = {each.name for each in core.transports.services_using(call.name)}
    request = core.requests.drain(call.name, call.actor)
    remaining, effects = call.backend.run(with_effects(core, request, users))
    done = effects_view(effects, dry_run=call.query.dry_run)
    staying = {
        "remaining": sorted(each.name for each in remaining),
        "pinned": sorted(each.name for each in remaining if each.spec and each.spec.pinned),
    }
    return Reply({"name": call.name, **staying, **done})


def undrain(call: Call) -> Reply:
    """Let services use a switch, link or risk again.

    Those that left it stay where they are until they are rerouted.
    """
    _check_existence(call)
    call.backend.run(call.backend.core.requests.undrain(call.name, call.actor))
    return Reply(status=204)


def reload(call: Call) -> Reply:
    """Read the network file again. A file that is refused changes nothing."""
    backend = call.backend
    with backend.reloading:  # Or an earlier reading of the file could be applied after a later one.
        try:
            network, warnings = tpool.execute(load_indexed, backend.network_file)
        except InvalidNetwork as error:
            raise problems.bad_file(error) from None
        core = backend.core
        in_a_file = {*core.topology.network.services, *network.services}
        names = in_a_file.union(each.name for each in core.services)
        segments = {each.name for each in core.services.segments}
        request = core.reload(network, call.actor)
        _, effects = backend.run(with_effects(core, request, names, edited=in_a_file | segments))
    done = effects_view(effects, dry_run=call.query.dry_run)
    return Reply({**network.counts, "warnings": problems.placed(warnings), **done})


def _check_existence(call: Call) -> None:
    """A drain has no ETag, so ``*`` is all that a condition can say of it."""
    among, but = call.versions
    is_drained = call.name in call.backend.core.topology.drains
    if ANY_VERSION in (but if is_drained else among or ()):
        raise problems.Problem(
            412, f"'{call.name}' is {'already' if is_drained else 'not'} drained"
        )
