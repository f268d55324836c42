"""GML. NetworkX's reader refuses the repeated labels and parallel links that real files have."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from pwe3app.model.importing.graph import Edge, Graph, Node
from pwe3app.model.limits import MAX_NESTING, MAX_VALUES
from pwe3app.model.reading.problems import Unreadable
from pwe3app.model.reading.tree import too_deep, too_many_values
from pwe3app.model.reading.values import shown

_TOKEN = re.compile(r'"[^"]*"?|#.*|[][\n]|[^][\s"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,32};")


class _Pair(NamedTuple):
    key: str
    value: "str | list[_Pair]"
    line: int


def read_gml(text: str) -> Graph:
    graphs = [pair for pair in _parse(text) if pair.key == "graph"]
    if len(graphs) != 1:
        line = graphs[1].line if graphs else 1
        raise Unreadable(f"expected one 'graph [ ... ]', but found {len(graphs)}", line)
    pairs = _members(graphs[0])
    directed = any(pair.key == "directed" and pair.value == "1" for pair in pairs)
    graph = Graph()
    for pair in pairs:
        if pair.key == "node":
            attributes = _attributes(_members(pair))
            graph.nodes.append(Node(_take_id(attributes, "id"), attributes, pair.line))
        elif pair.key == "edge":
            attributes = _attributes(_members(pair))
            source, target = _take_id(attributes, "source"), _take_id(attributes, "target")
            graph.edges.append(Edge(source, target, directed, attributes, pair.line))
    return graph


def _parse(text: str) -> list[_Pair]:
    members: list[_Pair] = []
    stack = [_Pair("", members, 1)]
    key, key_line = None, 1
    for count, (token, line) in enumerate(_tokens(text)):
        if count > MAX_VALUES:
            raise too_many_values(line)
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
            members = _members(stack[-1])
        elif key is None:
            if not _KEY.fullmatch(token):
                raise Unreadable(f"invalid GML: expected a key, not {shown(token)}", line)
            key, key_line = token.lower(), line
        elif token == "]":
            break
        else:
            members.append(pair := _Pair(key, [] if token == "[" else _text(token), key_line))
            key = None
            if isinstance(pair.value, list):
                if len(stack) > MAX_NESTING:
                    raise too_deep(line)
                stack.append(pair)
                members = pair.value
    if key is not None:
        raise Unreadable(f"invalid GML: the key {shown(key)} has no value", key_line)
    if len(stack) > 1:
        unclosed = stack[-1]
        raise Unreadable(f"invalid GML: '{unclosed.key} [' is never closed", unclosed.line)
    return members


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for match in _TOKEN.finditer(text):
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


def _attributes(pairs: list[_Pair]) -> dict[str, object]:
    """A repeated key makes a list. The members of ``graphics`` count as the element's own."""
    found: dict[str, list[object]] = {}
    for key, value, _ in pairs:
        if isinstance(value, str):
            found.setdefault(key, []).append(value)
        elif key == "graphics":
            found.update((each.key, [each.value]) for each in value if each.key in ("x", "y"))
    return {key: each[0] if len(each) == 1 else each for key, each in found.items()}


def _take_id(attributes: dict[str, object], key: str) -> str | None:
    value = attributes.pop(key, None)
    return value if isinstance(value, str) else None
