"""From the bytes of a request to its models."""

import json
from codecs import BOM_UTF8
from collections.abc import Iterator
from typing import Any, NoReturn, TypeVar, cast, get_origin
from urllib.parse import parse_qs, unquote_to_bytes
from wsgiref.types import WSGIEnvironment

from eventlet import tpool
from pydantic import BaseModel, ValidationError
from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http.pacing import give_way, paced
from pwe3app.api.http.problems import Problem, malformed, quoted
from pwe3app.api.http.replies import JSON
from pwe3app.model.service import keys_of
from pwe3app.model.typed.names import did_you_mean

Model = TypeVar("Model", bound=BaseModel)

MERGE_PATCH = "application/merge-patch+json"

_PIECE_BYTES = 4096
_SLOW_TO_VALIDATE_BYTES = 32 * 1024
_BYTES_PER_VALUE = 16
_MOST_KEYS = 100
_LONGEST_INTEGER = 100


def validated(model: type[Model], value: object, about: str = "") -> Model:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        raise malformed(error, keys_of(model), about) from None


def unescaped(segment: str) -> str:
    try:
        return unquote_to_bytes(segment.encode("latin-1")).decode()
    except UnicodeError:
        raise Problem(400, "the URL is not percent-encoded UTF-8") from None


def read_query(environ: WSGIEnvironment, model: type[Model]) -> Model:
    try:
        text = environ.get("QUERY_STRING", "").encode("latin-1").decode()
        given = parse_qs(text, keep_blank_values=True, errors="strict")
    except UnicodeError:
        raise Problem(400, "the query is not percent-encoded UTF-8") from None
    fields: dict[str, object] = {}
    for key, values in given.items():
        if key not in model.model_fields:
            known = ", ".join(model.model_fields) or "none"
            hint = did_you_mean(key, model.model_fields) or f"; this route takes {known}"
            raise Problem(400, f"unknown query parameter {quoted(key)}{hint}")
        is_list = get_origin(model.model_fields[key].annotation) is list
        if values[1:] and not is_list:
            raise Problem(400, f"the query parameter {key} is given more than once")
        fields[key] = values if is_list else values[0]
    return validated(model, fields)


def read_body(environ: WSGIEnvironment, model: type[Model], most_bytes: int) -> Model:
    length = int(environ.get("CONTENT_LENGTH", 0))
    if length > most_bytes:
        raise _too_large(most_bytes)
    if not length and "HTTP_TRANSFER_ENCODING" not in environ:
        raise Problem(400, "the request has no body, and needs one in JSON")
    media_type = environ["CONTENT_TYPE"].partition(";")[0].strip().lower()
    if media_type != JSON and (media_type, environ["REQUEST_METHOD"]) != (MERGE_PATCH, "PATCH"):
        raise Problem(415, "the body must be JSON, sent with 'Content-Type: application/json'")
    if environ.get("HTTP_CONTENT_ENCODING", "identity").lower() != "identity":
        raise Problem(415, "the body must not be compressed")
    data = read_bytes(environ, most_bytes)
    # The parser cannot pause inside a list of tiny values.
    if data.count(b",") > (most := most_bytes // _BYTES_PER_VALUE):
        raise Problem(413, f"the body has more than this route's limit of {most:,} values")
    document = _parse(data)
    if not isinstance(document, dict):
        raise Problem(400, "the body must be a JSON object")
    if len(data) > _SLOW_TO_VALIDATE_BYTES:
        return cast(Model, tpool.execute(validated, model, document))
    return validated(model, document)


def refuse_any_body(environ: WSGIEnvironment, most_bytes: int) -> None:
    """Whoever sends ``{"dry_run": true}`` does not expect the real thing."""
    data = read_bytes(environ, most_bytes).removeprefix(BOM_UTF8)
    if b"".join(data.split()) not in (b"", b"{}", b"null"):
        raise Problem(400, "this route takes no body; its options, such as dry_run, go in the URL")


def read_bytes(environ: WSGIEnvironment, most_bytes: int) -> bytes:
    length = int(environ.get("CONTENT_LENGTH", 0))
    if length > most_bytes:
        raise _too_large(most_bytes)
    late = Problem(408, f"the body did not arrive within {limits.CLIENT_SECONDS} s")
    with hub.Timeout(limits.CLIENT_SECONDS, late):
        data = b"".join(paced(_pieces(environ["wsgi.input"], most_bytes)))
    if len(data) < length:
        raise Problem(400, f"the body ends after {len(data):,} of its {length:,} bytes")
    return data


def _pieces(stream: Any, most_bytes: int) -> Iterator[bytes]:
    received = 0
    try:
        while piece := stream.read(_PIECE_BYTES):
            received += len(piece)
            if received > most_bytes:
                raise _too_large(most_bytes)
            yield piece
    except (OSError, ValueError):
        raise Problem(400, "the body breaks off, or its chunks are malformed") from None


def _too_large(most_bytes: int) -> Problem:
    return Problem(413, f"the body is larger than this route's limit of {most_bytes >> 20} MiB")


def _parse(data: bytes) -> object:
    try:
        return json.loads(data, object_pairs_hook=_object, parse_int=_integer, parse_constant=_nan)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
        raise Problem(400, f"the body is not JSON: {cause}") from None
    except UnicodeError:
        raise Problem(400, "the body is not UTF-8") from None
    except RecursionError:
        raise Problem(400, "the body is nested too deeply") from None


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    give_way()
    if len(pairs) > _MOST_KEYS:
        raise Problem(400, f"an object in the body has more than {_MOST_KEYS} keys")
    members: dict[str, object] = {}
    for key, value in pairs:
        if key in members:
            raise Problem(400, f"the key {quoted(key)} is given twice in one object")
        members[key] = value
    return members


def _integer(digits: str) -> int:
    give_way()
    if len(digits) > _LONGEST_INTEGER:
        raise Problem(400, f"a number in the body has more than {_LONGEST_INTEGER} digits")
    return int(digits)


def _nan(word: str) -> NoReturn:
    raise Problem(400, f"the body is not JSON: {word} is not a number there")
