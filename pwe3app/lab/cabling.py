"""What to build for a network: nodes and cables, under names that Linux and Mininet accept."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import NamedTuple

from mininet.cli import CLI

from pwe3app.lab.errors import LabError
from pwe3app.model.attachment import attach
from pwe3app.model.limits import DEFAULT_MTU
from pwe3app.model.network import Host, Link, LinkEnd, Network
from pwe3app.model.selection import UNTAGGED_FRAMES, WHOLE_PORT, Vxlan
from pwe3app.model.service import End

_UNTAGGED = (WHOLE_PORT, UNTAGGED_FRAMES)
_LONGEST_NAME = 15
_HIGHEST_OVS_PORT = 65279
_HIGHEST_VETH_MTU = 65535
_JUMBO_MTU = 9000
_HEADROOM = 216
_TAKEN_NAMES = frozenset(
    {"lo", "all", "default", "bonding_masters", "c0", "check", "pwe3"}
    | {name.removeprefix("do_") for name in dir(CLI) if name.startswith("do_")}
)
"""Linux keeps the first few for itself, and the rest mean something else at the prompt."""


class Plug(NamedTuple):
    """One end of a cable."""

    node: str
    port: int
    interface: str


@dataclass(frozen=True, slots=True)
class Cable:
    plugs: tuple[Plug, Plug]
    mtu: int

    def plug_at(self, node: str) -> Plug:
        return self.plugs[self.plugs[0].node != node]

    def plug_opposite(self, node: str) -> Plug:
        return self.plugs[self.plugs[0].node == node]


@dataclass(frozen=True, slots=True)
class Cabling:
    network: Network
    hosts: Mapping[str, int]
    """Each host's IP MTU. A test host, and its cable, bear the name of their ``switch:port``."""
    cables: Mapping[str, Cable]
    labels: Mapping[str, str]
    """The name in Mininet of each switch, host and underlay."""
    vxlan_ends: Mapping[str, tuple[Link, Vxlan]]
    """By its test host, each one's spoke. That host's cable leads to the underlay's router."""

    @property
    def members(self) -> list[str]:
        """The switches that have a namespace and daemons of their own."""
        return list({x: None for each in self.network.underlays.values() for x in each.members})

    def customer_plugs(self, at: str) -> list[Plug]:
        """The customer's side of a service's end: a host, or what is on a ``switch:port``."""
        plugs = [
            cable.plug_at(host)
            for cable in self.cables.values()
            for host in (plug.node for plug in cable.plugs if plug.node in self.hosts)
            if at in (host, str(LinkEnd(*cable.plug_opposite(host)[:2])))
        ]
        if not plugs:
            raise LabError(f"no host is cabled at '{at}'")
        return plugs


def place_of(end: End) -> str:
    """For ``customer_plugs``. Many VXLAN ends may be at one port."""
    return f"{end.at} VNI {end.vxlan.vni} {end.vxlan.remote}" if end.vxlan else end.at


