"""pwe3 drain: take a switch or link out of use, or put it back."""

import click

from pwe3app.cli.common import AnswerIsNo, json_option, print_json
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.cli.remote.service_text import some_of
from pwe3app.model.names import counted


@click.command("drain")
@click.argument("name", required=False, metavar="[SWITCH_OR_LINK]")
@click.option("--undo", is_flag=True, help="Let services use it again.")
@json_option
@controller_options
def command(name: str | None, undo: bool, as_json: bool) -> None:
    """Move all services off a switch or link, without loss.

    New services keep off it too, until the drain is undone. If some service has no way round, it
    stays where it is and the command exits with 1. With no name, lists what is drained.

    \b
    Examples:
      pwe3 drain bridge
      pwe3 drain
      pwe3 drain --undo bridge
    """
    if name is not None:
        (_undrain if undo else _drain)(name, as_json)
    elif undo:
        raise click.UsageError("--undo needs the name of a switch or link")
    else:
        _list_drains(as_json)


def _drain(name: str, as_json: bool) -> None:
    answer = ask("PUT", "drains", name)
    if as_json:
        print_json(answer)
    if remaining := answer["remaining"]:
        raise AnswerIsNo(
            f"{name} is drained, but still carries {counted(len(remaining), 'service')} with no "
            f"way round it: {some_of(remaining)}"
        )
    if not as_json:
        click.echo(f"{name} is drained, and no service uses it")


def _undrain(name: str, as_json: bool) -> None:
    ask("DELETE", "drains", name)
    if as_json:
        print_json({"name": name, "drained": False})
    else:
        click.echo(f"{name} may be used again")


def _list_drains(as_json: bool) -> None:
    answer = ask("GET", "drains")
    if as_json:
        print_json(answer)
    elif answer["drains"]:
        click.echo("\n".join(answer["drains"]))
    else:
        click.echo("Nothing is drained.", err=True)
