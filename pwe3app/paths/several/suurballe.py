"""The lightest two disjoint routes through a plain graph, whatever the protocols (Suurballe)."""

from collections.abc import Collection, Mapping, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from pwe3app.paths.work import Work

Edges = Mapping[str, Sequence[tuple[str, str, int]]]
"""From each node: the next node, the link's name, and its weight."""

_Vertex = tuple[str, bool]
"""A node, and whether the route has got through it. Only the first route's nodes need both."""


class Routes(NamedTuple):
    weight: int
    elements: tuple[set[str], set[str]]
    """The links and nodes of each route."""


def disjoint_routes(
    edges: Edges,
    source: str,
    sink: str,
    shareable: Collection[str],
    closed: Collection[str],
    *,
    nodes_too: bool,
    work: Work,
) -> Routes | None:
    """Two routes that avoid ``closed`` and have only ``shareable`` elements in common."""
    distances, first = _first_route(edges, source, sink, closed, work)
    if first is None:
        return None
    horizon = distances[sink]
    came_by = {peer: (node, link) for node, peer, link in first}
    taken = {link for _, _, link in first if link not in shareable}
    split = {node for node in came_by if nodes_too and node not in shareable}
    # The second route may run the first one backwards, which cancels that stretch. Weights are
    # reduced by the first search's distances, so that none is negative.
    start: _Vertex = (source, True)
    queue = [(0, start, start, "")]
    parents: dict[_Vertex, tuple[_Vertex, str]] = {}
    while queue:
        so_far, vertex, parent, link = heappop(queue)
        if vertex in parents:
            continue
        parents[vertex] = parent, link
        node, through = vertex
        if node == sink:
            break
        if node in came_by:
            if through and node in split:
                heappush(queue, (so_far, (node, False), vertex, ""))
            else:
                heappush(queue, (so_far, (came_by[node][0], True), vertex, came_by[node][1]))
        if through:
            here = so_far + distances.get(node, horizon)
            for peer, link, weight in edges[node]:
                onward = (peer, peer not in split)
                if onward not in parents and not (
                    link in taken or link in closed or peer in closed
                ):
                    reduced = here + weight - distances.get(peer, horizon)
                    heappush(queue, (reduced, onward, vertex, link))
        work.spend(2 + len(edges[node]))
    else:
        return None
    arcs = list(first)
    while vertex != start:
        parent, link = parents[vertex]
        if (vertex[0], parent[0], link) in arcs:
            arcs.remove((vertex[0], parent[0], link))
        elif link:
            arcs.append((parent[0], vertex[0], link))
        vertex = parent
    return Routes(2 * horizon + so_far, _untangle(arcs, source, sink))


def _first_route(
    edges: Edges, source: str, sink: str, closed: Collection[str], work: Work
) -> tuple[dict[str, int], list[tuple[str, str, str]] | None]:
    distances: dict[str, int] = {}
    parents: dict[str, tuple[str, str, str]] = {}
    queue = [(0, source, source, "")]
    while queue and sink not in distances:
        so_far, node, parent, link = heappop(queue)
        if node not in distances:
            distances[node], parents[node] = so_far, (parent, node, link)
            for peer, link, weight in edges[node]:
                if not (peer in distances or link in closed or peer in closed):
                    heappush(queue, (so_far + weight, peer, node, link))
            work.spend(2 + len(edges[node]))
    if sink not in distances:
        return distances, None
    route, node = [], sink
    while node != source:
        route.append(parents[node])
        node = parents[node][0]
    return distances, route


def _untangle(
    arcs: Sequence[tuple[str, str, str]], source: str, sink: str
) -> tuple[set[str], set[str]]:
    leaving: dict[str, list[tuple[str, str]]] = {}
    for node, peer, link in arcs:
        leaving.setdefault(node, []).append((peer, link))
    routes: tuple[set[str], set[str]] = set(), set()
    for route in routes:
        node = source
        while node != sink:
            node, link = leaving[node].pop()
            route.update((node, link))
    return routes
