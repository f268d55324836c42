"""pwe3 events: the journal at a terminal."""

import json
import time
from collections.abc import Iterator
from typing import Any

import click

from pwe3app.api.limits import MAX_EVENTS
from pwe3app.cli.common import AnswerIsNo, json_option, print_json
from pwe3app.cli.remote.client import NoAnswer, ask, controller_options
from pwe3app.cli.remote.service_text import end_text, local_time, some_of
from pwe3app.model.typed.names import isolated

Json = dict[str, Any]

_USUAL_COUNT = 100
_WAIT_SECONDS = 20
_RETRY_SECONDS = 1


@click.command("events")
@click.option("-f", "--follow", is_flag=True, help="Go on printing events as they happen.")
@click.option("--service", metavar="NAME", help="Only this service's. It may have been deleted.")
@click.option("--link", metavar="NAME", help="Only this link's.")
@click.option("--switch", metavar="NAME", help="Only this switch's.")
@click.option("--actor", metavar="WHO", help="Only what this token's holder asked for.")
@click.option("--kind", metavar="KIND", multiple=True, help="Such as down. May be repeated.")
@click.option(
    "-n",
    "--last",
    type=click.IntRange(0, MAX_EVENTS),
    metavar="N",
    help=f"The newest so many; by default {_USUAL_COUNT}.",
)
@click.option("--all", "everything", is_flag=True, help="All that the journal has.")
@click.option("--after", type=click.IntRange(0), metavar="ID", help="All after this event.")
@json_option
@controller_options
def command(follow: bool, last: int | None, everything: bool, as_json: bool, **query: Any) -> None:
    """Show what happened to services, links and switches: when, who did it, and why.

    With --follow it outlasts a restart of the controller, and --json prints one event on a line.

    \b
    Examples:
      pwe3 events
      pwe3 events --service offices --json
      pwe3 events --kind down --kind link_down --all
    """
    is_cut = last is None and not everything and query["after"] is None
    amount = {"last": _USUAL_COUNT if is_cut else last, "limit": MAX_EVENTS}
    answer = ask("GET", "events", query=query | amount)
    if as_json and not follow:
        print_json(answer)
        return
    if is_cut and len(answer["events"]) == _USUAL_COUNT:
        click.echo(f"These are the last {_USUAL_COUNT}; --all shows every one.", err=True)
    elif not answer["events"] and not follow:
        click.echo("There are no such events.", err=True)
    try:
        for event in _from_now_on(answer, query) if follow else answer["events"]:
            click.echo(json.dumps(event, ensure_ascii=False) if as_json else _line(event))
    except KeyboardInterrupt:  # It is how --follow ends.
        return


def _from_now_on(answer: Json, query: Json) -> Iterator[Json]:
    while True:
        yield from answer["events"]
        answer = _patiently(query | {"after": answer["next"], "wait": _WAIT_SECONDS})


def _patiently(query: Json) -> Any:
    has_told = False
    while True:
        try:
            return ask("GET", "events", query=query)
        except (NoAnswer, AnswerIsNo) as error:
            if not has_told:
                click.echo(f"Waiting for the controller: {error.message}", err=True)
            has_told = True
            time.sleep(_RETRY_SECONDS)


def _line(event: Json) -> str:
    what = event["kind"].removeprefix("link_").removeprefix("switch_").replace("_", " ")
    subjects = (
        f"{key} {isolated(event[key])}" for key in ("service", "link", "switch") if event[key]
    )
    who = f" by {isolated(event['actor'])}" if event["actor"] else ""
    details = "; ".join(filter(None, (_difference(event), event["reason"])))
    subject = next(subjects, "network file" if what == "reloaded" else "controller")
    head = f"{local_time(event['time'])}  {subject} {what}{who}"
    return f"{head}: {isolated(details)}" if details else head


def _difference(event: Json) -> str:
    before, after = event["before"] or {}, event["after"] or {}
    if event["kind"] in ("created", "deleted"):
        settings = before or after
        if "ends" in settings:
            return f"among {some_of([*map(end_text, settings['ends'])])}"
        return " to ".join(end_text(settings[end]) for end in "az")
    if event["kind"] == "changed":
        return ", ".join(_changes(before, after))
    return f"now over {', '.join(after['path'])}" if after.get("path") else ""


def _changes(before: Json, after: Json, prefix: str = "") -> Iterator[str]:
    for key in before | after:
        old, new = before.get(key), after.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _changes(old, new, f"{prefix}{key}.")
        elif prefix + key == "ends" and old and new:
            for verb, these, those in ("lost", old, new), ("got", new, old):
                yield from (f"{verb} the end {end_text(x)}" for x in these if x not in those)
        elif old != new:
            yield f"{prefix}{key} {_value(old)} -> {_value(new)}"


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
