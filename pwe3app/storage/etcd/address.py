"""Where an etcd is, and how to be let in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from pwe3app.control.errors import StoreError
from pwe3app.launch import tls_obstacle
from pwe3app.model.parsing.problems import Unreadable
from pwe3app.model.parsing.text import decode, read_bytes

FORM = "etcd://HOST:PORT[,HOST:PORT...]/PREFIX"
SETTINGS = {
    "etcd_ca": "The authority that signed etcd's certificate. It turns TLS on",
    "etcd_cert": "A client certificate for etcd. It turns TLS on",
    "etcd_key": "The private key of that certificate",
    "etcd_user": "The user to sign in to etcd as",
    "etcd_password_file": "A file with that user's password",
}
_DEFAULT_PORT = 2379
_ENDPOINT = re.compile(r"(?:\[(?P<ipv6>[0-9a-fA-F:.]+)]|(?P<name>[\w.-]+))(?::(?P<port>\d{1,5}))?")


@dataclass(frozen=True)
class Address:
    url: str
    endpoints: tuple[tuple[str, int], ...]
    prefix: str
    """It starts and ends with a slash, so that one prefix is never the start of another's name."""
    uses_tls: bool = False
    authority: str | None = None
    certificate: tuple[str, str] | None = None
    login: tuple[str, str] | None = field(default=None, repr=False)


def read_address(url: str, settings: Mapping[str, str | None]) -> Address:
    """``settings`` has any of ``SETTINGS``. Raises StoreError."""
    url = url.strip()
    if "@" in url or "?" in url:
        raise StoreError(
            "the URL of etcd must hold no credentials and no query; "
            "give them in PWE3_ETCD_USER and PWE3_ETCD_PASSWORD_FILE"
        )
    parts = re.fullmatch(r"etcd(s?)://([^/]+)/+(\S*[^/\s])/*", url, re.IGNORECASE)
    if parts is None:
        raise StoreError(f"'{url}' is not of the form {FORM}")
    endpoints = tuple(_endpoint(each.strip(), url) for each in parts[2].split(","))
    authority, certificate = settings.get("etcd_ca"), _certificate(settings)
    cert, key = certificate or (None, None)
    if obstacle := tls_obstacle(cert, key, authority):
        raise StoreError(f"cannot use TLS towards etcd: {obstacle}")
    uses_tls = bool(parts[1] or authority or certificate)
    login = _login(settings)
    return Address(url, endpoints, f"/{parts[3]}/", uses_tls, authority, certificate, login)


def _endpoint(text: str, url: str) -> tuple[str, int]:
    found = _ENDPOINT.fullmatch(text)
    port = int(found["port"] or _DEFAULT_PORT) if found else 0
    if found is None or not 0 < port < 2**16:
        raise StoreError(f"'{text}' in '{url}' is not a HOST:PORT")
    return found["ipv6"] or found["name"], port


def _both(settings: Mapping[str, str | None], first: str, second: str) -> tuple[str, str] | None:
    one, other = settings.get(first), settings.get(second)
    if one and other:
        return one, other
    if one or other:
        raise StoreError(f"give both PWE3_{first.upper()} and PWE3_{second.upper()}, or neither")
    return None


def _certificate(settings: Mapping[str, str | None]) -> tuple[str, str] | None:
    return _both(settings, "etcd_cert", "etcd_key")


def _login(settings: Mapping[str, str | None]) -> tuple[str, str] | None:
    if (given := _both(settings, "etcd_user", "etcd_password_file")) is None:
        return None
    user, file = given
    try:
        password = decode(read_bytes(file)).strip()
    except Unreadable as error:
        raise StoreError(f"the etcd password in {file} cannot be used: {error}") from None
    if not password or "\n" in password:
        raise StoreError(f"{file} must hold the etcd password alone, on one line")
    return user, password
