"""A network as a pushdown automaton, numbered for the searches and kept with the network.

A state is a node and the outermost protocol of the packet that it holds. The automaton's stack
holds the protocols buried beneath that one. A transition is one function of the node followed by
one of its links, so ``encap`` pushes, ``decap`` pops, and the rest leave the stack alone.
The border of a foreign domain has no functions, but states and transitions for its ``offers``.

Nothing here depends on a query, and nothing changes once it is built.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import lcm
from operator import attrgetter
from typing import NamedTuple
from weakref import WeakKeyDictionary

from pwe3app.model.framing import label_limit
from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Link, Network, Profile
from pwe3app.model.summary import Offer
from pwe3app.paths.automaton.offers import Passage, Passages
from pwe3app.paths.errors import InvalidQuery
from pwe3app.paths.query import Arc, Objective
from pwe3app.paths.work import Work

OUTSIDE = -1
"""The target of a transition that hands the packet to a host, or out of the last switch."""

TIE_BITS = 64
"""A weight is one int: the objective, and in its low bits the figure that breaks ties."""

MAX_TRANSITIONS = 5_000_000
"""Counted as each function of a switch with each of its links. One takes about 400 bytes."""

_CHUNK = 2000


class Transition(NamedTuple):
    source: int
    target: int
    symbol: int
    """Positive to push this stack symbol, negative to pop it, zero for neither."""
    node: str
    function: Function | None
    """None where a host sends, and in a foreign domain."""
    gives: str
    link: Link | None
    """None where the path ends at this switch, and inside a foreign domain."""
    offer: Offer | None = None


Move = tuple[int, int, int]
"""What the inner loops need of a transition: the next state, the symbol, and its number."""


class Weights(NamedTuple):
    """One objective in whole numbers, so that sums are exact and ties are real."""

    of_transition: Sequence[int]
    of_link: dict[str, int]
    of_adaptation: int
    scale: int
    """What makes every link's cost or delay whole."""
    lightest: int
    """No transition between two states weighs less."""


class Extremes(NamedTuple):
    """The tightest and loosest limits anywhere, by which a search knows when none can matter."""

    labels: tuple[int, int]
    mtu: tuple[int, int] | None
    standard_actions_only: bool


@dataclass(eq=False)
class Automaton:
    states: list[tuple[str, str]]
    states_at: dict[str, dict[str, int]]
    extremes: Extremes
    links: Mapping[str, Link]
    capacities: list[tuple[Arc, float]]
    multihomed: frozenset[str]
    """The hosts with several links."""
    transitions: list[Transition] = field(default_factory=list)
    forward: list[list[Move]] = field(default_factory=list)
    backward: list[list[Move]] = field(default_factory=list)
    """The automaton run from its end: moves lead to sources, and pushes and pops swap."""
    arrivals: dict[str, list[int]] = field(default_factory=dict)
    """The transitions that end a path at each node. ``forward`` and ``backward`` omit them."""
    at_node: dict[str, range] = field(default_factory=dict)
    on_arc: dict[Arc, list[int]] = field(default_factory=dict)
    buried: list[str] = field(default_factory=lambda: [""])
    """The protocol that each stack symbol stands for. There is no symbol zero."""
    symbols: dict[tuple[str, str | None], int] = field(default_factory=dict)
    """By protocol and, where tunnels are confined, the domain that buries it."""
    _weights: dict[Objective, Weights] = field(default_factory=dict, init=False)

    def entries(self, node: str, protocol: str | None) -> dict[str, int]:
        """The states in which a path from this node may start, by client protocol."""
        states = self.states_at[node]
        if protocol is None:
            return states
        return {protocol: states[protocol]} if protocol in states else {}

    def exits(self, node: str, protocol: str | None, topmost: int = 0) -> list[int]:
        """The transitions that may end a path at this node, with this symbol left on the stack."""
        return [
            number
            for number in self.arrivals.get(node, ())
            if protocol in (None, (last := self.transitions[number]).gives)
            and (last.symbol <= 0 or last.symbol == topmost)
        ]

    def weights(self, objective: Objective, work: Work) -> Weights:
        if objective not in self._weights:
            self._weights[objective] = _weigh(self, objective, work)
        return self._weights[objective]


