"""A feasible path."""

from dataclasses import dataclass

from pwe3app.model.functions import Function, Stack
from pwe3app.model.network import Link
from pwe3app.paths.query import Objective


@dataclass(frozen=True, slots=True)
class Step:
    """One visit to a node."""

    node: str
    function: Function | None
    """None at a host."""
    stack: Stack
    """What leaves the node, or what the destination receives."""
    link: Link | None
    """The link to the next step. None at the last one."""


@dataclass(frozen=True)
class Path:
    objective: Objective
    steps: tuple[Step, ...]
