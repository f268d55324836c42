"""pwe3 cluster: which controllers run, and which one leads."""

import time

import click

from pwe3app.cli.common import AnswerIsNo, json_option, print_json
from pwe3app.cli.remote.client import ask, controller_options

_PATIENCE_SECONDS = 10


@click.group(invoke_without_command=True)
@json_option
@controller_options
def command(as_json: bool) -> None:
    """Show the controllers, and which one leads. Exits with 1 if none does."""
    if click.get_current_context().invoked_subcommand:
        return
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


@command.command("step-down")
@json_option
@controller_options
def step_down(as_json: bool) -> None:
    """Hand the lead to a standby, as before an upgrade of the leader. No frame is lost."""
    former = ask("POST", "cluster", "step-down")["leaving"]
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (leader := ask("GET", "cluster")["leader"]) in (None, former):
        if time.monotonic() > deadline:
            raise AnswerIsNo(f"no standby has taken the lead from {former}; see their logs")
        time.sleep(0.05)
    if as_json:
        print_json({"leader": leader, "former": former})
    else:
        click.echo(f"{leader} leads, and {former} stands by")
