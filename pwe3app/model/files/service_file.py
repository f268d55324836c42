"""The services of a file that need not hold their network: YAML, JSON or a sheet."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from pwe3app.model.errors import InvalidNetwork, Problem
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.services import read_specs
from pwe3app.model.parsing.text import read_bytes
from pwe3app.model.parsing.values import tidy
from pwe3app.model.patching import patched
from pwe3app.model.reader import SHEET_SUFFIXES, check_outline, read_document
from pwe3app.model.service import ServiceSpec
from pwe3app.model.sheets.reader import Dialect, read_sheet, required_columns
from pwe3app.model.sheets.rows import looks_like_a_sheet


@dataclass(slots=True)
class ServiceFile:
    file: str
    services: dict[str, ServiceSpec] = field(default_factory=dict)
    """The well-formed ones, even if others have errors."""
    lines: dict[str, int | None] = field(default_factory=dict)
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    has_services_alone: bool = False


def load_services(
    file: str, dialect: Dialect | None = None, updating: Mapping[str, ServiceSpec] | None = None
) -> ServiceFile:
    """Raises nothing, so that the caller can add what only a controller knows to the errors.

    The services that it is ``updating`` keep the settings of which the file says nothing.
    """
    found = ServiceFile(file)
    try:
        with Problems(file) as problems:
            found.warnings = problems.warnings
            document = _document(file, dialect or Dialect(), problems, updating is not None)
            check_outline(document)
            if updating is not None:
                _fill_in(document.values.get("services"), updating)
            found.has_services_alone = document.values.keys() <= {"version", "services"}
            for name, spec, entry in read_specs(document):
                found.services[name], found.lines[name] = spec, entry.line
    except InvalidNetwork as error:
        found.errors = list(error.problems)
    return found


def _document(file: str, dialect: Dialect, problems: Problems, as_patches: bool) -> Entry:
    data, name = read_bytes(file), file.lower()
    is_tree = name.endswith((".yaml", ".yml", ".json"))
    if name.endswith(SHEET_SUFFIXES) or (not is_tree and _is_a_sheet(data, dialect, as_patches)):
        return read_sheet(data, dialect, problems, as_patches=as_patches)
    if dialect.titles.unused(()):
        raise Unreadable("--map is for the columns of a sheet, and this is none")
    return read_document(data, problems)


def _is_a_sheet(data: bytes, dialect: Dialect, as_patches: bool) -> bool:
    with suppress(Unreadable):
        return looks_like_a_sheet(data, dialect.titles, required_columns(as_patches=as_patches))
    return False


def _fill_in(services: object, present: Mapping[str, ServiceSpec]) -> None:
    if isinstance(services, dict):
        patches = ((name, each) for name, each in services.items() if isinstance(each, dict))
        services |= {name: patched(present.get(tidy(str(name))), each) for name, each in patches}
