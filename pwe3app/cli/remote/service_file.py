"""pwe3 service export and import: services as a sheet, or as the section of a network file."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pwe3app.api.limits import MAX_BATCH
from pwe3app.cli.common import (
    AnswerIsNo,
    BadInput,
    Refusal,
    json_option,
    one_of,
    print_json,
    print_warnings,
)
from pwe3app.cli.output import force_option, save
from pwe3app.cli.remote.client import NoAnswer, ask, controller_options
from pwe3app.cli.remote.effects import dry_run_option, effects_in, print_effects
from pwe3app.cli.remote.service_text import some_of
from pwe3app.model.errors import Problem
from pwe3app.model.typed.names import counted, natural

if TYPE_CHECKING:
    from pwe3app.model.files.service_file import ServiceFile
    from pwe3app.model.service import ServiceSpec
    from pwe3app.model.sheets.titles import Titles

_SEPARATORS = {",": ",", ";": ";", "tab": "\t"}


@click.command("export")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write to this file: YAML, or .json, .csv or .tsv.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV, whatever the file's name.")
@click.option("--separator", type=one_of(*_SEPARATORS), help="For CSV. With ; come decimal commas.")
@force_option
@json_option
@controller_options
def export_services(
    output: Path | None, as_csv: bool, separator: str | None, force: bool, as_json: bool
) -> None:
    """Write all services as text, to edit or to import elsewhere.

    The text is a spreadsheet, or the services section of a network file, with one service on a
    line. It says what was asked for, and has no paths or labels. A file that holds more than
    services is not overwritten.

    \b
    Examples:
      pwe3 service export
      pwe3 service export -o services.yaml
      pwe3 service export -o services.csv
    """
    from pwe3app.model.files.writer import network_to_mapping, network_to_yaml
    from pwe3app.model.network import Network
    from pwe3app.model.sheets.writer import services_to_csv

    suffix = "" if output is None else output.suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise BadInput(f"{output} would not be a workbook; export to a .csv file, and open that")
    if as_json and (as_csv or separator):
        raise click.UsageError("give either --json or --csv")
    services, _ = _present_services()
    network = Network({}, {}, {}, {}, services)
    if as_csv or separator or (suffix in (".csv", ".tsv") and not as_json):
        separator = separator or ("tab" if suffix == ".tsv" else ",")
        text = services_to_csv(services, _SEPARATORS[separator])
    elif as_json or suffix == ".json":
        mapping = network_to_mapping(network)
        text = json.dumps(mapping | {"services": mapping.get("services", {})}, indent=2) + "\n"
    else:
        text = network_to_yaml(network)
    if output is None:
        click.echo(text.encode(), nl=False)
        return
    save(output, text, force=force, is_earlier=_holds_services_alone)
    click.echo(f"Wrote {counted(len(services), 'service')} to {output}", err=True)


def _text_encoding(ctx: click.Context, param: click.Parameter, name: str | None) -> str | None:
    try:
        b"a".decode(name or "utf-8", "replace")
    except (LookupError, ValueError):
        raise click.BadParameter(f"'{name}' is not an encoding like cp1252 or utf-16") from None
    return name


def _titles(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> "Titles":
    from pwe3app.model.parsing.values import BadValue
    from pwe3app.model.sheets.titles import Titles, mapped_columns

    mapped: dict[str, str] = {}
    for title, _, field in (each.rpartition("=") for each in given):
        if not title.strip():
            raise click.BadParameter(f"'{field}' is not like 'A-End VLAN=a_vlan'")
        try:
            mapped_columns(title, field)
        except BadValue as error:
            raise click.BadParameter(str(error)) from None
        if mapped.setdefault(title.strip(), field) != field:
            raise click.BadParameter(f"the column '{title.strip()}' is mapped twice")
    return Titles(mapped)


@click.command("import")
@click.argument("file")
@click.option("--replace", is_flag=True, help="Change services that exist with other settings.")
@click.option("--update", is_flag=True, help="The same, but keep what FILE has no column for.")
@click.option(
    "--map",
    "titles",
    metavar="TITLE=FIELD",
    multiple=True,
    callback=_titles,
    help="Name a column's field, or say 'tag' or 'ignore'. It may be repeated.",
)
@click.option(
    "--encoding", metavar="NAME", callback=_text_encoding, help="A sheet's code page, as cp1250."
)
@click.option("--decimal-mark", type=one_of(".", ","), help="For a sheet that does not show it.")
@dry_run_option
@json_option
@controller_options
def import_services(
    file: str, replace: bool, update: bool, dry_run: bool, as_json: bool, **dialect: Any
) -> None:
    """Create the services of FILE: all of them, or none.

    FILE is a spreadsheet saved as CSV, what export wrote, or any network file; - is standard input.
    A service that exists with the same settings is left alone, and none is ever deleted. All the
    errors are listed at once, with their lines.

    \b
    Examples:
      pwe3 service export -o services.csv
      pwe3 service import services.csv --replace --dry-run
      pwe3 service import services.csv --replace
      pwe3 service import services.csv --update --map "description=ignore"
    """
    from pwe3app.model.files.service_file import load_services
    from pwe3app.model.sheets.reader import Dialect

    if replace and update:
        raise click.UsageError("give either --replace or --update")
    known = _present_services() if update else None
    source = "/dev/stdin" if file == "-" else file
    read = load_services(source, Dialect(**dialect), known[0] if known else None)
    print_warnings(read.warnings)
    if read.errors:
        raise _not_imported(BadInput, [*read.errors, *_what_else_is_wrong(read)])
    wanted, (present, etags) = read.services, known or _present_services()
    numbers = _port_numbers(spec for name, spec in wanted.items() if name in present)
    different = {n: spec for n, spec in wanted.items() if not _same(present.get(n), spec, numbers)}
    replaced = [name for name in different if name in present]
    reset = _reset({name: (present[name], wanted[name]) for name in replaced})
    if replaced and not (replace or update):
        cause = (
            f"nothing was imported: {counted(len(replaced), 'existing service')} would change "
            f"({some_of(replaced)}); allow that with --replace, or with --update to keep the "
            "settings that the file leaves out"
        )
        raise AnswerIsNo("\n".join([cause, *_in_words(reset, "--replace would reset")]))
    if len(different) > MAX_BATCH:
        raise BadInput(f"one import makes at most {MAX_BATCH:,} services; split the file")
    try:
        answer = _send(different, etags, replace=replace or update, dry_run=dry_run)
    except NoAnswer:
        raise
    except Refusal as refusal:
        problems = _placed(refusal, read) or [Problem(refusal.message)]
        raise _not_imported(type(refusal), problems) from None
    counts = {
        "created": len(different) - len(replaced),
        "replaced": len(replaced),
        "unchanged": len(wanted) - len(different),
    }
    made = answer["services"]
    if as_json:
        print_json(counts | {"reset": reset, "services": made, "effects": effects_in(answer)})
        return
    click.echo(", ".join(f"{count:,} {what}" for what, count in counts.items()))
    for line in _in_words(reset, "Reset to the default:"):
        click.echo(line)
    print_effects(answer)
    if dry_run:
        return
    for state, count in Counter(each["state"] for each in made if each["state"] != "up").items():
        click.echo(f"{count:,} {state}: see pwe3 service list --state {state}", err=True)


def _reset(changes: Mapping[str, tuple["ServiceSpec", "ServiceSpec"]]) -> dict[str, list[str]]:
    """The services by each setting that they lose."""
    from pwe3app.model.patching import settings_reset

    found: dict[str, list[str]] = {}
    for name, (old, new) in changes.items():
        for setting in settings_reset(old, new):
            found.setdefault(setting, []).append(name)
    return found


def _in_words(reset: Mapping[str, list[str]], head: str) -> list[str]:
    return [f"{head} {setting} of {some_of(names)}" for setting, names in reset.items()]


def _present_services() -> tuple[dict[str, "ServiceSpec"], dict[str, str]]:
    """Their settings, and their ETags."""
    from pwe3app.model.service import spec_in

    services = ask("GET", "services", query={"brief": True, "etags": True})["services"]
    services = [each for each in services if not each.get("peer")]  # Segments are the peers'.
    services.sort(key=lambda each: natural(each["name"]))
    specs = {each["name"]: spec_in(each) for each in services}
    return specs, {each["name"]: each["etag"] for each in services}


def _port_numbers(services: Iterable["ServiceSpec"]) -> dict[str, str]:
    """``pe1:9`` for ``pe1:eth9``, if these give any port by name. The controller keeps numbers."""
    places = (end.at.rpartition(":") for spec in services for end in spec.ends)
    if not any(switch and not port.isdecimal() for switch, _, port in places):
        return {}
    return {
        f"{switch['name']}:{name}": f"{switch['name']}:{number}"
        for switch in ask("GET", "topology")["switches"]
        for number, name in switch["port_names"].items()
        if not name.isdecimal()
    }


def _same(present: "ServiceSpec | None", wanted: "ServiceSpec", numbers: Mapping[str, str]) -> bool:
    """A sheet has one way to write both ``h1`` and ``{at: h1}``."""
    ends = tuple(end.model_copy(update={"at": numbers.get(end.at, end.at)}) for end in wanted.ends)
    if present is None or present.ends != ends:
        return False
    return present.with_ends(wanted.written) == wanted


def _send(services: Mapping[str, "ServiceSpec"], etags: Mapping[str, str], **options: bool) -> Any:
    """A service that somebody changes meanwhile is not replaced."""
    batch = [
        {"name": name, **spec.model_dump(mode="json", exclude_defaults=True)}
        | ({"if_match": etags[name]} if name in etags else {})
        for name, spec in services.items()
    ]
    return ask("POST", "services", query={"brief": True, **options}, body={"services": batch})


def _what_else_is_wrong(read: "ServiceFile") -> list[Problem]:
    """Only the controller can judge what the well-formed services name, so it is asked too."""
    try:
        if read.services:
            _send(read.services, {}, replace=True, dry_run=True)
    except Refusal as refusal:
        return _placed(refusal, read)
    return []


def _placed(refusal: Refusal, read: "ServiceFile") -> list[Problem]:
    return [
        Problem(f"service '{name}': {fault['detail']}", read.lines.get(name), read.file)
        for fault in refusal.faults
        if (name := fault.get("service"))
    ]


def _not_imported(kind: type[Refusal], problems: list[Problem]) -> Refusal:
    problems.sort(key=lambda problem: problem.line or 0)
    return kind("\n".join(["nothing was imported", *map(str, problems)]))


def _holds_services_alone(file: Path) -> bool:
    from pwe3app.model.files.service_file import load_services

    read = load_services(str(file))
    return read.has_services_alone and not read.errors
