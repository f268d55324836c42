"""Gives an imported graph what it lacks to carry traffic: hosts, functions and services."""

import random
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush

from pwe3app.model.functions import Function
from pwe3app.model.network import Host, Link, LinkEnd, Network, Switch, Wire
from pwe3app.model.parsing.protocols import parse_functions
from pwe3app.model.review.connectivity import parts
from pwe3app.model.typed.names import UniqueNames, link_name

Phrase = tuple[Function, ...]
"""What one phrase of a file stands for: a function, or both halves of ``adapt``."""


@dataclass(frozen=True, slots=True)
class FunctionPlan:
    everywhere: Sequence[Phrase] = ()
    edge: Sequence[Phrase] = ()
    core: Sequence[Phrase] = ()
    at_random: Sequence[Phrase] = ()
    probability: float = 0.5
    seed: int = 0

    @property
    def protocols(self) -> list[str]:
        """Those that the plan names, each inner one before its outer one."""
        phrases = (*self.edge, *self.everywhere, *self.core, *self.at_random)
        return list(dict.fromkeys(name for first, *_ in phrases for name in first.protocols))

    @property
    def client(self) -> str:
        """What hosts should speak."""
        named = self.protocols
        return next((name for name in ("ethernet", "ip") if name in named), named[0])


MPLS_BACKBONE = FunctionPlan(
    everywhere=[parse_functions("adapt ethernet in mpls"), parse_functions("pass mpls")],
    # Or a service between two ports of one switch would have to leave it and come back.
    edge=[parse_functions("pass ethernet")],
)


def spread_out(network: Network) -> Iterator[str]:
    """Every switch, each as far as can be from those before it, the largest part first."""
    for part in parts(network):
        from_anywhere = dict.fromkeys(part, len(part))
        _approach(network, part[0], from_anywhere)
        part.sort(key=from_anywhere.__getitem__, reverse=True)
        hops = dict.fromkeys(part, len(part))
        # Distances only fall, so an entry of the heap is brought up to date when it surfaces.
        heap = [(-len(part), order, name) for order, name in enumerate(part)]
        while heap:
            known, order, name = heappop(heap)
            if -known > hops[name]:
                heappush(heap, (-hops[name], order, name))
            else:
                yield name
                _approach(network, name, hops)


def _approach(network: Network, start: str, hops: dict[str, int]) -> None:
    """Lower each node's distance to its distance from ``start``, where that is less."""
    hops[start] = 0
    queue = deque([start])
    while queue:
        node = queue.popleft()
        for link in network.links_at[node]:
            neighbour = link.end_opposite(node).node
            if hops[node] + 1 < hops[neighbour]:
                hops[neighbour] = hops[node] + 1
                queue.append(neighbour)


def with_hosts(network: Network, switches: Sequence[str], protocol: str) -> Network:
    """One host on each of the switches: h1, h2 and so on."""
    unique = UniqueNames([*network.switches, *network.links])
    hosts, links = {}, dict(network.links)
    for number, switch in enumerate(switches, 1):
        host = unique.take(f"h{number}")
        hosts[host] = Host(host, (protocol,))
        name = unique.take(link_name(host, switch))
        links[name] = Link(name, (LinkEnd(host), LinkEnd(switch)))
    return replace(network, hosts=hosts, links=links)


def with_functions(network: Network, plan: FunctionPlan) -> Network:
    """Protocols that the plan names and the network lacks are declared too."""
    edge = _edge_switches(network)
    dice = random.Random(plan.seed)

    def equipped(switch: Switch) -> Switch:
        phrases = [*(plan.edge if switch.name in edge else plan.core), *plan.everywhere]
        phrases += [each for each in plan.at_random if dice.random() < plan.probability]
        functions = dict.fromkeys(function for phrase in phrases for function in phrase)
        return replace(switch, functions=tuple(functions))

    declared = {name: Wire.MPLS for name in plan.protocols if name not in network.protocols}
    switches = {name: equipped(switch) for name, switch in network.switches.items()}
    return replace(network, protocols={**network.protocols, **declared}, switches=switches)


def _edge_switches(network: Network) -> set[str]:
    """Those with a host or, where there are no hosts, those with the fewest neighbours."""
    neighbours = {
        name: {link.end_opposite(name).node for link in network.links_at[name]}
        for name in network.switches
    }
    if network.hosts:
        return {name for name, nodes in neighbours.items() if nodes & network.hosts.keys()}
    fewest = min((len(nodes) for nodes in neighbours.values() if nodes), default=0)
    return {name for name, nodes in neighbours.items() if len(nodes) <= fewest}


def host_pairs(network: Network) -> Iterator[tuple[str, str]]:
    """The hosts of each connected part, two by two."""
    for part in parts(network):
        hosts = [name for name in part if name in network.hosts]
        yield from zip(hosts[::2], hosts[1::2], strict=False)
