"""Where the ends of a service meet the network."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pwe3app.model.end_table import EndTable
from pwe3app.model.framing import carries_frames
from pwe3app.model.network import BUILT_IN_PROTOCOLS, LinkEnd, Network, Profile
from pwe3app.model.selection import Inside, Selection
from pwe3app.model.typed.names import did_you_mean

if TYPE_CHECKING:
    from pwe3app.model.service import End, ServiceSpec

MAX_PORT = 0xFFFFFF00
"""OpenFlow 1.3 reserves the port numbers above this one."""
INNER_PORTS = 1 << 32
"""A shared transport has a port inside each of its end switches: this plus its number."""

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
    selection: Selection

    @property
    def taken(self) -> list[tuple[LinkEnd, Selection]]:
        """For an ``EndTable``. A host stands in for a port that has no number yet."""
        places = (LinkEnd(self.node) if port.port is None else port for port in self.ports)
        return [(place, self.selection) for place in places]

    def overlaps(self, other: "Attachment") -> bool:
        if self.node != other.node and set(self.ports).isdisjoint(other.ports):
            return False
        table: EndTable[LinkEnd, None] = EndTable()
        table.add(self.taken, None)
        return any(table.overlapping(other.taken))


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
    for name in spec.via:
        if name not in network.switches and name not in network.links:
            hint = suggest(name, [*network.switches, *network.links])
            raise InvalidService("via", f"no switch or link is named '{name}'{hint}")
    client = _client(network, spec, a, z)
    for key, end, other in ("a", a, z), ("z", z, a):
        _check_against_far_end(key, end.selection, other.selection, client)
        _check_against_switches(key, end, network)
    return Attachments(a, z, client)


def _check_against_far_end(key: str, end: Selection, other: Selection, client: str) -> None:
    if misfit := end.misfit_with(other):
        raise InvalidService(key, misfit)
    if not carries_frames(client) and (what := end.ethernet_only):
        raise InvalidService(key, f"{what} needs an ethernet service, and this one is for ip")


def about_port_names(port: str) -> str:
    """A clause to append to an error about a port, if that looks like a name."""
    if not any(map(str.isalpha, port)):
        return ""
    return (
        "; a port's name works only in a request to a running controller, if its switch is "
        "connected and has such a port (pwe3 discover lists the names and numbers)"
    )


def _check_against_switches(key: str, end: Attachment, network: Network) -> None:
    for name, _ in end.ports if end.selection.tags > 1 else ():
        if (profile := network.switches[name].profile) is not Profile.OVS:
            cause = f"switch {name} has profile {profile}, whose rules cannot see an inner tag"
            raise InvalidService(key, f"an end with two tags needs Open vSwitch, and {cause}")


def _attachment(network: Network, key: str, end: "End", suggest: Suggest) -> Attachment:
    selection = end.selection
    if isinstance(selection, Inside) and end.at in network.switches:
        return Attachment(end.at, (LinkEnd(end.at, INNER_PORTS + selection.transport),), selection)
    if end.at in network.hosts:
        ports = (link.end_opposite(end.at) for link in network.links_at[end.at])
        at_switches = tuple(port for port in ports if port.node in network.switches)
        if not selection.layers:
            return Attachment(end.at, at_switches, selection)
        if len(at_switches) != 1:
            raise InvalidService(key, f"a hand-off is at one port: name it, in place of '{end.at}'")
        # The host stands for the other operator's router, and the path ends before it.
        return Attachment(at_switches[0].node, at_switches, selection)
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
        cause = f"the port in '{end.at}' must be a number from 1 to {MAX_PORT}"
        raise InvalidService(key, cause + about_port_names(number))
    port = LinkEnd(switch, int(number))
    link = network.link_on_port.get(port)
    is_inner = link and network.joins_switches(link)
    if link and is_inner and link.end_opposite(switch).node not in network.foreign:
        raise InvalidService(key, f"'{port}' is on link '{link.name}', which joins two switches")
    return Attachment(switch, (port,), selection)


def _client(network: Network, spec: "ServiceSpec", a: Attachment, z: Attachment) -> str:
    """The first protocol that suits the service and that the hosts at its ends speak.

    A protocol of the file's own, like the paper's ``a``, travels as Ethernet frames.
    """
    if a.selection.is_inner:
        return str(spec.protocol)
    declared = [name for name in network.protocols if name not in BUILT_IN_PROTOCOLS]
    suitable = {
        None: ["ethernet", "ip", *declared],
        "ethernet": ["ethernet", *declared],
        "ip": ["ip"],
    }[spec.protocol]
    hosts = [network.hosts[end.node] for end in (a, z) if end.node in network.hosts]
    spoken = (name for name in suitable if all(name in host.protocols for host in hosts))
    return next(spoken, suitable[0])
