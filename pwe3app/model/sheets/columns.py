"""The columns of a sheet: one for each field of a service, and of what is nested in it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from pwe3app.model.limits import MAX_NAME_LENGTH
from pwe3app.model.parsing.values import BadValue, shown, tidy
from pwe3app.model.service import ServiceSpec
from pwe3app.model.typed.units import measure_of

_TAG_TITLE = re.compile(r"tags? *[:.] *(.+)", re.IGNORECASE | re.DOTALL)
_TITLE_AND_UNIT = re.compile(r"(.+?)(?: ?[(\[](?:in )?(.+)[)\]]|[ _](?:in[ _])?([^ _]+))")
_WORDS_OF_THEIR_OWN = {
    "project",
    "plan",
    "lan",
    "wan",
    "wlan",
    "vxlan",
    "tag",
    "game",
    "same",
    "mean",
}
"""These are one letter from a field, and no slip."""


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
    yield Column("_".join(key for key in path if key != "at"), path, kind)


def _or(schema: Mapping[str, Any]) -> list[Any]:
    alternatives = schema.get("anyOf") or schema.get("oneOf")
    return [form for each in alternatives for form in _or(each)] if alternatives else [schema]


_SCHEMA = ServiceSpec.model_json_schema()
NAME = Column("name", ("name",), Kind.TEXT)
COLUMNS = {each.title: each for each in (NAME, *_columns(_SCHEMA, ()))}
REQUIRED = ("name", "a", "z")
_FOR_BOTH_ENDS = {
    title.removeprefix("a_"): (column, COLUMNS[f"z{title[1:]}"])
    for title, column in COLUMNS.items()
    if title.startswith("a_") and len(column.path) == 2
}
_WITHOUT_UNIT = {title.rpartition("_")[0]: title for title in COLUMNS if measure_of(title)}
_TITLES = (*COLUMNS, *_FOR_BOTH_ENDS, *_WITHOUT_UNIT)


def tag_column(name: str) -> Column:
    return Column(f"tag:{name}", ("tags", name), Kind.TEXT)


def known_columns(title: str) -> tuple[Column, ...]:
    """What a title stands for, if anything: ``vlan`` is both ``a_vlan`` and ``z_vlan``."""
    if len(title) > MAX_NAME_LENGTH:
        return ()
    if tag := _TAG_TITLE.fullmatch(title):
        return (tag_column(tag[1]),)
    key = _key(title)
    if key in COLUMNS:
        return (COLUMNS[key],)
    if key in _WITHOUT_UNIT:
        return (replace(COLUMNS[_WITHOUT_UNIT[key]], unit=None),)
    parts = _TITLE_AND_UNIT.fullmatch(" ".join(title.split()))
    if parts and (field := _WITHOUT_UNIT.get(_key(parts[1]))):
        measure, unit = measure_of(field), parts[2] or parts[3]
        if measure and measure.has(unit):
            return (replace(COLUMNS[field], unit=unit),)
    return _FOR_BOTH_ENDS.get(key, ())


def unknown_column(title: str) -> Column:
    """A tag, unless the title looks like a field gone wrong. Then raises BadValue."""
    key = _key(title)
    if key not in _WORDS_OF_THEIR_OWN:
        for known in sorted(_TITLES, key=lambda known: _slips(key, known)):
            if _resembles(key, known):
                raise BadValue(
                    f"unknown column {shown(title)}; did you mean"
                    f" '{_WITHOUT_UNIT.get(known, known)}'?"
                    f" To keep it as a tag, call it {shown(f'tag:{title}')}"
                )
    return tag_column(" ".join(title.split()))


def _key(title: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", tidy(title[:MAX_NAME_LENGTH]).casefold()))


def _resembles(key: str, known: str) -> bool:
    if sorted(key.replace("_", "")) == sorted(known.replace("_", "")):
        return True  # The same letters: vlan_a, mut, corouted.
    if len(known) < 4:
        return key in (f"{known}_end", f"end_{known}", f"{known}_size", f"{known}_bytes")
    is_cut_short = len(key) >= 4 and len(known) > 7 and known.startswith(key)
    is_inflected = key.startswith(known) and key[len(known) :] in ("ed", "ion", "_id", "_ids")
    has_odd_unit = known in _WITHOUT_UNIT and _slips(key.rpartition("_")[0], known) <= 1
    is_mistyped = _slips(key, known) <= (2 if len(known) > 7 else 1)
    return is_cut_short or is_inflected or has_odd_unit or is_mistyped


def _slips(typed: str, meant: str) -> int:
    """How many letters were added, left out or changed, counting up to 3."""
    if abs(len(typed) - len(meant)) > 2:
        return 3
    row = list(range(len(meant) + 1))
    for count, letter in enumerate(typed, 1):
        above, row = row, [count]
        for index, wanted in enumerate(meant):
            row.append(min(row[-1] + 1, above[index + 1] + 1, above[index] + (letter != wanted)))
    return min(row[-1], 3)
