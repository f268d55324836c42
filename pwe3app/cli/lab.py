"""pwe3 lab: a network file in Mininet, with a prompt or a traffic check."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pwe3app.cli.common import AnswerIsNo, BadInput, json_option, print_json, read_network
from pwe3app.cli.files.switch import bfd_interval_option
from pwe3app.launch import API_PORT
from pwe3app.switch_setup import BFD_INTERVAL_MS

if TYPE_CHECKING:
    from pwe3app.lab.lab import Lab
    from pwe3app.lab.machine.datapath import Datapath


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--check", is_flag=True, help="Send traffic through every service, report, and stop.")
@click.option(
    "--api-port",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help=f"The loopback port of the page and the API.  [default: {API_PORT}, or any free one]",
)
@click.option(
    "--datapath",
    type=click.Choice(["user", "kernel"]),
    default="user",
    show_default=True,
    help="Where Open vSwitch forwards frames. The kernel needs its module openvswitch.",
)
@click.option(
    "--controllers",
    type=click.IntRange(1, 9),
    default=1,
    metavar="N",
    help="Run N controllers, with an etcd of their own, to try a takeover.",
)
@click.option(
    "--controller-per-domain",
    "per_domain",
    is_flag=True,
    help="Split the file by domain, and run each under a controller of its own, as peers.",
)
@click.option("--bfd", is_flag=True, help="Have links between switches notice silent cuts.")
@bfd_interval_option
@json_option
def command(
    file: Path,
    check: bool,
    api_port: int | None,
    datapath: "Datapath",
    controllers: int,
    per_domain: bool,
    bfd: bool,
    bfd_interval: int | None,
    as_json: bool,
) -> None:
    """Run the network in FILE in Mininet, under the controller. Needs root.

    The lab has its own Open vSwitch and leaves nothing behind. It fills in missing dpids and ports.
    If the file has no services, --check tries some between its hosts. --json implies --check.

    \b
    Examples:
      sudo pwe3 lab topologies/three-domains.yaml
      sudo pwe3 lab topologies/metro.yaml --datapath kernel --check
      sudo pwe3 lab topologies/metro.yaml --controllers 3
      sudo pwe3 lab topologies/three-domains.yaml --controller-per-domain
    """
    from pwe3app.lab.checking.check import with_trial_services
    from pwe3app.lab.errors import LabError
    from pwe3app.lab.lab import Lab
    from pwe3app.lab.machine.etcd import etcd_obstacle
    from pwe3app.lab.machine.sandbox import obstacle

    check |= as_json
    network = read_network(file)
    as_written = bool(network.services) or not check
    if not as_written:
        network = with_trial_services(network)
        if not network.services:
            raise BadInput(f"{file} has nothing to check: give it a service, or two hosts")
        click.echo("The file has no services, so its hosts are paired off.", err=True)
    if reason := obstacle(datapath) or (etcd_obstacle() if controllers > 1 else None):
        raise BadInput(reason)
    api_ports = [api_port] if api_port else [0] if check else [API_PORT, 0]
    try:
        lab = Lab(
            network,
            file=file if as_written else None,
            api_ports=api_ports,
            datapath=datapath,
            controllers=controllers,
            keep_state=True,
            per_domain=per_domain,
            bfd_interval_ms=bfd_interval or BFD_INTERVAL_MS * bfd,
        )
    except LabError as error:
        raise BadInput(str(error)) from None

    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    click.echo(f"Starting {len(network.own_switches)} switches and ryu-manager...", err=True)
    try:
        with lab:
            _check(lab, as_json) if check else _prompt(lab)
    except LabError as error:
        raise AnswerIsNo(str(error)) from None


def _check(lab: "Lab", as_json: bool) -> None:
    from pwe3app.lab.checking.check import check_services
    from pwe3app.lab.checking.report import print_findings

    found = check_services(lab)
    failed = [each.name for each in found if not each.passed]
    if as_json:
        print_json({"passed": not failed, "services": [each.to_dict() for each in found]})
    else:
        print_findings(lab.network, found)
    if failed:
        raise AnswerIsNo(f"the check failed for {', '.join(failed)}")


def _prompt(lab: "Lab") -> None:
    from pwe3app.lab.checking.check import settled_services
    from pwe3app.lab.prompt import run_prompt

    for name, service in settled_services(lab).items():
        reason = f": {service['reason']}" if service.get("reason") else ""
        click.echo(f"Service {name} is {service['state']}{reason}", err=True)
        for warning in service["warnings"]:
            click.echo(f"  Warning: {warning}", err=True)
    for name, label in lab.cabling.labels.items():
        if name != label:
            click.echo(f"At the prompt, '{name}' is called {label}", err=True)
    if lab.controller.domain:
        for domain, url in lab.urls.items():
            each = lab.controller_of(domain)
            click.echo(f"Domain {domain}: {url}/, {each.network_file}, {each.log_file}", err=True)
        click.echo(f"The token for all of them: {lab.controller.token}", err=True)
        click.echo(f"To ask another than the first: pwe3 @{lab.domains[-1]} peers", err=True)
    elif lab.controllers[1:]:
        for each in lab.controllers:
            click.echo(f"Controller {each.name}: pid {each.process.pid}, {each.log_file}", err=True)
        click.echo("To see a takeover: controller kill leader, then pwe3 cluster.", err=True)
    else:
        click.echo(f"The controller's log: {lab.controller.log_file}", err=True)
    click.echo("Type check, pwe3 service list, help or exit.", err=True)
    click.echo(f"The page and the API: {lab.url}/")
    run_prompt(lab)
