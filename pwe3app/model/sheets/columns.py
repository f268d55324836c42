"""The columns of a sheet: one for each field of a service, and of what is nested in it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from pwe3app.model.service import ServiceSpec
from pwe3app.model.typed.units import measure_of


class Kind(Enum):
    TEXT = auto()
    """Free text or a name, in which a dash means a dash."""
    CHOICE = auto()
    TRUTH = auto()
    WHOLE = auto()
    WHOLES = auto()
    """A whole number, a set of them such as 100-199,300, or a word."""
    NUMBER = auto()
    LIST = auto()
    ENDS = auto()
    MAPPING = auto()


@dataclass(frozen=True, slots=True)
class Column:
    title: str
    path: tuple[str, ...]
    """The keys that lead to its value in a service."""
    kind: Kind
    unit: str | None = ""
    """The unit of a bare number, if the title names one. None if each cell must name its own."""


def _columns(schema: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[Column]:
    forms = [_SCHEMA["$defs"][f["$ref"].split("/")[-1]] if "$ref" in f else f for f in _or(schema)]
    if nested := next((form["properties"] for form in forms if "properties" in form), None):
        for key, member in nested.items():
            yield from _columns(member, (*path, key))
        return
    kinds = {
        "array": Kind.LIST,
        "object": Kind.MAPPING,
        "boolean": Kind.TRUTH,
        "number": Kind.NUMBER,
        "integer": Kind.WHOLE,
    }
    types = {form.get("type") for form in forms}
    text = Kind.CHOICE if any("enum" in form for form in forms) else Kind.TEXT
    kind = next((kind for name, kind in kinds.items() if name in types), text)
    if {"integer", "string"} <= types:
        kind = Kind.WHOLES
    title = "_".join(key for key in path if key != "at")
    kind = Kind.ENDS if title == "ends" else Kind.NUMBER if measure_of(title) else kind
    yield Column(title, path, kind)


def _or(schema: Mapping[str, Any]) -> list[Any]:
    alternatives = schema.get("anyOf") or schema.get("oneOf")
    return [form for each in alternatives for form in _or(each)] if alternatives else [schema]


_SCHEMA = ServiceSpec.model_json_schema()
NAME = Column("name", ("name",), Kind.TEXT)
COLUMNS = {each.title: each for each in (NAME, *_columns(_SCHEMA, ()))}
REQUIRED = ("name", "a", "z")


def required_among(titles: Collection[str], required: Sequence[str] = REQUIRED) -> list[str]:
    """Those that a header with these columns has. A list of ends does for a and z."""
    return [x for x in required if x in titles or (x in ("a", "z") and "ends" in titles)]


def tag_column(name: str) -> Column:
    return Column(f"tag:{name}", ("tags", name), Kind.TEXT)
