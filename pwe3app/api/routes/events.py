"""The route that reads the journal."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http.connections import while_the_client_waits
from pwe3app.api.http.pacing import paced
from pwe3app.api.http.problems import Problem
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call
from pwe3app.api.shapes.events import EventQuery, event_view
from pwe3app.control.event import Event
from pwe3app.control.journal.journal import Journal

_waiting = hub.Semaphore(limits.MAX_WAITING)


def list_events(call: Call) -> Reply:
    """What happened to services, links and switches.

    To follow the journal, give 'wait', and each answer's 'next' as the next request's 'after'.
    """
    journal, asked = call.backend.core.journal, call.query
    deadline = time.monotonic() + min(asked.wait, limits.WAIT_SECONDS)
    events, seen = _read(journal, asked, asked.after)
    is_any_wanted = asked.limit and asked.last != 0
    if is_any_wanted and not events and asked.wait:
        with _a_place_to_wait(), while_the_client_waits(call.environ):
            while not events and (seconds := deadline - time.monotonic()) > 0:
                call.backend.run(journal.until_after(seen, seconds))
                events, seen = _read(journal, asked, seen)
    return Reply({"events": map(event_view, events), "next": seen})


@contextmanager
def _a_place_to_wait() -> Iterator[None]:
    """Those who wait must not use up the connections."""
    if not _waiting.acquire(blocking=False):
        detail = f"{limits.MAX_WAITING} requests are waiting for events; try again later"
        raise Problem(503, detail, headers={"Retry-After": "5"})
    try:
        yield
    finally:
        _waiting.release()


def _read(journal: Journal, asked: EventQuery, after: int) -> tuple[list[Event], int]:
    """The events, and the id up to which there is no other to be had."""
    newest, later = max(journal.newest, after), journal.after(after, asked.service)
    if asked.last is not None:
        return list(islice(filter(asked.admits, paced(later[::-1])), asked.last))[::-1], newest
    events = list(islice(filter(asked.admits, paced(later)), asked.limit))
    if len(events) < asked.limit:
        return events, newest
    return events, events[-1].id if events else after
