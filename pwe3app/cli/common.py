"""What every command shares: exit statuses, options, output, and files."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import click

from pwe3app.model.typed.names import isolated

if TYPE_CHECKING:
    from pwe3app.model.errors import Problem
    from pwe3app.model.network import Network

Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


class Refusal(click.ClickException):
    faults: Sequence[Mapping[str, Any]] = ()
    """Its separate causes, if a controller listed them."""

    def format_message(self) -> str:
        return isolated(self.message)


class AnswerIsNo(Refusal):
    """No path, or a failed check."""

    exit_code = 1


class BadInput(Refusal):
    exit_code = 2


def one_of(*choices: str) -> "click.Choice[str]":
    return click.Choice(choices, case_sensitive=False)


def print_json(result: Any) -> None:
    click.echo(json.dumps(result, indent=2, ensure_ascii=False))


def table(titles: Sequence[str], rows: Iterable[Sequence[str | None]]) -> Iterator[str]:
    """A column with nothing in it is left out. No cell is cut, so that grep finds every name."""
    from rich.cells import cell_len, set_cell_size

    columns = [[isolated(c or "") for c in column] for column in zip(titles, *rows, strict=True)]
    columns = [column for column in columns if any(column[1:])] or columns
    widths = [max(map(cell_len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield "  ".join(map(set_cell_size, row, widths)).rstrip()


def read_network(file: str | os.PathLike[str], *, services: bool = True) -> "Network":
    from pwe3app.model.errors import InvalidNetwork
    from pwe3app.model.reader import load_with_warnings

    try:
        network, warnings = load_with_warnings(os.fsdecode(file), services=services)
    except InvalidNetwork as error:
        raise BadInput(str(error)) from None
    print_warnings(warnings)
    return network


def print_warnings(warnings: Iterable["Problem"]) -> None:
    for warning in warnings:
        click.echo(isolated(f"{warning.place}: warning: {warning.message}"), err=True)


def is_same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


@contextmanager
def writing(file: str | os.PathLike[str]) -> Iterator[None]:
    """End the command with the cause, if the block cannot write the file."""
    try:
        yield
    except OSError as error:
        raise BadInput(f"cannot write {file}: {error.strerror}") from None
