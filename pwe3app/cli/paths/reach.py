"""pwe3 reach: which hosts can reach which."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from pwe3app.cli.common import BadInput, json_option, print_json, read_network
from pwe3app.cli.paths.query import constraint_options, make_query, refusals
from pwe3app.model.typed.names import counted

if TYPE_CHECKING:
    from pwe3app.paths.reach import Reach


@click.command("reach")
@click.argument("file")
@constraint_options
@json_option
def command(file: str, as_json: bool, **options: Any) -> None:
    """Tell which hosts can reach which.

    Each direction is a pair of its own. To learn why one has no path, ask pwe3 path.

    \b
    Examples:
      pwe3 reach topologies/three-domains.yaml
      pwe3 reach topologies/three-domains.yaml --confine-tunnels --json
    """
    from rich.console import Console
    from rich.progress import track

    from pwe3app.paths.reach import reach_of_hosts

    network = read_network(file, services=False)
    if not network.hosts:
        raise BadInput(f"{file} has no hosts; pwe3 path also takes switches as its two ends")
    console = Console(stderr=True)
    with refusals(as_json=as_json):
        found: Iterable[Reach] = reach_of_hosts(network, make_query(network, "", "", options))
        if console.is_terminal:  # In some releases of Rich, even a disabled bar prints a line.
            found = track(found, "Hosts", len(network.hosts), console=console, transient=True)
        rows = list(found)
    pairs = len(rows) * (len(rows) - 1)
    reachable = sum(len(row.reaches) for row in rows)
    if as_json:
        hosts = [row._asdict() for row in rows]
        print_json({"pairs": pairs, "reachable": reachable, "hosts": hosts})
    else:
        click.echo("\n".join(_lines(rows, bool(network.summaries))))
        click.echo(f"\n{reachable:,} of {counted(pairs, 'pair')} reachable")


def _lines(rows: Sequence["Reach"], has_summaries: bool) -> Iterator[str]:
    for row in rows:
        if row.reaches and not row.does_not_reach and not row.unknown and len(rows) > 3:
            yield f"{row.source} reaches all other hosts"
            continue
        clauses = [f"{row.source} reaches {', '.join(row.reaches) or 'no other host'}"]
        if row.reaches and row.does_not_reach:
            clauses.append(f"not {', '.join(row.does_not_reach)}")
        if row.unknown:
            why = "the summaries leave open" if has_summaries else "the search gave up on"
            clauses.append(f"{why} {', '.join(row.unknown)}")
        yield "; ".join(clauses)
