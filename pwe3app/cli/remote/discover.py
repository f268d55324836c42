"""pwe3 discover: a network file from the switches that are connected."""

from pathlib import Path

import click

from pwe3app.cli.common import AnswerIsNo, BadInput, json_option, print_json, read_network
from pwe3app.cli.output import save
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.model.discovery.filing import NO_FILE, Filing
from pwe3app.model.discovery.survey import Survey
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.files.writer import network_to_json
from pwe3app.model.typed.names import counted

_BLANK = (b"version:1", b'{"version":1}')


@click.command("discover")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write YAML, or .json, here. If it exists, print how it differs and leave it alone.",
)
@click.option("--force", is_flag=True, help="Bring an existing file up to date. Comments are lost.")
@json_option
@controller_options
def command(output: Path | None, force: bool, as_json: bool) -> None:
    """Write a network file from the switches that are connected.

    The controller tests each switch, and sends probes out of every port that has no service. It
    changes nothing: read the file, and then reload. It may run on a file with only 'version: 1'.

    The exit status is 1 if an existing file differs and was left alone.

    \b
    Examples:
      pwe3 discover
      pwe3 discover -o network.yaml
      pwe3 discover -o network.yaml --force
    """
    if as_json and output is not None:
        raise BadInput("--json prints the whole answer, and cannot be combined with --output")
    exists = output is not None and output.is_file() and output.stat().st_size > 0
    filed = read_network(output) if output is not None and exists else NO_FILE
    answer = ask("POST", "discover")
    if as_json:
        print_json(answer)
        return
    survey = Survey.model_validate(answer)
    for note in survey.notes:
        click.echo(f"Note: {note}", err=True)
    if not survey.switches:
        raise AnswerIsNo("no switch is connected to the controller")
    if output is None:
        click.echo(answer["file"], nl=False)
        for difference in answer["differences"]:
            click.echo(f"Against the controller's file: {difference}", err=True)
        return

    filing = Filing(survey, filed)
    is_blank = output.is_file() and b"".join(output.read_bytes().split()) in _BLANK
    force = force or is_blank
    if exists and not is_blank:
        click.echo("\n".join(filing.differences) or f"{output} agrees with what was found")
        if filing.differences and not force:
            raise AnswerIsNo(f"{output} was left as it is; --force brings it up to date")
    if force or not exists:
        try:
            text = filing.checked_text()
        except InvalidNetwork as error:
            raise BadInput(
                f"{output} was left as it is, since it would then be wrong: {error}"
            ) from None
        is_json = output.suffix.lower() == ".json"
        save(output, network_to_json(filing.network) if is_json else text, force=force)
        found = (
            counted(len(survey.switches), "switch", "switches"),
            counted(len(survey.cables), "cable"),
        )
        click.echo(f"Wrote {output}: {' and '.join(found)} were found")
