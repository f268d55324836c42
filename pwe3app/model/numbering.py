"""Fills in the numbers that a controller needs and a path query does not."""

from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import replace
from itertools import count

from pwe3app.model.attachment import attach
from pwe3app.model.network import LinkEnd, Network


def with_dpids_and_ports(network: Network) -> Network:
    """The network with the lowest free dpid or switch port wherever it had none."""
    dpids = _free_numbers(network.switch_with_dpid)
    switches = {
        name: switch if switch.dpid is not None else replace(switch, dpid=next(dpids))
        for name, switch in network.switches.items()
    }
    taken = _taken_ports(network)
    ports = {name: _free_numbers(taken[name]) for name in network.switches}

    def numbered(end: LinkEnd) -> LinkEnd:
        is_missing = end.port is None and end.node in ports
        return LinkEnd(end.node, next(ports[end.node])) if is_missing else end

    links = {
        name: replace(link, ends=(numbered(link.ends[0]), numbered(link.ends[1])))
        for name, link in network.links.items()
    }
    return replace(network, switches=switches, links=links)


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
