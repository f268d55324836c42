"""A network as a frozen value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from pwe3app.model.functions import Function
from pwe3app.model.peer import Peer
from pwe3app.model.summary import Summary
from pwe3app.model.typed.names import counted
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.underlay import Address, TunnelPort, Underlay, is_tunnel, real_port, tunnel_port

if TYPE_CHECKING:
    from pwe3app.model.service import ServiceSpec


class Wire(StrEnum):
    """How switches mark a protocol when it is an outer layer."""

    MPLS = "mpls"
    VLAN = "vlan"
    QINQ = "qinq"


class Profile(StrEnum):
    """Which OpenFlow actions a switch has."""

    OVS = "ovs"
    OPENFLOW13 = "openflow13"


BUILT_IN_PROTOCOLS: Mapping[str, Wire] = {
    "ethernet": Wire.MPLS,
    "ip": Wire.MPLS,
    "mpls": Wire.MPLS,
    "vlan": Wire.VLAN,
    "qinq": Wire.QINQ,
}


class Position(NamedTuple):
    longitude: float
    latitude: float


@dataclass(frozen=True, slots=True)
class Switch:
    name: str
    functions: tuple[Function, ...] = ()
    dpid: int | None = None
    domain: str | None = None
    profile: Profile = Profile.OVS
    max_labels: int | None = None
    position: Position | None = None
    risks: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True)
class Host:
    name: str
    protocols: tuple[str, ...] = ("ethernet",)
    position: Position | None = None


class LinkEnd(NamedTuple):
    node: str
    port: int | None = None

    def __str__(self) -> str:
        return self.node if self.port is None else f"{self.node}:{self.port}"


@dataclass(frozen=True, slots=True)
class Link:
    """A cable between two different nodes. Its capacity holds in each direction separately."""

    name: str
    ends: tuple[LinkEnd, LinkEnd]
    oneway: bool = False
    cost: float = 1
    delay_ms: float = 0
    capacity_mbps: float | None = None
    mtu: int | None = None
    protocols: frozenset[str] | None = None
    risks: frozenset[str] = frozenset()
    """Links and switches that have a risk in common, such as a duct, fail together."""
    vlans: NumberSet | None = None
    labels: NumberSet | None = None
    """The outermost numbers that the controller may use here, if not all."""
    probe: bool = True
    """Whether the controller sends probes over it, or judges it by its ports alone."""
    underlay: str | None = None
    """For a spoke or a pair link. Its ``mtu`` is then what is left inside the tunnel."""
    legs: tuple["Link", ...] = ()
    """A pair link's spokes, in the order of its ends."""

    @property
    def names(self) -> tuple[str, ...]:
        """Its own, and those of any spokes and hub that it stands for."""
        if not self.legs:
            return (self.name,)
        return self.name, self.legs[0].name, self.legs[1].name, self.legs[0].ends[1].node

    def arcs_from(self, node: str) -> tuple[tuple["Link", str], ...]:
        """The links whose capacity a frame from there takes, each with the node that it leaves."""
        if not self.legs:
            return ((self, node),)
        first, second = self.legs if self.ends[0].node == node else self.legs[::-1]
        return (first, node), (second, second.ends[1].node)

    def end_at(self, node: str) -> LinkEnd:
        return self.ends[self.ends[0].node != node]

    def end_opposite(self, node: str) -> LinkEnd:
        return self.ends[self.ends[0].node == node]


