"""Names: making them up, and help with those that were mistyped."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_PART = 90


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A clause to append to an error about ``name``, or nothing if no known name is close."""
    by_folded = {each.casefold(): each for each in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f"; did you mean '{by_folded[close[0]]}'?" if close else ""


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or f'{one}s'}"


def link_name(first: str, second: str) -> str:
    """The name of a link that has none, without the characters that shells and URLs mind."""
    return "--".join(re.sub(r"[^\w.-]+", "_", node)[:_LONGEST_PART] for node in (first, second))


class UniqueNames:
    """Hands out each name once: ``x``, then ``x.2``, ``x.3``."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._free_suffix: dict[str, int] = {}

    def next_for(self, wanted: str) -> str:
        if wanted not in self._taken:
            return wanted
        suffix = self._free_suffix.get(wanted, 2)
        while f"{wanted}.{suffix}" in self._taken:
            suffix += 1
        self._free_suffix[wanted] = suffix
        return f"{wanted}.{suffix}"

    def take(self, wanted: str) -> str:
        name = self.next_for(wanted)
        self._taken.add(name)
        return name
