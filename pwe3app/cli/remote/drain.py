"""pwe3 drain: take a switch, link or risk out of use, or put it back."""

import click

from pwe3app.cli.common import AnswerIsNo, json_option, print_json
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.cli.remote.effects import dry_run_option, print_effects
from pwe3app.cli.remote.service_text import some_of
from pwe3app.model.typed.names import counted


@click.command("drain")
@click.argument("name", required=False, metavar="[NAME]")
@click.option("--undo", is_flag=True, help="Let services use it again.")
@dry_run_option
@json_option
@controller_options
def command(name: str | None, undo: bool, dry_run: bool, as_json: bool) -> None:
    """Move all services off a switch or link, or off all that have a risk, without loss.

    New services keep off it too, until the drain is undone. If some service is pinned or has no way
    round, it stays where it is and the command exits with 1. With no name, lists what is drained.

    \b
    Examples:
      pwe3 drain bridge --dry-run
      pwe3 drain bridge
      pwe3 drain
      pwe3 drain --undo bridge
    """
    if dry_run and (undo or name is None):
        raise click.UsageError("--dry-run is for draining a switch, link or risk")
    if name is not None and undo:
        _undrain(name, as_json)
    elif name is not None:
        _drain(name, dry_run, as_json)
    elif undo:
        raise click.UsageError("--undo needs the name of a switch, link or risk")
    else:
        _list_drains(as_json)


def _drain(name: str, dry_run: bool, as_json: bool) -> None:
    answer = ask("PUT", "drains", name, query={"dry_run": dry_run or None})
    if as_json:
        print_json(answer)
    else:
        print_effects(answer)
    if remaining := answer["remaining"]:
        outcome = "would still carry" if dry_run else "is drained, but still carries"
        pinned = answer.get("pinned", [])
        stuck = sorted(set(remaining).difference(pinned))
        kinds = (pinned, "pinned service", ""), (stuck, "service", " with no way round it")
        parts = (f"{counted(len(x), noun)}{why}: {some_of(x)}" for x, noun, why in kinds if x)
        raise AnswerIsNo(f"{name} {outcome} {'; and '.join(parts)}")
    if not as_json and not dry_run:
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
