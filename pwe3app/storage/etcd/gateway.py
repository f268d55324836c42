"""One request to one member's HTTP gateway, and what its failure means."""

import json
import os
import ssl
from contextlib import suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any

from pwe3app.control.errors import StoreError
from pwe3app.storage.etcd.address import Address

Json = dict[str, Any]
Endpoint = tuple[str, int]

# gRPC's codes for: cancelled, unknown, deadline exceeded, aborted, internal and unavailable.
_PASSING = (1, 2, 4, 10, 13, 14)
_ALSO_PASSING = ("too many requests", "rpc not supported for learner")
_ADVICE = {
    "user name is empty": "it wants a user; set PWE3_ETCD_USER and PWE3_ETCD_PASSWORD_FILE",
    "database space exceeded": "it is full; compact and defragment it, and 'etcdctl alarm disarm'",
    "corrupt cluster": "it has raised the alarm CORRUPT; replace that member, and disarm the alarm",
}
_BREAKS = (ConnectionResetError, BrokenPipeError)
_NO_GATEWAY = (
    "it has no HTTP gateway, or is not etcd; set 'enable-grpc-gateway: true' in its config file"
)


class NoAnswer(Exception):
    """Another member, or this one later, may answer."""


class Gateway:
    """Requests may be made at the same time. Each has a connection to itself."""

    def __init__(self, address: Address) -> None:
        self._url = address.url
        self._tls = _tls_context(address) if address.uses_tls else None
        self._idle: dict[Endpoint, list[HTTPConnection]] = {x: [] for x in address.endpoints}

    def close(self) -> None:
        for idle in self._idle.values():
            while idle:
                idle.pop().close()

    def post(self, to: Endpoint, path: str, body: Json, timeout: float, token: str = "") -> Json:
        """Raises NoAnswer, or StoreError for a refusal."""
        # Without Accept, etcd takes the name in its gateway's own certificate for the user's.
        headers = {"Accept": "application/json"} | ({"Authorization": token} if token else {})
        request = f"/v3/{path}", json.dumps(body).encode(), headers
        try:
            status, content = self._exchange(to, request, timeout)
        except (OSError, HTTPException) as error:
            raise self._failure(error) from None
        text = content.decode(errors="replace").strip()
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            answer: Json = json.JSONDecoder().raw_decode(text)[0]  # A stream may have several.
            if answer.keys() & {"header", "result"}:
                return answer
            raise self._refusal(answer if "message" in answer else answer["error"])
        if status == HTTPStatus.NOT_FOUND:
            raise StoreError(f"etcd at {self._url} refused: {_NO_GATEWAY}")
        if "CommonName" in text or "HTTPS server" in text:
            raise StoreError(f"etcd at {self._url} refused: {text[:200]}")
        raise NoAnswer("it broke off, or is not etcd")

    def _exchange(
        self, to: Endpoint, request: tuple[str, bytes, dict[str, str]], timeout: float
    ) -> tuple[int, bytes]:
        idle = self._idle[to]
        while True:
            is_reused = bool(idle)
            connection = idle.pop() if idle else self._connection(to)
            connection.timeout = timeout
            try:
                if connection.sock is not None:
                    connection.sock.settimeout(timeout)
                connection.request("POST", *request)
                response = connection.getresponse()
                content = response.read()
            except BaseException as error:
                connection.close()
                if not (is_reused and isinstance(error, ConnectionError | ssl.SSLEOFError)):
                    raise
            else:
                idle.append(connection)
                return response.status, content

    def _connection(self, to: Endpoint) -> HTTPConnection:
        return HTTPSConnection(*to, context=self._tls) if self._tls else HTTPConnection(*to)

    def _refusal(self, error: Json) -> Exception:
        cause = str(error["message"]).removeprefix("etcdserver: ")
        is_passing = error.get("code", error.get("grpc_code")) in _PASSING
        if (is_passing and "auth" not in cause) or cause in _ALSO_PASSING:
            return NoAnswer(cause)
        advice = "".join(f" ({text})" for words, text in _ADVICE.items() if words in cause)
        return StoreError(f"etcd at {self._url} refused: {cause}{advice}")

    def _failure(self, error: Exception) -> Exception:
        if isinstance(error, TimeoutError) or "timed out" in str(error):
            return NoAnswer("it did not answer in time")
        if isinstance(error, ssl.SSLCertVerificationError):
            cause = f"certificate verify failed: {error.verify_message}"
            return StoreError(f"TLS with etcd at {self._url} failed: {cause}")
        if isinstance(error, ssl.SSLError):
            reason = (error.reason or "").lower().replace("_", " ")
            if {"certificate", "ca", "version"}.intersection(reason.split()):
                return StoreError(f"TLS with etcd at {self._url} failed: {reason}")
        elif isinstance(error, OSError) and error.strerror and not isinstance(error, _BREAKS):
            number = error.errno or 0  # Under eventlet its own text is only the number's name.
            return NoAnswer(os.strerror(number) if number > 0 else error.strerror)
        return NoAnswer("it broke off, or is not etcd")


def _tls_context(address: Address) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=address.authority)
    # From Python 3.13 that would refuse an authority that a bare 'openssl req -x509' has made.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if address.certificate:
        context.load_cert_chain(*address.certificate)
    return context
