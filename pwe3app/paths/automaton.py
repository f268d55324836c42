"""A network as a pushdown automaton, numbered for the searches and kept with the network.

A state is a node and the outermost protocol of the packet that it holds. The automaton's stack
holds the protocols buried beneath that one. A transition is one function of the node followed by
one of its links, so ``encap`` pushes, ``decap`` pops, and the rest leave the stack alone.

Nothing here depends on a query, and nothing changes once it is built.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import lcm
from typing import NamedTuple
from weakref import WeakKeyDictionary

from pwe3app.model.framing import label_limit
from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Link, Network, Profile
from pwe3app.paths.query import Arc, Objective
from pwe3app.paths.work import Work

OUTSIDE = -1
"""The target of a transition that hands the packet to a host, or out of the last switch."""

TIE_BITS = 64
"""A weight is one int: the objective, and in its low bits the figure that breaks ties."""


class Transition(NamedTuple):
    source: int
    target: int
    symbol: int
    """Positive to push this stack symbol, negative to pop it, zero for neither."""
    node: str
    function: Function | None
    """None where a host sends."""
    gives: str
    link: Link | None
    """None where the path ends at this switch."""

    @property
    def adapts(self) -> bool:
        return self.function is not None and self.function.kind is not Kind.PASS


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
    states: dict[tuple[str, str], int]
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
    at_node: dict[str, list[int]] = field(default_factory=dict)
    on_arc: dict[Arc, list[int]] = field(default_factory=dict)
    buried: list[str] = field(default_factory=lambda: [""])
    """The protocol that each stack symbol stands for. There is no symbol zero."""
    _weights: dict[Objective, Weights] = field(default_factory=dict)

    def entries(self, node: str, protocol: str | None) -> dict[str, int]:
        """The states in which a path from this node may start, by client protocol."""
        states = self.states_at[node]
        if protocol is None:
            return states
        return {protocol: states[protocol]} if protocol in states else {}

    def exits(self, node: str, protocol: str | None) -> list[int]:
        """The transitions with which a path to this node may end."""
        arrivals = self.arrivals.get(node, [])
        if protocol is None:
            return arrivals
        return [number for number in arrivals if self.transitions[number].gives == protocol]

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
    variants = _automata.setdefault(network, {})
    if (reversible, confined) not in variants:
        variants[reversible, confined] = _build(network, work, reversible, confined)
    return variants[reversible, confined]


def _build(network: Network, work: Work, reversible: bool, confined: bool) -> Automaton:
    automaton = _without_transitions(network, work)
    symbols: dict[tuple[str, str | None], int] = {}
    arrivals, at_node, on_arc = defaultdict(list), defaultdict(list), defaultdict(list)
    for node, states in automaton.states_at.items():
        domain = network.switches[node].domain if confined and node in network.switches else None
        exits = [
            (link, link.end_opposite(node).node)
            for link in network.links_at[node]
            if not link.oneway or (link.ends[0].node == node and not reversible)
        ]
        for function, takes, gives in _abilities(network, node, reversible):
            source, symbol = states[takes], 0
            if function and function.kind is Kind.ENCAP:
                symbol = symbols.setdefault((takes, domain), len(symbols) + 1)
            elif function and function.kind is Kind.DECAP:
                symbol = -symbols.setdefault((gives, domain), len(symbols) + 1)
            for link, peer in [*exits, (None, node)] if function else exits:
                target = automaton.states_at[peer].get(gives) if link else OUTSIDE
                if target is None or (link and not _carries(link, gives)):
                    continue
                if peer in network.hosts:
                    target = OUTSIDE
                number = len(automaton.transitions)
                automaton.transitions.append(
                    Transition(source, target, symbol, node, function, gives, link)
                )
                at_node[node].append(number)
                if link:
                    on_arc[link.name, node].append(number)
                if target != OUTSIDE:
                    automaton.forward[source].append((target, symbol, number))
                    automaton.backward[target].append((source, -symbol, number))
                elif symbol <= 0:
                    arrivals[peer].append(number)
            work.spend(3 * len(exits) + 3)
    automaton.buried += [protocol for protocol, _ in symbols]
    automaton.arrivals, automaton.at_node = dict(arrivals), dict(at_node)
    automaton.on_arc = dict(on_arc)
    return automaton


def _without_transitions(network: Network, work: Work) -> Automaton:
    states: dict[tuple[str, str], int] = {}
    states_at = {}
    for node in (*network.switches, *network.hosts):
        states_at[node] = {
            takes: states.setdefault((node, takes), len(states))
            for _, takes, _ in _abilities(network, node, reversible=False)
        }
        work.spend(3 + len(states_at[node]))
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
        forward=[[] for _ in states],
        backward=[[] for _ in states],
    )


def _abilities(
    network: Network, node: str, reversible: bool
) -> Iterator[tuple[Function | None, str, str]]:
    """What the node can do, each with the protocol that it takes and the one that it gives."""
    if node in network.hosts:
        for protocol in dict.fromkeys(network.hosts[node].protocols):
            yield None, protocol, protocol
        return
    functions = dict.fromkeys(network.switches[node].functions)
    for function in functions:
        if not reversible or function.inverse() in functions:
            yield function, function.takes, function.gives


def _carries(link: Link, protocol: str) -> bool:
    return link.protocols is None or protocol in link.protocols


def _weigh(automaton: Automaton, objective: Objective, work: Work) -> Weights:
    first, scale = 1 << TIE_BITS, 1
    if objective in ("hops", "adaptations"):
        hop, adaptation = (first, 1) if objective == "hops" else (1, first)
        of_link = dict.fromkeys(automaton.links, hop)
    else:
        written = {}
        for link in automaton.links.values():
            written[link.name] = Fraction(str(link.cost if objective == "cost" else link.delay_ms))
            work.spend(5)
        scale, adaptation = lcm(*{value.denominator for value in written.values()}), 0
        of_link = {
            name: value.numerator * (scale // value.denominator) * first + 1
            for name, value in written.items()
        }
    weights = []
    for transition in automaton.transitions:
        weight = of_link[transition.link.name] if transition.link else 0
        weights.append(weight + adaptation if transition.adapts else weight)
        work.spend(1)
    return Weights(weights, of_link, adaptation, scale, min(of_link.values(), default=0))