_automata: WeakKeyDictionary[Network, dict[tuple[bool, bool], Automaton]] = WeakKeyDictionary()


def automaton_of(
    network: Network, work: Work, *, reversible: bool = False, confined: bool = False
) -> Automaton:
    """The network's automaton, built on first use.

    ``reversible`` keeps only what can be undone on the way back. ``confined`` marks each stack
    symbol with the domain that pushed it, so that only the same domain can pop it.
    """
    variants = _automata.get(network) or _automata.setdefault(network, {})
    if (reversible, confined) not in variants:
        variants[reversible, confined] = _build(network, work, reversible, confined)
    return variants[reversible, confined]


def _build(network: Network, work: Work, reversible: bool, confined: bool) -> Automaton:
    _check_size(network, work)
    automaton = _without_transitions(network, work)
    passages = Passages(network.summaries.values(), automaton.states, automaton.states_at)
    automaton.forward += ([] for _ in automaton.states)
    automaton.backward += ([] for _ in automaton.states)
    transitions, backward = automaton.transitions, automaton.backward
    symbols = automaton.symbols
    for node, states in automaton.states_at.items():
        domain = network.switches[node].domain if confined and node in network.switches else None
        exits, first = _exits(network, automaton, node, reversible), len(transitions)
        abilities = _abilities(network, node, reversible)
        if node in network.foreign:
            for passage in passages.at[node]:
                _add_passage(automaton, node, passage, domain)
                work.spend(3)
            states = passages.leaving[node]
            abilities = ((None, protocol, protocol) for protocol in states)
        for function, takes, gives in abilities:
            source, symbol = states[takes], 0
            if function and function.kind is Kind.ENCAP:
                symbol = symbols.setdefault((takes, domain), len(symbols) + 1)
            elif function and function.kind is Kind.DECAP:
                symbol = -symbols.setdefault((gives, domain), len(symbols) + 1)
            for link, peer, targets, on_arc in exits:
                target, number = targets.get(gives), len(transitions)
                if target is None:
                    continue
                transitions.append(Transition(source, target, symbol, node, function, gives, link))
                on_arc.append(number)
                if target != OUTSIDE:
                    automaton.forward[source].append((target, symbol, number))
                    backward[target].append((source, -symbol, number))
                elif symbol <= 0 or link is None:
                    automaton.arrivals.setdefault(peer, []).append(number)
            work.spend(1 + len(exits))
        automaton.at_node[node] = range(first, len(transitions))
        for link, _, _, on_arc in exits:
            if link and on_arc:
                automaton.on_arc[link.name, node] = on_arc
    automaton.buried += [protocol for protocol, _ in symbols]
    return automaton


def _add_passage(automaton: Automaton, node: str, passage: Passage, domain: str | None) -> None:
    (source, target, symbol, offer), symbols = passage, automaton.symbols
    takes, gives = automaton.states[source][1], automaton.states[target][1]
    if symbol:
        symbol *= symbols.setdefault((takes if symbol > 0 else gives, domain), len(symbols) + 1)
    automaton.forward[source].append((target, symbol, len(automaton.transitions)))
    automaton.backward[target].append((source, -symbol, len(automaton.transitions)))
    automaton.transitions.append(Transition(source, target, symbol, node, None, gives, None, offer))


def _check_size(network: Network, work: Work) -> None:
    size = 0
    for name, switch in network.switches.items():
        size += len(switch.functions) * len(network.links_at[name])
        work.spend(1)
    if size > MAX_TRANSITIONS:
        raise InvalidQuery(
            f"this network is too large to search: its switches have {size:,} pairs of a function "
            f"and a link, and the limit is {MAX_TRANSITIONS:,}"
        )


