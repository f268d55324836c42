"""Which nodes the cables join, whatever the switches can do and whichever way links run."""

import networkx as nx

from pwe3app.model.network import Network


def parts(network: Network) -> list[list[str]]:
    """The connected parts, largest first, each in file order."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(network.links_at)
    graph.add_edges_from((link.ends[0].node, link.ends[1].node) for link in network.links.values())
    for summary in network.summaries.values():
        nx.add_path(graph, summary.borders)
    nx.add_path(graph, network.neighbours if network.peers else ())
    order = {name: index for index, name in enumerate(network.links_at)}
    components = nx.connected_components(graph)
    return sorted(
        (sorted(each, key=order.__getitem__) for each in components), key=len, reverse=True
    )
