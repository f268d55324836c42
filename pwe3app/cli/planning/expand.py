"""pwe3 expand: the real hops behind the step that another's path takes across your domain."""

import sys

import click

from pwe3app.cli.common import BadInput, json_option, print_json, read_network
from pwe3app.cli.paths.path_text import describe_offer, describe_path
from pwe3app.cli.paths.query import refusals
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.limits import MAX_FILE_BYTES


@click.command("expand")
@click.argument("file")
@click.argument("request")
@json_option
def command(file: str, request: str, as_json: bool) -> None:
    """Turn a step across your domain back into real hops, from your own network file.

    REQUEST is a file, or - for standard input, with what pwe3 path --json printed for someone who
    has your summary, or with just that one step. Steps across other domains are left alone. If
    your domain can no longer keep the offer, the command says so and exits with 1.

    \b
    Examples:
      pwe3 expand topologies/transit/core.yaml topologies/transit/request.json
      pwe3 path topologies/transit.yaml h1 h3 --json | pwe3 expand topologies/transit/core.yaml -
    """
    from pwe3app.model.summaries.summary_file import load_asked_offers
    from pwe3app.paths.summaries.publishing import expand

    network = read_network(file, services=False)
    content = None
    if request == "-":
        request, content = "standard input", sys.stdin.buffer.read(MAX_FILE_BYTES)
    try:
        asked = load_asked_offers(request, content)
    except InvalidNetwork as error:
        raise BadInput(str(error)) from None
    if not asked:
        raise BadInput(f"{request} has no step that crosses a domain by its summary")
    own = {switch.domain for switch in network.switches.values() if switch.functions}
    offers = [offer for offer in asked if offer.domain in own]
    if not offers:
        crossed = " or ".join(dict.fromkeys(f"'{offer.domain}'" for offer in asked))
        raise BadInput(f"{file} does not describe the inside of domain {crossed}")
    with refusals(as_json=as_json):
        paths = [expand(network, offer) for offer in offers]
    if as_json:
        crossings = zip(offers, paths, strict=True)
        found = [{"offer": offer.to_dict(), "path": path.to_dict()} for offer, path in crossings]
        print_json({"feasible": True, "crossings": found})
    else:
        texts = (
            "\n".join([f"Asked of {offer.domain}: {describe_offer(offer)}", *describe_path(path)])
            for offer, path in zip(offers, paths, strict=True)
        )
        click.echo("\n\n".join(texts))
