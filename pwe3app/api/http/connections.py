"""HTTP connections, with the limits that Ryu's use of eventlet's server leaves out.

As Ryu starts it, that server waits for a client for ever, logs every request with its query, and
sends tracebacks to clients.
"""

import json
import logging
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, ClassVar
from wsgiref.types import WSGIApplication, WSGIEnvironment

from eventlet import kill, wsgi
from eventlet.hubs import get_hub, trampoline
from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http import problems
from pwe3app.api.http.pacing import give_way
from pwe3app.openflow.connection import LOG

_LINGER_SECONDS = 5
_LONGEST_CHUNK_LINE = 4096
_CONNECTION = "pwe3app.connection"


def serve(listener: socket.socket, application: WSGIApplication) -> None:
    log = LOG.getChild("http")
    log.addFilter(_is_worth_logging)
    wsgi.server(
        listener,
        application,
        log,
        log_format="",
        protocol=_Connection,
        max_size=limits.MAX_CONNECTIONS,
        url_length_limit=limits.MAX_URL_BYTES + 2,
        log_x_forwarded_for=False,
        debug=False,
    )


def limited(environ: WSGIEnvironment) -> AbstractContextManager[None]:
    """Around our own requests only, since another app's may be a WebSocket that idles for days."""
    connection: _Connection = environ[_CONNECTION]
    return connection.reading(environ["wsgi.input"])


@contextmanager
def while_the_client_waits(environ: WSGIEnvironment) -> Iterator[None]:
    """For a wait that changes nothing. It ends early if the client hangs up."""
    link, waiter = environ[_CONNECTION].connection, hub.getcurrent()

    def watch() -> None:
        trampoline(link, read=True)
        with suppress(OSError):
            if link.recv(1, socket.MSG_PEEK):
                return  # Its next request.
        kill(waiter, _ClientLeft)

    watcher = hub.spawn(watch)
    try:
        with suppress(_ClientLeft):
            yield
    finally:
        hub.kill(watcher)


class _ClientLeft(BaseException):
    pass


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Not the access log, which is empty, nor the traceback for a client that went away."""
    last_line = record.getMessage().strip().rpartition("\n")[2]
    return bool(last_line) and not last_line.startswith(
        ("BrokenPipeError", "ConnectionResetError", "TimeoutError")
    )


class _ChunkedStream:
    """eventlet reads the lines between chunks whatever their length, and never pauses."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.read = stream.read

    def readline(self) -> bytes:
        give_way()
        line: bytes = self._stream.readline(_LONGEST_CHUNK_LINE)
        if not line.endswith(b"\n") or line.lstrip().startswith(b"-"):
            raise OSError("malformed chunk")
        return line


class _Connection(wsgi.HttpProtocol):  # type: ignore[misc]
    _idle: ClassVar[dict[socket.socket, None]] = {}
    """Those that have not sent the head of their next request, the longest waiting first."""

    connection: socket.socket
    _must_linger = False

    def setup(self) -> None:
        super().setup()
        with suppress(OSError):  # Or the end of a long answer would wait for a delayed ACK.
            self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)

    def handle_one_request(self) -> None:
        give_way()
        if len(self._idle) >= limits.MAX_IDLE_CONNECTIONS:
            self._hang_up(next(iter(self._idle)))
        self._idle[self.connection] = None
        # A green thread that is cancelled would leave the whole request to the garbage collector.
        later = get_hub().schedule_call_global
        self._deadline = later(limits.CLIENT_SECONDS, self._hang_up, self.connection)
        try:
            super().handle_one_request()
        except OSError:
            self.close_connection = True
        finally:
            self._stop_waiting()

    def parse_request(self) -> bool:
        if len(self.raw_requestline) > limits.MAX_URL_BYTES:
            self._refuse(414, f"the URL passes the limit of {limits.MAX_URL_BYTES:,} bytes")
            return False
        try:
            if not super().parse_request():
                return False
        except (wsgi.HeaderLineTooLong, wsgi.HeadersTooLarge):
            self.send_error(431)
            return False
        lengths, coding = self.headers.get_all("Content-Length"), self.headers["Transfer-Encoding"]
        if lengths and (coding or lengths[1:] or not _is_length(lengths[0])):
            self._refuse(400, "give one Content-Length, as a number, or else Transfer-Encoding")
        elif coding and coding.strip().lower() != "chunked":
            self._refuse(400, "the only Transfer-Encoding that is understood is chunked")
        elif self.connection not in self._idle:  # The head was cut short by our hanging up.
            self.close_connection = True
        else:
            self._stop_waiting()
            return True
        return False

    def get_environ(self) -> WSGIEnvironment:
        environ: WSGIEnvironment = super().get_environ()
        environ[_CONNECTION] = self
        return environ

    @contextmanager
    def reading(self, body: Any) -> Iterator[None]:
        self.connection.settimeout(limits.CLIENT_SECONDS)
        if body.chunked_input:
            body.rfile = _ChunkedStream(body.rfile)
        try:
            yield
        finally:  # To keep the connection, eventlet would read on to the body's end, however far.
            if body.chunk_length if body.chunked_input else body.position < body.content_length:
                self.close_connection = self._must_linger = True

    def send_error(self, code: int, message: object = None, explain: object = None) -> None:
        """The standard library's message would quote the request, and so perhaps a token."""
        too_large = code == 431
        detail = "the headers are too large" if too_large else "the request is not HTTP/1.1"
        self._refuse(code if too_large else 400, detail)

    def finish(self) -> None:
        self.environ = None  # It refers back to this object, and full collections are rare.
        if self._must_linger:
            self._linger()
        with suppress(OSError):
            super().finish()

    def _read_request_line(self) -> bytes:
        """One byte short of eventlet's limit, so that the refusal is ours."""
        line: bytes = super()._read_request_line()
        return line[: limits.MAX_URL_BYTES + 1]

    def _refuse(self, status: int, detail: str) -> None:
        problem = problems.Problem(status, detail).to_dict()
        body = json.dumps(problem)
        self.close_connection = self._must_linger = True
        self.wfile.write(
            f"HTTP/1.1 {status} {problem['title']}\r\nContent-Type: {problems.MEDIA_TYPE}\r\n"
            f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n{body}".encode()
        )

    def _linger(self) -> None:
        """Closing on a client that is still sending would reset it before it reads our answer."""
        with hub.Timeout(_LINGER_SECONDS, False), suppress(OSError):
            self.wfile.flush()
            self.connection.shutdown(socket.SHUT_WR)
            while self.connection.recv(2**16):
                give_way()

    def _stop_waiting(self) -> None:
        self._deadline.cancel()
        self._idle.pop(self.connection, None)

    @classmethod
    def _hang_up(cls, connection: socket.socket) -> None:
        cls._idle.pop(connection, None)
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)


def _is_length(text: str) -> bool:
    return text.isascii() and text.strip().isdecimal() and len(text) < 20
