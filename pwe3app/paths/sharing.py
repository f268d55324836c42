"""What two paths must not have in common, so that one failure cannot break both."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from pwe3app.model.network import Network
from pwe3app.paths.path import Path
from pwe3app.paths.query import Disjoint, Query


class Risk(NamedTuple):
    """Tells a risk from a switch of the same name."""

    name: str


Element = str | Risk
"""Something that can fail: a link or switch by its name, or a risk."""


def shareable(network: Network, source: str, destination: str, via: Iterable[str] = ()) -> set[str]:
    """What both paths of a pair may use, whatever its risks.

    That is the two ends, their access links, the waypoints, and the switches on those links.
    """
    names = {source, destination, *via}
    links = [network.links[name] for name in names if name in network.links]
    for host in {source, destination} & network.hosts.keys():
        links += network.links_at[host]
    for link in links:
        names.update((link.name, link.ends[0].node, link.ends[1].node))
    return names


def elements_of(network: Network, names: Iterable[str], disjoint: Disjoint) -> list[Element]:
    """What a partner may not share with a path over these links and switches, in their order."""
    elements: list[Element] = []
    for name in names:
        if disjoint == "node" or name in network.links:
            elements.append(name)
        if network.at_risk:
            elements += map(Risk, sorted(network.risks_of(name)))
    return elements


def members(network: Network, elements: Iterable[Element]) -> set[str]:
    """The links and switches that fail with any of these."""
    names: set[str] = set()
    for element in elements:
        names.update(network.at_risk[element.name] if isinstance(element, Risk) else [element])
    return names


def shared_elements(
    network: Network, path: Path, disjoint: Disjoint, via: Iterable[str] = ()
) -> frozenset[str]:
    """The links and switches that a partner of this path must avoid.

    They are its links, for "node" its switches too, and all that shares a risk with either.
    """
    spared = shareable(network, path.steps[0].node, path.steps[-1].node, via)
    return frozenset(members(network, _exposed(network, path, spared, disjoint)) - spared)


def exposed(
    network: Network, paths: Iterable[Path], disjoint: Disjoint, via: Iterable[str] = ()
) -> dict[Element, None]:
    """What these paths depend on and a partner of theirs should not, in their order."""
    spared = ((x, shareable(network, x.steps[0].node, x.steps[-1].node, via)) for x in paths)
    return {each: None for path, own in spared for each in _exposed(network, path, own, disjoint)}


def not_diverse(network: Network, query: Query) -> set[str]:
    """The links and switches that ``diverse_from`` closes."""
    closed: set[str] = set()
    for other in query.diverse_from:
        spared = _spared(network, query.source, query.destination, other)
        closed |= members(network, _exposed(network, other, spared, "link")) - spared
    return closed


def in_common(network: Network, path: Path, other: Path) -> list[Element]:
    """The links and risks that keep two paths from being diverse, in the order of the first."""
    spared = _spared(network, path.steps[0].node, path.steps[-1].node, other)
    theirs = set(_exposed(network, other, spared, "link"))
    ours = dict.fromkeys(_exposed(network, path, spared, "link"))
    return [element for element in ours if element in theirs]


def describe(network: Network, element: Element) -> str:
    if (element.name if isinstance(element, Risk) else element) in network.underlays:
        return f"underlay '{element.name if isinstance(element, Risk) else element}'"
    if isinstance(element, Risk):
        return f"risk '{element.name}'"
    return f"{'switch' if element in network.switches else 'link'} '{element}'"


def _spared(network: Network, source: str, destination: str, other: Path) -> set[str]:
    """The access links of either path, and the switches at which both of them end."""
    ours = shareable(network, source, destination)
    theirs = shareable(network, other.steps[0].node, other.steps[-1].node)
    return (ours & theirs) | {name for name in ours | theirs if name in network.links}


def _exposed(
    network: Network, path: Path, spared: Collection[str], disjoint: Disjoint
) -> list[Element]:
    return elements_of(network, (name for name in _names(path) if name not in spared), disjoint)


def _names(path: Path) -> Iterator[str]:
    for step in path.steps:
        yield step.node
        if step.link is not None:
            yield from step.link.names[1:] or step.link.names
