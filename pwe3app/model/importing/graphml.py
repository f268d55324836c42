"""GraphML, read as a stream so that each element keeps its line."""

import codecs
import re
from dataclasses import dataclass, field
from xml.parsers import expat

from pwe3app.model.importing.graph import Edge, Graph, Node
from pwe3app.model.limits import MAX_NESTING, MAX_VALUES
from pwe3app.model.parsing.problems import Unreadable
from pwe3app.model.parsing.text import line_at
from pwe3app.model.parsing.tree import too_deep, too_many_values

_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]{1,40})["']""")
_CODE_PAGE = re.compile(r"ascii|iso8859|cp\d|koi8|mac-|euc|shift_jis|gb|big5")


def declared_encoding(data: bytes) -> str:
    """The encoding that an XML declaration names, or else UTF-8."""
    declaration = _DECLARATION.match(data)
    name = declaration[1].decode() if declaration else "utf-8"
    try:
        codec = codecs.lookup(name).name
    except LookupError:
        codec = ""
    # A declaration that reads as ASCII cannot be in UTF-16, whatever it says.
    if codec.startswith("utf"):
        return "utf-8"
    if not _CODE_PAGE.match(codec):
        raise Unreadable(f"the encoding '{name}' is not supported; save the file as UTF-8", 1)
    return codec


def read_graphml(text: str) -> Graph:
    return _Reader(text).read()


@dataclass(slots=True)
class _Element:
    tag: str
    xml: dict[str, str]
    line: int
    text: list[str] = field(default_factory=list)
    data: dict[str, object] = field(default_factory=dict)
    arrows: dict[str, bool] | None = None


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text.lstrip()
        self._skipped_lines = line_at(text, len(text) - len(self._text)) - 1
        self._parser = expat.ParserCreate()
        self._open: list[_Element] = []
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, object]] = {"node": {}, "edge": {}}
        self._graph = Graph()
        self._top_graphs = 0
        self._values = 0

    def read(self) -> Graph:
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        self._parser.buffer_text = True
        try:
            self._parser.Parse(self._text, True)
        except expat.ExpatError as error:
            message = f"invalid XML at column {error.offset + 1}: {expat.ErrorString(error.code)}"
            raise Unreadable(message, error.lineno + self._skipped_lines) from None
        return self._graph

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _doctype(self, name: str, system: str | None, public: str | None, declares: bool) -> None:
        # Expat fetches nothing by itself, so entities can come only from here.
        if declares:
            raise Unreadable(
                "a DOCTYPE with declarations is refused: the limit on XML entity expansion is none",
                self._line,
            )

    def _start(self, name: str, xml: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self._open and tag != "graphml":
            raise Unreadable(f"this XML is not GraphML: it starts with <{tag[:40]}>", self._line)
        if len(self._open) >= MAX_NESTING:
            raise too_deep(self._line)
        if tag == "hyperedge":
            raise Unreadable("a <hyperedge> cannot become a link, which has two ends", self._line)
        if tag == "graph" and len(self._open) == 1:
            self._top_graphs += 1
            if self._top_graphs > 1:
                raise Unreadable("expected one <graph>, but a second starts here", self._line)
        defaults = self._defaults.get(tag, {})
        self._values += 1 + len(defaults)
        if self._values > MAX_VALUES:
            raise too_many_values(self._line)
        self._open.append(_Element(tag, xml, self._line, data=dict(defaults)))

    def _end(self, name: str) -> None:
        element = self._open.pop()
        if not self._open:
            return
        parent, xml, text = self._open[-1], element.xml, "".join(element.text).strip()
        match element.tag:
            case "key":
                self._declare_key(element)
            case "default":
                parent.data["default"] = text
            case "data" if text:
                key = xml.get("key", "")
                parent.data[self._key_names.get(key, key.lower())] = text
            case "NodeLabel" | "EdgeLabel" if text:
                self._drawn_by_yed({"label": text})
            case "Geometry":
                self._drawn_by_yed({key: xml[key] for key in ("x", "y") if key in xml})
            case "Arrows" if owner := self._owner():
                ends = ("source", "target")
                owner.arrows = {f"at_{end}": xml.get(end, "none") != "none" for end in ends}
            case "node":
                self._graph.add_node(Node(xml.get("id"), element.data, element.line))
            case "edge":
                by_default = parent.xml.get("edgedefault") == "directed"
                directed = xml["directed"] in ("true", "1") if "directed" in xml else by_default
                source, target = xml.get("source"), xml.get("target")
                edge = Edge(source, target, directed, element.data, element.line)
                self._graph.add_edge(edge.as_drawn(**element.arrows) if element.arrows else edge)

    def _declare_key(self, element: _Element) -> None:
        key = element.xml.get("id", "")
        self._key_names[key] = name = element.xml.get("attr.name", key).lower()
        for tag, defaults in self._defaults.items():
            if element.data.get("default") and element.xml.get("for", "all") in (tag, "all"):
                defaults[name] = element.data["default"]

    def _drawn_by_yed(self, data: dict[str, str]) -> None:
        if owner := self._owner():
            for key, value in data.items():
                owner.data.setdefault(key, value)

    def _owner(self) -> _Element | None:
        return next((each for each in reversed(self._open) if each.tag in ("node", "edge")), None)
