"""One mapping of the file, read key by key. A bad value is reported, and reading goes on."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeVar

from pwe3app.model.parsing.problems import Problems
from pwe3app.model.parsing.tree import Items, Plain, Table, is_empty
from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.typed.names import has_curly_quotes

T = TypeVar("T")
Default = TypeVar("Default")


class Entry:
    __slots__ = ("_is_mapping", "label", "line", "problems", "values")

    def __init__(self, value: object, label: str, line: int | None, problems: Problems) -> None:
        self.label = label
        self.line = line
        self.problems = problems
        self.values: Mapping[Any, object] = {}
        self._is_mapping = True
        if isinstance(value, dict | Mapping):
            self.values = value
        elif not is_empty(value) and value != []:
            self.report(f"expected a mapping of 'key: value' pairs, not {shown(value)}")
            self._is_mapping = False

    def line_of(self, key: object) -> int | None:
        if isinstance(self.values, Table) and isinstance(key, str):
            return self.values.lines.get(key, self.line)
        return self.line

    def mention(self, key: object = None) -> str:
        """How an error elsewhere refers to this entry."""
        line = self.line_of(key)
        return self.label if line is None else f"{self.label} on line {line}"

    def report(self, message: str, key: object = None) -> None:
        self.report_at(self.line_of(key), message)

    def report_at(self, line: int | None, message: str) -> None:
        # Once it is known not to be a mapping, its missing keys are no news.
        if self._is_mapping:
            self.problems.add(f"{self.label}: {message}" if self.label else message, line)

    def warn(self, message: str, key: object = None) -> None:
        self.problems.warn(f"{self.label}: {message}", self.line_of(key))

    def allow(self, keys: Collection[str]) -> None:
        for key in self.values:
            if key not in keys:
                self.report_unknown(key, keys)
            elif type(value := self.values[key]) is Plain and not value:
                # Only null says that the default is meant. A blank is what a template leaves.
                outcome = "the end takes the whole port" if key == "vlan" else "it is left out"
                self.warn(f"{key} has no value, so {outcome}; write null if that is meant", key)

    def report_unknown(self, key: object, keys: Collection[str]) -> None:
        text = key if isinstance(key, str) else shown(key)
        if text.partition(":")[0] in keys:
            hint = "; put a space after the colon"
        elif text[:1].isdecimal() and is_empty(self.values[key]):
            hint = "; a comma ends a value, so write numbers like 1500 or 2.5"
        else:
            hint = self.problems.suggest(text, keys) or f"; the keys are {', '.join(keys)}"
        self.report(f"unknown key {shown(key)}{hint}", key)

    def has(self, key: str) -> bool:
        return not is_empty(self.values.get(key))

    def get(self, key: str, parse: Callable[[object], T], default: Default) -> T | Default:
        value = self.values.get(key)
        if is_empty(value):
            return default
        try:
            return parse(value)
        except BadValue as error:
            self.report(f"{key} {error}", key)
            return default

    def items(self, key: str) -> list[tuple[object, int | None]]:
        """The items of a list, with their lines. A lone value stands for a list of one."""
        value = self.values.get(key)
        if isinstance(value, Items):
            return list(zip(value, value.lines, strict=True))
        if isinstance(value, list | tuple):
            return [(each, None) for each in value]
        if isinstance(value, Mapping):
            if value:
                self.report(f"{key} must be a list, not a mapping; start each item with '- '", key)
            return []
        return [] if is_empty(value) else [(value, self.line_of(key))]

    def each(self, key: str, parse: Callable[[object], T]) -> list[T]:
        parsed = []
        for value, line in self.items(key):
            try:
                parsed.append(parse(value))
            except BadValue as error:
                self.report_at(line, str(error))
        return parsed

    def child(self, key: str) -> "Entry":
        label = f"{self.label}: {key}" if self.label else key
        return Entry(self.values.get(key), label, self.line_of(key), self.problems)

    def named(
        self, key: str, kind: str, parse_name: Callable[[object], str]
    ) -> Iterator[tuple[str, "Entry"]]:
        """The entries of a section such as ``switches``, each under its own name."""
        section = self.child(key)
        seen = set()
        for written, value in section.values.items():
            try:
                name = parse_name(written)
            except BadValue as error:
                section.report(f"the name {error}", written)
                continue
            if name in seen:
                section.report(f"duplicate name '{name}', spelled another way above", written)
            if has_curly_quotes(name):
                section.warn(f"the curly quotes in {name} count as part of the name", written)
            seen.add(name)
            yield name, Entry(value, f"{kind} '{name}'", section.line_of(written), self.problems)
