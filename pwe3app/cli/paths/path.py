"""pwe3 path: the best feasible path, the k best, or a disjoint pair."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from pwe3app.cli.common import (
    AnswerIsNo,
    BadInput,
    is_same_file,
    json_option,
    one_of,
    print_json,
    read_network,
    writing,
)
from pwe3app.cli.paths.path_text import describe_path
from pwe3app.cli.paths.query import (
    constraint_options,
    make_query,
    objective_option,
    refusals,
)
from pwe3app.cli.typed import split_names

if TYPE_CHECKING:
    from pwe3app.model.network import Network
    from pwe3app.paths.engine import Engine
    from pwe3app.paths.path import Path
    from pwe3app.paths.query import Disjoint


@click.command("path")
@click.argument("file")
@click.argument("source", metavar="SRC")
@click.argument("destination", metavar="DST")
@objective_option("hops", "adaptations", "cost", "delay")
@constraint_options
@click.option(
    "--via", metavar="NAME,...", multiple=True, help="Switches or links to cross, in this order."
)
@click.option(
    "--diverse-from",
    metavar="SERVICE,...",
    multiple=True,
    help="Share no link or risk with these services of the file, placed as the controller would.",
)
@click.option("-k", "--best", "k", type=int, metavar="K", help="The K best distinct paths.")
@click.option(
    "--disjoint",
    type=one_of("link", "node"),
    help="The best two paths that share no link, or no switch either.",
)
@click.option(
    "--engine",
    type=one_of("fast", "paper"),
    default="fast",
    show_default=True,
    help="paper runs the published algorithms, on small networks only.",
)
@click.option("--svg", metavar="OUT", help="Also draw the stack at every hop, into this file.")
@json_option
def command(
    file: str,
    source: str,
    destination: str,
    diverse_from: Sequence[str],
    k: int | None,
    disjoint: "Disjoint | None",
    engine: "Engine",
    svg: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the best feasible path between two hosts or switches.

    Each row is a node, the function that it applies, and the stack that leaves it, innermost
    protocol first. If there is no path, the command says why and exits with 1.

    \b
    Examples:
      pwe3 path topologies/paper.yaml S D
      pwe3 path topologies/objectives.yaml h1 h2 --objective adaptations
      pwe3 path topologies/objectives.yaml h1 h2 --installable -k 2 --json
      pwe3 path topologies/metro.yaml office1 office2 --via lsr
      pwe3 path topologies/three-domains.yaml h1 h2 --svg /tmp/stack.svg
    """
    from pwe3app.paths.causes.diagnosis import causes
    from pwe3app.paths.engine import find_disjoint_pair, find_path, find_paths
    from pwe3app.paths.errors import SearchGaveUp

    if k is not None and disjoint:
        raise click.UsageError("give either --best or --disjoint")
    if engine == "paper" and (k is not None or disjoint):
        raise click.UsageError("the paper's engine finds one path only")
    network = read_network(file, services=bool(diverse_from))
    with refusals(as_json=as_json):
        options["diverse_from"] = _paths_of_services(network, diverse_from)
    query = make_query(network, source, destination, options)
    if svg is not None and is_same_file(svg, file):
        raise BadInput(f"{svg} is the network file; choose another name for the picture")
    with refusals(as_json=as_json), causes(network, query):
        if disjoint:
            _print_several(find_disjoint_pair(network, query, disjoint), svg, as_json)
        elif k is not None:
            try:
                _print_several(find_paths(network, query, k), svg, as_json)
            except SearchGaveUp as error:
                if not error.found:
                    raise
                _print_several(error.found, svg, as_json, gave_up=True)
                raise AnswerIsNo(error.reason) from None
        else:
            path = find_path(network, query, engine=engine)
            _draw([path], svg)
            if as_json:
                print_json(path.to_dict())
            else:
                click.echo("\n".join(describe_path(path)))


def _paths_of_services(network: "Network", names: Sequence[str]) -> tuple["Path", ...]:
    if not names:
        return ()
    from pwe3app.control.whatif.trial import Trial
    from pwe3app.model.numbering import with_dpids_and_ports

    return Trial(with_dpids_and_ports(network)).paths_of(split_names(names, network.services))


def _draw(paths: Sequence["Path"], svg: str | None) -> None:
    if svg is None:
        return
    from pwe3app.picture import stack_picture

    picture = stack_picture(*paths)
    with writing(svg), open(svg, "w", encoding="utf-8") as output:
        output.write(picture)


def _print_several(
    paths: Sequence["Path"], svg: str | None, as_json: bool, *, gave_up: bool = False
) -> None:
    _draw(paths, svg)
    if as_json:
        result = {"feasible": True, "paths": [path.to_dict() for path in paths]}
        print_json(result | {"gave_up": True} if gave_up else result)
    else:
        texts = ("\n".join(describe_path(path)) for path in paths)
        click.echo("\n\n".join(f"{rank}. {text}" for rank, text in enumerate(texts, start=1)))
