"""Lets a new lane have the marks of the one that it replaces, on links that have none to spare.

Frames then pass from either lane into the other while the switches change over. That is harmless
only if they look the same on both, down to the numbers of covered headers, and cannot circle.
"""

from collections import defaultdict
from collections.abc import Container, Iterator

from pwe3app.control.circuit import Circuit
from pwe3app.control.planning.crossings import crossings
from pwe3app.forwarding.compiler import headers_planned
from pwe3app.forwarding.detours import compile_with_detours
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Match, Rule
from pwe3app.forwarding.wire import Header
from pwe3app.model.network import Network


def marks_to_keep(network: Network, new: Lane, old: Lane, links: Container[str]) -> dict[int, int]:
    """By the index of the link in the new lane. Covered headers keep theirs too."""
    kept: dict[int, int] = {}
    for ours, theirs in _meetings(new, old):
        link = crossings(new)[ours].link_in(network)
        if (
            link
            and link.name in links
            and ours not in kept
            and old.marks[theirs] not in kept.values()
        ):
            for one, other in zip(_leaving(new, ours), _leaving(old, theirs), strict=False):
                here, there = _on_top(new, one, ours), _on_top(old, other, theirs)
                if here is not None and there is not None:
                    kept[here] = old.marks[there]
    return kept


def may_mingle(new: Lane, old: Lane) -> bool:
    shared = [(x, y) for x, y in _meetings(new, old) if new.marks[x] == old.marks[y]]
    theirs = [index for _, index in shared]
    return (
        new[1:4] == old[1:4]
        and theirs == sorted(set(theirs))
        and all(_looks(new, ours) == _looks(old, theirs) for ours, theirs in shared)
    )


def replaces_cleanly(new: Circuit, old: Circuit) -> bool:
    """A rule for a mark may be one for each ethertype. Both kinds at once would overlap."""
    ours, theirs = _matches_by_mark(new), _matches_by_mark(old)
    return all(ours[mark] == theirs[mark] for mark in ours.keys() & theirs.keys())


def _matches_by_mark(circuit: Circuit) -> dict[object, set[Match]]:
    found = defaultdict[object, set[Match]](set)
    for way in circuit.ways:
        rules, aside = compile_with_detours(*way, cookie=0)
        for dpid, entry in (*rules.transit, *aside):
            if isinstance(entry, Rule) and (match := entry.match).in_port:
                found[dpid, match.in_port, match.vlan, match.label].add(match)
    return found


def _meetings(new: Lane, old: Lane) -> Iterator[tuple[int, int]]:
    """The links that the lanes cross the same way. One of the two switches may be a new one."""
    before = crossings(old)
    for ours, one in enumerate(crossings(new)):
        for theirs, other in enumerate(before):
            if one[2:] == other[2:] and (
                one.sender == other.sender or one.receiver == other.receiver
            ):
                yield ours, theirs


def _looks(lane: Lane, link: int) -> object:
    """A hop with several tables names the later ones by the mark that it sends."""
    template = lane.templates[link]
    headers = template.rewrite.leaving + template.rewrite.arriving * bool(template.tables[1:])
    return headers_planned(lane, link + 1), [(x.form, x.stows_tags) for x in headers]


def _leaving(lane: Lane, link: int) -> tuple[Header, ...]:
    return lane.templates[link].rewrite.leaving


def _on_top(lane: Lane, header: Header, first: int) -> int | None:
    links = range(first, len(lane.hops) - 1)
    link = next((link for link in links if header in _leaving(lane, link)[:1]), None)
    return link if link is not None and lane.hops[link].move.wire else None
