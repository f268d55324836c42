"""The routes about services."""

from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import quote

from pwe3app.api import limits
from pwe3app.api.http.decoding import validated
from pwe3app.api.http.pacing import costly_work, paced
from pwe3app.api.http.problems import Problem, quoted
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.choosing import chooser
from pwe3app.api.routes.route import Call
from pwe3app.api.shapes import lan_views, views
from pwe3app.api.shapes.census import state_counts
from pwe3app.api.shapes.changes import effects_view, etag_of, versions_in
from pwe3app.api.shapes.events import history_view
from pwe3app.api.shapes.inputs import NamedServiceRequest, ServiceFilter, ServiceRequest
from pwe3app.control.changes.versions import Versions, check_version
from pwe3app.control.controller import Controller
from pwe3app.control.errors import Invalid
from pwe3app.control.peers.whole import own_segments
from pwe3app.control.rehearsal.effects import with_effects
from pwe3app.control.services.reasons import Hindrance
from pwe3app.control.services.service import Service
from pwe3app.control.services.status import State
from pwe3app.control.switches.port_names import with_port_numbers
from pwe3app.launch import API_PREFIX
from pwe3app.model.patching import patched
from pwe3app.model.service import ServiceSpec


def list_services(call: Call) -> Reply:
    """The services, in order of name."""
    core = call.backend.core
    asked: ServiceFilter = call.query
    states = state_counts(core)
    counts = {x: states[x] for x in State if states[x] or x is not State.DISABLED}
    names = core.services.names(is_natural=asked.order == "natural")
    if is_chosen := chooser(core, asked, as_typed=asked.as_typed):
        found = (core.services.find(name) for name in paced(list(names)))
        names = [each.name for each in found if each and is_chosen(each)]
    page = names[asked.offset : None if asked.limit is None else asked.offset + asked.limit]
    listed = (  # Rendered as it is sent, by when some may be gone.
        ({"etag": _etag(core.services[name])} if asked.etags else {})
        | lan_views.any_service_view(core, core.services[name], brief=asked.brief)
        for name in page
        if name in core.services
    )
    shared = {"transports": len(core.services.transports)} if core.services.transports else {}
    return Reply({"total": len(names), "counts": counts, **shared, "services": listed})


def get_service(call: Call) -> Reply:
    """A service, with its state and its paths."""
    service = _service(call)
    # Its state changes under one ETag, so If-None-Match is never answered with 304.
    check_version(service, Versions(call.versions.among), call.backend.core.journal)
    headers = {"ETag": _etag(service)}  # First, since the view pauses and a change may come in.
    view = lan_views.any_service_view(
        call.backend.core, service, picture=call.query.picture, pair=call.query.pair
    )
    return Reply(view, headers=headers)


def put_service(call: Call) -> Reply:
    """Create or replace a service.

    The answer comes once the switches have confirmed. With the header 'If-None-Match: *', a service
    that exists is left alone.
    """
    core, run, name = call.backend.core, call.backend.run, call.name
    spec = _spec_for(core, name, call.body)
    if not run(core.requests.put(name, spec, call.actor, call.versions)):
        return _changed(core, name, spec, 200)
    return _changed(core, name, spec, 201, Location=f"{API_PREFIX}/services/{quote(name, safe='')}")


def patch_service(call: Call) -> Reply:
    """Change some of a service's settings, and keep the others.

    A change of its description or tags alone touches no rule.
    """
    core, patch = call.backend.core, call.body.model_dump(exclude_unset=True)

    def change(spec: ServiceSpec) -> ServiceSpec:
        return _spec_for(core, call.name, validated(ServiceRequest, patched(spec, patch)))

    spec = call.backend.run(core.requests.patch(call.name, change, call.actor, call.versions))
    return _changed(core, call.name, spec, 200)


def create_services(call: Call) -> Reply:
    """Create many services: all of them, or none."""
    core = call.backend.core
    specs, versions = _batch(core, call.body.services)
    if call.query.replace:
        request = core.requests.put_all(specs, call.actor, versions)
    else:
        request = core.requests.create_all(specs, call.actor)
    _, effects = call.backend.run(with_effects(core, request, specs, edited=specs))
    must_wait = any(_must_wait(core, name) for name in paced(specs))
    created = (_outcome(core, *each, brief=call.query.brief) for each in specs.items())
    done = effects_view(effects, dry_run=call.query.dry_run)
    return Reply({"services": created, **done}, 202 if must_wait else 201)


def delete_service(call: Call) -> Reply:
    """Remove a service and its rules."""
    call.backend.run(call.backend.core.requests.delete(call.name, call.actor, call.versions))
    return Reply(status=204)


def reroute_service(call: Call) -> Reply:
    """Move a service to the best path that there is now, without loss."""
    core, spec = call.backend.core, _service(call).spec
    assert spec is not None
    call.backend.run(core.requests.reroute(call.name, call.actor, call.versions))
    return _changed(core, call.name, spec, 200)


