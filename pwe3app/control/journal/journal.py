"""The events, in order. They are read from memory, and the saver takes them to the store."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from operator import attrgetter

from pwe3app.control.event import Event
from pwe3app.control.journal.entries import OF_THE_CONTROLLER, Kind, in_words, state_after
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Log, Send
from pwe3app.control.stepping.scheduler import Scheduler
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.store import Stored
from pwe3app.model.lan import PART_PREFIX
from pwe3app.model.segment import OWN_SEGMENT_PREFIX

MOST_EVENTS = 100_000
"""The retention: older events than these are dropped, from memory and from the store."""
HISTORY_LENGTH = 50

_DROPPED_AT_A_TIME = 100
_MOST_OF_THE_CONTROLLER = 100
_ID = attrgetter("id")

_Subject = tuple[str | None, str | None, str | None]
"""A service, a link and a switch, of which one is named."""


def _is_inner(entry: Event) -> bool:
    """The segments and parts of our own services come and go unremarked."""
    return entry.service is not None and entry.service.startswith((OWN_SEGMENT_PREFIX, PART_PREFIX))


class Journal:
    """``on_unsaved`` is called whenever there is more for the store.

    A reader that has seen an id never finds a new event below it. So while a request's events wait
    for the store, which may refuse them, all later ones wait behind them.
    """

    def __init__(self, scheduler: Scheduler, send: Send, on_unsaved: Callable[[], None]) -> None:
        self.notified: int | None = None
        """The id of the last event that the webhook's receiver has taken."""
        self.inherited = 0
        """The id of the last event that an earlier controller noted."""
        self.of_the_controller: deque[Event] = deque(maxlen=_MOST_OF_THE_CONTROLLER)
        """The latest events about its leaders and its store."""
        self._scheduler = scheduler
        self._send = send
        self._on_unsaved = on_unsaved
        self._events: list[Event] = []
        self._by_service: dict[str, list[Event]] = {}
        self._states: dict[_Subject, tuple[str, str | None]] = {}
        self._held: list[Event] | None = None
        self._last_id = 0
        self._saved_through = 0
        self._saved_notified: int | None = None
        self._news = Signal()

    def take_up(self, stored: Stored) -> None:
        """Go on from what an earlier controller has stored."""
        for event in stored.events:
            if event.id > self._last_id:
                self._last_id = self._saved_through = self.inherited = event.id
                self._remember_state(event)
                self._publish(event)
        if stored.notified is not None:
            self.notified = self._saved_notified = stored.notified

    # Writing

    def note(self, entry: Event) -> None:
        """It has happened, whether or not the store takes it."""
        if _is_inner(entry):
            return
        event = self._stamped(entry)
        self._remember_state(event)
        if self._held is None:
            self._announce(event)
        else:
            self._held.append(event)
        self._on_unsaved()

    def note_state(
        self,
        state: str,
        reason: str | None,
        *,
        service: str | None = None,
        link: str | None = None,
        switch: str | None = None,
    ) -> None:
        """Nothing is noted if the journal says so already, as it does after a restart."""
        was, because = self._states.get((service, link, switch), (None, None))
        if (was, because) == (state, reason) or (was == state and service is None):
            return
        if service is None:
            kind: str = Kind(f"{'link' if link else 'switch'}_{state}")
        else:
            kind = Kind.NEW_REASON if was == state else state
        before = {"state": was} if was else None
        self.note(Event(0, 0, kind, service, link, switch, None, reason, before, {"state": state}))

    async def note_notified(self, event_id: int) -> None:
        self.notified = event_id
        self._on_unsaved()

    @property
    def has_unsaved(self) -> bool:
        return self._saved_through < self.newest or self._saved_notified != self.notified

    @contextmanager
    def saving(self, entries: Iterable[Event], changes: Stored) -> Iterator[Stored]:
        """Adds the journal's part to one save. If the block fails, the entries never happened."""
        proposed = [self._stamped(entry) for entry in entries if not _is_inner(entry)]
        events, notified = [*self.after(self._saved_through), *proposed], self.notified
        held: list[Event] = []
        self._held = held if proposed else None
        try:
            yield replace(
                changes,
                events=events,
                events_from=self._events[0].id if self.is_full else None,
                notified=None if notified == self._saved_notified else notified,
            )
        except Exception:
            proposed = []
            raise
        else:
            self._saved_through = events[-1].id if events else self._saved_through
            self._saved_notified = notified
        finally:
            self._held = None
            for event in proposed:
                self._remember_state(event)
            for event in (*proposed, *held):
                self._announce(event)

    # Reading

    @property
    def newest(self) -> int:
        """An id after which every event is yet to come."""
        return self._events[-1].id if self._events else 0

    @property
    def is_full(self) -> bool:
        return len(self._events) >= MOST_EVENTS

    def after(
        self, event_id: int, service: str | None = None, most: int | None = None
    ) -> list[Event]:
        events = self._events if service is None else self._by_service.get(service, [])
        start = bisect_right(events, event_id, key=_ID)
        return events[start : most and start + most]

    def history(self, service: str) -> Sequence[Event]:
        """The latest events of the service that has this name now."""
        latest = reversed(self._by_service.get(service, [])[-HISTORY_LENGTH:])
        return list(takewhile(lambda event: event.kind != Kind.DELETED, latest))[::-1]

    @property
    def services_named(self) -> Iterable[str]:
        return self._by_service.keys()

    def state_of(self, *, link: str | None = None, switch: str | None = None) -> str | None:
        return self._states.get((None, link, switch), (None, None))[0]

    async def until_after(self, event_id: int, seconds: float) -> None:
        """Wait for a later event, for so long at most. Readers go after any repair under way."""
        scheduler = self._scheduler
        await scheduler.wait(self._news, lambda: self.newest > event_id, seconds)
        if scheduler.is_busy:
            await scheduler.sleep(times.GATHER)
            await scheduler.give_way()

    def _stamped(self, entry: Event) -> Event:
        """Ids follow the clock, so none comes again after a crash that lost the last events."""
        now = self._scheduler.now
        self._last_id = max(self._last_id + 1, int(now * 1_000_000))
        return Event(self._last_id, now, *entry[2:])

    def _remember_state(self, event: Event) -> None:
        subject = (event.service, event.link, event.switch)
        if state := state_after(event):
            self._states[subject] = (state, event.reason)
        elif event.kind == Kind.DELETED:
            self._states.pop(subject, None)

    def _announce(self, event: Event) -> None:
        self._publish(event)
        if event.service is not None:  # The topology logs its links and switches.
            what, why = in_words(event)
            who = f" by {event.actor}" if event.actor else ""
            text = f"service {event.service}: {what}{who}" + (f": {why}" if why else "")
            self._send(Log(text, is_warning=what in ("down", "degraded")))

    def _publish(self, event: Event) -> None:
        if event.service is None and event.kind in OF_THE_CONTROLLER:
            self.of_the_controller.append(event)
        self._events.append(event)
        if event.service is not None:
            self._by_service.setdefault(event.service, []).append(event)
        if len(self._events) >= MOST_EVENTS + _DROPPED_AT_A_TIME:
            self._drop_oldest()
        self._news.fire()

    def _drop_oldest(self) -> None:
        for event in self._events[:_DROPPED_AT_A_TIME]:
            if event.service is not None:
                del self._by_service[event.service][0]
                if not self._by_service[event.service]:
                    del self._by_service[event.service]
        del self._events[:_DROPPED_AT_A_TIME]
