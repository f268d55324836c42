"""The REST routes, on Ryu's WSGI server."""

import json
from typing import Any

from pydantic import ValidationError
from ryu.app.wsgi import ControllerBase, Response

from pwe3app.api import views
from pwe3app.control import errors
from pwe3app.control.traffic import count_traffic
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.openflow.runtime import Runtime
from pwe3app.settings import Settings

_STATUS = {
    errors.Invalid: 400,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.Infeasible: 422,
    errors.RulesRefused: 502,
    errors.StoreError: 507,
}


def serve_api(wsgi: Any, runtime: Runtime, settings: Settings) -> None:
    core, run = runtime.core, runtime.run

    def answer(method: str, parts: list[str], body: Any) -> tuple[int, Any]:
        match method, parts:
            case "GET", ["topology"]:
                return 200, views.topology_view(core)
            case "GET", ["services"]:
                return 200, {"services": [views.service_view(core, each) for each in core.services]}
            case "POST", ["services"]:
                specs = {each.pop("name"): ServiceSpec(**each) for each in body["services"]}
                run(core.requests.create_all(specs))
                return 201, {
                    "services": [views.service_view(core, core.services[n]) for n in specs]
                }
            case "PUT", ["services", name]:
                is_new = run(core.requests.put(name, ServiceSpec(**body)))
                view = views.service_view(core, core.services[name])
                return 202 if view["state"] in ("pending", "down") else 200 + is_new, view
            case "GET", ["services", name]:
                return 200, views.service_view(core, core.services[name])
            case "DELETE", ["services", name]:
                return 204, run(core.requests.delete(name))
            case "POST", ["services", name, "reroute"]:
                run(core.requests.reroute(name))
                return 200, views.service_view(core, core.services[name])
            case "GET", ["services", name, "trace"]:
                traces = run(core.tracer.trace(core.services[name]))
                return 200, traces and views.trace_view(traces)
            case "GET", ["services", name, "stats"]:
                is_current = run(count_traffic(core.fabric, core.services[name]))
                return 200, views.stats_view(core.services[name], is_current=is_current)
            case "GET", ["services", name, "flows"]:
                return 200, views.flows_view(core.services[name])
            case "GET", ["services", name, "history"]:
                return 200, views.history_view(core.services[name])
            case "PUT", ["drains", name]:
                return 200, {"remaining": [each.name for each in run(core.requests.drain(name))]}
            case "DELETE", ["drains", name]:
                return 204, run(core.requests.undrain(name))
            case "POST", ["reload"]:
                run(core.reload(load_network(settings.network or "")))
                return 200, {}
        raise errors.NotFound("no such route")

    class Api(ControllerBase):  # type: ignore[misc]
        def handle(self, request: Any, rest: str) -> Any:
            try:
                body = json.loads(request.body) if request.body else None
                status, result = answer(request.method, rest.split("/"), body)
            except errors.Refused as error:
                status, result = _STATUS[type(error)], {"detail": str(error)}
            except (ValidationError, InvalidNetwork) as error:
                status, result = 400, {"detail": str(error)}
            text = b"" if status == 204 else json.dumps(result).encode()
            return Response(status=status, body=text, content_type="application/json")

    wsgi.mapper.connect("/pwe3/v1/{rest:.*}", controller=Api, action="handle")
