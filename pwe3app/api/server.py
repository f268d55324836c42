"""The WSGI application: a request is admitted, routed, validated, handled and answered."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from ryu.app.wsgi import WSGIServer
from ryu.lib import hub

from pwe3app.api.http import connections, problems
from pwe3app.api.http.access import Gate
from pwe3app.api.http.decoding import read_body, read_query, refuse_any_body, unescaped, validated
from pwe3app.api.http.problems import Problem
from pwe3app.api.http.rationing import Ration
from pwe3app.api.http.relay import answer_of_leader
from pwe3app.api.http.replies import Reply
from pwe3app.api.metrics import Metrics
from pwe3app.api.peer_client import PeerClient
from pwe3app.api.routes.dry_run import rehearsed
from pwe3app.api.routes.route import Backend, Call, Route, route_for
from pwe3app.api.routes.table import ROUTES, description
from pwe3app.api.tokens import Grant, Role
from pwe3app.api.watching.receiver import Receiver
from pwe3app.api.watching.webhook import Webhook
from pwe3app.control.errors import Refused
from pwe3app.host.cluster.seat import Seat
from pwe3app.launch import API_PREFIX
from pwe3app.openflow.connection import LOG


class Api:
    def __init__(
        self,
        other_apps: Any,
        seat: Seat,
        network_file: str,
        tokens: Mapping[str, Grant],
        webhook: Webhook | None,
    ) -> None:
        self.gate = Gate(tokens)
        self.metrics = Metrics(seat, webhook)
        self._other_apps = other_apps
        self._seat = seat
        self._rations: defaultdict[str, Ration] = defaultdict(Ration)
        self._backend_for = partial(
            Backend,
            seat=seat,
            metrics=self.metrics,
            network_file=network_file,
            needs_token=self.gate.needs_token,
            webhook=webhook,
            reloading=hub.Semaphore(),
        )

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        method, path = environ["REQUEST_METHOD"], environ["RAW_PATH_INFO"]
        routes = [route for route in ROUTES if route.pattern.fullmatch(path)]
        if not routes and not path.startswith(API_PREFIX) and self._is_another_apps(environ):
            answer: Iterable[bytes] = self._other_apps(environ, start_response)
            return answer

        send = partial(Reply.send, start_response=start_response, head_only=method == "HEAD")
        try:
            with connections.limited(environ):
                reply = self._reply(environ, routes)
            answer = send(reply)
        except Exception as error:
            reply = Reply.to(_as_problem(error))
            answer = send(reply)
        self._record(environ, routes, reply.status)
        return answer

    def _is_another_apps(self, environ: WSGIEnvironment) -> bool:
        return self._other_apps.mapper.match(environ=environ) is not None

    def _reply(self, environ: WSGIEnvironment, routes: list[Route]) -> Reply:
        if routes and all(route.needs is None for route in routes):
            self.gate.admit_to_open_route(environ)
            return self._handle(environ, routes, None)
        grant = self.gate.admit(environ)
        is_for_peers = any(route.needs is Role.PEER for route in routes)
        if grant.peer is None:
            if is_for_peers:
                raise Problem(403, "this route needs a peer's token, marked 'peer=DOMAIN'")
            return self._handle(environ, routes, grant)
        with self._rations[grant.peer].taken():
            if not is_for_peers:
                raise Problem(403, "a peer's token opens only the routes for peers")
            try:
                return self._handle(environ, routes, grant)
            except (Problem, Refused) as error:
                raise problems.for_outsiders(_as_problem(error)) from None

    def _handle(self, environ: WSGIEnvironment, routes: list[Route], grant: Grant | None) -> Reply:
        role, actor, peer = grant or (None, None, None)
        route = route_for(environ["REQUEST_METHOD"], routes)
        if route.needs is Role.FULL and role is not Role.FULL:
            raise Problem(403, "the token is read-only, and this request writes to the switches")
        if not route.is_local:
            standing, is_change = self._seat.standing, route.is_change
            if reply := answer_of_leader(standing, environ, route.most_bytes, is_change=is_change):
                return reply

        name = ""
        if (found := route.pattern.fullmatch(environ["RAW_PATH_INFO"])) and found.groups():
            name = validated(route.name, {"name": unescaped(found["name"])}).name
        query = route.query and read_query(environ, route.query)
        body = route.body and read_body(environ, route.body, route.most_bytes)
        if route.is_change and route.body is None:
            refuse_any_body(environ, route.most_bytes)
        runtime = self._seat.runtime
        backend = self._backend_for(runtime.core, partial(runtime.run, core=runtime.core))
        call = Call(backend, environ, role, actor, name, query, body, peer)
        if route.is_change and not route.is_conditional and {*(call.versions.among or ())} - {"*"}:
            raise Problem(412, f"If-Match is for one service, and {route.path} has no ETag")
        if getattr(query, "dry_run", False):
            return rehearsed(route.handler, call)
        return route.handler(call)

    def _record(self, environ: WSGIEnvironment, routes: list[Route], status: int) -> None:
        """Only what is known to be no token is logged: no query, and no path that was refused."""
        method = environ["REQUEST_METHOD"]
        method = method if method in ("GET", "HEAD", "PUT", "PATCH", "POST", "DELETE") else "other"
        route = routes[0].path if routes else "other"
        self.metrics.requests.labels(method, route, status).inc()
        is_of_a_peer = any(route.needs is Role.PEER for route in routes) and status in (200, 429)
        is_routine = is_of_a_peer or (method in ("GET", "HEAD") and status not in (401, 403))
        level = logging.DEBUG if is_routine else logging.INFO
        path = environ["RAW_PATH_INFO"] if status < 400 else route
        LOG.log(level, "%s %s from %s: %d", method, path, environ["REMOTE_ADDR"], status)


def _as_problem(error: Exception) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, Refused):
        return problems.refused(error)
    LOG.error("internal error in a request", exc_info=error)
    return Problem(500, "internal error; the controller's log has the details")


def serve_api(
    wsgi: Any,
    seat: Seat,
    network_file: str,
    tokens: Mapping[str, Grant],
    receiver: Receiver | None,
) -> None:
    """Go in front of Ryu's own routing, which cannot tell %2F from a slash, nor 405 from 404."""
    runtime = seat.runtime
    webhook = Webhook(receiver, runtime.run) if receiver else None
    if webhook is not None:
        runtime.leaders_jobs.append(webhook.keep_sending)
    api = Api(wsgi, seat, network_file, tokens, webhook)
    runtime.ask_peer = PeerClient(network_file).ask
    runtime.on_measure = api.metrics.record
    description(needs_token=api.gate.needs_token)  # Now, while no failover can be kept waiting.
    WSGIServer.serve_forever = lambda server: connections.serve(server.server, api)