def preview_service(call: Call) -> Reply:
    """Where a service would be put on the network as it is now. Nothing is installed.

    With a name, the preview is for a replacement of that service.
    """
    core, name = call.backend.core, call.body.name or ""
    spec = with_port_numbers(core.topology, call.body.spec())
    with costly_work():
        outcome = call.backend.run(core.previewer.preview(name, spec))
    return Reply(
        lan_views.any_preview_view(outcome, picture=call.query.picture, pair=call.query.pair)
    )


def trace_service(call: Call) -> Reply:
    """Follow a probe frame through the switches, each way, and compare each hop with the plan."""
    core = call.backend.core
    with costly_work():
        service = _service(call)
        if service.is_lan:
            parts = call.backend.run(core.tracer.trace_parts(service))
            traced = [(spec, core.upkeep.status(part), each) for part, spec, each in parts]
            return Reply(lan_views.trace_view(traced, core.upkeep.status(service)))
        traces = call.backend.run(core.tracer.trace(service))
    return Reply(views.trace_view(traces, core.upkeep.status(service)))


def get_stats(call: Call) -> Reply:
    """Packets and bytes that entered the service, each way, and at each end of a LAN."""
    core, service = call.backend.core, _service(call)
    traffic = core.traffic
    if service.is_lan:
        ends = [part for part, _ in core.services.ends_of(service.name)]
        is_current = call.backend.run(traffic.count(*ends))
        return Reply(lan_views.stats_view(core, service, is_current=is_current))
    is_current = call.backend.run(traffic.count(service))
    return Reply(views.stats_view(traffic.totals(service), is_current=is_current))


def get_flows(call: Call) -> Reply:
    """The service's rules in this domain."""
    service, registry = _service(call), call.backend.core.services
    return Reply(
        views.flows_view(*registry.with_parts([service]), *own_segments(registry, service))
    )


def get_history(call: Call) -> Reply:
    """The latest things that happened to the service, and why."""
    return Reply(history_view(call.backend.core.journal.history(_service(call).name)))


def _service(call: Call) -> Service:
    return call.backend.core.services[call.name]


def _etag(service: Service) -> str:
    assert service.spec is not None
    return etag_of(service.spec)


def _spec_for(core: Controller, name: str, request: ServiceRequest) -> ServiceSpec:
    if request.name not in (None, name):
        raise Problem(
            400, f"the body has the name {quoted(request.name)}, and the URL {quoted(name)}"
        )
    return with_port_numbers(core.topology, request.spec())


def _batch(
    core: Controller, entries: list[object]
) -> tuple[dict[str, ServiceSpec], dict[str, Versions]]:
    if len(entries) > limits.MAX_BATCH:
        detail = f"{len(entries):,} services are more than a batch's limit of {limits.MAX_BATCH:,}"
        raise Problem(413, detail)
    specs, versions = {}, {}
    for index, entry in enumerate(paced(entries)):
        name = entry.get("name") if isinstance(entry, dict) else None
        about = f"service {quoted(name)}: " if isinstance(name, str) else f"services[{index}]: "
        request = validated(NamedServiceRequest, entry, about)
        if request.name in specs:
            raise Problem(400, f"the batch has two services named '{request.name}'")
        specs[request.name] = request.spec()
        with suppress(Invalid):  # Its refusal comes with those of the batch's other services.
            specs[request.name] = with_port_numbers(core.topology, specs[request.name])
        versions[request.name] = versions_in(request.if_match)
    return specs, versions


def _changed(core: Controller, name: str, spec: ServiceSpec, success: int, **headers: str) -> Reply:
    status = 202 if _must_wait(core, name) else success
    headers["ETag"] = _etag(core.services[name]) if name in core.services else etag_of(spec)
    return Reply(_outcome(core, name, spec), status, headers=headers)


def _must_wait(core: Controller, name: str) -> bool:
    if name not in core.services:
        return False
    service = core.services[name]
    # One that is still on its former path carries traffic, but not yet as it was asked to.
    is_out_of_service = core.upkeep.status(service).state in (State.PENDING, State.DOWN)
    setbacks = filter(None, map(core.upkeep.setback, core.services.with_parts([service])))
    is_waiting = any(x.hindrance in (Hindrance.WAITING, Hindrance.REFUSED) for x in setbacks)
    return is_out_of_service or is_waiting


def _outcome(
    core: Controller, name: str, spec: ServiceSpec, *, brief: bool = False
) -> Mapping[str, object]:
    """The request succeeded, even if the next one in line has already deleted its service."""
    if name in core.services:
        return lan_views.any_service_view(core, core.services[name], brief=brief)
    return views.deleted_view(name, spec)
