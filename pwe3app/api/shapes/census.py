"""How many services are in each state, without a look at those that upkeep has counted."""

from collections import Counter

from pwe3app.api.http.pacing import paced
from pwe3app.control.controller import Controller
from pwe3app.control.services.status import State


def state_counts(core: Controller) -> Counter[State]:
    counts, uncounted = core.upkeep.reports.counts()
    counts.update(core.upkeep.status(each).state for each in paced(uncounted) if each.spec)
    return counts
