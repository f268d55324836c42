"""A file's own ``domain``, and its ``peers``."""

from collections.abc import Mapping
from dataclasses import replace
from ipaddress import ip_address
from urllib.parse import urlsplit

from pwe3app.model.attachment import InvalidService, ports_at
from pwe3app.model.limits import MAX_SERVICES
from pwe3app.model.network import Network
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.links import end_text, parse_capacity, parse_vlans
from pwe3app.model.parsing.values import BadValue
from pwe3app.model.peer import DEFAULT_MAX_SERVICES, Grant, Peer

PEER_KEYS = ("url", "token_file", "ca_file", "ends", "max_bandwidth_mbps", "max_services")
GRANT_KEYS = ("at", "vlan")
_LONGEST_PATH = 4096


def with_peers(document: Entry, network: Network) -> Network:
    domain = document.get("domain", values.name, None)
    if domain is None:
        if document.child("peers").values and not document.has("domain"):
            document.report("with peers, say whose controller this is in 'domain'", "peers")
        return network
    entries = dict(document.named("peers", "peer", values.name))
    network = replace(network, domain=domain, peers=dict.fromkeys(entries, Peer()))
    if domain in network.summaries:
        document.report(f"domain '{domain}' is your own, and cannot be in summaries", "domain")
    if domain in entries:
        entries[domain].report("that is this controller's own domain")
    for name, switch in network.switches.items():
        if switch.domain != domain and switch.domain in entries and name not in network.outside:
            message = f"'{name}' belongs to peer '{switch.domain}', so give it only its domain"
            document.child("switches").report(message, name)
    for name, spoke in network.spokes.items():
        if spoke.ends[0].node in network.outside:
            document.report(f"'{name}': another domain is reached by a link", "underlays")
    return replace(network, peers={name: _peer(x, network) for name, x in entries.items()})


def _peer(entry: Entry, network: Network) -> Peer:
    entry.allow(PEER_KEYS)
    urls = entry.each("url", _url)
    if entry.has("url") and not entry.has("token_file"):
        entry.report("needs a token_file, with the token that this peer has given you", "url")
    for url in urls:
        if url.startswith("http:") and not _is_loopback(urlsplit(url).hostname or ""):
            entry.warn(f"{url} sends your token and orders in clear; use https", "url")
    grants = (_grant(entry, value, line, network) for value, line in _items(entry, "ends"))
    return Peer(
        tuple(dict.fromkeys(urls)),
        entry.get("token_file", _path, None),
        entry.get("ca_file", _path, None),
        tuple(filter(None, grants)),
        entry.get("max_bandwidth_mbps", parse_capacity, None),
        entry.get("max_services", values.integer(0, MAX_SERVICES), DEFAULT_MAX_SERVICES),
    )


def _items(entry: Entry, key: str) -> list[tuple[object, int | None]]:
    """One end needs no list round it."""
    value = entry.values.get(key)
    return (
        [(value, entry.line_of(key))] if value and isinstance(value, Mapping) else entry.items(key)
    )


def _grant(peer: Entry, value: object, line: int | None, network: Network) -> Grant | None:
    is_long = isinstance(value, Mapping) and (len(value) != 1 or value.keys() & GRANT_KEYS)
    entry = Entry(value if is_long else {"at": value}, f"{peer.label}: ends", line, peer.problems)
    entry.allow(GRANT_KEYS)
    if not entry.has("at"):
        entry.report("each needs a host or a port, as in {at: 'pe1:9', vlan: '10-99'}")
    at, vlans = entry.get("at", end_text, None), entry.get("vlan", parse_vlans, None)
    if at is None:
        return None
    try:
        ports = ports_at(network, "at", at, peer.problems.suggest)
    except InvalidService as error:
        entry.report(str(error))
        return None
    if any(port.node in network.outside or port in network.border_links for port in ports):
        entry.report(f"'{at}' is no customer's port of this domain")
    return Grant(at, vlans)


def _path(value: object) -> str:
    return values.name(value, _LONGEST_PATH)


def _url(value: object) -> str:
    """No error quotes it, since it may hold a password."""
    try:
        parts = urlsplit(values.name(value, _LONGEST_PATH))
        host = (parts.hostname or "").encode("idna").decode()
        is_usable = parts.scheme in ("http", "https") and host and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable or "@" in parts.netloc or parts.query or " " in parts.netloc:
        raise BadValue("url must be like https://HOST[:PORT], with no user, password or query")
    return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/').removesuffix('/pwe3/v1')}"


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.removesuffix(".") == "localhost"
