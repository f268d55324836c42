"""A network as probes have shown it to be, for a search that would rather avoid their findings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from pwe3app.control.circuit import Route
from pwe3app.model.network import Link, Network
from pwe3app.paths.path import Path

HEADROOM = 100
"""Links with so much room to spare are left as they are, which keeps the search at its fastest."""


class Bar(NamedTuple):
    """Frames were lost on the link while this protocol was outermost."""

    link: str
    protocol: str
    is_total: bool

    @staticmethod
    def at(path: Path, hop: int, is_total: bool) -> "Bar | None":
        step = [each for each in path.steps if each.function][hop]
        return Bar(step.link.name, step.stack[-1], is_total) if step.link else None


class Narrowing(NamedTuple):
    mtus: frozenset[tuple[str, int]] = frozenset()
    bars: frozenset[Bar] = frozenset()

    def of(self, network: Network) -> Network:
        changed: dict[str, Link] = {}
        for name, mtu in self.mtus:
            if link := network.link_named(name):
                changed[name] = replace(link, mtu=mtu)
        for name, protocol, _ in self.bars:
            if link := changed.get(name) or network.link_named(name):
                carried = network.protocols if link.protocols is None else link.protocols
                changed[name] = replace(link, protocols=frozenset(carried) - {protocol})
        pairs = {name: changed.pop(name) for name, link in list(changed.items()) if link.legs}
        return replace(network, links={**network.links, **changed}, narrowed=pairs)


AS_FILED = Narrowing()


def narrowings(measured: Mapping[str, int], mtu: int, bars: frozenset[Bar]) -> list[Narrowing]:
    """In order of preference: a route with room, one that works, one that loses only some, any."""
    mtus = frozenset(each for each in measured.items() if each[1] < mtu + HEADROOM)
    if not mtus and not bars:
        return [AS_FILED]
    total = frozenset(bar for bar in bars if bar.is_total)
    steps = Narrowing(mtus, bars), Narrowing(bars=bars), Narrowing(bars=total), AS_FILED
    return list(dict.fromkeys(steps))


def off_route(bars: frozenset[Bar], route: Route) -> frozenset[Bar]:
    """Where the route itself goes, its own check has the last word."""
    steps = (step for path in route for step in path.steps if bars)
    taken = {(step.link.name, step.stack[-1]) for step in steps if step.link}
    return frozenset(bar for bar in bars if bar[:2] not in taken)


def on_filed_links(route: Route, network: Network) -> Route:
    """A route that was found in a narrowed network, so that it equals one found in the file's."""

    def restored(path: Path) -> Path:
        steps = (replace(x, link=x.link and network.link_named(x.link.name)) for x in path.steps)
        return replace(path, steps=tuple(steps))

    return Route(*map(restored, route))
