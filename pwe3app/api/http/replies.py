"""From an answer to its bytes. A long one is rendered as it is sent, a little at a time."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from itertools import chain, islice
from wsgiref.types import StartResponse

import msgspec

from pwe3app.api.http import problems
from pwe3app.api.http.pacing import paced

JSON = "application/json"

_BLOCK_CHARACTERS = 64 * 1024
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; font-src 'self'; "
        "img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


@dataclass(frozen=True)
class Reply:
    body: Mapping[str, object] | bytes = b""
    """A mapping becomes JSON. An iterator in it becomes a list, whose items should be small."""
    status: int = 200
    media_type: str = JSON
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def to(cls, problem: problems.Problem) -> "Reply":
        return cls(problem.to_dict(), problem.status, problems.MEDIA_TYPE, problem.headers)

    def send(self, start_response: StartResponse, *, head_only: bool = False) -> Iterable[bytes]:
        blocks = iter([self.body]) if isinstance(self.body, bytes) else _blocks(self.body)
        first = list(islice(blocks, 2))
        is_whole = len(first) < 2
        headers = {**_HEADERS, **self.headers}
        if self.status != HTTPStatus.NO_CONTENT:
            headers["Content-Type"] = self.media_type
            if is_whole:
                headers["Content-Length"] = str(len(first[0]))
        start_response(f"{self.status} {HTTPStatus(self.status).phrase}", list(headers.items()))
        if head_only:
            return []
        return first if is_whole else chain(first, blocks)


def json_bytes(document: object) -> bytes:
    return b"".join(_blocks(document))


def _blocks(document: object) -> Iterator[bytes]:
    block: list[str] = []
    size = 0
    for piece in paced(_pieces(document)):
        if size > _BLOCK_CHARACTERS:
            yield _encoded(block)
            block, size = [], 0
        block.append(piece)
        size += len(piece)
    yield _encoded([*block, "\n"])


def _dump(value: object) -> str:
    try:
        return msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
    except UnicodeEncodeError:  # An error may quote half a surrogate pair.
        return json.dumps(value, ensure_ascii=False)


def _encoded(pieces: list[str]) -> bytes:
    return "".join(pieces).encode(errors="replace")


def _pieces(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        yield "{"
        for index, (key, member) in enumerate(value.items()):
            yield f"{', ' if index else ''}{_dump(key)}: "
            yield from _pieces(member)
        yield "}"
    elif isinstance(value, Iterator):
        yield "["
        for index, item in enumerate(value):
            yield f"{', ' if index else ''}{_dump(item)}"
        yield "]"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for index, item in enumerate(value):
            yield ", " if index else "["
            yield from _pieces(item)
        yield "]"
    else:
        yield _dump(value)
