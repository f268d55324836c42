"""pwe3 service set, reroute and delete, and the filter that those two share with list."""

import sys
from collections.abc import Mapping
from typing import Any

import click

from pwe3app.cli.common import AnswerIsNo, Command, json_option, one_of, print_json
from pwe3app.cli.remote import service_text
from pwe3app.cli.remote.client import ask, controller_options
from pwe3app.cli.remote.effects import dry_run_option, print_effects
from pwe3app.cli.remote.service_options import settings_from, settings_options, with_lan_ends
from pwe3app.model.typed.names import counted, natural

_FILTER = (
    click.option(
        "--state",
        type=one_of("pending", "up", "degraded", "down", "disabled"),
        multiple=True,
        help="Only those in this state. May be repeated.",
    ),
    click.option("--match", "q", metavar="TEXT", help="Only those with this in their name."),
    click.option("--using", metavar="NAME", help="Only those over this switch, link or risk."),
    click.option("--transport-id", metavar="ID", help="Only those that ride this transport."),
    click.option("--peer", metavar="NAME", help="Only its segments, and ours that cross it."),
    click.option("--end", metavar="NAME", help="Only those that end at this host, switch or port."),
    click.option("--vlan", type=click.IntRange(1, 4094), help="Only those that take this VLAN."),
    click.option("--tag", metavar="KEY[=VALUE]", multiple=True, help="Only those with this tag."),
    click.option(
        "--search",
        metavar="WORDS",
        help="Only those with these in a name, end, description or tag.",
    ),
)
_all_option = click.option("--all", "everything", is_flag=True, help="Every service.")


def filter_options(command: Command) -> Command:
    """Their values are the API's query as they stand."""
    for option in reversed(_FILTER):
        command = option(command)
    return command


