"""A document as mappings and lists that remember their lines.

Unquoted YAML stays text here. Only the reader of a field knows whether ``007`` or ``NO`` is a
name, a number or a truth value.
"""

from dataclasses import dataclass, field

from pwe3app.model.limits import MAX_NAME_LENGTH, MAX_NESTING, MAX_VALUES, SECTION_LIMITS
from pwe3app.model.parsing.problems import Problems, Unreadable

_CHARACTERS_PER_VALUE = 64
"""A long text counts as several values, or aliases could repeat it almost for free."""


class Plain(str):
    """Text that was written without quotes."""

    __slots__ = ()


class Table(dict[str, object]):
    __slots__ = ("lines",)

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}


class Items(list[object]):
    __slots__ = ("lines",)

    def __init__(self) -> None:
        self.lines: list[int] = []


def is_empty(value: object) -> bool:
    return value is None or (type(value) is Plain and value in ("", "~", "null", "Null", "NULL"))


def too_deep(line: int | None) -> Unreadable:
    return Unreadable(f"the nesting is deeper than the limit of {MAX_NESTING} levels", line)


def too_many(section: str, line: int | None) -> Unreadable:
    return Unreadable(f"more {section} than the limit of {SECTION_LIMITS[section]:,}", line)


def too_many_values(line: int | None) -> Unreadable:
    message = f"the file passes the limit of {MAX_VALUES:,} values, with any aliases expanded"
    return Unreadable(message, line)


@dataclass(slots=True)
class _Open:
    container: Table | Items
    line: int
    anchor: str | None
    values_before: int
    section: str | None = None
    """Set for a section with a limit, so that parsing can stop as soon as it is passed."""
    key: str | None = None
    key_line: int = 0
    merged: list[Table] = field(default_factory=list)


class TreeBuilder:
    """Builds the tree from a parser's events, within the limits."""

    def __init__(self, text: str, problems: Problems) -> None:
        if text.count(",") > MAX_VALUES:  # A value follows each, and counting them takes no time.
            raise too_many_values(None)
        self.documents = Items()
        self._problems = problems
        self._open = [_Open(self.documents, 1, None, 0)]
        self._anchors: dict[str, tuple[object, int]] = {}
        self._values = 0

    def start(self, container: Table | Items, line: int, anchor: str | None = None) -> None:
        if len(self._open) > MAX_NESTING:
            raise too_deep(line)
        key = self._open[-1].key
        section = key if len(self._open) == 2 and key in SECTION_LIMITS else None
        self._open.append(_Open(container, line, anchor, self._values, section))

    def end(self) -> None:
        done = self._open.pop()
        if isinstance(done.container, Table):
            for table in done.merged:
                for key, value in table.items():
                    done.container.setdefault(key, value)
                    done.container.lines.setdefault(key, table.lines[key])
        if done.anchor:
            self._anchors[done.anchor] = done.container, self._values - done.values_before + 1
        self._add(done.container, done.line, 1)

    def scalar(self, value: object, line: int, anchor: str | None = None) -> None:
        size = 1 + len(value) // _CHARACTERS_PER_VALUE if isinstance(value, str) else 1
        if anchor:
            self._anchors[anchor] = value, size
        self._add(value, line, size)

    def alias(self, anchor: str, line: int) -> None:
        if any(each.anchor == anchor for each in self._open):
            raise Unreadable(f"the alias *{anchor} is inside its own anchor", line)
        if anchor not in self._anchors:
            hint = self._problems.suggest(anchor, self._anchors)
            raise Unreadable(f"the alias *{anchor} has no anchor &{anchor} above it{hint}", line)
        value, size = self._anchors[anchor]
        self._add(value, line, size)

    def _add(self, value: object, line: int, size: int) -> None:
        self._values += size
        if self._values > MAX_VALUES:
            raise too_many_values(line)
        parent = self._open[-1]
        if parent.section and len(parent.container) >= SECTION_LIMITS[parent.section]:
            raise too_many(parent.section, line)
        if isinstance(parent.container, Items):
            parent.container.append(value)
            parent.container.lines.append(line)
        elif parent.key is not None:
            self._set(parent, parent.container, parent.key, value)
            parent.key = None
        elif isinstance(value, str):
            parent.key, parent.key_line = value, line
        else:
            raise Unreadable("a key must be a name, not a list or a mapping", line)

    def _set(self, parent: _Open, table: Table, key: str, value: object) -> None:
        if key == "<<" and type(key) is Plain:
            for each in value if isinstance(value, Items) else [value]:
                if isinstance(each, Table):
                    parent.merged.append(each)
                else:
                    self._problems.add("'<<' can merge only mappings", parent.key_line)
        elif key in table:
            message = (
                f"duplicate key {key[:MAX_NAME_LENGTH]!r}, repeated from line {table.lines[key]}"
            )
            self._problems.add(message, parent.key_line)
        else:
            table[key] = value
            table.lines[key] = parent.key_line
