"""Values of options as people type them: amounts with units, and names with commas between."""

from collections.abc import Collection, Iterable
from contextlib import suppress

import click

from pwe3app.model.typed import units

_MOST_COMMAS_IN_A_NAME = 8


class _Amount(click.ParamType):  # type: ignore[type-arg]  # Not yet generic in click 8.2.
    def __init__(self, name: str, measure: units.Measure) -> None:
        self.name = name
        self._measure = measure

    def convert(
        self, value: str | float, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        with suppress(ValueError):
            return float(value)
        try:
            return self._measure.read(str(value))
        except units.BadAmount as error:
            self.fail(f"it {error}", param, ctx)


SPEED = _Amount("speed", units.SPEED)
DELAY = _Amount("delay", units.DELAY)
WAIT = _Amount("time", units.WAIT)


def split_names(values: Iterable[str], known: Collection[str]) -> tuple[str, ...]:
    """The names in values like ``a,b``. A known name keeps the commas that are part of it."""
    names = []
    for value in values:
        pieces = value.split(",")
        while pieces:
            longest_first = range(min(len(pieces), _MOST_COMMAS_IN_A_NAME + 1), 1, -1)
            count = next((n for n in longest_first if ",".join(pieces[:n]).strip() in known), 1)
            names.append(",".join(pieces[:count]).strip())
            del pieces[:count]
    return tuple(filter(None, names))
