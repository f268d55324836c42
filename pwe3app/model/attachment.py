"""Where the ends of a service meet the network."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from ipaddress import ip_address
from typing import TYPE_CHECKING

from pwe3app.model.end_table import EndTable
from pwe3app.model.framing import carries_frames
from pwe3app.model.network import BUILT_IN_PROTOCOLS, LinkEnd, Network, Profile
from pwe3app.model.selection import BridgePort, Inside, Selection, VlanSet, Vxlan
from pwe3app.model.typed.names import did_you_mean
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.underlay import Encapsulation

if TYPE_CHECKING:
    from pwe3app.model.service import End, ServiceSpec

MAX_PORT = 0xFFFFFF00
"""OpenFlow 1.3 reserves the port numbers above this one."""
INNER_PORTS = 1 << 32
"""A shared transport has a port inside each of its end switches: this plus its number."""
BRIDGE_PORTS = 1 << 48
"""From here on, the ports inside a switch are those of LANs' bridges."""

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
    domain: str | None = None
    """The peer at which it is, if any. It then has no port of ours."""

    @property
    def taken(self) -> list[tuple[LinkEnd, Selection]]:
        """For an ``EndTable``. A host stands in for a port that has no number yet."""
        places = (LinkEnd(self.node) if port.port is None else port for port in self.ports)
        return [(place, each) for place in places for each in self.selection.claims]

    def overlaps(self, other: "Attachment") -> bool:
        if self.domain or other.domain:
            there = (Attachment(x.node, (LinkEnd(x.node),), x.selection) for x in (self, other))
            return self.domain == other.domain and Attachment.overlaps(*there)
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
    others: tuple[Attachment, ...] = ()
    """A LAN's, after its first two."""

    @property
    def all(self) -> tuple[Attachment, ...]:
        return self.a, self.z, *self.others

    @property
    def are_abroad(self) -> bool:
        return bool(self.a.domain or self.z.domain)


def attach(network: Network, spec: "ServiceSpec", suggest: Suggest = did_you_mean) -> Attachments:
    """Look up everything that the service names, or raise InvalidService."""
    if spec.is_lan:
        return _attach_lan(network, spec, suggest)
    a, z = (
        _attachment(network, key, end, suggest)
        for key, end in zip(spec.end_keys, spec.ends, strict=True)
    )
    if a.overlaps(z):
        raise InvalidService("z", f"both ends use the same port of '{z.node}'")
    _check_avoid(network, spec, suggest)
    for name in spec.via:
        if name not in network.switches and name not in network.links:
            hint = network.about_pair(name) or suggest(name, [*network.switches, *network.links])
            raise InvalidService("via", f"no switch or link is named '{name}'{hint}")
    client = _client(network, spec, a, z)
    for key, end, other in ("a", a, z), ("z", z, a):
        _check_against_far_end(key, end.selection, other.selection, client)
        _check_against_switches(key, end, network)
        _check_against_underlay(end, spec, network)
    ends = Attachments(a, z, client)
    if ends.are_abroad and (obstacle := obstacle_to_crossing(spec)):
        raise InvalidService(*obstacle)
    return ends


def _check_avoid(network: Network, spec: "ServiceSpec", suggest: Suggest) -> None:
    for name in spec.avoid:
        kinds = (network.switches, network.links, network.domains, network.at_risk)
        if not any(name in kind for kind in kinds) and not network.link_named(name):
            hint = network.about_pair(name, in_avoid=True)
            hint = hint or suggest(name, sorted(each for kind in kinds for each in kind))
            raise InvalidService("avoid", f"no {network.avoidable_kinds} is named '{name}'{hint}")


def _attach_lan(network: Network, spec: "ServiceSpec", suggest: Suggest) -> Attachments:
    for key, is_given, cause in (
        ("protocol", spec.protocol == "ip", "a LAN bridges Ethernet frames"),
        ("via", spec.via, "a LAN has a path for each pair of switches, and no one way to go by"),
        ("diverse_from", spec.diverse_from, "a LAN has many paths, and cannot keep them all apart"),
        ("ends", spec.is_abroad(network.domain), "a LAN cannot have an end at a peer"),
    ):
        if is_given:
            raise InvalidService(key, cause)
    _check_avoid(network, spec, suggest)
    ends, delays, taken = [], [], EndTable[LinkEnd, "End"]()
    for written in spec.ends:
        ends.append(end := _attachment(network, "ends", written, suggest))
        if overlap := next(taken.overlapping(end.taken), None):
            raise InvalidService("ends", f"{overlap[2]} and {written} take the same frames")
        taken.add(end.taken, written)
        _check_for_a_bridge(network, spec, written, end)
        delays += [x.delay_ms for x in network.links_at[end.node] if end.node in network.hosts]
    if spec.max_delay_ms is not None and (least := sum(sorted(delays)[-2:])) > spec.max_delay_ms:
        raise InvalidService("max_delay_ms", f"the links to its hosts alone take {least:g} ms")
    if (client := _client(network, spec, *ends)) == "ip":
        raise InvalidService("ends", "its hosts speak only ip, and a LAN bridges Ethernet frames")
    return Attachments(ends[0], ends[1], client, tuple(ends[2:]))


