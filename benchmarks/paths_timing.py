"""Timing cold path queries, in units of one Dijkstra of NetworkX over the same switches."""

import time
from collections.abc import Callable
from contextlib import suppress
from heapq import heappop, heappush
from typing import Any

import pwe3app
from pwe3app.model.functions import Kind

RUNS = 3
MOST_STACKS = 20_000


class Unfinished(Exception):
    """A search that the engine is compared with ran into its limit."""


def seconds(task: Callable[[], object], runs: int = RUNS) -> float:
    """The least processor time of a few runs. No query leaves anything behind for the next."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        with suppress(pwe3app.NoFeasiblePath):
            task()
        times.append(time.process_time() - start)
    return min(times)


def dijkstra_seconds(network: pwe3app.Network) -> float:
    import networkx as nx

    links = filter(network.joins_switches, network.links.values())
    graph = nx.Graph([end.node for end in link.ends] for link in links)
    source = next(iter(graph))
    return seconds(lambda: nx.single_source_dijkstra_path_length(graph, source), runs=9)


def ask(network: pwe3app.Network, question: dict[str, Any], engine: Any = "fast") -> pwe3app.Path:
    source, destination, objective = (question[key] for key in ("src", "dst", "objective"))
    depth = question.get("max_depth")
    return pwe3app.shortest_path(network, source, destination, objective, depth, engine)


def plain_search(network: pwe3app.Network, question: dict[str, Any]) -> tuple[int, int] | None:
    """Dijkstra's algorithm over (node, whole stack): what one would write without the paper."""
    source, destination = question["src"], question["dst"]
    queue = [((0, 0), source, (protocol,)) for protocol in sorted(network.hosts[source].protocols)]
    settled = set()
    while queue:
        (first, second), node, stack = heappop(queue)
        if node == destination and len(stack) == 1 and stack[0] in network.hosts[node].protocols:
            return first, second
        if (node, stack) in settled or (node in network.hosts and first + second):
            continue
        settled.add((node, stack))
        if len(settled) > MOST_STACKS:
            raise Unfinished
        for function in network.switches[node].functions if node != source else [None]:
            if after := function.apply(stack) if function else stack:
                adapts = function is not None and function.kind is not Kind.PASS
                by_hops = question["objective"] == "hops"
                weight = (first + 1, second + adapts) if by_hops else (first + adapts, second + 1)
                for link in network.links_at[node]:
                    heappush(queue, (weight, link.end_opposite(node).node, after))
    return None
