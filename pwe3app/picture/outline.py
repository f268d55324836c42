"""What the picture of a path shows, before anything has a size or a colour.

The stops stand in a row. Gap ``i`` lies before stop ``i``, so there is one more gap than stops,
and the outermost two hold what enters and leaves where a path starts or ends at a switch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from pwe3app.model.functions import Stack
from pwe3app.paths.path import Path, Step

MAX_STOPS = 120
MAX_ROWS = 16


class Fold(NamedTuple):
    """Stands in for the middle of a long path, or of a deep stack."""

    hidden: int


class Layer(NamedTuple):
    level: int
    """The client protocol is level 0."""
    protocol: str


class Band(NamedTuple):
    """One header, over all the gaps in a row that carry it."""

    row: int
    gaps: range
    layer: Layer | Fold


@dataclass(frozen=True)
class Outline:
    stops: Sequence[Step | Fold]
    bands: Sequence[Band]
    """The outermost first, since each is drawn behind those that it wraps."""

    @property
    def rows(self) -> int:
        return self.bands[0].row + 1


def outline_of(path: Path) -> Outline:
    steps = path.steps
    entering: Stack = path.entering if steps[0].function or steps[0].offer else ()
    leaving: Stack = steps[-1].stack if steps[-1].function or steps[-1].offer else ()
    stacks = [entering, *(step.stack for step in steps[:-1]), leaving]

    stops: Sequence[Step | Fold] = steps
    pieces = [stacks]
    if len(steps) > MAX_STOPS:
        kept = MAX_STOPS // 2 - 1
        stops = [*steps[:kept], Fold(len(steps) - 2 * kept), *steps[-kept:]]
        pieces = [stacks[: kept + 1], stacks[-kept - 1 :]]

    bands = [
        band for index, piece in enumerate(pieces) for band in _bands(piece, index * len(piece))
    ]
    return Outline(stops, sorted(bands, key=lambda band: -band.row))


def _bands(stacks: Sequence[Stack], first_gap: int) -> Iterator[Band]:
    columns = [_visible_layers(stack) for stack in stacks]
    for row in range(max(map(len, columns))):
        gap = first_gap
        for layer, run in groupby(each[row] if row < len(each) else None for each in columns):
            length = len(list(run))
            if layer is not None:
                yield Band(row, range(gap, gap + length), layer)
            gap += length


def _visible_layers(stack: Stack) -> list[Layer | Fold]:
    """Of a stack that is too deep, the client and the outermost headers."""
    if len(stack) <= MAX_ROWS:
        return [Layer(*each) for each in enumerate(stack)]
    first_outer = len(stack) - (MAX_ROWS - 2)
    outer = (Layer(*each) for each in enumerate(stack[first_outer:], first_outer))
    return [Layer(0, stack[0]), Fold(first_outer - 1), *outer]
