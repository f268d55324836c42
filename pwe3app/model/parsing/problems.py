"""Collects the problems of one file, so that its author sees them all at once."""

from collections.abc import Collection
from operator import attrgetter
from types import TracebackType
from typing import Self

from pwe3app.model.errors import InvalidNetwork, Problem
from pwe3app.model.limits import MAX_PROBLEMS
from pwe3app.model.typed.names import did_you_mean

_CHARACTERS_TO_COMPARE = 10_000_000
"""A suggestion looks at every known name, so a huge file gets them for its first errors only."""


class Unreadable(Exception):
    """A problem after which reading cannot go on."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Problems:
    """A context that ends by raising InvalidNetwork if anything was wrong inside it."""

    def __init__(self, file: str | None) -> None:
        self.file = file and file.encode(errors="replace").decode()
        self._found: dict[Problem, None] = {}
        self.warnings: list[Problem] = []
        """What was read, but perhaps not as its author meant."""
        self._added = 0
        self._compared = 0

    def add(self, message: str, line: int | None) -> None:
        # Repeats count too: aliases can repeat one mistake millions of times.
        self._added += 1
        if self._added > MAX_PROBLEMS:
            raise Unreadable(f"stopped after {MAX_PROBLEMS:,} errors")
        self._found[Problem(message, line, self.file)] = None

    def warn(self, message: str, line: int | None) -> None:
        if len(self.warnings) < MAX_PROBLEMS:
            self.warnings.append(Problem(message, line, self.file))

    def suggest(self, name: str, known: Collection[str]) -> str:
        """``did_you_mean``, while the file's allowance of work for it lasts."""
        work = len(known) * (len(name) + 2) ** 2
        if self._compared + work > _CHARACTERS_TO_COMPARE:
            return ""
        self._compared += work
        return did_you_mean(name, known)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        found = [each for each in self._found if each.line is None]
        found += sorted((each for each in self._found if each.line), key=attrgetter("line"))
        if isinstance(error, Unreadable):
            found.append(Problem(str(error), error.line, self.file))
        elif error is not None:
            return
        if found:
            raise InvalidNetwork(found) from None
