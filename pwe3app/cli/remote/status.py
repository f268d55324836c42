"""pwe3 status: is anything wrong?"""

from collections.abc import Iterator
from typing import Any

import click

from pwe3app.cli.common import json_option, print_json
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.cli.remote.service_text import some_of
from pwe3app.model.typed.names import counted, isolated

Json = dict[str, Any]

_MOST_OF_A_KIND = 4
"""So that it fits on a screen, however much is wrong."""


@click.command("status")
@click.option("--all", "everything", is_flag=True, help="Leave nothing out to fit the screen.")
@json_option
@controller_options
def command(everything: bool, as_json: bool) -> None:
    """Show the switches, links and services that are not well. Exits with 1 if there are any.

    \b
    Examples:
      pwe3 status
      pwe3 status --json
    """
    answer = ask("GET", "status")
    if as_json:
        print_json(answer)
    else:
        click.echo("\n".join(_lines(answer, everything)))
    if not answer["ok"]:
        raise click.exceptions.Exit(1)


def _lines(answer: Json, everything: bool) -> Iterator[str]:
    def some(items: list[str]) -> Iterator[str]:
        shown = items if everything else items[:_MOST_OF_A_KIND]
        yield from (f"  {item}" for item in shown)
        if len(shown) < len(items):
            yield f"  and {len(items) - len(shown):,} more, which --all shows"

    def names(listed: list[str]) -> str:
        return some_of([isolated(name) for name in listed], len(listed) if everything else 5)

    totals, away, down = answer["totals"], answer["switches"], answer["links"]
    if answer["controller"]:
        yield "Controller:"
        yield from some(answer["controller"])
    if takeovers := answer.get("takeovers"):
        yield "Takeovers in the last hour:"
        yield from some(takeovers[::-1])
    yield f"Switches: {totals['switches'] - len(away):,} of {totals['switches']:,} connected"
    if away:
        yield f"  not connected: {names([each['name'] for each in away])}"
    if answer["mismatches"]:
        yield f"Mismatches with the network file: {len(answer['mismatches']):,}"
        yield from some([f"{each['name']}: {each['reason']}" for each in answer["mismatches"]])
    yield f"Links: {totals['links'] - len(down):,} of {totals['links']:,} up"
    yield from some([_link(each) for each in down])
    if peers := answer.get("peers"):
        yield "Peers:"
        yield from some([each["reason"] for each in peers])
    states = ", ".join(f"{count:,} {state}" for state, count in totals["services"].items())
    yield f"Services: {states or 'none'}"
    yield from some(
        [
            f"{counted(len(each['names']), 'service')} {each['state']}: {names(each['names'])}"
            f"\n    {each['reason']}"
            for each in answer["services"]
        ]
    )
    if answer["drains"]:
        yield f"Drained: {names(answer['drains'])}"
    if answer["ok"]:
        yield "All is well."


def _link(trouble: Json) -> str:
    """A fault on a customer's link names only the port."""
    name, reason = trouble["name"], trouble["reason"]
    return str(reason) if name in reason else f"link {name} is down: {reason}"
