"""What every command shares: exit statuses, output, and reading the network file."""

import json
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


class AnswerIsNo(click.ClickException):
    """No path, or a failed check."""

    exit_code = 1


class BadInput(click.ClickException):
    exit_code = 2


def print_json(result: Any) -> None:
    click.echo(json.dumps(result, indent=2, ensure_ascii=False))
