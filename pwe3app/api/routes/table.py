"""Every route. This table drives dispatch, access, validation and /openapi.json."""

from collections.abc import Callable
from functools import cache
from itertools import chain
from typing import Any

from pwe3app.api import limits, metrics
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes import (
    addresses,
    bulk,
    cluster,
    discovery,
    events,
    network,
    page,
    paths,
    peers,
    services,
    status,
    transports,
)
from pwe3app.api.routes.openapi import describe
from pwe3app.api.routes.route import Call, Route
from pwe3app.api.shapes import answers, changes, inputs
from pwe3app.api.shapes.events import EventQuery, Events
from pwe3app.api.shapes.lans import Addresses
from pwe3app.api.tokens import Role
from pwe3app.launch import API_PREFIX
from pwe3app.model.peering import calls, messages

_SERVICE = f"{API_PREFIX}/services/{{name}}"
_TRANSPORTS = f"{API_PREFIX}/transports"
_DRAIN = f"{API_PREFIX}/drains/{{name}}"
_CHANGE_REFUSED = (409, 412, 422, 502, 507)


def get_health(_: Call) -> Reply:
    """Whether the controller answers at all."""
    return Reply({"status": "ok"})


def get_access(call: Call) -> Reply:
    """What the caller may do."""
    return Reply({"role": call.role})


def get_metrics(call: Call) -> Reply:
    """Metrics for Prometheus."""
    core = call.backend.core
    if core.leads:
        ends = (part for part, _ in core.services.lan_ends)
        call.backend.run(core.traffic.count_all(chain(core.services, ends)))
    return Reply(call.backend.metrics.render(), media_type=metrics.MEDIA_TYPE)


def get_openapi(call: Call) -> Reply:
    """This description."""
    return Reply(description(needs_token=call.backend.needs_token))


@cache
def description(*, needs_token: bool) -> dict[str, object]:
    return describe(_DESCRIBED, needs_token=needs_token)


def _for_peers(call: calls.Call, handler: Callable[[Call], Reply], **more: Any) -> Route:
    path = API_PREFIX + call.path
    return Route(call.method, path, handler, {200: call.answer}, needs=Role.PEER, **more)


