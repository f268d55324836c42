"""A sheet as the ``services`` section that a network file would have."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import cast

from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.tree import Items, Table
from pwe3app.model.parsing.values import BadValue, shown, tidy
from pwe3app.model.sheets import cells, columns
from pwe3app.model.sheets.columns import NAME, Column, Kind
from pwe3app.model.sheets.rows import Row, Sheet, find_table, sheet_text
from pwe3app.model.sheets.titles import Titles, unknown_column
from pwe3app.model.typed.units import BadAmount, has_unit

_MOST_TITLES_SHOWN = 20


@dataclass(frozen=True, slots=True)
class Dialect:
    """What the user says of a file that does not show it."""

    encoding: str | None = None
    decimal_mark: str | None = None
    titles: Titles = field(default_factory=lambda: Titles({}))


def read_sheet(data: bytes, dialect: Dialect, problems: Problems, *, as_patches: bool) -> Entry:
    """A document with only services. Every value in it has the line of its row.

    In a patch an empty cell is null, and only the name is required.
    """
    sheet = find_table(sheet_text(data, dialect.encoding, problems), dialect.titles)
    layout = _layout(sheet, dialect.titles, required_columns(as_patches=as_patches), problems)
    amounts = (
        cell for row in sheet.rows for cell, at in _cells(row, layout) if at.kind is Kind.NUMBER
    )
    numbers = cells.Numbers(amounts, sheet.separator, dialect.decimal_mark)
    services = Table()
    for row in sheet.rows:
        service = _service(row, layout, numbers, problems)
        if as_patches:
            _note_blanks(service, layout)
            _drop_blank_ends(service)
        else:
            _simplify_ends(service)
        name = tidy(str(service.pop("name", None) or ""))
        if not name:
            problems.add("the row has no name", row.line)
        elif name in services:
            first = services.lines[name]
            problems.add(f"duplicate name {shown(name)}, repeated from line {first}", row.line)
        else:
            services[name], services.lines[name] = service, row.line
    if numbers.assumed:
        problems.warn(
            f"numbers like '{numbers.assumed}' were read as thousands;"
            " if they are fractions, name the sheet's --decimal-mark",
            sheet.header.line,
        )
    return Entry({"services": services}, "", sheet.header.line, problems)


Layout = list[tuple[Column, ...]]
"""For each place in a row, the columns that its cell fills."""


def required_columns(*, as_patches: bool) -> tuple[str, ...]:
    return (NAME.title,) if as_patches else columns.REQUIRED


def _layout(sheet: Sheet, known: Titles, required: tuple[str, ...], problems: Problems) -> Layout:
    line, titles = sheet.header
    for error in known.unused(titles):
        problems.add(error, line)
    layout: Layout = []
    first_titles: dict[tuple[str, ...], str] = {}
    tags = []
    for at, (title, meant) in enumerate(zip(titles, known.known_in(titles), strict=True)):
        found = meant or ()
        if odd := known.misfit(
            title, found, (x for row in sheet.rows for x in row.cells[at : at + 1])
        ):
            cause = f"{shown(odd)} is no value of the field {found[0].title}"
            problems.warn(f"the column {shown(title)} is kept as a tag, since {cause}", line)
            found = (columns.tag_column(" ".join(title.split())),)
        if title and meant is None:
            try:
                found = (unknown_column(title),)
                tags.append(shown(title))
            except BadValue as error:
                problems.add(str(error), line)
        for column in found:
            if column.path in first_titles:
                both = f"{shown(first_titles[column.path])} and {shown(title)}"
                problems.add(f"the columns {both} both give {column.title}", line)
            first_titles[column.path] = title
        layout.append(found)
    present = columns.required_among({x.title for each in layout for x in each}, required)
    if missing := [each for each in required if each not in present]:
        advice = f"name the one that is meant with --map 'TITLE={missing[0]}'"
        raise Unreadable(
            f"the header has no column {' or '.join(map(repr, missing))}; {advice}", line
        )
    if tags:
        more = ", ..." if tags[_MOST_TITLES_SHOWN:] else ""
        listed = ", ".join(tags[:_MOST_TITLES_SHOWN]) + more
        problems.warn(f"columns that are not fields are kept as tags: {listed}", line)
    for row in sheet.rows:
        places = enumerate(row.cells)
        if stray := [cell for at, cell in places if cell and not any(titles[at : at + 1])]:
            problems.add(
                f"{shown(stray[0])} is in a column without a title;"
                f" a value with {sheet.separator!r} in it needs quotes",
                row.line,
            )
    return layout


def _cells(row: Row, layout: Layout) -> Iterator[tuple[str, Column]]:
    for cell, filled in zip(row.cells, layout, strict=False):
        for column in filled:
            if cell and (column.kind is Kind.TEXT or cell.lower() not in cells.NOTHING):
                yield cell, column


def _service(row: Row, layout: Layout, numbers: cells.Numbers, problems: Problems) -> Table:
    service = Table()
    for cell, column in _cells(row, layout):
        try:
            _put(service, column.path, _value(cell, column, numbers, row.line), row.line)
        except (BadValue, BadAmount) as error:
            names = (cell for cell, column in _cells(row, layout) if column is NAME)
            problems.add(f"service {shown(next(names, ''))}: {column.title} {error}", row.line)
    return service


def _simplify_ends(service: Table) -> None:
    for key in ("a", "z"):
        if isinstance(end := service.get(key), Table) and ("at" not in end or len(end) == 1):
            service[key] = end.get("at")


def _note_blanks(service: Table, layout: Layout) -> None:
    """The common column of tags only adds to them, since some may have columns of their own."""
    for column in (x for each in layout for x in each if x.kind is not Kind.MAPPING):
        table = service
        for key in column.path[:-1]:
            table = cast(Table, table.setdefault(key, Table()))
        table.setdefault(column.path[-1], None)


def _drop_blank_ends(service: Table) -> None:
    """In a LAN's row they mean nothing."""
    for key in ("a", "z") if service.get("ends") else ():
        if isinstance(end := service.get(key), Table) and not end.get("at"):
            del service[key]


def _value(cell: str, column: Column, numbers: cells.Numbers, line: int) -> object:
    text = cells.unguarded(cell)
    match column.kind:
        case Kind.TRUTH:
            return cells.truth(text)
        case Kind.WHOLE:
            return numbers.whole(text)
        case Kind.WHOLES if text == cell:
            return numbers.wholes(text)
        case Kind.NUMBER if has_unit(text):
            return numbers.plain(text)
        case Kind.NUMBER if column.unit is None:
            raise BadValue(f"needs a unit, in the cell or in the title, unlike {shown(text)}")
        case Kind.NUMBER:
            return f"{numbers.plain(text)} {column.unit}".strip()
        case Kind.LIST | Kind.ENDS:
            items = Items()
            items.extend((cells.list_items if column.kind is Kind.LIST else cells.end_items)(text))
            items.lines = [line] * len(items)
            return items
        case Kind.MAPPING:
            return cells.mapping_items(text)
    return text


def _put(table: Table, path: tuple[str, ...], value: object, line: int) -> None:
    if isinstance(value, dict):
        for key, each in value.items():
            _put(table, (*path, key), each, line)
        return
    key, *rest = path
    table.lines[key] = line
    if rest:
        inner = table.setdefault(key, Table())
        assert isinstance(inner, Table)
        _put(inner, tuple(rest), value, line)
    elif table.setdefault(key, value) != value:
        raise BadValue(f"gives {shown(key)} a second value")