def _check_for_a_bridge(
    network: Network, spec: "ServiceSpec", written: "End", end: Attachment
) -> None:
    if isinstance(end.selection, VlanSet):
        raise InvalidService(
            "ends", f"{written} cannot join a LAN, which has one table of addresses"
        )
    if len(end.ports) != 1:
        raise InvalidService(
            "ends", f"'{written.at}' must be on exactly one port, or else name one"
        )
    switch = network.switches[end.ports[0].node]
    if switch.name not in network.own_switches:
        raise InvalidService("ends", f"'{written.at}' is in domain '{switch.domain}', not in ours")
    if switch.profile is not Profile.OVS:
        cause = f"switch {switch.name} has profile {switch.profile}, and so no learn action"
        raise InvalidService("ends", f"{cause}, which a LAN needs at its ends")
    links = network.links_at[end.node] if end.node in network.hosts else ()
    own = {
        switch.name,
        switch.domain,
        *switch.risks,
        *(x for y in links for x in (y.name, *y.risks)),
    }
    if avoided := next((name for name in spec.avoid if name in own), None):
        raise InvalidService("avoid", f"it cannot avoid '{avoided}', for its end {written}")
    _check_against_underlay(end, spec, network)


def obstacle_to_crossing(spec: "ServiceSpec") -> tuple[str, str] | None:
    """The field that keeps a service from crossing other domains, and why."""
    if spec.is_lan:
        return "ends", "a LAN cannot have an end at a peer"
    if spec.transport == "shared":
        return "transport", "a service that crosses other domains cannot ride a shared transport"
    if spec.diverse_from:
        return "diverse_from", "other domains do not tell which links and risks a service shares"
    return None


def is_granted(network: Network, peer: str, port: LinkEnd, selection: Selection) -> bool:
    grants = network.peers[peer].ends if peer in network.peers else ()
    return is_within([x.vlans for x in grants if port in ports_at(network, "at", x.at)], selection)


def is_within(grants: Sequence[NumberSet | None], selection: Selection) -> bool:
    """Whether those grants of one port hold all its frames."""
    if None in grants:
        return True
    outer = selection.outer
    wanted = [outer] if isinstance(outer, int) else outer
    return bool(selection.tags) and all(any(x and n in x for x in grants) for n in wanted)


def _check_against_far_end(key: str, end: Selection, other: Selection, client: str) -> None:
    if misfit := end.misfit_with(other):
        raise InvalidService(key, misfit)
    if not carries_frames(client) and (what := end.ethernet_only or end.outline.ethernet_only):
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


def _check_against_underlay(end: Attachment, spec: "ServiceSpec", network: Network) -> None:
    """A VXLAN end at a member's port takes that member's link, which is on no path."""
    spoke = network.link_on_port.get(end.ports[0]) if isinstance(end.selection, Vxlan) else None
    if spoke is None:
        return
    where = f"the VXLAN end at '{end.ports[0]}' is in underlay '{spoke.underlay}'"
    if avoided := [name for name in spec.avoid if name == spoke.name or name in spoke.risks]:
        raise InvalidService("avoid", f"{where}, so the service cannot avoid '{avoided[0]}'")
    if spoke.mtu is not None and spec.mtu > spoke.mtu:
        raise InvalidService("mtu", f"{where}, which leaves an MTU of {spoke.mtu}, not {spec.mtu}")


def _attachment(network: Network, key: str, end: "End", suggest: Suggest) -> Attachment:
    selection = end.selection
    if isinstance(selection, Inside) and end.at in network.switches:
        return Attachment(end.at, (LinkEnd(end.at, INNER_PORTS + selection.transport),), selection)
    if isinstance(selection, BridgePort):
        if end.at not in network.switches:
            raise InvalidService(key, f"no switch is named '{end.at}'")
        number = BRIDGE_PORTS + (selection.lan << 8 | selection.slot)
        return Attachment(end.at, (LinkEnd(end.at, number),), selection)
    if end.domain not in (None, network.domain):
        return _at_a_peer(network, key, end, suggest)
    if isinstance(selection, Vxlan):
        return _at_a_tunnel(network, key, end.at, selection, suggest)
    ports = ports_at(network, key, end.at, suggest)
    if end.at in network.hosts and not selection.layers:
        return Attachment(end.at, ports, selection)
    if len(ports) != 1:
        raise InvalidService(key, f"a hand-off is at one port: name it, in place of '{end.at}'")
    if selection.kind.border and ports[0] not in network.border_links:
        raise InvalidService(key, f"'{end.at}' is on no link to another domain")
    if neighbour := network.neighbours.get(ports[0].node):
        cause = f"switch {neighbour.name} is in domain '{neighbour.domain}'"
        raise InvalidService(key, f"{cause}; give the end that 'domain'")
    # At a hand-off a host stands for the other operator's router, and the path ends before it.
    return Attachment(ports[0].node, ports, selection)


