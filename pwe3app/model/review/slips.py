"""What is valid in a network, but probably not what its author meant."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from pwe3app.model.framing import OVS_MAX_LABELS, label_limit
from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Host, Network, Switch
from pwe3app.model.review.connectivity import parts
from pwe3app.model.underlay import CARRIED

_NAMES_SHOWN = 3
_SINGULAR = {"protocols": "protocol", "switches": "switch", "hosts": "host", "links": "link"}


class Slip(NamedTuple):
    section: str
    name: str
    """The first entry of the section that has the slip."""
    message: str


def find_slips(network: Network) -> Iterator[Slip]:
    """Each slip once, however many entries have it."""
    if not network.switches:
        yield Slip("switches", "", "the network has no switches")
    # A peer may close any tunnel and bring in any protocol, and the file does not say which.
    alone = () if network.peers else (_tunnels, _protocols)
    for check in (*alone, _switches, _hosts, _links, _members, _numbers, _cabling):
        yield from check(network)


def _at(section: str, names: Sequence[str], message: str) -> Iterator[Slip]:
    if names:
        listed = ", ".join(f"'{name}'" for name in names[:_NAMES_SHOWN])
        more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
        kind = section if len(names) > 1 else _SINGULAR[section]
        yield Slip(section, names[0], f"{kind} {listed}{more}: {message}")


def _owners(network: Network) -> dict[Function, list[str]]:
    owners: dict[Function, list[str]] = {}
    for switch in (x for x in network.switches.values() if x.name not in network.underlays):
        for function in switch.functions:
            owners.setdefault(function, []).append(switch.name)
    return owners


def _offered(network: Network) -> set[Function]:
    """What the foreign domains do to a stack, seen from outside."""
    found = set()
    offers = (offer for summary in network.summaries.values() for offer in summary.offers)
    for takes, gives in {(offer.takes, offer.gives) for offer in offers}:
        found |= {Function(Kind.DECAP, outer, inner) for inner, outer in pairwise(takes)}
        found.add(Function(Kind.CONVERT, takes[0], gives[0]))
        found |= {Function(Kind.ENCAP, inner, outer) for inner, outer in pairwise(gives)}
    return found


def _managed(network: Network) -> dict[str, Switch]:
    """All switches but the neighbours': those of a summary, or of a domain that is only named."""
    switches = network.own_switches
    described = {each.domain for each in switches.values() if each.functions or each.dpid}
    return {
        name: switch
        for name, switch in switches.items()
        if switch.domain is None or switch.domain in described or not described
    }


def _tunnels(network: Network) -> Iterator[Slip]:
    """A tunnel may be closed from any protocol that its outer layer can be converted to."""
    owners = _owners(network)
    anywhere = {*owners, *_offered(network)}
    converts: nx.DiGraph[str] = nx.DiGraph()
    converts.add_nodes_from(network.protocols)
    converts.add_edges_from(
        (each.takes, each.gives) for each in anywhere if each.kind is Kind.CONVERT
    )
    becomes = {name: {name, *nx.descendants(converts, name)} for name in network.protocols}
    opened: dict[str, set[str]] = {name: set() for name in network.protocols}
    closed: dict[str, set[str]] = {name: set() for name in network.protocols}
    for function in anywhere:
        if function.kind is Kind.ENCAP:
            opened[function.takes] |= becomes[function.gives]
        elif function.kind is Kind.DECAP:
            closed[function.gives].add(function.takes)
    for function, names in owners.items():
        missing = f"no switch has '{function.inverse()}'"
        if function.kind is Kind.ENCAP and not becomes[function.gives] & closed[function.takes]:
            yield from _at("switches", names, f"nobody undoes '{function}': {missing}")
        elif function.kind is Kind.DECAP and function.takes not in opened[function.gives]:
            yield from _at("switches", names, f"'{function}' has nothing to undo: {missing}")


