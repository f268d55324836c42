"""pwe3 transports: the tunnels that services share."""

import click

from pwe3app.cli.common import json_option, print_json
from pwe3app.cli.remote import service_text
from pwe3app.cli.remote.client import ask, controller_options


@click.command("transports")
@click.argument("id_", required=False, metavar="[ID]")
@json_option
@controller_options
def command(id_: str | None, as_json: bool) -> None:
    """List the shared transports, or show one with its paths.

    \b
    Examples:
      pwe3 transports
      pwe3 transports t1
      pwe3 service list --transport-id t1
    """
    answer = ask("GET", "transports") if id_ is None else ask("GET", "transports", id_)
    if as_json:
        print_json(answer)
    elif id_ is not None:
        click.echo("\n".join(service_text.transport(answer)))
    elif answer["transports"]:
        click.echo("\n".join(service_text.transports(answer)))
    else:
        click.echo("No service rides a shared transport.", err=True)
