"""From the settings to this controller's seat."""

import socket
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from pwe3app.control.errors import StoreError
from pwe3app.host.cluster.alone import Alone
from pwe3app.host.cluster.elected import Elected
from pwe3app.host.cluster.own_file import OwnFile
from pwe3app.host.cluster.seat import Seat
from pwe3app.host.settings import Settings
from pwe3app.launch import API_PREFIX, LOOPBACK, is_url
from pwe3app.model.network import Network
from pwe3app.storage.etcd.address import read_address


def open_seat(settings: Settings, file: str, network: Network, host: str, port: int) -> Seat:
    """The API listens on that host and port. Raises StoreError."""
    state = settings.state
    address = read_address(state, settings.etcd) if state and is_url(state) else None
    if settings.advertise:
        url = _checked(settings.advertise)
    else:
        if host in ("", "0.0.0.0", "::"):
            host = _own_address(address.endpoints if address else ())
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    if address is None:
        return Alone(network, state, url)
    return Elected(OwnFile(file, network), address, url)


def _checked(text: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(text.strip() if "://" in text else f"http://{text.strip()}")
        is_plain = not (parts.username or parts.password or parts.query or parts.fragment)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_plain:
            path = parts.path.rstrip("/").removesuffix(API_PREFIX)
            return f"{parts.scheme}://{parts.netloc}{path}"
    raise StoreError("PWE3_ADVERTISE must be a URL like http://HOST:8080, without credentials")


def _own_address(endpoints: tuple[tuple[str, int], ...]) -> str:
    """The one from which etcd is reached, if that is on another machine. Nothing is sent."""
    for endpoint in endpoints:
        family = socket.AF_INET6 if ":" in endpoint[0] else socket.AF_INET
        with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(endpoint)
            if not ip_address(own := probe.getsockname()[0]).is_loopback:
                return str(own)
    return LOOPBACK
