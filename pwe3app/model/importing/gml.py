"""GML. NetworkX's reader refuses the repeated labels and parallel links that real files have."""

import html
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from pwe3app.model.importing.graph import Edge, Graph, Node
from pwe3app.model.limits import MAX_NESTING, MAX_VALUES
from pwe3app.model.parsing.problems import Unreadable
from pwe3app.model.parsing.tree import too_deep, too_many_values
from pwe3app.model.parsing.values import shown

_TOKEN = re.compile(r'"[^"]*"?|#.*|[][\n]|[^][\s"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_BY_YED = re.compile(r'\s*creator\s+"yfiles"', re.IGNORECASE)
_ENTITY = re.compile(r"&#?\w{1,32};")


class _Pair(NamedTuple):
    key: str
    value: "str | list[_Pair]"
    line: int


def read_gml(text: str) -> Graph:
    graph = Graph()
    directed = False
    is_by_yed = _BY_YED.match(text) is not None
    for pair in _members_of_graph(text):
        if pair.key == "node":
            attributes = _attributes(pair)
            graph.add_node(Node(_take_id(attributes, "id"), attributes, pair.line))
        elif pair.key == "edge":
            attributes = _attributes(pair)
            source, target = _take_id(attributes, "source"), _take_id(attributes, "target")
            edge = Edge(source, target, True, attributes, pair.line)
            arrows = _arrows(pair, is_by_yed)
            graph.add_edge(edge.as_drawn(**arrows) if arrows else edge)
        elif pair.key == "directed":
            directed = pair.value == "1"
    if directed:
        return graph
    return Graph(graph.nodes, [replace(edge, directed=False) for edge in graph.edges])


def _arrows(edge: _Pair, is_by_yed: bool) -> dict[str, bool] | None:
    """The arrowheads, if the file draws its edges. yEd says nothing of a head that is not there."""
    graphics = (each.value for each in _members(edge) if each.key == "graphics")
    drawn = {key: value for each in graphics if isinstance(each, list) for key, value, _ in each}
    if not is_by_yed and "arrow" not in drawn:
        return None
    return {
        f"at_{end}": drawn.get("arrow") in (side, "both")
        or drawn.get(f"{end}arrow", "none") != "none"
        for end, side in (("source", "first"), ("target", "last"))
    }


def _members_of_graph(text: str) -> Iterator[_Pair]:
    """Each one as soon as it is complete, so that a limit stops the reading."""
    unclosed: list[_Pair] = []
    has_graph = False
    tokens = _tokens(text)
    for token, line in tokens:
        if token == "]" and unclosed:
            pair = unclosed.pop()
        else:
            pair = _pair(token, line, tokens)
            if pair.key == "graph" and not unclosed:
                if has_graph:
                    raise Unreadable("expected one graph, but a second starts here", line)
                has_graph = True
            if isinstance(pair.value, list):
                if len(unclosed) == MAX_NESTING:
                    raise too_deep(line)
                unclosed.append(pair)
                continue
        if len(unclosed) > 1:
            _members(unclosed[-1]).append(pair)
        elif unclosed and unclosed[0].key == "graph":
            yield pair
    if unclosed:
        key, _, line = unclosed[-1]
        raise Unreadable(f"invalid GML: the '[' of {shown(key)} is never closed", line)


def _pair(key: str, line: int, tokens: Iterator[tuple[str, int]]) -> _Pair:
    if not _KEY.fullmatch(key):
        raise Unreadable(f"invalid GML: expected a key, not {shown(key)}", line)
    value, _ = next(tokens, ("]", line))
    if value == "]":
        raise Unreadable(f"invalid GML: the key {shown(key)} has no value", line)
    return _Pair(key.lower(), [] if value == "[" else _text(value), line)


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for count, match in enumerate(_TOKEN.finditer(text)):
        if count > MAX_VALUES:
            raise too_many_values(line)
        token = match[0]
        if token[0] == '"' and token.count('"') == 1:
            raise Unreadable("invalid GML: a quote is never closed", line)
        if token[0] not in "#\n":
            yield token, line
        line += token.count("\n")


def _text(token: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))


def _members(pair: _Pair) -> list[_Pair]:
    if isinstance(pair.value, str):
        raise Unreadable(f"invalid GML: '{pair.key}' must be followed by '['", pair.line)
    return pair.value


def _attributes(element: _Pair) -> dict[str, object]:
    """A repeated key makes a list. The members of ``graphics`` count as the element's own."""
    found: dict[str, list[object]] = {}
    for key, value, _ in _members(element):
        if isinstance(value, str):
            found.setdefault(key, []).append(value)
        elif key == "graphics":
            found.update((each.key, [each.value]) for each in value if each.key in ("x", "y"))
    return {key: each[0] if len(each) == 1 else each for key, each in found.items()}


def _take_id(attributes: dict[str, object], key: str) -> str | None:
    value = attributes.pop(key, None)
    return value if isinstance(value, str) else None
