"""pwe3 peers: the other operators' controllers."""

from collections.abc import Iterator
from typing import Any

import click

from pwe3app.cli.common import json_option, print_json, table
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.cli.remote.service_text import some_of
from pwe3app.model.typed.names import isolated


@click.command("peers")
@click.option(
    "--release-strays",
    metavar="PEER",
    help="First have it remove the segments that our store does not know.",
)
@json_option
@controller_options
def command(release_strays: str | None, as_json: bool) -> None:
    """Show whether each peer answers, and the segments that are held either way.

    \b
    Examples:
      pwe3 peers
      pwe3 service list --peer west
    """
    if release_strays is not None:
        ask("DELETE", "peers", release_strays, "strays")
    answer = ask("GET", "peers")
    if as_json:
        print_json(answer)
    elif answer["peers"]:
        click.echo("\n".join(_lines(answer["peers"])))
    else:
        click.echo("The network file lists no peers.", err=True)


def _lines(peers: list[dict[str, Any]]) -> Iterator[str]:
    rows = (
        (
            each["name"],
            {True: "yes", False: "no", None: "not asked"}[each["answers"]],
            "none" if each["summary_age_s"] is None else f"{each['summary_age_s']:,.0f} s old",
            f"{each['segments_there']:,}",
            f"{each['segments_here']:,}",
            some_of(each["ends"]),
            each["reason"],
        )
        for each in peers
    )
    titles = ("PEER", "ANSWERS", "SUMMARY", "OURS THERE", "THEIRS HERE", "GRANTED TO US", "REASON")
    yield from table(titles, rows)
    for each in peers:
        if strays := [isolated(name) for name in each["strays"]]:
            yield (
                f"{each['name']} still carries {some_of(strays)}, which our store does not know. "
                "Create them again, or use --release-strays."
            )
