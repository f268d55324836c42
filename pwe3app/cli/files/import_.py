"""pwe3 import: a graph from another tool as a network file."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pwe3app.cli.common import BadInput, Command, is_same_file, json_option, print_json
from pwe3app.cli.output import force_option, save, starts_with
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.limits import MAX_SWITCHES, SECTION_LIMITS
from pwe3app.model.typed.names import did_you_mean

if TYPE_CHECKING:
    from pwe3app.model.importing.equipping import FunctionPlan, Phrase
    from pwe3app.model.network import Network

_FIRST_WORDS = "# Imported from "


def _phrases(ctx: click.Context, param: click.Parameter, lists: tuple[str, ...]) -> list["Phrase"]:
    from pwe3app.model.parsing.protocols import parse_functions, protocol_name
    from pwe3app.model.parsing.values import BadValue

    try:
        phrases = [parse_functions(text) for each in lists for text in each.split(",") if text]
        for first, *_ in phrases:
            for name in first.protocols:
                protocol_name(name)
    except BadValue as error:
        raise click.BadParameter(str(error)) from None
    return phrases


def _host_count(ctx: click.Context, param: click.Parameter, value: str) -> int:
    if value.lower() == "all":
        return MAX_SWITCHES
    if not (value.isdecimal() and len(value) < 10):
        raise click.BadParameter(f"must be a number of switches or 'all', not '{value}'")
    return int(value)


def _functions_option(flag: str, name: str, help_text: str) -> Callable[[Command], Command]:
    return click.option(
        flag, name, multiple=True, metavar="LIST", callback=_phrases, help=help_text
    )


@click.command("import")
@click.argument("file", type=click.Path(readable=False))
@click.option("-o", "--output", type=click.Path(dir_okay=False), help="Write YAML, or .json, here.")
@click.option(
    "--hosts",
    default="0",
    metavar="N|all",
    callback=_host_count,
    help="Add hosts to this many switches, far apart.",
)
@click.option(
    "--host-at", multiple=True, metavar="SWITCH", help="Add a host here. Can be repeated."
)
@click.option(
    "--services",
    type=click.IntRange(min=0),
    default=10,
    show_default=True,
    help="The most services to add, each between two hosts that have a path.",
)
@_functions_option("--functions", "everywhere", "Functions of every switch, with commas between.")
@_functions_option("--edge", "edge", "Of switches with a host, or else with fewest neighbours.")
@_functions_option("--core", "core", "Of the other switches.")
@_functions_option("--random", "at_random", "Each switch gets each of these with --probability.")
@click.option("--probability", type=click.FloatRange(0, 1), help="For --random.  [default: 0.5]")
@click.option("--seed", type=int, help="For --random.  [default: 0]")
@click.option("--domain-from", metavar="ATTRIBUTE", help="Take domains from this node attribute.")
@click.option("--undirected", is_flag=True, help="Make every link two-way, whatever the file says.")
@force_option
@json_option
def command(
    file: str,
    output: str | None,
    hosts: int,
    host_at: tuple[str, ...],
    services: int,
    domain_from: str | None,
    undirected: bool,
    force: bool,
    as_json: bool,
    **functions: Any,
) -> None:
    """Turn GraphML, GML, node-link JSON or a topohub name into a network file.

    Keeps names, coordinates, speeds, dpids and ports, derives delay from distance, assigns the
    numbers that are missing, and says what it renamed or dropped. Unless told otherwise, every
    switch gets "adapt ethernet in mpls, pass mpls", and those at the edge "pass ethernet" too.

    \b
    Examples:
      pwe3 import sndlib/germany50 --hosts 4 -o germany.yaml
      pwe3 import Geant2012.graphml --hosts 6 --domain-from Country \\
          --edge "adapt ethernet in mpls, pass mpls" --core "pass mpls"
      pwe3 import topozoo/Abilene --random "pass a, pass b, adapt a in b" \\
          --probability 0.4 --seed 7
    """
    from pwe3app.model.files.writer import network_to_mapping
    from pwe3app.model.importing.equipping import with_functions, with_hosts
    from pwe3app.model.importing.importer import import_graph
    from pwe3app.model.numbering import with_dpids_and_ports
    from pwe3app.model.review.connectivity import parts

    plan = _plan(functions)
    try:
        imported = import_graph(file, domain_from, undirected=undirected)
    except InvalidNetwork as error:
        raise BadInput(str(error)) from None
    network = imported.network
    network = with_hosts(network, _host_switches(network, host_at, hosts), plan.client)
    network = with_functions(network, plan)
    for section, most in SECTION_LIMITS.items():
        if len(getattr(network, section)) > most:
            raise BadInput(f"the options make more {section} than the limit of {most:,}")
    network = _with_services(with_dpids_and_ports(network), services)

    notes = [*imported.notes, *_declarations(network)]
    if (count := len(parts(network))) > 1:
        notes.append(f"the network is disconnected: it has {count} parts")
    if len(network.services) < (wanted := min(services, len(network.hosts) // 2)):
        made = len(network.services)
        notes.append(f"only {made} of {wanted} services: the other pairs of hosts have no path")
    if output not in (None, "-"):
        _save(network, file, Path(output), force)
    elif not as_json:
        click.echo(_yaml(network, file).encode(), nl=False)
    if as_json:
        print_json({"notes": notes, "network": network_to_mapping(network)})
    else:
        click.echo("\n".join([*notes, f"imported {network.summary()}"]), err=True)


def _plan(options: dict[str, Any]) -> "FunctionPlan":
    from pwe3app.model.importing.equipping import MPLS_BACKBONE, FunctionPlan

    given = {key: value for key, value in options.items() if value not in (None, [])}
    if "at_random" not in given and given.keys() & {"probability", "seed"}:
        raise click.UsageError("--probability and --seed need --random, with the functions to draw")
    if isnan(given.get("probability", 0)):
        raise click.UsageError("--probability must be from 0 to 1")
    return FunctionPlan(**given) if given else MPLS_BACKBONE


def _host_switches(network: "Network", named: tuple[str, ...], count: int) -> list[str]:
    from pwe3app.model.importing.equipping import spread_out
    from pwe3app.model.parsing.values import tidy

    switches = [tidy(name) for name in named]
    for name in switches:
        if name not in network.switches:
            hint = did_you_mean(name, network.switches)
            raise BadInput(f"--host-at: no switch is named '{name}'{hint}")
    far_apart = (name for name in spread_out(network) if name not in switches)
    return [*switches, *islice(far_apart, count)]


def _with_services(network: "Network", most: int) -> "Network":
    if not network.hosts:
        return network
    from pwe3app.control.planning.queries import service_queries
    from pwe3app.model.importing.equipping import host_pairs
    from pwe3app.model.service import ServiceSpec
    from pwe3app.paths.engine import find_path
    from pwe3app.paths.errors import PathError

    def works(spec: ServiceSpec) -> bool:
        try:
            for query in service_queries(network, spec):
                find_path(network, query)
        except PathError:
            return False
        return True

    specs = islice(filter(works, (ServiceSpec(a=a, z=z) for a, z in host_pairs(network))), most)
    return replace(network, services={f"{spec.a}-{spec.z}": spec for spec in specs})


def _declarations(network: "Network") -> list[str]:
    from pwe3app.model.network import BUILT_IN_PROTOCOLS

    return [
        f"declared the new protocol '{name}'{did_you_mean(name, BUILT_IN_PROTOCOLS)}"
        for name in network.protocols
        if name not in BUILT_IN_PROTOCOLS
    ]


def _yaml(network: "Network", source: str) -> str:
    from pwe3app.model.files.writer import network_to_yaml

    return f"{_FIRST_WORDS}{click.format_filename(source)!r}\n{network_to_yaml(network)}"


def _save(network: "Network", source: str, output: Path, force: bool) -> None:
    from pwe3app.model.files.writer import network_to_json

    text = network_to_json(network) if output.suffix.lower() == ".json" else _yaml(network, source)
    if is_same_file(output, source):
        raise BadInput(f"{output} is the file being imported; choose another output")
    save(output, text, force=force, is_earlier=starts_with(_FIRST_WORDS))
