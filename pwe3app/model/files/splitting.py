"""One network as the files of its domains' operators, who are all each other's peers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from pwe3app.model.attachment import attach, obstacle_to_crossing
from pwe3app.model.network import Link, Network, Switch
from pwe3app.model.peer import Grant, Peer
from pwe3app.model.service import ServiceSpec


class CannotSplit(ValueError):
    pass


def split_by_domain(network: Network, peer: Callable[[str, str], Peer]) -> dict[str, Network]:
    """``peer`` says how one domain reaches another. The network has all its ports.

    Each domain grants the others its hosts, and the ports that the services name. A service goes
    to the domain of its end a.
    """
    if network.domain or network.summaries:
        raise CannotSplit("it is one operator's file already, with a 'domain' or 'summaries'")
    home = {}
    for name, switch in network.own_switches.items():
        if switch.domain is None:
            raise CannotSplit(f"switch '{name}' has no domain")
        home[name] = switch.domain
    for name, underlay in network.underlays.items():
        home[name], *others = {home[each] for each in underlay.members}
        if others:
            raise CannotSplit(f"underlay '{name}' has members in several domains")
    services = {name: _placed(network, home, name, x) for name, x in network.services.items()}
    domains = list(dict.fromkeys(home.values()))
    parts = {}
    for domain in domains:
        links = {
            name: link
            for name, link in network.links.items()
            if any(home.get(end.node) == domain for end in link.ends)
        }
        nodes = {end.node for link in links.values() for end in link.ends}
        switches = {
            name: each if home[name] == domain else Switch(name, domain=each.domain)
            for name, each in network.switches.items()
            if home[name] == domain or name in nodes
        }
        hosts = {name: each for name, each in network.hosts.items() if name in nodes}
        ends = (end for spec in services.values() for end in spec.ends if end.domain == domain)
        grants = tuple(map(Grant, dict.fromkeys([*hosts, *(end.at for end in ends)])))
        peers = {x: replace(peer(domain, x), ends=grants) for x in domains if x != domain}
        part = Network(network.protocols, switches, hosts, links, domain=domain, peers=peers)
        part = replace(part, underlays={k: x for k, x in network.underlays.items() if k in nodes})
        parts[domain] = replace(part, services=dict(_asked_by(part, services)))
    return parts


def _placed(network: Network, home: Mapping[str, str], name: str, spec: ServiceSpec) -> ServiceSpec:
    """With the domain of each end."""
    placed = []
    for end, attachment in zip(spec.ends, attach(network, spec).all, strict=True):
        domains = {home[port.node] for port in attachment.ports}
        if len(domains) != 1:
            raise CannotSplit(f"service '{name}': '{end.at}' must be in exactly one domain")
        placed.append(end.model_copy(update={"domain": domains.pop()}))
    if len({end.domain for end in placed}) > 1 and (obstacle := obstacle_to_crossing(spec)):
        raise CannotSplit(f"service '{name}': {obstacle[1]}")
    return spec.with_ends(placed)


def _asked_by(
    part: Network, services: Mapping[str, ServiceSpec]
) -> Iterator[tuple[str, ServiceSpec]]:
    own: list[Switch | Link] = [*part.own_switches.values(), *part.links.values()]
    known = {*(each.name for each in own), *part.at_risk, *part.domains}
    for name, spec in services.items():
        if spec.ends[0].domain != part.domain:
            continue
        if unknown := next((x for x in (*spec.avoid, *spec.via) if x not in known), None):
            whose = f"domain {part.domain}, which asks for it,"
            raise CannotSplit(f"service '{name}': {whose} cannot know of '{unknown}'")
        at_home = (
            x.model_copy(update={"domain": None}) if x.domain == part.domain else x
            for x in spec.ends
        )
        yield name, spec.with_ends([*at_home])
