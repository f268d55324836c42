"""Writes services as a sheet that imports unchanged, and in which no cell is a formula."""

import csv
import io
import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

from pwe3app.model.service import ServiceSpec
from pwe3app.model.sheets import cells
from pwe3app.model.sheets.columns import COLUMNS, Column, Kind, tag_column

_ALWAYS = ("name", "a", "a_vlan", "z", "z_vlan", "protect", "bandwidth_mbps", "description")
_MOST_TAG_COLUMNS = 100


def services_to_csv(services: Mapping[str, ServiceSpec], separator: str = ",") -> str:
    """A cell is empty where the service has the default. Rare columns come only when used.

    With semicolons come decimal commas, as Excel expects where it uses them.
    """
    rows = [_row(name, spec) for name, spec in services.items()]
    tags = Counter(name for row in rows for name, value in row["tags"].items() if value)
    own_column = [name for name, _ in tags.most_common(_MOST_TAG_COLUMNS)]
    for row in rows:
        # An empty cell means that there is no such tag, so an empty tag needs the common column.
        tagged = row.pop("tags")
        row["tag"] = {name: tagged.pop(name) for name in own_column if tagged.get(name)}
        row["tags"] = tagged or None
    used = (c for c in COLUMNS.values() if any(_at(row, c.path) is not None for row in rows))
    titles = {*_ALWAYS, *(column.title for column in used)}
    fields = [column for column in COLUMNS.values() if column.title in titles]

    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(each.title for each in (*fields, *map(tag_column, own_column)))
    for row in rows:
        written = [_cell(_at(row, each.path), each, separator) for each in fields]
        writer.writerow(written + [cells.guarded(row["tag"].get(name, "")) for name in own_column])
    # Without the mark, Excel takes UTF-8 for its own code page.
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"


def _row(name: str, spec: ServiceSpec) -> dict[str, Any]:
    fields = spec.model_dump(mode="json", exclude_defaults=True)
    ends = {key: {"at": fields[key]} for key in ("a", "z") if isinstance(fields.get(key), str)}
    return {"name": name, "tags": {}} | fields | ends


def _at(value: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        value = None if value is None else value.get(key)
    return value


def _cell(value: Any, column: Column, separator: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        number = repr(value).removesuffix(".0")
        return number.replace(".", ",") if separator == ";" else number
    if column.kind is Kind.MAPPING:
        return json.dumps(value, ensure_ascii=False)
    if column.kind is Kind.ENDS:
        return cells.guarded(cells.ends_text(value))
    return cells.guarded(cells.list_text(value) if column.kind is Kind.LIST else value)
