"""pwe3 reload: have the controller read its network file again."""

import click

from pwe3app.cli.common import json_option, print_json, print_warnings
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.model.errors import Problem
from pwe3app.model.names import counted


@click.command("reload")
@json_option
@controller_options
def command(as_json: bool) -> None:
    """Have the controller read its network file again.

    Services whose paths no longer fit move without loss. A file with errors, or one that would
    leave a service without a path, is refused and changes nothing.

    \b
    Examples:
      pwe3 reload
    """
    counts = ask("POST", "reload")
    if as_json:
        print_json(counts)
    else:
        print_warnings(
            Problem(each["detail"], each["line"], each["file"])
            for each in counts.get("warnings", ())
        )
        click.echo(
            f"Reloaded: {counted(counts['switches'], 'switch', 'switches')}, "
            f"{counted(counts['hosts'], 'host')}, {counted(counts['links'], 'link')}, "
            f"{counted(counts['services'], 'service')} in the file"
        )
