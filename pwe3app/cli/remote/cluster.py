"""pwe3 cluster: which controllers run, and which one leads."""

import click

from pwe3app.cli.common import AnswerIsNo, json_option, print_json
from pwe3app.cli.remote.client import ask, controller_options


@click.command()
@json_option
@controller_options
def command(as_json: bool) -> None:
    """Show the controllers, and which one leads. Exits with 1 if none does."""
    answer = ask("GET", "cluster")
    if as_json:
        print_json(answer)
    else:
        width = max(len(member["url"]) for member in answer["members"])
        for member in answer["members"]:
            facts = f"switches {member['switches']}, version {member['version']}"
            click.echo(f"{member['url']:{width}}  {member['role']:7}  {facts}")
        for warning in answer["warnings"]:
            click.echo(f"warning: {warning}", err=True)
    if answer["leader"] is None:
        raise AnswerIsNo("no controller leads just now")
