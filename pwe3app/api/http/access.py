"""Who may ask: the holders of a token or, where there is no token file, this machine's users."""

import hashlib
import hmac
import re
from collections.abc import Mapping
from ipaddress import IPv4Address, IPv6Address, ip_address
from wsgiref.types import WSGIEnvironment

from pwe3app.api.http.problems import Problem
from pwe3app.api.tokens import Grant, Role

_HOST = re.compile(r"(?:\[(?P<ipv6>[^]]+)]|(?P<name>[^:]+))(?::\d*)?")
_CHALLENGE = 'Bearer realm="pwe3"'


class Gate:
    def __init__(self, tokens: Mapping[str, Grant]) -> None:
        self._digests = [(_digest(token), grant) for token, grant in tokens.items()]

    @property
    def needs_token(self) -> bool:
        return bool(self._digests)

    def admit_to_open_route(self, environ: WSGIEnvironment) -> None:
        """These reveal nothing, so a link from another site may lead to them."""
        if not self.needs_token:
            _require_this_machine(environ)

    def admit(self, environ: WSGIEnvironment) -> Grant:
        if self.needs_token:
            return self._grant_of(environ.get("HTTP_AUTHORIZATION", ""))
        _require_this_machine(environ)
        _require_own_page(environ)
        return Grant(Role.FULL, "local user")

    def _grant_of(self, authorization: str) -> Grant:
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "bearer":
            detail = "this controller needs a token, in the header 'Authorization: Bearer TOKEN'"
            raise Problem(401, detail, headers={"WWW-Authenticate": _CHALLENGE})
        given = _digest(token.strip())
        grants = [each for digest, each in self._digests if hmac.compare_digest(digest, given)]
        if not grants:
            headers = {"WWW-Authenticate": f'{_CHALLENGE}, error="invalid_token"'}
            raise Problem(401, "the token is not one of this controller's", headers=headers)
        return grants[0]


def _digest(token: str) -> bytes:
    """Digests have one length, so the time of a comparison does not tell a token's."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _require_this_machine(environ: WSGIEnvironment) -> None:
    peer = _address(environ["REMOTE_ADDR"])
    if peer is None or not peer.is_loopback:
        raise Problem(403, "without a token file, the controller serves loopback clients only")
    if not _names_this_machine(environ.get("HTTP_HOST", "localhost")):
        detail = "without a token file, the Host header must be localhost or a loopback address"
        raise Problem(403, detail)


def _names_this_machine(host: str) -> bool:
    """Another site can point its name at 127.0.0.1. The port is free, for tunnels and relays."""
    parts = _HOST.fullmatch(host.lower())
    if parts is None:
        return False
    name = parts["ipv6"] or parts["name"]
    if address := _address(name):
        return address.is_loopback or address.is_unspecified
    return name.removesuffix(".") == "localhost"


def _require_own_page(environ: WSGIEnvironment) -> None:
    """Browsers say which page a request comes from. Other clients send neither header."""
    own = f"http://{environ.get('HTTP_HOST')}".lower()
    origin = environ.get("HTTP_ORIGIN", own).lower()
    site = environ.get("HTTP_SEC_FETCH_SITE", "none")
    # A proxy on this machine hides the scheme and the port that the browser used.
    is_proxied = site == "same-origin" and _names_this_machine(origin.partition("://")[2])
    if not is_proxied and (origin != own or site not in ("same-origin", "none")):
        raise Problem(403, "without a token file, requests from other web pages are refused")


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