def plan_cabling(network: Network, edge_ports: Iterable[LinkEnd] = ()) -> Cabling:
    """Plan a network that has all its dpids and ports.

    A test host goes on each free port that a service of the file, or ``edge_ports``, names. A
    silent host stands in for each border of a foreign domain, so that the cables to it are there.
    """
    wanted = list(edge_ports)
    ip_mtus: dict[str, int] = {}
    vxlan_ends: dict[str, tuple[Link, Vxlan]] = {}
    for spec in network.services.values():
        ends = attach(network, spec)
        for port in (port for end in ends.all if end.selection in _UNTAGGED for port in end.ports):
            link = network.link_on_port.get(port)
            ip_mtus[link.end_opposite(port.node).node if link else str(port)] = spec.mtu
        for written, end in zip(spec.ends, ends.all, strict=True):
            if isinstance(end.selection, Vxlan) and end.domain is None:
                if (spoke := network.link_on_port.get(end.ports[0])) is None:
                    cause = "a lab can route to a VXLAN end only if its port is in an underlay"
                    raise LabError(f"'{written.at}': {cause}; one member will do")
                vxlan_ends[place_of(written)] = spoke, end.selection
                ip_mtus[place_of(written)] = spec.mtu
        wanted += [port for end in ends.all for port in end.ports]
    ours = (port for port in wanted if port.node not in network.outside)
    free = {str(port): port for port in ours if port not in network.link_on_port}
    stand_ins = {name: Host(name) for name in network.switches if name in network.outside}
    switches = {name: each for name, each in network.switches.items() if name not in stand_ins}
    network = replace(
        network, switches=switches, hosts={**network.hosts, **stand_ins}, summaries={}
    )
    _refuse_what_cannot_be_built(network, free)

    hosts = {name: ip_mtus.get(name, DEFAULT_MTU) for name in (*network.hosts, *free, *vxlan_ends)}
    labels = _labels([*network.switches, *hosts])
    links = [
        *network.links.values(),
        *(Link(name, (LinkEnd(name), port)) for name, port in free.items()),
        *(Link(name, (LinkEnd(name), spoke.ends[1])) for name, (spoke, _) in vxlan_ends.items()),
    ]
    largest = max([_JUMBO_MTU, *(spec.mtu for spec in network.services.values())])
    host_ports = Counter[str]()
    serials = count(1)

    def plug(end: LinkEnd) -> Plug:
        port = end.port
        if end.node in hosts or port is None:
            port = host_ports[end.node]
            host_ports[end.node] += 1
        usual = f"{labels[end.node]}-eth{port}"
        fits = len(usual) <= _LONGEST_NAME
        return Plug(end.node, port, usual if fits else f"{labels[end.node][:8]}-{next(serials)}")

    def mtu_of(link: Link) -> int:
        outside = network.underlays[link.underlay].overhead if link.underlay else 0
        return min((link.mtu or largest + _HEADROOM) + outside, _HIGHEST_VETH_MTU)

    cables = {x.name: Cable((plug(x.ends[0]), plug(x.ends[1])), mtu_of(x)) for x in links}
    return Cabling(network, hosts, cables, labels, vxlan_ends)


def _refuse_what_cannot_be_built(network: Network, free: Mapping[str, LinkEnd]) -> None:
    if not network.switches:
        raise LabError("a lab needs at least one switch")
    for end in (*network.link_on_port, *free.values()):
        if end.node in network.switches and (end.port or 0) > _HIGHEST_OVS_PORT:
            raise LabError(f"'{end}': Open vSwitch has no port above {_HIGHEST_OVS_PORT}")
    if 0 in network.switch_with_dpid:
        name = network.switch_with_dpid[0].name
        raise LabError(f"switch '{name}': Open vSwitch cannot take the dpid 0")
    for name in free:
        if name in network.switches or name in network.hosts or name in network.links:
            raise LabError(f"'{name}' is both a name and a service's port: rename it")


def _labels(names: list[str]) -> dict[str, str]:
    """Keep each name that will do, and give the others a likeness that no other has."""
    labels = {name: name for name in names if name == _likeness(name) and name not in _TAKEN_NAMES}
    taken = {*_TAKEN_NAMES, *labels}
    for name in names:
        if name not in labels:
            labels[name] = next(each for each in _variants(_likeness(name)) if each not in taken)
            taken.add(labels[name])
    return labels


def _likeness(name: str) -> str:
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = "_".join(re.findall(r"[A-Za-z0-9]+", unaccented))
    return (word if word[:1].isalpha() else f"n{word}")[:_LONGEST_NAME]


def _variants(label: str) -> Iterator[str]:
    suffixes = chain([""], (f"_{number}" for number in count(2)))
    return (label[: _LONGEST_NAME - len(suffix)] + suffix for suffix in suffixes)
