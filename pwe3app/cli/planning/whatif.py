"""pwe3 whatif: what failures would do to a file's services."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from pwe3app.cli.common import AnswerIsNo, BadInput, json_option, print_json, read_network
from pwe3app.cli.typed import split_names
from pwe3app.model.typed.names import counted

if TYPE_CHECKING:
    from pwe3app.control.whatif.failures import Failure
    from pwe3app.control.whatif.outcome import Outcome
    from pwe3app.control.whatif.trial import Trial
    from pwe3app.model.network import Network


@click.command("whatif")
@click.argument("file")
@click.option(
    "--fail",
    "names",
    metavar="NAME",
    multiple=True,
    help="A link, switch, risk or domain. All that are named fail together.",
)
@json_option
def command(file: str, names: Sequence[str], as_json: bool) -> None:
    """Tell what failures would do to the services of a network file.

    Places the services as the controller would, and fails each link, switch and shared risk in
    turn. Exits with 1 if a protected service would be lost. Without --fail, the loss of a service's
    own access link or end switch does not count for that, since nothing can protect those.

    \b
    Examples:
      pwe3 whatif topologies/metro.yaml
      pwe3 whatif topologies/metro.yaml --fail lsr --json
    """
    from pwe3app.cli.planning.copies import in_copies
    from pwe3app.cli.planning.whatif_text import describe_failure, describe_sweep
    from pwe3app.control.whatif.trial import Trial
    from pwe3app.model.numbering import with_dpids_and_ports

    network = with_dpids_and_ports(read_network(file))
    failures = _failures(network, names)
    at_home = {k: x for k, x in network.services.items() if not x.is_abroad(network.domain)}
    if left_out := len(network.services) - len(at_home):
        cause = "a file does not say what peers would do"
        click.echo(f"Left out: {counted(left_out, 'service')} across domains; {cause}.", err=True)
    network = replace(network, services=at_home, peers={})
    if not network.services:
        raise BadInput(f"{file} has no services, so no failure can affect any")
    trial = Trial(network)
    outcomes = list(in_copies("Failures", trial.suffer, failures))
    losses = (loss for each in outcomes for loss in (each.lost if names else each.avoidable))
    protected = list(dict.fromkeys(loss.service for loss in losses if loss.is_protected))
    if as_json:
        print_json(_report(trial, outcomes, is_sweep=not names) | {"protected_lost": protected})
    else:
        lines = describe_failure(trial, outcomes[0]) if names else describe_sweep(trial, outcomes)
        click.echo("\n".join(lines))
    if protected:
        raise AnswerIsNo(f"{counted(len(protected), 'protected service')} would be lost")


def _failures(network: "Network", names: Sequence[str]) -> list["Failure"]:
    from pwe3app.control.errors import NotFound
    from pwe3app.control.whatif.failures import named_failure, single_failures

    if not names:
        return single_failures(network)
    known = {*network.links, *network.switches, *network.at_risk, *network.domains}
    try:
        return [named_failure(network, split_names(names, known) or names)]
    except NotFound as error:
        raise BadInput(str(error)) from None


def _report(trial: "Trial", outcomes: list["Outcome"], *, is_sweep: bool) -> dict[str, Any]:
    from pwe3app.control.whatif.outcome import single_points_of_failure

    return {
        "services": [
            {
                "service": name,
                **standing.status._asdict(),
                "links": standing.working
                and [link.name for link in standing.working.forward.links],
            }
            for name, standing in trial.before.items()
        ],
        "failures": [outcome.to_dict() for outcome in outcomes],
        "single_points_of_failure": [
            {
                **outcome.failure.parts[0]._asdict(),
                "lost": [loss.service for loss in outcome.lost],
                "avoidable": len(outcome.avoidable),
                "remedy": outcome.remedy and outcome.remedy.to_dict(),
            }
            for outcome in (single_points_of_failure(outcomes) if is_sweep else ())
        ],
    }
