"""Requests to whichever member of etcd answers. Keys are texts, relative to the prefix.

A request that times out may still be carried out, and is sent again to the next member. So every
request must be one that is safe to repeat.
"""

import json
import logging
import re
import time
import warnings
from base64 import b64decode, b64encode
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from pwe3app.control.errors import StoreError, Unavailable
from pwe3app.storage.etcd.address import Address

Json = dict[str, Any]

_PAUSE_SECONDS = 0.1
# gRPC's codes for: cancelled, unknown, deadline exceeded, aborted, internal and unavailable.
_PASSING = (1, 2, 4, 10, 13, 14)
_SIGN_IN_AGAIN = ("invalid auth token", "revision of auth store is old", "user name is empty")

logging.getLogger("urllib3").setLevel(logging.ERROR)  # Or --verbose shows each request.


class Pair(NamedTuple):
    key: str
    value: bytes
    revision: int
    """At which it was last written."""


class Outcome(NamedTuple):
    succeeded: bool
    found: list[Pair]
    """What the reads of the branch that was taken have found."""
    revision: int


class _NoAnswer(Exception):
    """Another member, or this one later, may answer."""


class Client:
    """Its methods raise Unavailable if no member answers, and StoreError if etcd refuses."""

    def __init__(self, address: Address) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):  # It brings eventlet's advice along.
                import etcd3gw  # noqa: F401
            import requests
        except ImportError:
            raise StoreError("etcd needs a further package: pip install 'pwe3app[etcd]'") from None
        self.address = address
        self._current = 0
        self._session = session = requests.Session()
        session.trust_env = False  # A proxy for the web is no way to etcd.
        session.verify = address.authority or True
        session.cert = address.certificate

    def close(self) -> None:
        self._session.close()

    # The parts of a transaction

    def get(self, start: str, end: str | None = None, *, keys_only: bool = False) -> Json:
        return {"request_range": self._range(start, end) | {"keys_only": keys_only}}

    def put(self, key: str, value: bytes, lease: int = 0) -> Json:
        return {"request_put": {"key": self._key(key), "value": _text(value), "lease": lease}}

    def delete(self, start: str, end: str | None = None) -> Json:
        return {"request_delete_range": self._range(start, end)}

    def has_value(self, key: str, value: bytes) -> Json:
        return {"key": self._key(key), "target": "VALUE", "value": _text(value)}

    def is_unchanged(self, key: str, revision: int) -> Json:
        """A key that is missing has the revision 0."""
        return {"key": self._key(key), "target": "MOD", "mod_revision": revision}

    def _range(self, start: str, end: str | None) -> Json:
        """A start that ends in a slash stands for all keys under it. An end is not included."""
        end = end or (after(start) if start.endswith("/") else None)
        return {"key": self._key(start)} | ({"range_end": self._key(end)} if end else {})

    def _key(self, key: str) -> str:
        return _text(f"{self.address.prefix}{key}".encode())

    # Requests

    def transact(
        self,
        then: Sequence[Json],
        *,
        when: Sequence[Json] = (),
        otherwise: Sequence[Json] = (),
        timeout: float = 2.0,
        patience: float = 0.0,
    ) -> Outcome:
        body = {"compare": when, "success": then, "failure": otherwise}
        answer = self.call("kv/txn", body, timeout=timeout, patience=patience)
        # The gateway leaves out whatever is false, zero or empty.
        ranges = (each.get("response_range", {}) for each in answer.get("responses", ()))
        found = [self._pair(pair) for each in ranges for pair in each.get("kvs", ())]
        return Outcome(answer.get("succeeded", False), found, int(answer["header"]["revision"]))

    def call(self, path: str, body: Json, *, timeout: float = 2.0, patience: float = 0.0) -> Json:
        """Each member has ``timeout`` to answer. All are tried, and again for ``patience``."""
        endpoints, deadline = self.address.endpoints, time.monotonic() + patience
        causes: dict[int, str] = {}
        while len(causes) < len(endpoints) or time.monotonic() < deadline:
            index = self._current
            if index in causes:
                time.sleep(_PAUSE_SECONDS)
            try:
                return self._ask(endpoints[index], path, body, timeout)
            except _NoAnswer as error:
                causes[index] = "{}:{}: {}".format(*endpoints[index], error)
                self._current = (index + 1) % len(endpoints)
            except StoreError:  # It may be this member alone, as with a certificate.
                self._current = (index + 1) % len(endpoints)
                raise
        raise Unavailable(f"etcd cannot be reached ({'; '.join(sorted(causes.values()))})")

    def _pair(self, pair: Json) -> Pair:
        key = b64decode(pair["key"]).decode(errors="replace").removeprefix(self.address.prefix)
        return Pair(key, b64decode(pair.get("value", "")), int(pair["mod_revision"]))

    def _ask(self, endpoint: tuple[str, int], path: str, body: Json, timeout: float) -> Json:
        headers, login = self._session.headers, self.address.login
        if login is None or "Authorization" in headers:
            try:
                return self._post(endpoint, path, body, timeout)
            except StoreError as error:
                if login is None or not any(each in str(error) for each in _SIGN_IN_AGAIN):
                    raise
        headers.pop("Authorization", None)
        signing_in = {"name": login[0], "password": login[1]}
        # etcd is slow at this on purpose.
        token = self._post(endpoint, "auth/authenticate", signing_in, timeout + 2)["token"]
        headers["Authorization"] = token
        return self._post(endpoint, path, body, timeout)

    def _post(self, endpoint: tuple[str, int], path: str, body: Json, timeout: float) -> Json:
        from etcd3gw.client import Etcd3Client
        from etcd3gw.exceptions import Etcd3Exception
        from requests import RequestException

        protocol = "https" if self.address.uses_tls else "http"
        member = Etcd3Client(
            *endpoint, protocol, timeout=timeout, api_path="/v3/", session=self._session
        )
        try:
            answer = member.post(member.get_url(path), json=body)
        except Etcd3Exception as error:
            raise self._failure(error.detail_text or "") from None
        except RequestException:
            raise _NoAnswer("its answer was cut short, or is not etcd's") from None
        if not isinstance(answer, dict) or not answer.keys() & {"header", "result"}:
            raise _NoAnswer("it gave no result")
        return answer

    def _failure(self, text: str) -> Exception:
        """``text`` is etcd's answer if it gave one, and otherwise what the HTTP library says."""
        with suppress(ValueError, LookupError, TypeError):
            answer = json.loads(text)
            cause = str(answer["message"]).removeprefix("etcdserver: ")
            if answer["code"] in _PASSING or cause == "too many requests":
                return _NoAnswer(cause)
            if cause == "user name is empty" and self.address.login is None:
                cause = "it wants a user; set PWE3_ETCD_USER and PWE3_ETCD_PASSWORD_FILE"
            return StoreError(f"etcd at {self.address.url} refused: {cause}")
        if tls := re.search(r"\[SSL: \w*(?:CERT|CA|VERSION)\w*] (.*?) ?\(_ssl", text):
            return StoreError(f"TLS with etcd at {self.address.url} failed: {tls[1]}")
        if "CommonName" in text or "HTTPS server" in text:
            return StoreError(f"etcd at {self.address.url} refused: {text.strip()}")
        if "timed out" in text:
            return _NoAnswer("it did not answer in time")
        system = re.search(r"\[Errno -?\d+] ([\w ]+)", text)
        return _NoAnswer(system[1] if system else "it broke off, or is not etcd")


def after(folder: str) -> str:
    """The first key beyond all that start with this one, which ends in a slash."""
    return f"{folder[:-1]}0"


def _text(data: bytes) -> str:
    return b64encode(data).decode()
