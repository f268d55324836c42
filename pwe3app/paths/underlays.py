"""Searches across underlays.

A hub is quick, but lets a packet return to the member that sent it, and cannot leave out one pair.
So a search tries the hub first. If its answer takes such a turn, that member gets a link to each of
the others in place of its spoke, and the search runs again. Each try allows all that is feasible,
so the last one's answer is the best.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

from pwe3app.model.network import Network
from pwe3app.paths.errors import SearchGaveUp
from pwe3app.paths.path import Path
from pwe3app.paths.query import Query

_MOST_PAIRS_TO_EXPLAIN = 2000


def across_underlays(
    network: Network, query: Query, search: Callable[[Network, Query], Sequence[Path]]
) -> Sequence[Path]:
    if not network.underlays:
        return search(network, query)
    direct: frozenset[str] = frozenset()
    while True:
        try:
            paths = search(*_posed(network, query, direct))
            if not (wrong := _wrong_turns(network, query, direct, paths)):
                return paths
        except SearchGaveUp as error:
            if not (wrong := _wrong_turns(network, query, direct, error.found)):
                raise
        direct |= wrong


def meshed(network: Network, query: Query) -> tuple[Network, Query]:
    """With every pair's own link, for work that is not about one answer."""
    return _posed(network, query, frozenset(network.spokes))


def without_hubs(network: Network) -> Network:
    return _with_direct(network, frozenset(network.spokes))


def to_explain(network: Network, query: Query) -> tuple[Network, Query]:
    pairs = sum(len(each.members) ** 2 for each in network.underlays.values()) // 2
    return meshed(network, query) if pairs <= _MOST_PAIRS_TO_EXPLAIN else (network, query)


def _wrong_turns(
    network: Network, query: Query, direct: frozenset[str], paths: Iterable[Path]
) -> frozenset[str]:
    """A spoke of each crossing of a hub that the hub cannot vouch for."""
    links = (link for path in paths for link in path.links if link.legs)
    return frozenset(
        link.legs[0].name
        for link in links
        if direct.isdisjoint(link.names)
        if link.legs[0] is link.legs[1] or link.name in query.avoid or link.name in network.narrowed
    )


def _posed(network: Network, query: Query, direct: frozenset[str]) -> tuple[Network, Query]:
    posed, held = _with_direct(network, direct), query.reserved_mbps
    if not (held and direct):
        return posed, query
    on_pairs = {
        (link.name, node): max(held.get((leg.name, at), 0) for leg, at in link.arcs_from(node))
        for link in posed.pair_links
        for node, _ in link.ends
    }
    return posed, replace(query, reserved_mbps={**held, **on_pairs})


def _with_direct(network: Network, spokes: frozenset[str]) -> Network:
    return _variant(network, spokes) if spokes else network


@lru_cache(maxsize=16)
def _variant(network: Network, spokes: frozenset[str]) -> Network:
    links = {name: link for name, link in network.links.items() if name not in spokes}
    for name, spoke in network.spokes.items():
        hub, switch = spoke.ends[1].node, spoke.ends[0].node
        for other in network.links_at[hub] if name in spokes else ():
            if other is not spoke:
                pair = network.pair_link(hub, switch, other.ends[0].node)
                links[pair.name] = pair
    return replace(network, links=links)
