"""The decision table, row by row, with no controller."""

import math
import re
from pathlib import Path

import pytest

from pwe3app.control.services.reasons import Cause, Change, Reason
from pwe3app.control.stepping import times
from pwe3app.control.upkeep.chart import Attempt, Chart
from pwe3app.control.upkeep.decision import TABLE, Action, Frames, Sight, decide

NOW, NEVER = 100, math.inf
CUT, NO_BACKUP = Reason(Cause.FAULT, "a cut"), Reason(Cause.NO_BACKUP, "link")
REPAIRING, IMPROVING = Attempt(None, None, is_repair=True), Attempt(None, None, is_repair=False)
ROOM, ENDS = frozenset([Change.BANDWIDTH]), frozenset([Change.ENDS])
IN_VAIN = {"tried": CUT, "awaits": ROOM, "retry_at": NOW + 24}

WELL, LOST = Sight(Frames.CARRIED), Sight(Frames.LOST, need=CUT)
BARE, UNPLACED = WELL._replace(need=NO_BACKUP), Sight(Frames.NO_PATH, need=Reason(Cause.NO_PATH))

CASES = {
    "all is well": ({}, WELL, None, NEVER),
    "switches are turning": (
        {"broken_since": NOW},
        Sight(Frames.TURNING, has_way_out=True),
        Action.LOOK_AGAIN,
        NOW + times.HOLD_OFF,
    ),
    "a failover goes before all else": (
        {"attempt": REPAIRING},
        LOST._replace(has_way_out=True, is_being_switched=True),
        Action.FAIL_OVER,
        NOW,
    ),
    "overtaken": ({"attempt": REPAIRING}, LOST._replace(is_overtaken=True), Action.ABANDON, NOW),
    "a cut ends an improvement": ({"attempt": IMPROVING}, LOST, Action.ABANDON, NOW),
    "one repair at a time": ({"attempt": REPAIRING}, LOST, None, NEVER),
    "an ingress is awaited": ({}, BARE._replace(awaits_ingress=True), None, NEVER),
    "but not by a repair": ({}, LOST._replace(awaits_ingress=True), Action.REPAIR, NOW),
    "nor is a request": ({}, LOST._replace(is_being_switched=True), Action.REPAIR, NOW),
    "other work waits for one": ({}, BARE._replace(is_being_switched=True), None, NEVER),
    "moved": ({}, BARE._replace(has_moved=True), Action.FINISH_MOVE, NOW),
    "backing off": (IN_VAIN | {"news": ENDS}, LOST, Action.TRY_AGAIN, NOW + 24),
    "room was freed": (IN_VAIN | {"news": ROOM}, LOST, Action.TRY_AGAIN, NOW),
    "a new need is not held back": (IN_VAIN | {"tried": NO_BACKUP}, LOST, Action.REPAIR, NOW),
    "frames may be under way": ({"idle_since": NOW}, WELL, Action.RETIRE, NOW + times.LINGER),
    "nothing to wait for": ({"idle_since": NOW}, UNPLACED, Action.RETIRE, NOW),
    "no path": ({}, UNPLACED, Action.PLACE, NOW),
    "switches are coming": ({}, UNPLACED._replace(switches_due=NOW + 2), Action.PLACE, NOW + 2),
    "no backup": ({"in_need_since": NOW}, BARE, Action.IMPROVE, NOW + times.LINGER),
    "the later partner leaves first": (
        {"in_need_since": NOW},
        BARE._replace(came_first=True),
        Action.IMPROVE,
        NOW + 2 * times.LINGER,
    ),
    "reverting": ({"revert_at": NOW + 9}, WELL._replace(may_revert=True), Action.REVERT, NOW + 9),
    "half a link is back": ({"calm_until": NOW + 1}, WELL, Action.LOOK_AGAIN, NOW + 1),
}


@pytest.mark.parametrize("case", CASES)
def test_the_next_step(case):
    chart, sight, action, due = CASES[case]

    assert decide(Chart(**chart), sight, NOW)[:2] == (action, due)


def test_the_cases_reach_every_action():
    assert {action for *_, action, _ in CASES.values()} == {row.action for row in TABLE}


def test_the_manual_shows_the_table():
    manual = (Path(__file__).parents[3] / "docs/architecture.md").read_text(encoding="utf-8")
    section = manual.partition("| When | Step |")[2].partition("\n\n")[0]

    assert re.findall(r"^\| ([^|-][^|]*) \| (\w[^|]*) \|", section, re.MULTILINE) == [
        (row.when, row.action.name.replace("_", " ").capitalize() if row.action else "Wait")
        for row in TABLE
    ]
