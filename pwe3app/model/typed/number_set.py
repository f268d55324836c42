"""Sets of VLAN IDs or labels, as people write them: ``100-199,300``."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

_LONGEST_TEXT = 20_000
"""Enough to list every VLAN singly."""
# Word processors and spreadsheets turn a hyphen into any of these dashes.
_TO = re.compile(r"\s*(?:[-\u2010-\u2015\u2212]|\.\.)\s*")
_PART = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")


@dataclass(frozen=True, slots=True)
class NumberSet:
    ranges: tuple[range, ...]
    """In rising order, and no two of them touch. So equal sets are equal values."""

    @classmethod
    def of(cls, ranges: Iterable[range]) -> "NumberSet":
        merged: list[range] = []
        for each in sorted(filter(None, ranges), key=lambda each: each.start):
            if merged and each.start <= merged[-1].stop:
                merged[-1] = range(merged[-1].start, max(merged[-1].stop, each.stop))
            else:
                merged.append(each)
        return cls(tuple(merged))

    @classmethod
    def parse(cls, text: str, allowed: range) -> "NumberSet":
        """Raises ValueError, whose message finishes a sentence that starts with the field."""
        if len(text) > _LONGEST_TEXT:
            raise ValueError(f"must be at most {_LONGEST_TEXT:,} characters long")
        ranges = []
        for part in re.split(r"[,; ]+", _TO.sub("-", " ".join(text.split())).strip(",; ")):
            found = _PART.fullmatch(part)
            if found is None:
                raise ValueError("must be numbers and ranges, as in '100-199,300'")
            first, last = int(found[1]), int(found[2] or found[1])
            if first > last:
                raise ValueError(f"must have rising ranges, as in '{last}-{first}'")
            if first not in allowed or last not in allowed:
                raise ValueError(f"must be from {allowed[0]} to {allowed[-1]}")
            ranges.append(range(first, last + 1))
        return cls.of(ranges)

    def __str__(self) -> str:
        return ",".join(
            f"{each[0]}-{each[-1]}" if each[1:] else f"{each[0]}" for each in self.ranges
        )

    def __iter__(self) -> Iterator[int]:
        return chain.from_iterable(self.ranges)

    def __len__(self) -> int:
        return sum(map(len, self.ranges))

    def __contains__(self, number: int) -> bool:
        return any(number in each for each in self.ranges)
