"""What a request did to the services, or what it would do, as lines for a terminal."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import click

from pwe3app.model.typed.names import isolated, natural

dry_run_option = click.option(
    "--dry-run", is_flag=True, help="List what would happen, and change nothing."
)

_TITLES = {
    "created": "Created",
    "changed": "Changed",
    "deleted": "Deleted",
    "moved": "Moved",
    "new_backup": "Given a new backup",
    "without_backup": "Left without a backup",
    "without_path": "Left without a path",
}


def effects_in(answer: dict[str, Any]) -> dict[str, Any]:
    return {key: answer[key] for key in ("dry_run", *_TITLES, "reasons")}


def print_effects(answer: dict[str, Any]) -> None:
    """A dry run and the real one print the same lists, so that they can be compared."""
    lines = list(_lines(answer))
    for line in lines:
        click.echo(line)
    if answer["dry_run"]:
        verdict = "nothing was changed" if lines else "no service would be affected"
        click.echo(f"This was a dry run: {verdict}.")


def _lines(answer: dict[str, Any]) -> Iterator[str]:
    for key, title in _TITLES.items():
        by_reason = defaultdict(list)
        for name in sorted(answer[key], key=natural):
            reason = answer["reasons"][name] if key.startswith("without") else None
            by_reason[reason].append(isolated(name))
        for reason, names in by_reason.items():
            yield f"{title} ({len(names):,}): {', '.join(names)}"
            if reason:
                yield f"  {reason}"
