"""Calls peers' controllers. Whatever one does, it costs a bounded time and memory."""

import json
import math
import os
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse
from pathlib import Path
from string import punctuation
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote, urlsplit

from eventlet import tpool
from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http.dialling import connection_to
from pwe3app.api.http.pacing import give_way
from pwe3app.api.tokens import BadTokenFile, read_token_file
from pwe3app.control.stepping.commands import Ask, PeerFailed
from pwe3app.launch import API_PREFIX
from pwe3app.model.files.lab_copy import folder_of
from pwe3app.model.peering.calls import Call, call_for
from pwe3app.model.peering.messages import Since, as_plain_text

T = TypeVar("T")

_CONNECT_SECONDS = 2
_IDLE_SECONDS = 5
_AFTER_429_SECONDS = 0.05
_PIECE_BYTES = 64 * 1024
_MOST_VALUES = 600_000
_MEANINGS = {
    HTTPStatus.UNAUTHORIZED: "it does not know our token",
    HTTPStatus.NOT_FOUND: "it does not speak version 1 of the peering protocol",
}


class _Place(NamedTuple):
    host: str
    port: int
    tls: ssl.SSLContext | None


class PeerClient:
    def __init__(self, network_file: str) -> None:
        self._folder = folder_of(network_file)
        self._idle: dict[_Place, list[tuple[HTTPConnection, float]]] = {}
        self._failures: dict[str, int] = {}
        """By domain. Each one moves the first try on to the next of its URLs."""

    def ask(self, command: Ask) -> Any:
        """Raises PeerFailed. Every call can be repeated, so one that fails goes to a standby."""
        urls, causes = command.peer.urls, {}
        if not urls:
            raise PeerFailed("it has no url in the network file")
        first = self._failures.get(command.domain, 0)
        with hub.Timeout(command.seconds, False):
            for turn in range(first, first + len(urls)):
                url = urls[turn % len(urls)]
                self._failures[command.domain] = turn
                causes[url] = "no answer came in time"
                try:
                    body = self._exchange(url, command)
                    break
                except PeerFailed as error:
                    causes[url] = str(error)
            else:
                raise PeerFailed(causes[urls[0]])
            del causes[url]
        if url in causes:
            self._failures[command.domain] = turn + 1
            raise PeerFailed(causes[url])
        return _parsed(call_for(command.question), body)

    def _exchange(self, url: str, command: Ask) -> bytes:
        parts, question, call = urlsplit(url), command.question, call_for(command.question)
        target = quote(parts.path, punctuation) + API_PREFIX + call.path
        target += f"?after={question.after}" if isinstance(question, Since) else ""
        is_post = question is not None and call.method == "POST"
        body = question.model_dump_json(exclude_defaults=True) if question and is_post else ""
        token = self._from_file(_token_in, command.peer.token_file)
        headers = {"Authorization": f"Bearer {token}", "User-Agent": "pwe3app"}
        headers |= {"Content-Type": "application/json"} if is_post else {}
        tls = self._from_file(_trusting, command.peer.ca_file) if parts.scheme == "https" else None
        host = (parts.hostname or "").encode("idna").decode()
        while True:
            try:
                place = _Place(host, parts.port or (443 if tls else 80), tls)
                with self._response(place, call.method, target, body.encode(), headers) as response:
                    if response.status == HTTPStatus.OK:
                        return _whole(response)
                    if response.status != HTTPStatus.TOO_MANY_REQUESTS:
                        raise PeerFailed(_refusal(response))
            except ssl.SSLCertVerificationError as error:
                raise PeerFailed(f"its certificate fails: {error.verify_message}") from None
            except ssl.SSLError as error:
                raise PeerFailed(f"TLS fails: {error.reason}") from None
            except OSError as error:
                raise PeerFailed(f"the connection fails ({_words_for(error)})") from None
            except (HTTPException, ValueError):
                raise PeerFailed("its answer is not HTTP, or breaks off") from None
            hub.sleep(_AFTER_429_SECONDS)

    @contextmanager
    def _response(
        self, place: _Place, method: str, target: str, body: bytes, headers: dict[str, str]
    ) -> Iterator[HTTPResponse]:
        """On a connection that was used a moment ago, unless the peer has closed that."""
        idle, response = self._idle.setdefault(place, []), None
        with ExitStack() as undo:
            while response is None:
                connection, since = idle.pop() if idle else (None, math.inf)
                if connection is None:
                    with hub.Timeout(_CONNECT_SECONDS, TimeoutError("it takes too long")):
                        connection = connection_to(*place)
                undo.callback(connection.close)
                with suppress(*[ConnectionError, ssl.SSLEOFError] * (since < math.inf)):
                    if since > time.monotonic() - _IDLE_SECONDS:
                        connection.request(method, target, body or None, headers)
                        response = undo.enter_context(connection.getresponse())
            yield response
            if connection and connection.sock and response.isclosed():
                undo.pop_all()
                idle.append((connection, time.monotonic()))

    def _from_file(self, read: Callable[[Path | None, int], T], name: str | None) -> T:
        """A file that is replaced is read again."""
        path = self._folder / name if name else None
        try:
            return read(path, path.stat().st_mtime_ns if path else 0)
        except BadTokenFile as error:
            raise PeerFailed(str(error)) from None
        except OSError as error:
            raise PeerFailed(f"{path} cannot be used: {error.strerror}") from None


@lru_cache(maxsize=256)
def _token_in(file: Path | None, _: int) -> str:
    return next(iter(read_token_file(str(file)).grants))


@lru_cache(maxsize=256)
def _trusting(file: Path | None, _: int) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=file)


def _words_for(error: OSError) -> str:
    """eventlet gives only the error's symbol."""
    code = error.errno or 0
    text = os.strerror(code) if code > 0 else error.strerror or str(error)
    return text.lower()


def _whole(response: HTTPResponse) -> bytes:
    body = bytearray()
    while piece := response.read(_PIECE_BYTES):
        body += piece
        if len(body) > limits.MAX_PEER_ANSWER_BYTES:
            raise PeerFailed(f"its answer is over {limits.MAX_PEER_ANSWER_BYTES >> 20} MiB long")
        give_way()
    return bytes(body)


def _refusal(response: HTTPResponse) -> str:
    said = None
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        said = json.loads(response.read(_PIECE_BYTES))["detail"]
    cause = f"it answers {response.status}" + (f": {said}" if isinstance(said, str) else "")
    return next((x for k, x in _MEANINGS.items() if k == response.status), as_plain_text(cause))


def _parsed(call: Call, body: bytes) -> Any:
    """A long one is read in a real thread, and a poll then rests for as long as that took."""
    if sum(map(body.count, b",[{")) > _MOST_VALUES:
        raise PeerFailed(f"its answer has more than {_MOST_VALUES:,} values")
    start, is_long = time.monotonic(), len(body) > _PIECE_BYTES
    try:
        return tpool.execute(call.read, body) if is_long else call.read(body)
    except ValueError as error:
        raise PeerFailed(str(error)) from None
    finally:
        if is_long and call.method == "GET":
            hub.sleep(time.monotonic() - start)
