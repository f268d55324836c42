"""pwe3 check: validate a network file, and warn of likely slips."""

import sys
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pwe3app.cli.common import AnswerIsNo, BadInput, json_option, print_json, print_warnings
from pwe3app.model.errors import InvalidNetwork, Problem
from pwe3app.model.typed.names import counted

if TYPE_CHECKING:
    from pwe3app.model.network import Network
    from pwe3app.model.review.slips import Slip
    from pwe3app.model.service import ServiceSpec
    from pwe3app.model.summary import Offer

_SERVICES_WORTH_A_BAR = 100


@click.command("check")
@click.argument("file", type=click.Path(readable=False))
@click.option("--strict", is_flag=True, help="Exit with 1 if there are warnings.")
@json_option
def command(file: str, strict: bool, as_json: bool) -> None:
    """Validate a network file with the controller's own reader.

    Lists every error with its line, and exits with 2. In a valid file, warns of likely slips,
    such as an encapsulation that nobody undoes or a service with no path.

    \b
    Examples:
      pwe3 check topologies/paper.yaml
      pwe3 check --strict --json topologies/paper.yaml
    """
    from pwe3app.model.reader import load_with_lines
    from pwe3app.model.review.slips import find_slips

    shown = click.format_filename(file)
    try:
        network, warnings, lines = load_with_lines(file)
    except InvalidNetwork as error:
        if as_json:
            print_json({"valid": False, "errors": [*map(asdict, error.problems)], "warnings": []})
        raise BadInput(f"{counted(len(error.problems), 'error')} in {shown}\n{error}") from None
    slips = [*find_slips(network), *_service_slips(network), *_peer_slips(network, file)]
    warnings += [
        Problem(slip.message, lines.get((slip.section, slip.name)), shown) for slip in slips
    ]
    warnings.sort(key=lambda warning: warning.line or 0)
    if as_json:
        print_json({"valid": True, "errors": [], "warnings": [*map(asdict, warnings)]})
    else:
        print_warnings(warnings)
        click.echo(f"{shown} is valid: {network.summary()}; {counted(len(warnings), 'warning')}")
    if strict and warnings:
        raise AnswerIsNo(f"{counted(len(warnings), 'warning')}, and --strict allows none")


def _service_slips(network: "Network") -> Iterator["Slip"]:
    from pwe3app.model.review.slips import Slip

    hidden = len(network.services) < _SERVICES_WORTH_A_BAR or not sys.stderr.isatty()
    with click.progressbar(
        network.services.items(), label="Finding paths", file=sys.stderr, hidden=hidden
    ) as services:
        for name, spec in services:
            if spec.is_abroad(network.domain):
                continue  # Only a running controller has the peers' summaries.
            troubles = (
                _lan_troubles(network, spec) if spec.is_lan else [_path_trouble(network, spec)]
            )
            if trouble := next(filter(None, troubles), None):
                yield Slip("services", name, f"service '{name}': {trouble}")


def _lan_troubles(network: "Network", spec: "ServiceSpec") -> Iterator[str]:
    from pwe3app.model.attachment import attach
    from pwe3app.model.lan import parts_of, way_to_the_bridge

    for part in parts_of(network, "", spec, 0).values():
        within = network if part.is_pair else way_to_the_bridge(network, attach(network, part))
        if trouble := _path_trouble(within, part):
            yield f"{part}: {trouble}"


def _peer_slips(network: "Network", file: str) -> Iterator["Slip"]:
    import ssl

    from pwe3app.api.tokens import BadTokenFile, read_tokens
    from pwe3app.model.review.slips import Slip

    folder = Path(file).parent
    for name, peer in network.peers.items():
        try:
            if peer.token_file:
                read_tokens(str(folder / peer.token_file))
            if peer.ca_file:
                ssl.create_default_context(cafile=folder / peer.ca_file)
        except BadTokenFile as error:
            yield Slip("peers", name, f"peer '{name}': {error}")
        except OSError as error:
            cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
            yield Slip("peers", name, f"peer '{name}': ca_file {peer.ca_file}: {cause}")


def _path_trouble(network: "Network", spec: "ServiceSpec") -> str | None:
    from pwe3app.control.planning.planner import why_beyond_control
    from pwe3app.control.planning.queries import service_queries
    from pwe3app.paths.causes.diagnosis import why_no_path
    from pwe3app.paths.engine import find_disjoint_pair, find_path
    from pwe3app.paths.errors import NoFeasiblePath, PathError

    queries = service_queries(network, spec)
    offers: tuple[Offer, ...] = ()
    try:
        for query in queries:
            if offers := find_path(network, query).offers:
                find_path(network, replace(query, avoid=query.avoid.union(network.summaries)))
    except NoFeasiblePath:
        if offers:
            return why_beyond_control(network, offers[0].enter)
        return why_no_path(network, query)
    except PathError as error:
        return f"no usable path: {error.reason}"
    try:
        if spec.protect != "none":
            for query in queries:
                find_disjoint_pair(network, query, spec.protect)
    except PathError as error:
        return f"no backup: {error.reason}"
    return None
