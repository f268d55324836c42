"""pwe3 reload: have the controller read its network file again."""

import click

from pwe3app.cli.common import json_option, print_json, print_warnings
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.cli.remote.effects import dry_run_option, print_effects
from pwe3app.model.errors import Problem
from pwe3app.model.typed.names import counted


@click.command("reload")
@dry_run_option
@json_option
@controller_options
def command(dry_run: bool, as_json: bool) -> None:
    """Have the controller read its network file again.

    Services whose paths no longer fit move without loss. A file with errors, or one that would
    leave a service without a path, is refused and changes nothing. The file's services become as
    it says, so this lists the ones that it creates again, changes back or deletes.

    \b
    Examples:
      pwe3 reload --dry-run
      pwe3 reload
    """
    counts = ask("POST", "reload", query={"dry_run": dry_run or None})
    if as_json:
        print_json(counts)
    else:
        print_warnings(
            Problem(each["detail"], each["line"], each["file"])
            for each in counts.get("warnings", ())
        )
        click.echo(
            f"{'Read' if dry_run else 'Reloaded'}: "
            f"{counted(counts['switches'], 'switch', 'switches')}, "
            f"{counted(counts['hosts'], 'host')}, {counted(counts['links'], 'link')}, "
            f"{counted(counts['services'], 'service')} in the file"
        )
        print_effects(counts)
