"""Where the ends of a service meet the network."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pwe3app.model.names import did_you_mean
from pwe3app.model.network import BUILT_IN_PROTOCOLS, LinkEnd, Network

if TYPE_CHECKING:
    from pwe3app.model.service import End, ServiceSpec

MAX_PORT = 0xFFFFFF00
"""OpenFlow 1.3 reserves the port numbers above this one."""

Suggest = Callable[[str, Collection[str]], str]


class InvalidService(ValueError):
    """A service names something that the network lacks. ``field`` is the key at fault."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


@dataclass(frozen=True, slots=True)
class Attachment:
    """An end in the network's terms: the node where paths start, and the switch ports it takes."""

    node: str
    ports: tuple[LinkEnd, ...]
    vlan: int | None

    def overlaps(self, other: "Attachment") -> bool:
        if self.vlan is not None and other.vlan is not None and self.vlan != other.vlan:
            return False
        if self.node == other.node and any(port.port is None for port in self.ports):
            return self.ports == other.ports
        return any(port.port is not None and port in other.ports for port in self.ports)


@dataclass(frozen=True, slots=True)
class Attachments:
    a: Attachment
    z: Attachment
    client: str
    """The protocol of the model that enters and leaves the path."""


def attach(network: Network, spec: "ServiceSpec", suggest: Suggest = did_you_mean) -> Attachments:
    """Look up everything that the service names, or raise InvalidService."""
    a, z = (
        _attachment(network, key, end, suggest) for key, end in zip("az", spec.ends, strict=True)
    )
    if a.overlaps(z):
        raise InvalidService("z", f"both ends use the same port of '{z.node}'")
    for name in spec.avoid:
        kinds = (network.switches, network.links, network.domains, network.at_risk)
        if not any(name in kind for kind in kinds):
            hint = suggest(name, sorted(each for kind in kinds for each in kind))
            raise InvalidService("avoid", f"no {network.avoidable_kinds} is named '{name}'{hint}")
    return Attachments(a, z, _client(network, spec, a, z))


def _attachment(network: Network, key: str, end: "End", suggest: Suggest) -> Attachment:
    if end.at in network.hosts:
        ports = (link.end_opposite(end.at) for link in network.links_at[end.at])
        return Attachment(end.at, tuple(p for p in ports if p.node in network.switches), end.vlan)
    if end.at in network.switches:
        raise InvalidService(key, f"'{end.at}' is a switch: name its port, as in '{end.at}:1'")
    switch, colon, number = (part.strip() for part in end.at.rpartition(":"))
    if not colon:
        hint = suggest(end.at, network.hosts)
        raise InvalidService(key, f"no host is named '{end.at}'{hint}")
    if switch not in network.switches:
        hint = suggest(switch, network.switches)
        raise InvalidService(key, f"no switch is named '{switch}'{hint}")
    if not (number.isdecimal() and 1 <= int(number) <= MAX_PORT):
        raise InvalidService(key, f"the port in '{end.at}' must be a number from 1 to {MAX_PORT}")
    port = LinkEnd(switch, int(number))
    link = network.link_on_port.get(port)
    if link is not None and network.joins_switches(link):
        raise InvalidService(key, f"'{port}' is on link '{link.name}', which joins two switches")
    return Attachment(switch, (port,), end.vlan)


def _client(network: Network, spec: "ServiceSpec", a: Attachment, z: Attachment) -> str:
    """The first protocol that suits the service and that the hosts at its ends speak.

    A protocol of the file's own, like the paper's ``a``, travels as Ethernet frames.
    """
    declared = [name for name in network.protocols if name not in BUILT_IN_PROTOCOLS]
    suitable = {
        None: ["ethernet", "ip", *declared],
        "ethernet": ["ethernet", *declared],
        "ip": ["ip"],
    }[spec.protocol]
    hosts = [network.hosts[end.node] for end in (a, z) if end.node in network.hosts]
    spoken = (name for name in suitable if all(name in host.protocols for host in hosts))
    return next(spoken, suitable[0])
