"""pwe3 service: the client of the REST API."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from pwe3app.cli.common import AnswerIsNo, json_option, print_json
from pwe3app.cli.remote import service_changes, service_file, service_text
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.cli.remote.service_options import settings_from, settings_options, with_lan_ends


def _report(answer: Any, describe: Callable[[Any], Iterable[str]], as_json: bool) -> None:
    if as_json:
        print_json(answer)
    else:
        click.echo("\n".join(describe(answer)))


class _InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group("service", cls=_InOrderOfUse)
@controller_options
def command() -> None:
    """Create, inspect and remove the services of a running controller.

    \b
    Examples:
      pwe3 service add blue pe1:9 pe2:9 --vlan 10 --protect link
      pwe3 service list
      pwe3 service delete blue
    """


@command.command("add")
@click.argument("name")
@click.argument("a")
@click.argument("z")
@click.argument("more", nargs=-1)
@click.option("--lan", is_flag=True, help="Make it a LAN, even with only two ends.")
@settings_options
@click.option("--replace", is_flag=True, help="If the service exists, change it without loss.")
@click.option("--dry-run", is_flag=True, help="Show where it would go, and change nothing.")
@json_option
@controller_options
def _add(
    name: str,
    a: str,
    z: str,
    more: tuple[str, ...],
    lan: bool,
    replace: bool,
    dry_run: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Create a service between A and Z, each a host or switch:port.

    With MORE ends it is a LAN. Each of those may be written as 'h2 vlan 20', 'h2 untagged',
    'h2 vlan 20 inner 5', or in JSON.

    Returns once the switches have confirmed. A service that has to wait for a switch or link is
    stored, and comes up by itself. With no path, or a port that is taken, it exits with 1.

    \b
    Examples:
      pwe3 service add blue pe1:9 pe2:9 --vlan 10 --dry-run
      pwe3 service add blue pe1:9 pe2:9 --vlan 10
      pwe3 service add blue pe1:9 pe2:9 --a-vlan 10 --z-vlan 20 --protect link --replace
      pwe3 service add trunk pe1:9 pe2:9 --vlan 400-499,600 --diverse-from blue
      pwe3 service add out pe1:9 lsr:9 --a-vlan 50 --z-pseudowire 777,888,02:00:00:00:00:99
      pwe3 service add campus pe1:9 pe2:9 "pe2:9 vlan 71" --vlan 70 --mac-limit 200
    """
    body = settings_from(options)
    if more or lan:
        body = with_lan_ends(body, (a, z, *more))
    else:
        for key, at in ("a", a), ("z", z):
            body[key] = {"at": at, **body[key]} if key in body else at
    if dry_run:
        _preview(name, body, replace, as_json)
        return
    headers = {} if replace else {"If-None-Match": "*"}
    answer = ask("PUT", "services", name, body=body, headers=headers)
    _report(answer, service_text.service, as_json)


def _preview(name: str, body: dict[str, Any], replace: bool, as_json: bool) -> None:
    preview = ask("POST", "preview", body=body | {"name": name})
    if not replace:
        alike = ask("GET", "services", query={"q": name, "brief": True})["services"]
        if any(each["name"] == name for each in alike):
            preview["conflict"] = f"there already is a service named '{name}'"
    if as_json or preview["feasible"]:
        _report(preview, service_text.preview, as_json)
    if refusal := preview["conflict"] or (not preview["feasible"] and preview["reason"]):
        raise AnswerIsNo(refusal)


@command.command("list")
@service_changes.filter_options
@json_option
@controller_options
def _list(as_json: bool, **chosen: Any) -> None:
    """List services and their states.

    \b
    Examples:
      pwe3 service list
      pwe3 service list --state down --state degraded
      pwe3 service list --using lsr --json
      pwe3 service list --end pe1 --tag customer=acme
    """
    answer = ask("GET", "services", query=chosen | {"brief": not as_json})
    if as_json or answer["services"]:
        _report(answer, service_text.services, as_json)
    if not as_json:
        click.echo(service_text.tally(answer), err=True)


@command.command("show")
@click.argument("name")
@json_option
@controller_options
def _show(name: str, as_json: bool) -> None:
    """Show a service, with the header stack at each hop.

    \b
    Examples:
      pwe3 service show offices
    """
    _report(ask("GET", "services", name), service_text.service, as_json)


command.add_command(service_changes.set_service)
command.add_command(service_changes.delete_services)
command.add_command(service_changes.reroute_services)


@command.command("trace")
@click.argument("name")
@json_option
@controller_options
def _trace(name: str, as_json: bool) -> None:
    """Follow a probe frame through the switches, each way.

    If it does not get through, names the switch where it stops and exits with 1. No probe reaches
    a customer's port.

    \b
    Examples:
      pwe3 service trace offices
    """
    answer = ask("GET", "services", name, "trace")
    if as_json or answer["forward"] or answer.get("ends"):
        _report(answer, service_text.trace, as_json)
    if not answer["ok"]:
        raise AnswerIsNo(answer["reason"])


@command.command("addresses")
@click.argument("name")
@click.option("--forget", is_flag=True, help="Have the switches forget them, and learn them anew.")
@json_option
@controller_options
def _addresses(name: str, forget: bool, as_json: bool) -> None:
    """Show the addresses that a LAN has learnt.

    \b
    Examples:
      pwe3 service addresses campus
    """
    if forget:
        ask("DELETE", "services", name, "addresses")
    _report(ask("GET", "services", name, "addresses"), service_text.addresses, as_json)


def _add_reading(word: str, summary: str, describe: Callable[[Any], Iterable[str]]) -> None:
    @command.command(word, help=f"{summary}\n\n\b\nExamples:\n  pwe3 service {word} offices")
    @click.argument("name")
    @json_option
    @controller_options
    def read(name: str, as_json: bool) -> None:
        _report(ask("GET", "services", name, word), describe, as_json)


_add_reading("stats", "Show the packets and bytes carried, each way.", service_text.stats)
_add_reading("history", "Show what happened to a service, and why.", service_text.history)
_add_reading("flows", "Show a service's rules.", service_text.flows)
command.add_command(service_file.export_services)
command.add_command(service_file.import_services)
