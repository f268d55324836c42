"""Finds a way to a hand-off among switches that can only wrap a frame if they stow its tags.

They may open any pseudowire but the one that is handed off, since the other operator would not put
the tags back. Barring their functions would rule out too much. So the search runs in a copy of the
network, where the labels that they add are *primed* protocols. Every switch and link takes those
like the originals, and only the hand-off does not.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Link, Network, Switch, Wire
from pwe3app.paths.engine import find_path
from pwe3app.paths.path import Path, Step
from pwe3app.paths.query import Pause, Query

_PRIME = " primed"
"""The name of a protocol in a file is one word, so none ends in this."""


class Stowing(NamedTuple):
    """The pseudowires that must be closed before the hand-off."""

    opened_by: frozenset[str] = frozenset()
    at_the_source: bool = False


def find_unstowed(network: Network, query: Query, stowing: Stowing, pause: Pause) -> Path:
    """The best path that hands off none of them. Raises PathError."""
    if not any(stowing):
        return find_path(network, query, pause=pause)
    primed, stack = _primed(network, stowing.opened_by), query.source_stack
    if stowing.at_the_source:
        stack = (stack[0], stack[1] + _PRIME, *stack[2:])
    barred = frozenset(
        (switch, each)
        for switch, function in query.barred
        for each in primed.switches[switch].functions
        if _plain(each) == function
    )
    path = find_path(primed, replace(query, source_stack=stack, barred=barred), pause=pause)
    steps = tuple(_plain_step(step, network) for step in path.steps)
    return replace(path, steps=steps, wires=network.protocols)


@lru_cache(maxsize=4)
def _primed(network: Network, stowers: frozenset[str]) -> Network:
    wires = network.protocols
    forms = {x: (x, x + _PRIME) if wires[x] is Wire.MPLS else (x,) for x in wires}

    def variants(function: Function, stows: bool) -> list[Function]:
        kind, takes, gives = function.kind, forms[function.takes], forms[function.gives]
        if kind is Kind.DECAP:
            pairs = list(product(takes, gives))
        elif kind is not Kind.ENCAP and len(takes) == len(gives):  # The header stays what it is.
            pairs = list(zip(takes, gives, strict=True))
        else:
            pairs = [(each, gives[-1] if stows else gives[0]) for each in takes]
        return [Function(kind, *pair) for pair in pairs]

    def switch_of(switch: Switch) -> Switch:
        stows = switch.name in stowers
        return replace(
            switch, functions=tuple(x for each in switch.functions for x in variants(each, stows))
        )

    def link_of(link: Link) -> Link:
        carried = link.protocols and frozenset(x for each in link.protocols for x in forms[each])
        return replace(link, protocols=carried)

    return replace(
        network,
        protocols={form: wires[name] for name in wires for form in forms[name]},
        switches={name: switch_of(each) for name, each in network.switches.items()},
        links={name: link_of(each) for name, each in network.links.items()},
    )


def _plain(function: Function) -> Function:
    return Function(
        function.kind, function.takes.removesuffix(_PRIME), function.gives.removesuffix(_PRIME)
    )


def _plain_step(step: Step, network: Network) -> Step:
    return replace(
        step,
        function=step.function and _plain(step.function),
        stack=tuple(each.removesuffix(_PRIME) for each in step.stack),
        link=step.link and network.link_named(step.link.name),
    )
