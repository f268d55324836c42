"""pwe3 service export and import: services as the ``services`` section of a network file."""

import json
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pwe3app.api.limits import MAX_BATCH
from pwe3app.cli.common import AnswerIsNo, BadInput, json_option, print_json, writing
from pwe3app.cli.remote.client import NoAnswer, ask, controller_options
from pwe3app.cli.remote.service_text import some_of
from pwe3app.model.names import counted

if TYPE_CHECKING:
    from pwe3app.model.service import ServiceSpec


@click.command("export")
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Write to this file."
)
@json_option
@controller_options
def export_services(output: Path | None, as_json: bool) -> None:
    """Write all services as text, to edit or to import elsewhere.

    The text is the services section of a network file, with one service on a line. It says what
    was asked for, and has no paths or labels.

    \b
    Examples:
      pwe3 service export
      pwe3 service export -o services.yaml
    """
    from pwe3app.model.network import Network
    from pwe3app.model.writer import network_to_mapping, network_to_yaml

    services = _present_services()
    network = Network({}, {}, {}, {}, services)
    if as_json or (output is not None and output.suffix.lower() == ".json"):
        mapping = network_to_mapping(network)
        text = json.dumps(mapping | {"services": mapping.get("services", {})}, indent=2) + "\n"
    else:
        text = network_to_yaml(network)
    if output is None:
        click.echo(text.encode(), nl=False)
        return
    _write(output, text)
    click.echo(f"Wrote {counted(len(services), 'service')} to {output}", err=True)


@click.command("import")
@click.argument("file")
@click.option("--replace", is_flag=True, help="Change services that exist with other settings.")
@json_option
@controller_options
def import_services(file: str, replace: bool, as_json: bool) -> None:
    """Create the services of FILE: all of them, or none.

    FILE is what export wrote, or any network file; - is standard input. A service that exists with
    the same settings is left alone, and none is ever deleted.

    \b
    Examples:
      pwe3 service export -o services.yaml
      pwe3 service import services.yaml --replace
    """
    wanted = _read("/dev/stdin" if file == "-" else file)
    present = _present_services()
    different = {name: spec for name, spec in wanted.items() if present.get(name) != spec}
    replaced = [name for name in different if name in present]
    if replaced and not replace:
        raise AnswerIsNo(
            f"nothing was imported: {counted(len(replaced), 'existing service')} would change "
            f"({some_of(replaced)}); allow that with --replace"
        )
    if len(different) > MAX_BATCH:
        raise BadInput(f"one import makes at most {MAX_BATCH:,} services; split the file")
    batch = [
        {"name": name, **spec.model_dump(mode="json", exclude_defaults=True)}
        for name, spec in different.items()
    ]
    try:
        options = {"brief": True, "replace": replace}
        made = ask("POST", "services", query=options, body={"services": batch})["services"]
    except NoAnswer:
        raise
    except click.ClickException as refusal:
        raise type(refusal)(f"nothing was imported: {refusal.message}") from None
    counts = {
        "created": len(different) - len(replaced),
        "replaced": len(replaced),
        "unchanged": len(wanted) - len(different),
    }
    if as_json:
        print_json(counts | {"services": made})
        return
    click.echo(", ".join(f"{count:,} {what}" for what, count in counts.items()))
    for state, count in Counter(each["state"] for each in made if each["state"] != "up").items():
        click.echo(f"{count:,} {state}: see pwe3 service list --state {state}", err=True)


def _present_services() -> dict[str, "ServiceSpec"]:
    from pwe3app.model.service import spec_in

    services = ask("GET", "services", query={"brief": True})["services"]
    return {each["name"]: spec_in(each) for each in services}


def _read(file: str) -> dict[str, "ServiceSpec"]:
    """Only the controller has the network, so it is left to look up what the services name."""
    from pwe3app.model.errors import InvalidNetwork
    from pwe3app.model.reader import load_services

    try:
        return load_services(file)
    except InvalidNetwork as error:
        raise BadInput(f"nothing was imported\n{error}") from None


def _write(file: Path, text: str) -> None:
    """An earlier export stays whole until this one is."""
    target = file.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    with writing(file):
        if file.exists() and not file.is_file():  # A pipe or a device.
            file.write_text(text, encoding="utf-8")
            return
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
