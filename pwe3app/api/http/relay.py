"""A standby passes a request on to the leader, and the answer back.

A redirect would be less work, but curl and browsers do not take a token along to another host.
"""

import socket
import time
from collections.abc import Callable
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from io import BytesIO
from string import punctuation
from urllib.parse import quote, urlsplit
from wsgiref.types import WSGIEnvironment

from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http import problems
from pwe3app.api.http.connections import while_the_client_waits
from pwe3app.api.http.decoding import read_bytes
from pwe3app.api.http.problems import Problem
from pwe3app.api.http.replies import JSON, Reply
from pwe3app.host.cluster.seat import Standing

_RELAYED = "PWE3-Relayed"
_ASKED = ("Authorization", "Content-Encoding", "If-Match", "If-None-Match")
_ANSWERED = ("Allow", "Content-Disposition", "ETag", "Location", "Retry-After", "WWW-Authenticate")
_IS_IT_THERE = {"REQUEST_METHOD": "GET", "RAW_PATH_INFO": "/healthz"}
_OF_A_PROXY = (HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.GATEWAY_TIMEOUT)
_CONNECT_SECONDS = 1.0
_AGAIN_SECONDS = 0.03
_READ_SECONDS = 25
"""Beyond any wait that the request asks for."""
_CHANGE_SECONDS = 600


class _NotTaken(Exception):
    """The leader has done nothing with the request, so it can be made again."""


def answer_of_leader(
    standing_now: Callable[[], Standing],
    environ: WSGIEnvironment,
    most_bytes: int,
    *,
    is_change: bool,
) -> Reply | None:
    """None if this controller is to answer. A request waits out a takeover, or a short outage."""
    deadline = time.monotonic() + limits.TAKEOVER_SECONDS
    is_relayed, body = _variable(_RELAYED) in environ, None
    while True:
        standing, cause = standing_now(), "no controller leads just now"
        if standing.leads:
            if standing.is_settled and not (is_change and standing.trouble):
                return None
            cause = "the leader is not sure that it still leads"
        elif is_relayed:
            raise Problem(HTTPStatus.MISDIRECTED_REQUEST, "this controller does not lead")
        else:
            for url in _might_lead(standing):
                body = _keep_body(environ, most_bytes) if body is None else body
                try:
                    if is_change:
                        # A proxy's 502 does not say if the leader had the request. So ask first.
                        _relay(url, _IS_IT_THERE, b"", False, standing_now)
                        return _relay(url, environ, body, True, standing_now)
                    with while_the_client_waits(environ):
                        return _relay(url, environ, body, False, standing_now)
                    return Reply(status=HTTPStatus.NO_CONTENT)
                except _NotTaken as error:
                    if standing.leader is not None and url == standing.leader.url:
                        cause = f"the leader at {url} {error}"
        is_hopeless = standing.trouble and standing.trouble_seconds > limits.OUTAGE_SECONDS
        if is_hopeless or time.monotonic() > deadline:
            break
        hub.sleep(_AGAIN_SECONDS)
    if standing.has_state and not is_change:
        return None
    causes = [standing.trouble] if standing.leads else [cause, standing.trouble]
    detail = ", and ".join(filter(None, causes)) or cause
    raise Problem(503, f"{detail}; nothing has changed", headers={"Retry-After": "2"})


def _might_lead(standing: Standing) -> list[str]:
    """A controller that cannot reach etcd may not have heard of the last election."""
    members = [standing.leader, *(standing.members if standing.trouble else ())]
    return list(dict.fromkeys(each.url for each in members if each and each is not standing.me))


def _keep_body(environ: WSGIEnvironment, most_bytes: int) -> bytes:
    """This controller may yet become the leader, and then reads it again."""
    body = read_bytes(environ, most_bytes)
    environ.pop("HTTP_TRANSFER_ENCODING", None)
    environ.update({"wsgi.input": BytesIO(body), "CONTENT_LENGTH": str(len(body))})
    return body


def _relay(
    url: str,
    environ: WSGIEnvironment,
    body: bytes,
    is_change: bool,
    standing_now: Callable[[], Standing],
) -> Reply:
    """A leader that is frozen never answers, so the wait ends once it has a successor."""
    parts = urlsplit(url)
    kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
    with closing(kind(parts.netloc, timeout=_CONNECT_SECONDS)) as connection:
        try:
            connection.connect()
        except OSError as error:
            raise _NotTaken(f"cannot be reached: {error.strerror or error}") from None
        connection.sock.settimeout(_CHANGE_SECONDS if is_change else _patience(environ))
        watcher = hub.spawn(_hang_up_when_replaced, connection, url, standing_now)
        try:
            reply = _exchange(connection, parts.path, environ, body)
            if reply.status in _OF_A_PROXY and reply.media_type != problems.MEDIA_TYPE:
                raise HTTPException
        except (OSError, HTTPException):
            if not is_change:
                raise _NotTaken("did not answer") from None
            doubt = "the request may or may not have been carried out"
            raise Problem(503, f"the leader at {url} did not answer; {doubt}") from None
        finally:
            hub.kill(watcher)
    if reply.status == HTTPStatus.MISDIRECTED_REQUEST:
        raise _NotTaken("does not lead")
    return reply


def _exchange(
    connection: HTTPConnection, root: str, environ: WSGIEnvironment, body: bytes
) -> Reply:
    headers = {name: environ[_variable(name)] for name in _ASKED if _variable(name) in environ}
    headers |= {"Content-Type": environ.get("CONTENT_TYPE", ""), _RELAYED: "1"}
    target = f"{root}{environ['RAW_PATH_INFO']}?{environ.get('QUERY_STRING', '')}"
    # Only what HTTP forbids in a URL is escaped, and the leader reads it back as it came.
    target = quote(target, safe=punctuation, encoding="latin-1")
    method = environ["REQUEST_METHOD"]
    connection.request("GET" if method == "HEAD" else method, target, body or None, headers)
    response = connection.getresponse()
    kept = {name: value for name in _ANSWERED if (value := response.getheader(name))}
    return Reply(response.read(), response.status, response.getheader("Content-Type", JSON), kept)


def _hang_up_when_replaced(
    connection: HTTPConnection, url: str, standing_now: Callable[[], Standing]
) -> None:
    link, known = connection.sock, standing_now().leader
    while (leader := standing_now().leader) is None or leader == known or leader.url == url:
        hub.sleep(0.1)
    with suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)


def _patience(environ: WSGIEnvironment) -> float:
    return _READ_SECONDS + limits.WAIT_SECONDS * ("wait=" in environ.get("QUERY_STRING", ""))


def _variable(header: str) -> str:
    return f"HTTP_{header.upper().replace('-', '_')}"
