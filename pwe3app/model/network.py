"""A network as a frozen value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from pwe3app.model.functions import Function
from pwe3app.model.peer import Peer
from pwe3app.model.summary import Summary
from pwe3app.model.typed.names import counted
from pwe3app.model.typed.number_set import NumberSet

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
        return {name: each for name, each in self.switches.items() if name not in self.outside}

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
        element = self.links.get(name) or self.switches.get(name)
        return element.risks if element else frozenset()

    @property
    def avoidable_kinds(self) -> str:
        """What ``avoid`` can name here, for a message."""
        return "switch, link, domain or risk" if self.at_risk else "switch, link or domain"

    def summary(self) -> str:
        return (
            f"{counted(len(self.switches), 'switch', 'switches')}, "
            f"{counted(len(self.hosts), 'host')}, {counted(len(self.links), 'link')}, "
            f"{counted(len(self.services), 'service')}"
        )

    def joins_switches(self, link: Link) -> bool:
        """False for an access link, which has a host at one end."""
        return link.ends[0].node in self.switches and link.ends[1].node in self.switches

    def is_emulated(self, protocol: str) -> bool:
        """Whether, as an outer layer, the protocol rides as a label or tag that is not its own."""
        return self.protocols[protocol] != protocol
