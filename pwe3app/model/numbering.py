"""Fills in the numbers that a controller needs and a path query does not."""

from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import replace
from itertools import count

from pwe3app.model.attachment import attach
from pwe3app.model.network import Link, LinkEnd, Network


def with_dpids_and_ports(network: Network) -> Network:
    """The network with the lowest free dpid or switch port wherever it had none."""
    dpids = _free_numbers(network.switch_with_dpid)
    switches = dict(network.switches)
    for name, switch in network.own_switches.items():
        if switch.dpid is None:
            switches[name] = replace(switch, dpid=next(dpids))
    taken = _taken_ports(network)
    ports = {name: _free_numbers(taken[name]) for name in network.own_switches}

    def numbered(end: LinkEnd) -> LinkEnd:
        is_missing = end.port is None and end.node in ports
        return LinkEnd(end.node, next(ports[end.node])) if is_missing else end

    links = {
        name: replace(link, ends=(numbered(link.ends[0]), numbered(link.ends[1])))
        for name, link in network.links.items()
    }
    return replace(network, switches=switches, links=links)


def numbered_like(network: Network, model: Network) -> Network:
    """As ``with_dpids_and_ports``, but what is in ``model`` too gets the numbers from there."""
    switches = dict(network.switches)
    for name, switch in network.own_switches.items():
        dpid = model.switches[name].dpid if name in model.switches else None
        if switch.dpid is None and dpid not in network.switch_with_dpid:
            switches[name] = replace(switch, dpid=dpid)
    links = dict(network.links)
    spare = dict(model.links)
    # A link is known by its name, and failing that by its nodes.
    for link in sorted(links.values(), key=lambda link: link.name not in model.links):
        nearby = (each.name for each in model.links_at.get(link.ends[0].node, ()))
        alike = (spare[name] for name in (link.name, *nearby) if name in spare)
        if twin := next((each for each in alike if _is_same_cable(link, each, network)), None):
            del spare[twin.name]
            ends = [end if end.port is not None else twin.end_at(end.node) for end in link.ends]
            links[link.name] = replace(link, ends=(ends[0], ends[1]))
    return with_dpids_and_ports(replace(network, switches=switches, links=links))


def _is_same_cable(link: Link, twin: Link, network: Network) -> bool:
    return all(
        (other := twin.end_at(end.node)).node == end.node
        and (other == end or (end.port is None and other not in network.link_on_port))
        for end in link.ends
    )


def _taken_ports(network: Network) -> defaultdict[str, set[int | None]]:
    ends = list(network.link_on_port)
    for spec in network.services.values():
        attachments = attach(network, spec)
        ends += attachments.a.ports + attachments.z.ports
    taken = defaultdict(set)
    for node, port in ends:
        taken[node].add(port)
    return taken


def _free_numbers(taken: Container[int | None]) -> Iterator[int]:
    return (number for number in count(1) if number not in taken)