@dataclass(frozen=True, eq=False)
class Network:
    """Switches, hosts and links by name, in file order. No two of them share a name.

    Networks compare by identity, so that an index can be kept for each one.
    """

    protocols: Mapping[str, Wire]
    switches: Mapping[str, Switch]
    hosts: Mapping[str, Host]
    links: Mapping[str, Link]
    services: Mapping[str, "ServiceSpec"] = field(default_factory=dict)
    summaries: Mapping[str, Summary] = field(default_factory=dict)
    """By domain. Their borders are among the switches, with no functions and no dpid."""
    domain: str | None = None
    """Whose controller this is, where it works with others."""
    peers: Mapping[str, Peer] = field(default_factory=dict)
    """By domain."""
    underlays: Mapping[str, Underlay] = field(default_factory=dict)
    """Their hubs are among the switches, and their spokes among the links."""
    narrowed: Mapping[str, Link] = field(default_factory=dict)
    """Pair links that were found to carry less than their spokes."""

    @cached_property
    def foreign(self) -> Mapping[str, Summary]:
        """The border switches of other owners' domains, each with the summary that names it."""
        return {name: each for each in self.summaries.values() for name in each.borders}

    @cached_property
    def neighbours(self) -> Mapping[str, Switch]:
        """Where the file has a ``domain``: the switches that it lists by another domain alone."""
        listed = self.switches.values() if self.domain else ()
        bare = (x for x in listed if not x.functions and x.dpid is None)
        others = (x for x in bare if x.domain not in (None, self.domain, *self.summaries))
        return {each.name: each for each in others}

    @cached_property
    def outside(self) -> frozenset[str]:
        """The switches of other owners."""
        return frozenset((*self.foreign, *self.neighbours))

    @cached_property
    def own_switches(self) -> Mapping[str, Switch]:
        others = self.outside.union(self.underlays)
        return {name: each for name, each in self.switches.items() if name not in others}

    @cached_property
    def spokes(self) -> Mapping[str, Link]:
        return {link.name: link for hub in self.underlays for link in self.links_at[hub]}

    @cached_property
    def pair_links(self) -> Sequence[Link]:
        """Those that a search has put among the links."""
        return [link for link in self.links.values() if link.legs] if self.underlays else ()

    def pair_link(self, underlay: str, one: str, other: str) -> Link:
        """Between two members whose spokes are among the links."""
        routed = self.underlays[underlay]
        if narrowed := self.narrowed.get(name := routed.pair_name(one, other)):
            return narrowed
        one, other = sorted((one, other))
        legs = tuple(self.links[routed.spoke_name(each)] for each in (one, other))
        near, far = (
            LinkEnd(node, port and TunnelPort(port, routed.members[remote]).number)
            for (node, port), remote in ((legs[0].ends[0], other), (legs[1].ends[0], one))
        )
        figures = {"cost": 2 * legs[0].cost, "delay_ms": 2 * legs[0].delay_ms}
        return replace(legs[0], name=name, ends=(near, far), legs=legs, **figures)  # type: ignore[arg-type]

    def link_named(self, name: str) -> Link | None:
        """Also a pair link."""
        if (link := self.links.get(name)) or ":" not in name:
            return link
        for each in self.underlays.values():
            pair = each.pair_in(name)
            is_right = pair and each.pair_name(*pair) == name
            if pair and is_right and all(each.spoke_name(x) in self.links for x in pair):
                return self.pair_link(each.name, *pair)
        return None

    def about_pair(self, name: str, *, in_avoid: bool = False) -> str:
        """A clause to append to the refusal of a name, if that is of two members."""
        for each in self.underlays.values():
            if pair := each.pair_in(name):
                if in_avoid:
                    return f"; did you mean '{each.pair_name(*pair)}'?"
                example = each.spoke_name(pair[0])
                return f"; a pair can only be avoided, so name a member's link, as in '{example}'"
        return ""

    def link_at(self, switch: str, port: int) -> Link | None:
        """At a tunnel port that is the pair link, or the spoke if it leads to no member."""
        link = self.link_on_port.get(LinkEnd(switch, real_port(port)))
        if link is None or link.underlay is None or not is_tunnel(port):
            return link
        far = self._members.get((link.underlay, tunnel_port(port).remote))
        return self.pair_link(link.underlay, switch, far) if far else link

    @cached_property
    def _members(self) -> Mapping[tuple[str, Address], str]:
        return {(k, y): x for k, each in self.underlays.items() for x, y in each.members.items()}

    @cached_property
    def border_links(self) -> Mapping[LinkEnd, Link]:
        """Those over which services can go on into another domain, by our own port."""
        far = [*self.neighbours, *(x for x, of in self.foreign.items() if of.domain in self.peers)]
        ends = ((link.end_opposite(x), link) for x in far for link in self.links_at[x])
        return {end: x for end, x in ends if end.port is not None and end.node in self.own_switches}

    @cached_property
    def links_at(self) -> Mapping[str, tuple[Link, ...]]:
        """The links that touch each node, whichever way they run."""
        touching: dict[str, list[Link]] = {name: [] for name in (*self.switches, *self.hosts)}
        for link in self.links.values():
            for end in link.ends:
                touching[end.node].append(link)
        return {name: tuple(links) for name, links in touching.items()}

    @cached_property
    def link_on_port(self) -> Mapping[LinkEnd, Link]:
        links = self.links.values()
        return {end: link for link in links for end in link.ends if end.port is not None}

    @cached_property
    def switch_with_dpid(self) -> Mapping[int, Switch]:
        return {each.dpid: each for each in self.switches.values() if each.dpid is not None}

    @cached_property
    def domains(self) -> frozenset[str]:
        named = (*(each.domain for each in self.switches.values()), *self.peers)
        return frozenset(filter(None, named))

    @cached_property
    def at_risk(self) -> Mapping[str, Sequence[str]]:
        """The switches and links that have each risk."""
        members: dict[str, list[str]] = {}
        for name in (*self.switches, *self.links):
            for risk in sorted(self.risks_of(name)):
                members.setdefault(risk, []).append(name)
        return members

    def elements_of(self, name: str) -> Sequence[str]:
        """A switch or link stands for itself, and a risk for all that have it."""
        is_element = name in self.switches or name in self.links
        return [name] if is_element else self.at_risk.get(name, ())

    def risks_of(self, name: str) -> frozenset[str]:
        """Those of a switch or link. Anything else has none."""
        element = self.switches.get(name) or self.link_named(name)
        return element.risks if element else frozenset()

    @property
    def avoidable_kinds(self) -> str:
        """What ``avoid`` can name here, for a message."""
        return "switch, link, domain or risk" if self.at_risk else "switch, link or domain"

    @property
    def counts(self) -> dict[str, int]:
        """Of the entries in the file's sections."""
        return {
            "switches": len(self.switches) - len(self.underlays),
            "hosts": len(self.hosts),
            "links": len(self.links) - len(self.spokes),
            "services": len(self.services),
        }

    def summary(self) -> str:
        switches, hosts, links, services = self.counts.values()
        return (
            f"{counted(switches, 'switch', 'switches')}, {counted(hosts, 'host')}, "
            f"{counted(links, 'link')}, "
            + f"{counted(len(self.underlays), 'underlay')}, " * bool(self.underlays)
            + counted(services, "service")
        )

    def joins_switches(self, link: Link) -> bool:
        """False for an access link, which has a host at one end."""
        return link.ends[0].node in self.switches and link.ends[1].node in self.switches

    def is_emulated(self, protocol: str) -> bool:
        """Whether, as an outer layer, the protocol rides as a label or tag that is not its own."""
        return self.protocols[protocol] != protocol
