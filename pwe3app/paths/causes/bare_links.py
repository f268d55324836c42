"""Routes through the bare links, whatever the protocols."""

from collections import deque
from collections.abc import Iterable, Iterator

from pwe3app.model.network import Network
from pwe3app.paths.work import Work


def spread(
    network: Network, origins: Iterable[str], work: Work, *, either_way: bool = False
) -> Iterator[tuple[str, str]]:
    """Each node that links lead to from the origins, nearest first, with the node before it."""
    pending = deque(origins)
    seen = set()
    while pending:
        node = pending.popleft()
        for link in network.links_at[node]:
            peer = link.end_opposite(node).node
            if peer not in seen and (either_way or not link.oneway or link.ends[0].node == node):
                seen.add(peer)
                yield peer, node
                if peer in network.switches:
                    pending.append(peer)
        for peer in network.foreign[node].borders if node in network.foreign else ():
            if peer not in seen:
                seen.add(peer)
                yield peer, node
                pending.append(peer)
        work.spend(1 + len(network.links_at[node]))


def shortest_route(
    network: Network, source: str, destination: str, work: Work, *, either_way: bool = False
) -> list[str] | None:
    """Its nodes, or None if the links do not join the two."""
    if source == destination and source in network.switches:
        return [source]
    before = {}
    for node, previous in spread(network, [source], work, either_way=either_way):
        before[node] = previous
        if node == destination:
            route = [destination, previous]
            while route[-1] != source:
                route.append(before[route[-1]])
            return route[::-1]
    return None
