"""Where notices go, and one attempt to get one there."""

import hmac
import ssl
from base64 import b64encode
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from urllib.parse import quote, unquote, urlsplit

from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http.dialling import connection_to

SIGNATURE_HEADER = "X-Pwe3-Signature"
_SURELY_SMALL_BYTES = 64 * 1024
_AS_IT_STANDS = "%/?&=:@!$'()*+,;[]"


class BadWebhook(ValueError):
    """Its message never quotes the URL, whose path is often a secret."""


class Receiver:
    def __init__(self, url: str, secret: str | None) -> None:
        try:
            parts = urlsplit(url.strip())
            self._host = (parts.hostname or "").encode("idna").decode()
            self._port = parts.port or (443 if parts.scheme == "https" else 80)
            if parts.scheme not in ("http", "https") or not self._host or " " in self._host:
                raise ValueError
        except ValueError:
            rule = "must be a URL like https://HOST[:PORT]/PATH"
            raise BadWebhook(f"PWE3_WEBHOOK_URL {rule}") from None
        self.address = f"{self._host} port {self._port}"
        self._secret = secret
        self._tls = ssl.create_default_context() if parts.scheme == "https" else None
        query = f"?{parts.query}" if parts.query else ""
        self._target = quote(f"{parts.path or '/'}{query}", _AS_IT_STANDS)
        self._headers = {"Content-Type": "application/json", "User-Agent": "pwe3app"}
        if parts.username is not None:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {b64encode(login).decode()}"

    @property
    def is_signed(self) -> bool:
        return bool(self._secret)

    def post(self, body: bytes) -> int:
        """The status of the answer. Raises OSError. It blocks only this green thread."""
        headers = dict(self._headers)
        if self._secret:
            key = self._secret.encode(errors="surrogateescape")
            headers[SIGNATURE_HEADER] = f"sha256={hmac.digest(key, body, 'sha256').hex()}"
        late = hub.Timeout(limits.WEBHOOK_SECONDS)
        try:
            with late, closing(connection_to(self._host, self._port, self._tls)) as connection:
                return self._exchange(connection, headers, body)
        except hub.Timeout:
            raise OSError(f"no answer within {limits.WEBHOOK_SECONDS} s") from None
        except HTTPException:
            raise OSError("the answer is not HTTP") from None

    def _exchange(self, connection: HTTPConnection, headers: dict[str, str], body: bytes) -> int:
        """A receiver may refuse a large body without reading it, and then close or not."""

        def send() -> None:
            with suppress(OSError):
                link.sendall(body)

        link = connection.sock
        connection.request("POST", self._target, None, headers | {"Content-Length": str(len(body))})
        sender = hub.spawn(send)
        try:
            return connection.getresponse().status
        except ConnectionError:
            if len(body) > _SURELY_SMALL_BYTES:  # A reset can overtake the refusal.
                return HTTPStatus.REQUEST_ENTITY_TOO_LARGE
            raise
        finally:
            hub.kill(sender)
