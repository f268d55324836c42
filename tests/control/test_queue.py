"""The work queue against a plain list."""

import random

import pytest

from pwe3app.control.stepping.queue import WorkQueue
from pwe3app.control.stepping.scheduler import Priority, Scheduler

LINES = [Priority.REPAIR, Priority.TIDYING]


@pytest.mark.parametrize("seed", range(20))
def test_each_key_comes_once_by_rank_and_then_in_order_and_not_before_it_is_due(seed):
    rng, scheduler = random.Random(seed), Scheduler(0, pytest.fail)
    queue, waiting, later = WorkQueue(scheduler), {}, {}

    for _ in range(500):
        key, line, rank = rng.randrange(8), rng.choice(LINES), rng.randrange(3)
        what = rng.choice(["add", "add", "add at", "discard", "pop", "pop", "time passes"])
        if what == "time passes":
            scheduler.run(scheduler.now + 1)
            for key in sorted((x for x in later if later[x][0] <= scheduler.now), key=later.get):
                waiting[key] = later.pop(key)[1]
        elif what == "pop":
            in_line = [key for key in waiting if waiting[key][0] is line]
            first = max(in_line, key=lambda key: waiting[key][1], default=None)
            assert queue.pop(line) == first
            waiting.pop(first, None)
        elif what != "add" or waiting.get(key) != (line, rank):
            waiting.pop(key, None)
            later.pop(key, None)
            if what == "add":
                queue.add(key, line, rank)
                waiting[key] = line, rank
            elif what == "add at":
                queue.add_at(due := scheduler.now + 3 * rng.random(), key, line, rank)
                later[key] = due, (line, rank)
            else:
                queue.discard(key)
        assert scheduler.next_due == min((due for due, _ in later.values()), default=None)
