"""What a route is, and which one a request means."""

import re
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar
from wsgiref.types import WSGIEnvironment

from pydantic import BaseModel

from pwe3app.api import limits
from pwe3app.api.http.problems import Problem
from pwe3app.api.http.replies import JSON, Reply
from pwe3app.api.metrics import Metrics
from pwe3app.api.shapes.changes import versions_in
from pwe3app.api.shapes.inputs import Input, Named
from pwe3app.api.tokens import Role
from pwe3app.api.watching.webhook import Webhook
from pwe3app.control.changes.versions import Versions
from pwe3app.control.controller import Controller
from pwe3app.host.cluster.seat import Seat
from pwe3app.launch import API_PREFIX

T = TypeVar("T")


class Run(Protocol):
    def __call__(self, request: Coroutine[Any, Any, T]) -> T:
        """Give the core a request, and wait for its answer."""


@dataclass(frozen=True)
class Backend:
    """What the handlers work on. Only the core changes, when a leader is deposed."""

    core: Controller
    run: Run
    seat: Seat
    metrics: Metrics
    network_file: str
    needs_token: bool
    webhook: Webhook | None
    reloading: Any
    """A semaphore."""


@dataclass(frozen=True)
class Call:
    """A request that was admitted and is well formed. Its route names the models of its parts."""

    backend: Backend
    environ: WSGIEnvironment
    role: Role | None
    actor: str | None
    name: str
    query: Any
    body: Any
    peer: str | None = None

    @property
    def versions(self) -> Versions:
        return versions_in(*map(self.environ.get, ("HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH")))


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    """``{name}`` stands for one segment, or for the whole rest where ``name_has_slashes``."""
    handler: Callable[[Call], Reply]
    """Its docstring describes the route in /openapi.json."""
    answers: Mapping[int, Any]
    """The model of the answer for each status of success, or None if there is none."""
    refusals: Sequence[int] = ()
    """Beyond those that any route, or any route with a body, may answer."""
    needs: Role | None = Role.READ_ONLY
    name: type[Named] = Named
    name_has_slashes: bool = False
    query: type[BaseModel] | None = Input
    """None if the query is ignored."""
    body: type[BaseModel] | None = None
    most_bytes: int = limits.MAX_BODY_BYTES
    media_type: str = JSON
    is_local: bool = False
    """Whether a standby answers for itself, rather than asking the leader."""
    is_conditional: bool = False
    """Whether it is about one service, and so has an ETag for If-Match and If-None-Match."""

    @property
    def is_change(self) -> bool:
        return self.needs in (Role.FULL, Role.PEER) and self.method != "GET"

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        name = "(?P<name>.+)" if self.name_has_slashes else "(?P<name>[^/]+)"
        return re.compile(name.join(map(re.escape, self.path.split("{name}"))))


def route_for(method: str, routes_at_path: Sequence[Route]) -> Route:
    if not routes_at_path:
        raise Problem(404, f"there is no such route; /openapi.json lists those under {API_PREFIX}")
    by_method = {route.method: route for route in routes_at_path}
    if "GET" in by_method:
        by_method["HEAD"] = by_method["GET"]
    if method not in by_method:
        allowed = ", ".join(sorted(by_method))
        detail = f"{routes_at_path[0].path} takes only {allowed}"
        raise Problem(405, detail, headers={"Allow": allowed})
    return by_method[method]