@click.command("set")
@click.argument("name")
@click.option("--a", "a_at", metavar="END", help="Move this end to another host or switch:port.")
@click.option("--z", "z_at", metavar="END", help="The same for the other end.")
@settings_options
@click.option(
    "--unset",
    metavar="FIELD",
    multiple=True,
    help="Back to the default: bandwidth_mbps, a.vlan or tags.KEY, say. May be repeated.",
)
@click.option(
    "--add-end",
    "adding",
    metavar="END",
    multiple=True,
    help="One more end of a LAN: 'h2 vlan 20', say.",
)
@click.option("--remove-end", "removing", metavar="END", multiple=True, help="One fewer.")
@dry_run_option
@json_option
@controller_options
def set_service(
    name: str,
    unset: tuple[str, ...],
    adding: tuple[str, ...],
    removing: tuple[str, ...],
    dry_run: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Change some of a service's settings, without loss, and keep the others.

    A list such as --avoid is replaced as a whole. Tags are added to those that it has.

    \b
    Examples:
      pwe3 service set offices --description "Head office to depot" --tag customer=acme
      pwe3 service set offices --bandwidth-mbps 20M --dry-run
      pwe3 service set offices --unset tags.customer
    """
    patch, headers = settings_from(options), {}
    if adding or removing:
        patch = with_lan_ends(patch, adding)
        staying, headers["If-Match"] = _ends_without(name, with_lan_ends({}, removing)["ends"])
        patch["ends"] = staying + patch["ends"]
    for field in unset:
        _unset(patch, field)
    if not patch:
        raise click.UsageError("name a setting to change; --help lists them")
    answer = ask("PATCH", "services", name, query={"dry_run": dry_run}, body=patch, headers=headers)
    if as_json:
        print_json(answer)
        return
    click.echo("\n".join(service_text.service(answer)))
    if dry_run:
        click.echo("\nThis was a dry run: nothing was changed.")


def _ends_without(name: str, leaving: list[Any]) -> tuple[list[Any], str]:
    """And the service's etag. A place alone stands for the one end that is there."""
    ask("GET", "services", name, "history")  # For the error, with its hint, if there is none.
    (found,) = ask("GET", "services", query={"name": name, "brief": True, "etags": True})[
        "services"
    ]
    ends = found.get("ends") or [found["a"], found["z"]]
    for gone in leaving:
        text = service_text.end_text(gone)
        meant = [x for x in ends if service_text.end_text(x) == text]
        meant = meant or [x for x in ends if isinstance(x, dict) and x["at"] == gone]
        if len(meant) != 1:
            listed = ", ".join(f"'{service_text.end_text(x)}'" for x in meant or ends)
            raise AnswerIsNo(f"'{text}' is not one end of '{name}', which has {listed}")
        ends.remove(meant[0])
    return ends, found["etag"]


def _unset(patch: dict[str, Any], text: str) -> None:
    field, _, part = text.partition(".")
    field = field.lstrip("-").replace("-", "_")
    if field in ("vlan", "inner_vlan"):
        places = [("a", field), ("z", field)]
    elif field.startswith(("a_", "z_")):
        places = [(field[0], field[2:])]
    else:
        places = [(field, part)]
    for field, part in places:
        holder, key = (patch.setdefault(field, {}), part) if part else (patch, field)
        if not isinstance(holder, dict) or holder.get(key) is not None:
            raise click.UsageError(f"{text} is both set and unset")
        holder[key] = None


@click.command("reroute")
@click.argument("name", required=False)
@filter_options
@_all_option
@dry_run_option
@json_option
@controller_options
def reroute_services(
    name: str | None, everything: bool, dry_run: bool, as_json: bool, **chosen: Any
) -> None:
    """Move a service, or all that match a filter, to the best path there is now, without loss.

    \b
    Examples:
      pwe3 service reroute offices
      pwe3 service reroute --using bridge --dry-run
      pwe3 service reroute --all
    """
    query = _query(name, everything, chosen)
    if name is None or dry_run:
        answer = ask("POST", "services:reroute", query=query | {"dry_run": dry_run})
        _report(answer, as_json)
    elif as_json:
        print_json(ask("POST", "services", name, "reroute"))
    else:
        click.echo("\n".join(service_text.service(ask("POST", "services", name, "reroute"))))


@click.command("delete")
@click.argument("name", required=False)
@filter_options
@_all_option
@click.option("-y", "--yes", is_flag=True, help="Do not ask before deleting by a filter.")
@dry_run_option
@json_option
@controller_options
def delete_services(
    name: str | None, everything: bool, yes: bool, dry_run: bool, as_json: bool, **chosen: Any
) -> None:
    """Remove a service and its rules, or all the services that match a filter.

    \b
    Examples:
      pwe3 service delete blue
      pwe3 service delete --tag customer=acme --dry-run
      pwe3 service delete --tag customer=acme --yes
    """
    query = _query(name, everything, chosen)
    if name is None or dry_run:
        if not yes and not dry_run:
            query["expect"] = _confirmed_count(chosen)
        _report(ask("DELETE", "services", query=query | {"dry_run": dry_run}), as_json)
        return
    ask("DELETE", "services", name)
    if as_json:
        print_json({"deleted": name})
    else:
        click.echo(f"Deleted {name}")


def _query(name: str | None, everything: bool, chosen: Mapping[str, Any]) -> dict[str, Any]:
    if (name is not None) + everything + any(chosen.values()) != 1:
        raise click.UsageError("give one of a service's name, a filter or --all")
    return {**chosen, "name": name, "all": everything}


def _confirmed_count(chosen: Mapping[str, Any]) -> int:
    listed = ask("GET", "services", query={**chosen, "brief": True})["services"]
    names = sorted((each["name"] for each in listed), key=natural)
    what = f"{counted(len(names), 'service')} ({service_text.some_of(names)})"
    if names and not sys.stdin.isatty():
        raise AnswerIsNo(f"nothing was deleted: the filter matches {what}; confirm with --yes")
    if names:
        click.confirm(f"Delete {what}?", abort=True, err=True)
    return len(names)


def _report(answer: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(answer)
    else:
        click.echo(f"{counted(len(answer['matched']), 'service')} matched")
        print_effects(answer)
