"""Requests to whichever member of etcd answers. Keys are texts, relative to the prefix.

A request that times out may still be carried out, and is sent again to the next member. So every
request must be one that is safe to repeat.
"""

import time
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import NamedTuple

from pwe3app.control.errors import StoreError, Unavailable
from pwe3app.storage.etcd.address import Address
from pwe3app.storage.etcd.gateway import Endpoint, Gateway, Json, NoAnswer

_PAUSE_SECONDS = 0.1
_SIGN_IN_AGAIN = ("invalid auth token", "revision of auth store is old", "user name is empty")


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


class Client:
    """Its methods raise Unavailable if no member answers, and StoreError if etcd refuses."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._current = 0
        self._gateway = Gateway(address)
        self._token = ""

    def close(self) -> None:
        self._gateway.close()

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
            except NoAnswer as error:
                causes[index] = "{}:{}: {}".format(*endpoints[index], error)
                self._current = (index + 1) % len(endpoints)
            except StoreError:  # It may be this member alone, as with a certificate.
                self._current = (index + 1) % len(endpoints)
                raise
        raise Unavailable(f"etcd cannot be reached ({'; '.join(sorted(causes.values()))})")

    def _pair(self, pair: Json) -> Pair:
        key = b64decode(pair["key"]).decode(errors="replace").removeprefix(self.address.prefix)
        return Pair(key, b64decode(pair.get("value", "")), int(pair["mod_revision"]))

    def _ask(self, endpoint: Endpoint, path: str, body: Json, timeout: float) -> Json:
        post, login = self._gateway.post, self.address.login
        if login is None:
            return post(endpoint, path, body, timeout)
        if self._token:
            try:
                return post(endpoint, path, body, timeout, self._token)
            except StoreError as error:
                if not any(each in str(error) for each in _SIGN_IN_AGAIN):
                    raise
        signing_in = {"name": login[0], "password": login[1]}
        try:  # etcd is slow at this on purpose.
            self._token = post(endpoint, "auth/authenticate", signing_in, timeout + 2)["token"]
        except StoreError as error:
            if "authentication is not enabled" not in str(error):
                raise
            self._token = ""  # As in an etcd that was wiped, or whose users are still to come.
        return post(endpoint, path, body, timeout, self._token)


def after(folder: str) -> str:
    """The first key beyond all that start with this one, which ends in a slash."""
    return f"{folder[:-1]}0"


def _text(data: bytes) -> str:
    return b64encode(data).decode()
