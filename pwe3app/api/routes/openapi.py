"""The route table as an OpenAPI 3.1 document."""

import inspect
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from pwe3app.api.http import problems
from pwe3app.api.http.decoding import MERGE_PATCH
from pwe3app.api.http.replies import JSON
from pwe3app.api.routes.route import Route
from pwe3app.api.shapes import answers
from pwe3app.api.tokens import Role

Json = dict[str, Any]

_MEANINGS = {
    202: "Stored, but a switch or link that it needs is down. It comes up by itself later",
    400: "Malformed, or names something unknown",
    401: "The token is missing or wrong",
    403: "The token does not open this route or, without a token file, the client is not local",
    409: "A name, port or VLAN is taken; detail names the service that holds it",
    412: "A service is not as the request expected: it exists, or has changed since it was read",
    422: "No feasible path, even with everything up. Nothing is stored",
    429: "The caller is over its limit of requests",
    502: "A switch refused a rule, and no path goes round it. Nothing is stored",
    503: "No controller leads, etcd is away, or too many costly requests are under way",
    507: "The store cannot be written. Nothing has changed",
}

_CONDITIONS = {
    "If-Match": "The service's ETag as it was read. If it has changed since, the answer is 412",
    "If-None-Match": "ETags that the service must not have, or * if it must not exist. Or else 412",
}


class _WithoutFieldTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False


class _Schemas:
    def __init__(self) -> None:
        self.named: Json = {}

    def inline(self, model: Any) -> Json:
        schema = TypeAdapter(model).json_schema(
            ref_template="#/components/schemas/{model}", schema_generator=_WithoutFieldTitles
        )
        self.named |= schema.pop("$defs", {})
        return schema

    def content(self, model: Any, media_type: str) -> Json:
        is_model = isinstance(model, type) and issubclass(model, BaseModel)
        if not is_model:
            return {media_type: {"schema": self.inline(model)}}
        if model.__name__ not in self.named:
            schema = self.inline(model)
            self.named[model.__name__] = schema
        return {media_type: {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}


def describe(routes: Sequence[Route], *, needs_token: bool) -> Json:
    schemas = _Schemas()
    paths: dict[str, Json] = {}
    for route in routes:
        operation = _operation(route, schemas)
        if needs_token and route.needs is not None:
            operation["security"] = [{"token": []}]
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "pwe3app", "version": version("pwe3app")},
        "paths": paths,
        "components": {
            "schemas": dict(sorted(schemas.named.items())),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, schemas: _Schemas) -> Json:
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
    if route.needs is Role.FULL:
        description += " A read-only token is not enough."
    elif route.needs is Role.PEER:
        description += " Only for a peer's controller."
    operation = {
        "operationId": route.handler.__name__,
        "summary": summary.removesuffix("."),
        "description": description.strip(),
        "parameters": list(_parameters(route, schemas)),
        "responses": dict(sorted(_responses(route, schemas))),
    }
    if route.body is None:
        return operation
    content = schemas.content(route.body, JSON)
    if route.method == "PATCH":
        content |= schemas.content(route.body, MERGE_PATCH)
    return operation | {"requestBody": {"required": True, "content": content}}


def _parameters(route: Route, schemas: _Schemas) -> Iterator[Json]:
    for header, text in _CONDITIONS.items() if route.is_conditional else ():
        yield {"name": header, "in": "header", "description": text, "schema": {"type": "string"}}
    models = {"path": route.name if "{name}" in route.path else None, "query": route.query}
    for place, model in models.items():
        whole = {} if model is None else schemas.inline(model)
        for name, schema in whole.get("properties", {}).items():
            required = name in whole.get("required", ())
            parameter = {"name": name, "in": place, "required": required}
            if "description" in schema:
                parameter["description"] = schema.pop("description")
            # A URL cannot say null: an optional parameter is left out instead.
            yield parameter | {"schema": schema["anyOf"][0] if "anyOf" in schema else schema}


def _responses(route: Route, schemas: _Schemas) -> Iterator[tuple[str, Json]]:
    refusals = {400, 403, 414, *route.refusals}
    refusals.update(() if route.needs is None else [401])
    refusals.update([429] if route.needs is Role.PEER else ())
    refusals.update(() if route.is_local else [503])
    refusals.update([404] if "{name}" in route.path else ())
    refusals.update(() if route.body is None else [408, 413, 415])
    refusals.update([408, 412, 413] if route.is_change else ())
    for status in (*route.answers, *refusals):
        response: Json = {"description": _MEANINGS.get(status, HTTPStatus(status).phrase)}
        if status in refusals:
            response["content"] = schemas.content(answers.Problem, problems.MEDIA_TYPE)
        elif route.answers[status] is not None:
            response["content"] = schemas.content(route.answers[status], route.media_type)
        yield str(status), response
