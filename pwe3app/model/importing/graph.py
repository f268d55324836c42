"""A graph as its file has it, whatever the format."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pwe3app.model.limits import MAX_LINKS, MAX_SWITCHES
from pwe3app.model.parsing.tree import too_many

Attributes = Mapping[str, object]
"""By lower-case name."""


@dataclass(frozen=True, slots=True)
class Node:
    id: str | None
    attributes: Attributes
    line: int


@dataclass(frozen=True, slots=True)
class Edge:
    source: str | None
    target: str | None
    directed: bool
    attributes: Attributes
    line: int

    def as_drawn(self, *, at_source: bool, at_target: bool) -> "Edge":
        """yEd calls every edge directed. What its user sees, and means, is the arrowheads."""
        if at_source and not at_target:
            # Its ports would now be at the wrong ends, were it not for node1.
            attributes = {"node1": self.source, **self.attributes}
            return Edge(self.target, self.source, self.directed, attributes, self.line)
        return replace(self, directed=self.directed and at_source != at_target)


@dataclass(frozen=True, slots=True)
class Graph:
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)

    def add_node(self, node: Node) -> None:
        if len(self.nodes) == MAX_SWITCHES:
            raise too_many("switches", node.line)
        self.nodes.append(node)

    def add_edge(self, edge: Edge) -> None:
        if len(self.edges) == MAX_LINKS:
            raise too_many("links", edge.line)
        self.edges.append(edge)
