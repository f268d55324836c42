"""The ways in which a query ends without a path."""

from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pwe3app.paths.path import Path
    from pwe3app.paths.query import Disjoint


class PathError(Exception):
    """A query gave no path. ``reason`` says why, in one sentence."""

    @property
    def reason(self) -> str:
        return str(self)

    def to_dict(self) -> dict[str, Any]:
        """The outcome as JSON, in place of a path. ``feasible`` is None where it is not known."""
        return {"feasible": None, "reason": self.reason}


class NoFeasiblePath(PathError):
    """It is proven that no path meets the query."""

    def to_dict(self) -> dict[str, Any]:
        return {"feasible": False, "reason": self.reason}


class NoDisjointPair(NoFeasiblePath):
    """There is a path, but it is proven that no two are disjoint."""

    def __init__(self, reason: str, disjoint: "Disjoint" = "link") -> None:
        super().__init__(reason)
        self.disjoint: Disjoint = disjoint


class SearchGaveUp(PathError):
    """The search reached its limit of work, so a path may still exist.

    ``found`` holds the paths that a search for several had by then.
    """

    def __init__(self, reason: str, found: Sequence["Path"] = ()) -> None:
        super().__init__(reason)
        self.found = tuple(found)

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "gave_up": True}


class BeyondSummary(PathError):
    """The answer depends on something that the summary of a foreign domain does not tell."""


class PathTooLong(PathError):
    """The best path exists, but is too long to write out. ``hops`` is its length."""

    def __init__(self, hops: int, limit: str) -> None:
        super().__init__(hops, limit)
        self.hops = hops
        self._limit = limit

    def __str__(self) -> str:
        # Decimal, because Python refuses to print an int of more than 4,300 digits.
        return f"the best path has {Decimal(self.hops):,} hops, and the limit is {self._limit}"

    def to_dict(self) -> dict[str, Any]:
        """The length is a string, because it can pass what JSON readers take for a number."""
        return {"feasible": True, "reason": self.reason, "too_long": str(Decimal(self.hops))}


class InvalidQuery(PathError, ValueError):
    """The query names something that the network lacks, or has a value that makes no sense."""
