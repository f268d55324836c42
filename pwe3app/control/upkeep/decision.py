"""What to do next for a service: a pure function of its chart, what is seen of it, and the time.

The first row that applies and is due gives the step. If none is due, the service waits for the
earliest. A row without an action ends the table: an answer or an event will bring the next look.
"""

import math
from collections.abc import Callable
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from pwe3app.control.services.reasons import Reason
from pwe3app.control.stepping import times
from pwe3app.control.upkeep.chart import Chart


class Frames(Enum):
    """What becomes of a service's frames."""

    CARRIED = auto()
    TURNING = auto()
    """Its path has just broken, and the switches are turning them into detours."""
    DETOURED = auto()
    LOST = auto()
    NO_PATH = auto()


class Sight(NamedTuple):
    frames: Frames
    has_way_out: bool = False
    """Its path is broken, and its backup is not."""
    is_overtaken: bool = False
    """Its settings or circuits have changed under the attempt."""
    awaits_ingress: bool = False
    has_moved: bool = False
    is_being_switched: bool = False
    need: Reason | None = None
    may_revert: bool = False
    switches_due: float = 0
    """Until when switches that have never connected are waited for."""
    came_first: bool = False
    """Of two partners on one link, the one that came last has the first chance to leave."""


class Action(IntEnum):
    LOOK_AGAIN = auto()
    FAIL_OVER = auto()
    ABANDON = auto()
    FINISH_MOVE = auto()
    TRY_AGAIN = auto()
    REPAIR = auto()
    RETIRE = auto()
    PLACE = auto()
    IMPROVE = auto()
    REVERT = auto()


class Row(NamedTuple):
    when: str
    applies: Callable[[Chart, Sight], object]
    action: Action | None
    due: Callable[[Chart, Sight], float] = lambda chart, sight: -math.inf


class Step(NamedTuple):
    action: Action | None
    due: float
    is_at_rest: bool = False


def _is_untried(chart: Chart, sight: Sight) -> bool:
    return sight.need is not None and sight.need != chart.tried and chart.attempt is None


def _improvement_due(chart: Chart, sight: Sight) -> float:
    return max(chart.in_need_since + times.LINGER * (1 + sight.came_first), sight.switches_due)


TABLE = (
    Row(
        "The switches are turning its frames into detours",
        lambda chart, sight: sight.frames is Frames.TURNING,
        Action.LOOK_AGAIN,
        lambda chart, sight: chart.broken_since + times.HOLD_OFF,
    ),
    Row("(and until then)", lambda chart, sight: sight.frames is Frames.TURNING, None),
    Row(
        "Its path is broken, and its backup is not",
        lambda chart, sight: sight.has_way_out,
        Action.FAIL_OVER,
    ),
    Row(
        "An attempt was overtaken, or only improves a service that now loses its frames",
        lambda chart, sight: (
            chart.attempt
            and (
                sight.is_overtaken or (sight.frames is Frames.LOST and not chart.attempt.is_repair)
            )
        ),
        Action.ABANDON,
    ),
    Row(
        "A switch is about to confirm the ingress of a sound path",
        lambda chart, sight: sight.awaits_ingress and sight.frames is not Frames.LOST,
        None,
    ),
    Row("The new ingress is confirmed", lambda chart, sight: sight.has_moved, Action.FINISH_MOVE),
    Row(
        "It still needs what was tried in vain",
        lambda chart, sight: sight.need and sight.need == chart.tried and not chart.attempt,
        Action.TRY_AGAIN,
        lambda chart, sight: -math.inf if chart.news & chart.awaits else chart.retry_at,
    ),
    Row(
        "It loses its frames",
        lambda chart, sight: sight.frames is Frames.LOST and _is_untried(chart, sight),
        Action.REPAIR,
    ),
    Row("It is being switched over", lambda chart, sight: sight.is_being_switched, None),
    Row(
        "No frame enters the circuits that it has left",
        lambda chart, sight: chart.idle_since < math.inf,
        Action.RETIRE,
        lambda chart, sight: chart.idle_since + times.LINGER * (sight.frames is not Frames.NO_PATH),
    ),
    Row(
        "It has no path",
        lambda chart, sight: sight.frames is Frames.NO_PATH and _is_untried(chart, sight),
        Action.PLACE,
        lambda chart, sight: sight.switches_due,
    ),
    Row(
        "It needs anything else",
        lambda chart, sight: sight.frames is not Frames.NO_PATH and _is_untried(chart, sight),
        Action.IMPROVE,
        _improvement_due,
    ),
    Row(
        "A better path may have been well for long enough",
        lambda chart, sight: sight.may_revert and not chart.attempt,
        Action.REVERT,
        lambda chart, sight: chart.revert_at,
    ),
    Row(
        "One port of its cut link is back",
        lambda chart, sight: chart.calm_until,
        Action.LOOK_AGAIN,
        lambda chart, sight: chart.calm_until,
    ),
)
_LONG_WAITS = (Action.TRY_AGAIN, Action.REVERT)


def decide(chart: Chart, sight: Sight, now: float) -> Step:
    soonest, time, is_at_rest = None, math.inf, chart.attempt is None
    for _, applies, action, due in TABLE:
        if not applies(chart, sight):
            continue
        if action is None:
            return Step(soonest, time)
        if (when := due(chart, sight)) <= now:
            return Step(action, now)
        is_at_rest &= action in _LONG_WAITS
        if when < time:
            soonest, time = action, when
    return Step(soonest, time, is_at_rest)
