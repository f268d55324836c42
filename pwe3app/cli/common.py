"""What every command shares: exit statuses, output, and reading the network file."""

import json
import os
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from pwe3app.model.network import Network

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


class AnswerIsNo(click.ClickException):
    """No path, or a failed check."""

    exit_code = 1


class BadInput(click.ClickException):
    exit_code = 2


def print_json(result: Any) -> None:
    click.echo(json.dumps(result, indent=2, ensure_ascii=False))


def read_network(file: str | os.PathLike[str]) -> "Network":
    from pwe3app.model.errors import InvalidNetwork
    from pwe3app.model.reader import load_network

    try:
        return load_network(file)
    except InvalidNetwork as error:
        raise BadInput(str(error)) from None
