"""pwe3 publish: the summary of a domain."""

from functools import partial
from pathlib import Path

import click

from pwe3app.cli.common import BadInput, is_same_file, read_network
from pwe3app.cli.output import force_option, save, starts_with
from pwe3app.cli.paths.query import refusals
from pwe3app.model.limits import MAX_SUMMARY_DEPTH
from pwe3app.model.summary import DEFAULT_DEPTH
from pwe3app.model.typed.names import counted


@click.command("publish")
@click.argument("file")
@click.argument("domain")
@click.option(
    "--max-depth",
    type=click.IntRange(1, MAX_SUMMARY_DEPTH),
    default=DEFAULT_DEPTH,
    show_default=True,
    metavar="N",
    help="The highest stack that the summary is to be exact for, the client included.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True),
    default="-",
    metavar="OUT",
    help="Write the JSON here, and not to standard output.",
)
@force_option
def command(file: str, domain: str, max_depth: int, output: str, force: bool) -> None:
    """Summarise a domain, so that others can find paths across it without seeing inside.

    The summary names the domain's border switches, and the best ways to cross between them. FILE
    needs no more of a neighbour than the switches that links end at, each with its domain.

    \b
    Examples:
      pwe3 publish topologies/transit/core.yaml core -o /tmp/core.json
      pwe3 publish topologies/three-domains.yaml east --max-depth 3
    """
    from pwe3app.cli.planning.copies import in_copies
    from pwe3app.model.parsing.values import tidy
    from pwe3app.model.summaries.summary_file import BEGINNING, summary_to_json
    from pwe3app.paths.summaries.publishing import publish

    network = read_network(file, services=False)
    if is_same_file(output, file):
        raise BadInput(f"{output} is the network file; choose another name for the summary")
    with refusals(as_json=False):
        summary = publish(network, tidy(domain), max_depth, each=partial(in_copies, "Borders"))
    text = summary_to_json(summary)
    if output == "-":
        click.echo(text.encode(), nl=False)
    else:
        save(Path(output), text, force=force, is_earlier=starts_with(BEGINNING))
    depth = "at any depth" if summary.is_complete else f"up to a depth of {max_depth}"
    click.echo(
        f"published {summary.domain}: {counted(len(summary.borders), 'border')}, "
        f"{counted(len(summary.offers), 'offer')}, exact {depth}",
        err=True,
    )