def _at_a_tunnel(
    network: Network, key: str, place: str, selection: Vxlan, suggest: Suggest
) -> Attachment:
    """A member's port, or a tunnel port that is in no underlay."""
    spoke = next((x for x in network.spokes.values() if str(x.ends[0]) == place), None)
    ports = spoke.ends[:1] if spoke else ports_at(network, key, place, suggest)
    if not spoke and (place in network.hosts or ports[0] in network.link_on_port):
        raise InvalidService(key, f"a VXLAN end is at a tunnel port, and '{place}' has a cable")
    switch, remote = ports[0].node, ip_address(selection.remote)
    if switch not in network.own_switches or network.switches[switch].profile is not Profile.OVS:
        raise InvalidService(key, f"a VXLAN end needs an Open vSwitch of ours, not '{switch}'")
    if underlay := spoke and network.underlays[spoke.ends[1].node]:
        whose = f"underlay '{underlay.name}'"
        if underlay.wire is not Encapsulation.VXLAN:
            raise InvalidService(key, f"'{place}' is a {underlay.wire} port, of {whose}")
        if (version := underlay.members[switch].version) != remote.version:
            raise InvalidService(key, f"{remote} is no IPv{version} address, as those of {whose}")
        if member := next((k for k, x in underlay.members.items() if x == remote), None):
            raise InvalidService(key, f"{remote} is switch '{member}', whose VNIs we give out")
    return Attachment(switch, tuple(ports), selection)


def _at_a_peer(network: Network, key: str, end: "End", suggest: Suggest) -> Attachment:
    if end.domain is None or end.domain not in network.peers:
        hint = (
            suggest(str(end.domain), network.peers) or "; list it under peers in the network file"
        )
        raise InvalidService(key, f"no peer is named '{end.domain}'{hint}")
    if not network.peers[end.domain].urls:
        raise InvalidService(key, f"peer '{end.domain}' has no url in the network file")
    return Attachment(end.at, (), end.selection, end.domain)


def ports_at(
    network: Network, key: str, place: str, suggest: Suggest = did_you_mean
) -> tuple[LinkEnd, ...]:
    """The switch ports of a host, or the one that is named. Raises InvalidService."""
    if place in network.hosts:
        ports = (link.end_opposite(place) for link in network.links_at[place])
        return tuple(port for port in ports if port.node in network.switches)
    if place in network.underlays or place.rpartition(":")[0] in network.underlays:
        raise InvalidService(key, f"'{place}' is an underlay: give a member's port, and 'vxlan'")
    if place in network.switches:
        raise InvalidService(key, f"'{place}' is a switch: name its port, as in '{place}:1'")
    switch, colon, number = (part.strip() for part in place.rpartition(":"))
    if not colon:
        raise InvalidService(key, f"no host is named '{place}'{suggest(place, network.hosts)}")
    if switch not in network.switches:
        hint = suggest(switch, network.switches)
        raise InvalidService(key, f"no switch is named '{switch}'{hint}")
    if not (number.isdecimal() and 1 <= int(number) <= MAX_PORT):
        cause = f"the port in '{place}' must be a number from 1 to {MAX_PORT}"
        raise InvalidService(key, cause + about_port_names(number))
    port = LinkEnd(switch, int(number))
    link = network.link_on_port.get(port)
    if link and link.underlay:
        cause = f"'{port}' is the tunnel port of underlay '{link.underlay}'"
        raise InvalidService(key, f"{cause}; an end there needs 'vxlan'")
    is_inner = link and network.joins_switches(link)
    if link and is_inner and link.end_opposite(switch).node not in network.outside:
        raise InvalidService(key, f"'{port}' is on link '{link.name}', which joins two switches")
    return (port,)


def _client(network: Network, spec: "ServiceSpec", *ends: Attachment) -> str:
    """The first protocol that suits the service and that the hosts at its ends speak.

    A protocol of the file's own, like the paper's ``a``, travels as Ethernet frames.
    """
    if ends[0].selection.is_inner or spec.holder:
        return str(spec.protocol)
    declared = [name for name in network.protocols if name not in BUILT_IN_PROTOCOLS]
    suitable = {
        None: ["ethernet", "ip", *declared],
        "ethernet": ["ethernet", *declared],
        "ip": ["ip"],
    }[spec.protocol]
    hosts = [network.hosts[x.node] for x in ends if x.node in network.hosts and not x.domain]
    spoken = (name for name in suitable if all(name in host.protocols for host in hosts))
    return next(spoken, suitable[0])
