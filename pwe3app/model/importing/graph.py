"""A graph as its file has it, whatever the format."""

from collections.abc import Mapping
from dataclasses import dataclass, field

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


@dataclass(frozen=True, slots=True)
class Graph:
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