def _exits(
    network: Network, automaton: Automaton, node: str, reversible: bool
) -> list[tuple[Link | None, str, Mapping[str, int], list[int]]]:
    """Each way to leave the node: the link, who receives, and the target for each protocol.

    The last item is an empty list, for the transitions that will leave this way.
    """
    exits: list[tuple[Link | None, str, Mapping[str, int], list[int]]] = []
    for link in network.links_at[node]:
        peer = link.end_opposite(node).node
        if link.oneway and (reversible or link.ends[0].node != node):
            continue
        targets = automaton.states_at[peer]
        if peer in network.hosts:
            targets = dict.fromkeys(targets, OUTSIDE)
        if link.protocols is not None:
            targets = {name: state for name, state in targets.items() if name in link.protocols}
        exits.append((link, peer, targets, []))
    if node in network.foreign:
        exits.append((None, node, dict.fromkeys(network.foreign[node].wires, OUTSIDE), []))
    elif node in network.switches:
        gives = {function.gives: OUTSIDE for function in network.switches[node].functions}
        exits.append((None, node, gives, []))
    return exits


def _without_transitions(network: Network, work: Work) -> Automaton:
    states: list[tuple[str, str]] = []
    states_at: dict[str, dict[str, int]] = {}
    for node, switch in network.switches.items():
        states_at[node] = {function.takes: 0 for function in switch.functions}
        work.spend(1)
    for node, host in network.hosts.items():
        states_at[node] = dict.fromkeys(host.protocols, 0)
    for node, taken in states_at.items():
        for protocol in taken:
            taken[protocol] = len(states)
            states.append((node, protocol))
        work.spend(1)
    links = network.links.values()
    labels = {label_limit(switch) for switch in network.switches.values()} or {0}
    mtus = {link.mtu for link in links if link.mtu is not None}
    return Automaton(
        states=states,
        states_at=states_at,
        extremes=Extremes(
            (min(labels), max(labels)),
            (min(mtus), max(mtus)) if mtus else None,
            any(switch.profile is not Profile.OVS for switch in network.switches.values()),
        ),
        links=network.links,
        capacities=[
            ((link.name, end.node), link.capacity_mbps)
            for link in links
            if link.capacity_mbps is not None
            for end in link.ends
        ],
        multihomed=frozenset(host for host in network.hosts if len(network.links_at[host]) > 1),
    )


def _abilities(
    network: Network, node: str, reversible: bool
) -> Iterator[tuple[Function | None, str, str]]:
    """What the node can do, each with the protocol that it takes and the one that it gives."""
    if node in network.hosts:
        for protocol in dict.fromkeys(network.hosts[node].protocols):
            yield None, protocol, protocol
        return
    functions = network.switches[node].functions
    undone = {function.inverse() for function in functions} if reversible else ()
    for function in functions:
        if not reversible or function in undone:
            yield function, function.takes, function.gives


def _weigh(automaton: Automaton, objective: Objective, work: Work) -> Weights:
    first, scale, passive = 1 << TIE_BITS, 1, Kind.PASS
    offers = [(n, each.offer) for n, each in enumerate(automaton.transitions) if each.offer]
    if objective in ("hops", "adaptations"):
        hop, adaptation = (first, 1) if objective == "hops" else (1, first)
        of_link = {name: hop * (len(x.legs) or 1) for name, x in automaton.links.items()}
        of_offer = [offer.hops * hop + offer.adaptations * adaptation for _, offer in offers]
    else:
        figure = attrgetter("cost" if objective == "cost" else "delay_ms")
        written = {}
        for value in {*map(figure, automaton.links.values()), *(figure(o) for _, o in offers)}:
            written[value] = Fraction(str(value))
            work.spend(5)
        scale, adaptation = lcm(*{value.denominator for value in written.values()}), 0
        whole = {key: x.numerator * (scale // x.denominator) * first for key, x in written.items()}
        of_link = {
            name: whole[figure(x)] + (len(x.legs) or 1) for name, x in automaton.links.items()
        }
        of_offer = [whole[figure(offer)] + offer.hops for _, offer in offers]
    weights: list[int] = []
    for start in range(0, len(automaton.transitions), _CHUNK):
        weights += [
            (of_link[link.name] if link else 0)
            + (adaptation if function and function.kind is not passive else 0)
            for _, _, _, _, function, _, link, _ in automaton.transitions[start : start + _CHUNK]
        ]
        work.spend(min(_CHUNK, len(automaton.transitions)) // 4)
    for (number, _), weight in zip(offers, of_offer, strict=True):
        weights[number] = weight
    lightest = 0 if offers else min(of_link.values(), default=0)
    return Weights(weights, of_link, adaptation, scale, lightest)
