"""Names: making them up, and help with those that were mistyped."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_PART = 90
_CURLY_QUOTES = tuple("\u201c\u201d\u2018\u2019\u201e\u201a\u00ab\u00bb")
_CHANGES_DIRECTION = "\u202a-\u202e\u2066-\u2069"
_WORD_THAT_TURNS = re.compile(rf"(?<![^\s'])[^\s']*?[{_CHANGES_DIRECTION}][^\s']*")
_OPENS_ISOLATE = re.compile("[\u2066-\u2068]")
_ISOLATE, _END_ISOLATE = "\N{FIRST STRONG ISOLATE}", "\N{POP DIRECTIONAL ISOLATE}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A clause to append to an error about ``name``, or nothing if no known name is close."""
    by_folded = {each.casefold(): each for each in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    hint = f"; did you mean '{by_folded[close[0]]}'?" if close else ""
    if has_curly_quotes(name) or (close and has_curly_quotes(close[0])):
        return f'; curly quotes count as part of a name, so use straight ones ("){hint}'
    return hint


def has_curly_quotes(name: str) -> bool:
    """A word processor makes them of straight ones. An apostrophe inside a name is no quote."""
    return name.startswith(_CURLY_QUOTES) or name.endswith(_CURLY_QUOTES[:2])


def natural(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """A key that sorts as people do: CKT-2 before CKT-10, whatever the letter case."""
    key: list[str | tuple[int, str]] = []
    for index, part in enumerate(re.split("([0-9]+)", name.casefold())):
        key.append((len(part.lstrip("0")), part.lstrip("0")) if index % 2 else part)
    return key, name


def isolated(text: str) -> str:
    """The text, in which a name that turns the direction of writing turns only itself."""

    def isolate(word: re.Match[str]) -> str:
        opened, closed = len(_OPENS_ISOLATE.findall(word[0])), word[0].count(_END_ISOLATE)
        return _ISOLATE * (1 + closed) + word[0] + _END_ISOLATE * (1 + closed + opened)

    if text.isascii():
        return text
    return _WORD_THAT_TURNS.sub(isolate, text)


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
