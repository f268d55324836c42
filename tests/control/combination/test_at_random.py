"""Every field, request and fault together, while searches, saves and switches take their time.

More seeds: PWE3_TEST_SEEDS=0:500. A failure prints its story.
"""

import os

import pytest

from pwe3app.control.planning import ledger
from tests.control.combination.promises import Promises
from tests.control.combination.story import Story

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:21").split(":")))


@pytest.fixture(autouse=True)
def few_numbers(monkeypatch):
    """So few that they are reused all the time."""
    monkeypatch.setattr(ledger, "TAG_MARKS", range(2, 9))
    monkeypatch.setattr(ledger, "LABEL_MARKS", range(1, 8))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_promises_hold_through_any_story(seed):
    story = Story(seed)
    promises = Promises(story)
    try:
        for _ in range(70):
            story.act(
                pause=(1.5, promises.states_are_true), restart=(3, promises.a_restart_cuts_nothing)
            )
        story.mend()

        promises.states_are_true()
        promises.all_is_as_wanted()
        promises.detours_have_room()
        promises.none_could_be_better_off()
        promises.it_rests()
        promises.all_is_given_back()
    finally:
        print(*story.told, *story.world.lines[-60:], f"{story.world.now:.3f} the end", sep="\n")