def _protocols(network: Network) -> Iterator[Slip]:
    owners = _owners(network)
    spoken = {name for host in network.hosts.values() for name in host.protocols}
    spoken.update(*(summary.wires for summary in network.summaries.values()))
    named = spoken.union(BUILT_IN_PROTOCOLS, *(function.protocols for function in owners))
    unused = [name for name in network.protocols if name not in named]
    yield from _at("protocols", unused, "declared, but no function or host uses it")
    # A service on a switch port can bring in Ethernet or IP, and a query there anything at all.
    changes = (function for function in owners if function.kind is not Kind.PASS)
    present = spoken.union(("ethernet", "ip"), *(function.protocols for function in changes))
    for function, names in owners.items():
        if network.hosts and function.takes not in present:
            message = f"'{function}' never applies: nothing sends or produces {function.takes}"
            yield from _at("switches", names, message)


def _switches(network: Network) -> Iterator[Slip]:
    switches = _managed(network).values()
    idle = [each.name for each in switches if not each.functions]
    yield from _at("switches", idle, "no functions, so nothing is forwarded there")
    capped = [each.name for each in switches if (each.max_labels or 0) > label_limit(each)]
    message = f"max_labels counts as {OVS_MAX_LABELS}, the most that profile ovs carries"
    yield from _at("switches", capped, message)


def _hosts(network: Network) -> Iterator[Slip]:
    linked = (host for host in network.hosts.values() if network.links_at[host.name])
    unheard = [host.name for host in linked if not _is_understood(network, host)]
    yield from _at("hosts", unheard, "no neighbour has a function for any of its protocols")


def _is_understood(network: Network, host: Host) -> bool:
    neighbours = (link.end_opposite(host.name).node for link in network.links_at[host.name])
    return any(
        name in network.hosts
        or (name in network.foreign and network.foreign[name].wires.keys() & host.protocols)
        or any(
            function.takes in host.protocols or function.gives in host.protocols
            for function in network.switches[name].functions
        )
        for name in neighbours
    )


def _links(network: Network) -> Iterator[Slip]:
    links = network.links.values()
    mute = [link.name for link in links if link.protocols == frozenset()]
    yield from _at("links", mute, "'protocols: []' carries nothing; leave it out to carry all")
    direct = [link.name for link in links if all(end.node in network.hosts for end in link.ends)]
    yield from _at("links", direct, "joins two hosts, so the controller has no say in it")


def _members(network: Network) -> Iterator[Slip]:
    for name, underlay in network.underlays.items():
        functions = ((x, network.switches[x].functions) for x in underlay.members)
        deaf = [x for x, own in functions if not any(CARRIED in (f.takes, f.gives) for f in own)]
        message = f"in underlay '{name}', but no function takes ip; add 'adapt ethernet in ip'"
        yield from _at("switches", deaf, message)


def _numbers(network: Network) -> Iterator[Slip]:
    """A file with no dpids or ports at all is for paths or the lab, which fills them in."""
    if 0 in network.switch_with_dpid:
        zero = network.switch_with_dpid[0].name
        yield from _at("switches", [zero], "Open vSwitch does not accept dpid 0")
    if not network.switch_with_dpid:
        return
    managed = _managed(network)
    unnumbered = [each.name for each in managed.values() if each.dpid is None]
    yield from _at("switches", unnumbered, "no dpid, which the controller needs")
    if network.link_on_port:
        portless = [
            link.name
            for link in network.links.values()
            if any(end.port is None and end.node in managed for end in link.ends)
        ]
        yield from _at("links", portless, "a switch port is missing, which the controller needs")


def _cabling(network: Network) -> Iterator[Slip]:
    for section, nodes in (("switches", network.own_switches), ("hosts", network.hosts)):
        yield from _at(section, [name for name in nodes if not network.links_at[name]], "no links")
    for domain, summary in network.summaries.items():
        if not any(network.links_at[border] for border in summary.borders):
            yield Slip("summaries", domain, f"no link ends at a border of domain '{domain}'")
    linked = [part for part in parts(network) if len(part) > 1]
    cut_off = [name for part in linked[1:] for name in part if name in network.switches]
    message = f"disconnected from the largest of the network's {len(linked)} parts"
    yield from _at("switches", cut_off, message)
