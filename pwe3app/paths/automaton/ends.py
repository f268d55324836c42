"""Where the runs of a query start and finish, and with which stacks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pwe3app.model.functions import Stack
from pwe3app.model.network import Network
from pwe3app.paths.automaton.pushdown import Automaton
from pwe3app.paths.query import Query

Symbols = tuple[int, ...]
"""The automaton's stack, innermost first."""


class Configuration(NamedTuple):
    state: int
    stack: Symbols = ()


class Ends(NamedTuple):
    starts: Mapping[str, Configuration]
    """By client protocol."""
    finishes: Sequence[int]
    """The transitions with which a run may end."""
    ending: Symbols = ()
    """The stack that the last transition must leave."""
    sealed: Stack = ()
    """The innermost layers, which stay buried all the way. The searches never see them."""


def ends_of(network: Network, automaton: Automaton, query: Query) -> Ends:
    source, destination = query.source_stack, query.destination_stack
    if not source and not destination:
        entries = automaton.entries(query.source, query.protocol)
        starts = {client: Configuration(state) for client, state in entries.items()}
        return Ends(starts, automaton.exits(query.destination, query.protocol))
    first = _buried(network, query, source, query.opened_in, query.source)
    last = _buried(network, query, destination, query.closed_in, query.destination)
    # Nothing pushes or pops a layer that has no symbol, so it is as good as sealed.
    sealed = max(
        [query.sealed_layers]
        + [
            height
            for layers in (first, last)
            for height, layer in enumerate(layers, 1)
            if layer not in automaton.symbols
        ]
    )
    deepest = max(len(source), len(destination))
    if first[:sealed] != last[:sealed] or deepest > (query.max_depth or deepest):
        return Ends({}, [])
    stack, ending = (
        tuple(automaton.symbols[layer] for layer in layers[sealed:]) for layers in (first, last)
    )
    entries = automaton.entries(query.source, source[-1] if source else query.protocol)
    starts = {
        (query.protocol or source[0] if source else outermost): Configuration(state, stack)
        for outermost, state in entries.items()
    }
    gives = destination[-1] if destination else query.protocol
    finishes = automaton.exits(query.destination, gives, *ending[-1:])
    return Ends(starts, finishes, ending, source[:sealed])


def _buried(
    network: Network, query: Query, stack: Stack, domains: Sequence[str | None], switch: str
) -> list[tuple[str, str | None]]:
    """The protocols beneath the outermost, as ``Automaton.symbols`` knows them."""
    if not query.confine_tunnels:
        return [(protocol, None) for protocol in stack[:-1]]
    return [
        (protocol, domains[level] if domains else network.switches[switch].domain)
        if level >= query.sealed_layers
        else (protocol, None)
        for level, protocol in enumerate(stack[:-1])
    ]