_DESCRIBED = (
    Route("GET", f"{API_PREFIX}/topology", network.get_topology, {200: answers.Topology}),
    Route(
        "GET",
        f"{API_PREFIX}/paths",
        paths.find_paths,
        {200: answers.Path | answers.Paths | answers.NoPath},
        [503],
        query=inputs.PathQuery,
    ),
    Route(
        "POST",
        f"{API_PREFIX}/preview",
        services.preview_service,
        {200: answers.Preview},
        [503],
        query=inputs.ServiceDrawing,
        body=inputs.ServiceRequest,
    ),
    Route(
        "GET",
        f"{API_PREFIX}/services",
        services.list_services,
        {200: answers.ServiceList},
        query=inputs.ServiceFilter,
    ),
    Route(
        "POST",
        f"{API_PREFIX}/services",
        services.create_services,
        dict.fromkeys((200, 201, 202), answers.Created),
        _CHANGE_REFUSED,
        Role.FULL,
        query=inputs.BatchOptions,
        body=inputs.Batch,
        most_bytes=limits.MAX_BATCH_BYTES,
    ),
    Route(
        "DELETE",
        f"{API_PREFIX}/services",
        bulk.delete_services,
        {200: changes.Matched},
        [412, 507],
        Role.FULL,
        query=inputs.BulkOptions,
    ),
    Route(
        "POST",
        f"{API_PREFIX}/services:reroute",
        bulk.reroute_services,
        {200: changes.Matched},
        _CHANGE_REFUSED,
        Role.FULL,
        query=inputs.BulkOptions,
    ),
    Route(
        "PUT",
        _SERVICE,
        services.put_service,
        dict.fromkeys((200, 201, 202), answers.Service),
        _CHANGE_REFUSED,
        Role.FULL,
        name=inputs.NewName,
        body=inputs.ServiceRequest,
        is_conditional=True,
    ),
    Route(
        "PATCH",
        _SERVICE,
        services.patch_service,
        dict.fromkeys((200, 202), answers.Service),
        _CHANGE_REFUSED,
        Role.FULL,
        query=inputs.Rehearsable,
        body=changes.ServicePatch,
        is_conditional=True,
    ),
    Route(
        "GET",
        _SERVICE,
        services.get_service,
        {200: answers.Service},
        [412],
        query=inputs.ServiceDrawing,
    ),
    Route(
        "DELETE",
        _SERVICE,
        services.delete_service,
        {204: None},
        [412, 507],
        Role.FULL,
        is_conditional=True,
    ),
    Route(
        "POST",
        f"{_SERVICE}/reroute",
        services.reroute_service,
        dict.fromkeys((200, 202), answers.Service),
        _CHANGE_REFUSED,
        Role.FULL,
        is_conditional=True,
    ),
    Route(
        "GET", f"{_SERVICE}/trace", services.trace_service, {200: answers.Trace}, [503], Role.FULL
    ),
    Route("GET", f"{_SERVICE}/stats", services.get_stats, {200: answers.Stats}),
    Route("GET", f"{_SERVICE}/addresses", addresses.list_addresses, {200: Addresses}, [409, 503]),
    Route(
        "DELETE",
        f"{_SERVICE}/addresses",
        addresses.forget_addresses,
        {204: None},
        [409, 503],
        Role.FULL,
    ),
    Route("GET", f"{_SERVICE}/flows", services.get_flows, {200: answers.Flows}),
    Route("GET", f"{_SERVICE}/history", services.get_history, {200: answers.History}),
    Route(
        "GET",
        _TRANSPORTS,
        transports.list_transports,
        {200: answers.Transports},
        query=inputs.Detail,
    ),
    Route(
        "GET",
        f"{_TRANSPORTS}/{{name}}",
        transports.get_transport,
        {200: answers.Transport},
        query=inputs.Drawing,
    ),
    Route("GET", f"{_TRANSPORTS}/{{name}}/flows", transports.get_flows, {200: answers.Flows}),
    Route(
        "GET", f"{API_PREFIX}/events", events.list_events, {200: Events}, [503], query=EventQuery
    ),
    Route("GET", f"{API_PREFIX}/drains", network.list_drains, {200: answers.Drains}),
    Route(
        "PUT",
        _DRAIN,
        network.drain,
        {200: answers.Drain},
        [507],
        Role.FULL,
        query=inputs.Rehearsable,
        name_has_slashes=True,
    ),
    Route(
        "DELETE", _DRAIN, network.undrain, {204: None}, [409, 507], Role.FULL, name_has_slashes=True
    ),
    Route(
        "POST",
        f"{API_PREFIX}/reload",
        network.reload,
        {200: answers.Reloaded},
        [409, 422, 507],
        Role.FULL,
        query=inputs.Rehearsable,
    ),
    Route(
        "POST",
        f"{API_PREFIX}/discover",
        discovery.discover,
        {200: discovery.Discovery},
        [503],
        Role.FULL,
    ),
    Route("GET", f"{API_PREFIX}/peers", peers.list_peers, {200: peers.Peers}),
    Route(
        "DELETE",
        f"{API_PREFIX}/peers/{{name}}/strays",
        peers.release_strays,
        {204: None},
        needs=Role.FULL,
    ),
    _for_peers(calls.SUMMARY, peers.get_peering_summary),
    _for_peers(calls.NEWS, peers.get_peering_news, query=messages.Since),
    _for_peers(
        calls.SEGMENTS,
        peers.order_segments,
        body=messages.Orders,
        most_bytes=limits.MAX_BATCH_BYTES,
    ),
    _for_peers(calls.TRACE, peers.trace_segment, body=messages.TraceOrder),
    Route("GET", f"{API_PREFIX}/status", status.get_status, {200: status.Overview}),
    Route("GET", f"{API_PREFIX}/access", get_access, {200: answers.Access}, is_local=True),
    Route(
        "GET", f"{API_PREFIX}/cluster", cluster.get_cluster, {200: cluster.Cluster}, is_local=True
    ),
    Route(
        "POST",
        f"{API_PREFIX}/cluster/step-down",
        cluster.step_down,
        {202: cluster.Leaving},
        [409],
        Role.FULL,
    ),
    Route(
        "GET", "/healthz", get_health, {200: answers.Health}, needs=None, is_local=True, query=None
    ),
    Route(
        "GET",
        "/metrics",
        get_metrics,
        {200: str},
        query=None,
        media_type="text/plain",
        is_local=True,
    ),
    Route("GET", "/openapi.json", get_openapi, {200: dict}, query=None, is_local=True),
)

ROUTES = (
    *_DESCRIBED,
    Route("GET", "/", page.get_file, {}, needs=None, is_local=True, query=None),
    Route(
        "GET",
        "/static/{name}",
        page.get_file,
        {},
        needs=None,
        is_local=True,
        query=None,
        name_has_slashes=True,
    ),
)
