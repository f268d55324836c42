"""Turns a graph file into switches and links. docs/import.md describes the rules."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from pwe3app.model.importing import geography
from pwe3app.model.importing.attributes import AttributeReader, EdgeFacts, NodeFacts
from pwe3app.model.importing.catalogue import locate
from pwe3app.model.importing.gml import read_gml
from pwe3app.model.importing.graph import Edge, Graph, Node
from pwe3app.model.importing.graphml import declared_encoding, read_graphml
from pwe3app.model.importing.node_link import read_node_link
from pwe3app.model.limits import MAX_NAME_LENGTH
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Link, LinkEnd, Network, Position, Switch
from pwe3app.model.parsing.json_syntax import looks_like_json
from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.text import decode, read_bytes
from pwe3app.model.parsing.values import NOT_IN_NAMES, shown, tidy
from pwe3app.model.typed.names import UniqueNames, counted, link_name

_GML_GRAPH = re.compile(r"\bgraph\s*+[\[#]", re.IGNORECASE)
_ROOM_FOR_SUFFIX = 10


@dataclass(frozen=True, slots=True)
class Imported:
    network: Network
    """Switches and links alone: no functions, and only the dpids and ports of the file."""
    notes: list[str]
    """All that was renamed, dropped or could not be derived."""


def import_graph(
    source: str, domain_attribute: str | None = None, *, undirected: bool = False
) -> Imported:
    """Read a GraphML, GML or node-link file, or a topohub name. Raises InvalidNetwork."""
    with Problems(source) as problems:
        graph = _read_graph(read_bytes(locate(source)), problems)
        if not graph.nodes:
            raise Unreadable("the graph has no nodes")
        _check_ids(graph, problems)
        if domain_attribute is not None:
            _check_attribute(graph, domain_attribute.lower(), problems)
    return _Converter(graph, domain_attribute or "domain", undirected).convert()


def _read_graph(data: bytes, problems: Problems) -> Graph:
    text = decode(data, declared_encoding(data))
    if text.lstrip().startswith("<"):
        return read_graphml(text)
    if looks_like_json(text):
        return read_node_link(text, problems)
    if _GML_GRAPH.search(text):
        return read_gml(text)
    raise Unreadable("this is not GraphML, GML or node-link JSON")


def _check_ids(graph: Graph, problems: Problems) -> None:
    nodes: dict[str, Node] = {}
    for node in graph.nodes:
        if node.id is None:
            problems.add("a node needs one id", node.line)
        elif (first := nodes.setdefault(node.id, node)) is not node:
            message = f"duplicate node id {shown(node.id)}, repeated from line {first.line}"
            problems.add(message, node.line)
    for edge in graph.edges:
        for key, end in (("source", edge.source), ("target", edge.target)):
            if end is None:
                problems.add(f"an edge needs one {key}", edge.line)
            elif end not in nodes:
                problems.add(f"the edge's {key} {shown(end)} is not the id of a node", edge.line)


def _check_attribute(graph: Graph, attribute: str, problems: Problems) -> None:
    known = {key: None for node in graph.nodes for key in node.attributes}
    if attribute not in known:
        hint = problems.suggest(attribute, known)
        problems.add(f"no node has the attribute {shown(attribute)}{hint}", None)


class _Converter:
    def __init__(self, graph: Graph, domain_attribute: str, undirected: bool) -> None:
        self._graph = graph
        self._undirected = undirected
        self._attributes = AttributeReader(domain_attribute)
        self._notes: list[str] = []

    def convert(self) -> Imported:
        facts = [self._attributes.node(node) for node in self._graph.nodes]
        names = self._names(facts)
        on_earth = geography.geographic_positions(facts)
        positions = on_earth if any(on_earth) else geography.drawing_positions(facts)
        if not any(on_earth) and any(positions):
            self._notes.append(
                "the coordinates are not geographic, so they were scaled for drawing"
            )
        if missing := positions.count(None):
            self._notes.append(f"{counted(missing, 'switch', 'switches')} without coordinates")
        dpids = self._dpids(names, facts)
        switches = {
            name: Switch(name, dpid=dpid, domain=fact.domain, position=position)
            for name, fact, dpid, position in zip(names, facts, dpids, positions, strict=True)
        }
        links = self._links(dict(zip(names, on_earth, strict=True)))
        network = Network(dict(BUILT_IN_PROTOCOLS), switches, {}, links)
        return Imported(network, self._notes + self._attributes.notes())

    def _names(self, facts: Sequence[NodeFacts]) -> list[str]:
        """A label stays as it is for the first node that has it, if it can be a name at all."""
        nodes = self._graph.nodes
        labels = [
            (fact.label or "").strip() or node.id or ""
            for node, fact in zip(nodes, facts, strict=True)
        ]
        wanted = [_as_name(label) for label in labels]
        unclaimed, unique = set(wanted), UniqueNames(wanted)
        names = []
        for node, label, name in zip(nodes, labels, wanted, strict=True):
            names.append(name if name in unclaimed else unique.take(name))
            if names[-1] != tidy(label):
                why = "it cannot be a name" if name in unclaimed else "the label is repeated"
                self._notes.append(
                    f"renamed {shown(label)} (node {shown(node.id)}) to '{names[-1]}': {why}"
                )
            unclaimed.discard(name)
        return names

    def _dpids(self, names: Sequence[str], facts: Sequence[NodeFacts]) -> Iterator[int | None]:
        owners: dict[int | None, str] = {}
        for name, fact in zip(names, facts, strict=True):
            owner = owners.setdefault(fact.dpid, name)
            if fact.dpid is not None and owner != name:
                self._notes.append(f"renumbered '{name}': its dpid is also that of '{owner}'")
            yield fact.dpid if owner == name else None

    def _links(self, positions: Mapping[str, Position | None]) -> dict[str, Link]:
        unique = UniqueNames(positions)
        taken: set[LinkEnd] = set()
        links = {}
        without_delay = 0
        for edge, facts, ends in self._cables(list(positions)):
            source, target = ends[0].node, ends[1].node
            delay_ms = facts.delay_ms
            if delay_ms is None:
                delay_ms = _delay_ms(facts.kilometres, positions[source], positions[target])
            without_delay += delay_ms is None
            name = unique.take(link_name(source, target))
            links[name] = Link(
                name,
                (self._take(ends[0], edge, taken), self._take(ends[1], edge, taken)),
                oneway=edge.directed and not self._undirected,
                cost=1 if facts.cost is None else facts.cost,
                delay_ms=delay_ms or 0,
                capacity_mbps=facts.capacity_mbps,
                mtu=facts.mtu,
            )
        if without_delay:
            self._notes.append(f"{counted(without_delay, 'link')} of unknown length, with no delay")
        if oneway := sum(link.oneway for link in links.values()):
            self._notes.append(
                f"the graph is directed: {counted(oneway, 'one-way link')};"
                " --undirected makes them two-way"
            )
        return links

    def _cables(self, names: Sequence[str]) -> list[tuple[Edge, EdgeFacts, tuple[LinkEnd, ...]]]:
        """An edge and its opposite are one cable if they name the same ports, or if told so."""
        name_of = {node.id: name for node, name in zip(self._graph.nodes, names, strict=True)}
        cables: list[tuple[Edge, EdgeFacts, tuple[LinkEnd, ...]]] = []
        unpaired: dict[tuple[LinkEnd, ...], list[int]] = {}
        joined = 0
        for edge in self._graph.edges:
            source, target = name_of[edge.source], name_of[edge.target]
            if source == target:
                self._notes.append(f"dropped the self-loop at '{source}' on line {edge.line}")
                continue
            facts = self._attributes.edge(edge)
            ends = tuple(map(LinkEnd, (source, target), facts.ports))
            if edge.directed and (self._undirected or any(facts.ports)):
                if opposites := unpaired.get(ends[::-1]):
                    first = cables[index := opposites.pop()]
                    cables[index] = (replace(first[0], directed=False), *first[1:])
                    joined += 1
                    continue
                unpaired.setdefault(ends, []).append(len(cables))
            cables.append((edge, facts, ends))
        if joined:
            pairs = counted(joined, "pair")
            self._notes.append(f"joined {pairs} of opposite edges, with the values of the first")
        return cables

    def _take(self, end: LinkEnd, edge: Edge, taken: set[LinkEnd]) -> LinkEnd:
        if end.port is not None and end in taken:
            self._notes.append(f"renumbered '{end}' on line {edge.line}: an earlier link has it")
            return LinkEnd(end.node)
        taken.add(end)
        return end


def _as_name(label: str) -> str:
    name = tidy(NOT_IN_NAMES.sub(" ", label))[: MAX_NAME_LENGTH - _ROOM_FOR_SUFFIX]
    # The name 'a:1' would read as a port of 'a'.
    return re.sub(r":(?=\s*\d+$)", "_", name.strip()) or "unnamed"


def _delay_ms(kilometres: float | None, a: Position | None, b: Position | None) -> float | None:
    if kilometres is None and a is not None and b is not None:
        kilometres = geography.great_circle_km(a, b)
    return None if kilometres is None else geography.fibre_delay_ms(kilometres)
