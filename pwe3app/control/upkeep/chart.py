"""All that upkeep remembers of one service."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pwe3app.control.building.build import Build
from pwe3app.control.circuit import Circuit
from pwe3app.control.journal.entries import Kind
from pwe3app.control.services.reasons import Change, Reason, Setback
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.status import State, Status
from pwe3app.control.stepping.scheduler import Task
from pwe3app.control.stitch import Stitch


class Attempt(NamedTuple):
    task: Task[None]
    build: Build
    is_repair: bool


@dataclass(slots=True, eq=False)
class Chart:
    status: Status | None = None
    """None from an event until the service has been looked at again."""
    counted_as: tuple[int, State] | None = None
    reported: Status | None = None
    """The last status that went into the journal."""
    is_at_rest: bool = False
    """Nothing more will be done for it until something changes, or a long wait is over."""

    attempt: Attempt | None = None
    tried: Reason | None = None
    """The need that the last attempt was for. It is not tried again without cause."""
    setback: Setback | None = None
    awaits: frozenset[Change] = frozenset()
    news: frozenset[Change] = frozenset()
    """What has changed since that attempt began."""
    failures: int = 0
    rests_until: float = 0
    """Before this, peers are not asked again for a better path."""
    retry_at: float = math.inf

    in_need_since: float = math.inf
    broken_since: float = math.inf
    touched_at: float = 0
    """The time of its last event. The look that follows may come much later."""
    idle_since: float = math.inf
    """Since when no frame has entered the circuits that it has left."""
    calm_until: float = 0
    """One port of a link is back, and the other is about to be."""
    revert_at: float = math.inf
    revert_after_s: float | None = None
    was_placed_early: bool = False
    """While switches were still to come, so that it may do better with the next."""
    may_do_better: bool = False

    partners: list[Service] = field(default_factory=list)
    working: LiveCircuit | None = None
    came_at: int = 0
    """Higher for the partner that came to its path later."""
    untold: tuple[tuple[Kind, Circuit | None, Circuit, Reason | None], ...] = ()
    """Moves: from, to and why. The journal hears of them at the next look, which can wait."""
    restitched: tuple[tuple[Stitch, Stitch, Reason], ...] = ()
