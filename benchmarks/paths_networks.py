"""Networks to time path queries on: real topologies with generated functions."""

import random
from itertools import product
from typing import Any

import networkx as nx
import topohub

HOSTS = 12
Mapping = dict[str, Any]


def topology(name: str) -> nx.Graph:
    return nx.Graph((str(e["source"]), str(e["target"])) for e in topohub.get(name)["edges"])


def synthetic(switches: int) -> nx.Graph:
    """A Gabriel graph of topohub's. Past its largest, a grid of those, each joined by 5 links."""
    if switches <= 500:
        return topology(f"gabriel/{switches}/0")
    draw, tiles = random.Random(0), switches // 500
    shapes = [topology(f"gabriel/500/{variant}") for variant in range(10)]
    graph = nx.disjoint_union_all(shapes[tile % 10] for tile in range(tiles))
    width = round(tiles**0.5)
    for tile, step, _ in product(range(tiles), (1, width), range(5)):
        if tile + step < tiles:
            graph.add_edge(*(each * 500 + draw.randrange(500) for each in (tile, tile + step)))
    return nx.relabel_nodes(graph, str)


def carrier(graph: nx.Graph, protocols: int = 4, seed: int = 0) -> Mapping:
    """Regions of one transport each, with adapters at their borders."""
    draw = random.Random(seed)
    layers = ["ethernet", "vlan", "mpls", *(f"t{index}" for index in range(3, protocols))]
    centres = draw.sample(list(graph), max(2, round(len(graph) ** 0.5)))
    transport = {centre: draw.randrange(protocols) for centre in centres}
    for depth, nodes in enumerate(nx.bfs_layers(graph, centres)):
        for node in sorted(nodes) if depth else ():
            transport[node] = next(transport[peer] for peer in graph[node] if peer in transport)
    functions = {node: {f"pass {layers[transport[node]]}"} for node in graph}
    for ends in graph.edges:
        inner, outer = sorted(transport[end] for end in ends)
        for end in ends if inner != outer else ():
            functions[end].add(f"adapt {layers[inner]} in {layers[outer]}")
            if transport[end] and draw.random() < 0.3:
                functions[end].add(f"adapt ethernet in {layers[transport[end]]}")
    edges = draw.choices(list(graph), k=HOSTS)
    for node in edges:
        if transport[node]:
            functions[node].add(f"adapt ethernet in {layers[transport[node]]}")
    return _network(graph, functions, edges, ["ethernet"], layers[3:])


def scattered(graph: nx.Graph, protocols: int = 3, chance: float = 0.3, seed: int = 0) -> Mapping:
    """Each function is present with the same probability, at every switch."""
    draw = random.Random(seed)
    names = [f"t{index}" for index in range(protocols)]
    possible = [f"pass {x}" for x in names]
    for x, y in product(names, repeat=2):
        possible += [f"encap {x} in {y}", f"decap {x} from {y}"] if x != y else []
    functions = {node: {each for each in possible if draw.random() < chance} for node in graph}
    return _network(graph, functions, draw.choices(list(graph), k=HOSTS), names, names)


def thin(graph: nx.Graph, protocols: int) -> Mapping:
    """Scattered so thinly that a path barely exists."""
    return scattered(graph, protocols, 0.6 / protocols)


def questions(count: int = 20) -> list[Mapping]:
    """Between random hosts, every fourth for the fewest adaptations."""
    draw = random.Random(0)
    ends = (draw.sample(range(HOSTS), 2) for _ in range(count))
    return [
        {"src": f"h{a}", "dst": f"h{z}", "objective": "adaptations" if index % 4 == 3 else "hops"}
        for index, (a, z) in enumerate(ends)
    ]


def _network(
    graph: nx.Graph,
    functions: dict[str, set[str]],
    edges: list[str],
    clients: list[str],
    declared: list[str],
) -> Mapping:
    links = [[f"h{index}", f"n{node}"] for index, node in enumerate(edges)]
    links += ([f"n{a}", f"n{b}"] for a, b in graph.edges if a != b)
    return {
        "version": 1,
        "protocols": {name: {} for name in declared},
        "switches": {f"n{node}": {"functions": sorted(functions[node])} for node in graph},
        "hosts": {f"h{index}": {"protocols": clients} for index in range(HOSTS)},
        "links": [{"ends": ends} for ends in links],
    }
