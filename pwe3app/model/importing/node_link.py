"""The node-link JSON of NetworkX, D3 and topohub."""

from collections.abc import Iterator

from pwe3app.model.importing.graph import Edge, Graph, Node
from pwe3app.model.parsing.json_syntax import parse_json
from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.tree import Items, Table
from pwe3app.model.parsing.values import shown


def read_node_link(text: str, problems: Problems) -> Graph:
    document = parse_json(text, problems)
    if not isinstance(document, Table) or "nodes" not in document:
        is_ours = isinstance(document, Table) and "switches" in document
        raise Unreadable(
            "this is already a network file, and needs no import"
            if is_ours
            else "this JSON is not a node-link graph: it has no list of 'nodes'",
            1,
        )
    edge_keys = [key for key in ("edges", "links") if key in document]
    if len(edge_keys) != 1:
        raise Unreadable("a node-link graph needs one list of either 'edges' or 'links'", 1)
    directed = document.get("directed") is True
    graph = Graph()
    for index, (attributes, line) in enumerate(_members(document, "nodes")):
        # Where nodes have no id, edges refer to them by their place in the list.
        graph.add_node(Node(_id(attributes.pop("id", index)), attributes, line))
    for attributes, line in _members(document, edge_keys[0]):
        source, target = _id(attributes.pop("source", None)), _id(attributes.pop("target", None))
        graph.add_edge(Edge(source, target, directed, attributes, line))
    return graph


def _members(document: Table, key: str) -> Iterator[tuple[dict[str, object], int]]:
    members = document[key]
    if not isinstance(members, Items):
        raise Unreadable(f"'{key}' must be a list, not {shown(members)}", document.lines[key])
    for member, line in zip(members, members.lines, strict=True):
        if not isinstance(member, Table):
            raise Unreadable(f"each of '{key}' must be a mapping, not {shown(member)}", line)
        yield {name.lower(): value for name, value in member.items() if value is not None}, line


def _id(value: object) -> str | None:
    """The nodes of a grid are tuples, and D3 saves an edge with its whole nodes inside."""
    if isinstance(value, list):
        return "-".join(str(_id(each)) for each in value)
    if isinstance(value, dict):
        return _id(value.get("id", value.get("index")))
    return None if value is None else str(value)
