"""Sends the journal to a receiver: in order, in batches, and each until it is taken.

The journal is the queue, and the store remembers how far the receiver has got. So a receiver that
is dead costs no memory, and a restart or a takeover goes on where the last controller stopped.
"""

import time
from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Any

from ryu.lib import hub

from pwe3app.api import limits
from pwe3app.api.http.replies import json_bytes
from pwe3app.api.watching.notice import notice
from pwe3app.api.watching.receiver import Receiver
from pwe3app.control.controller import Controller
from pwe3app.control.journal.journal import Journal
from pwe3app.openflow.connection import LOG

_IDLE_SECONDS = 60.0


class Webhook:
    def __init__(
        self,
        receiver: Receiver,
        run: Callable[[Coroutine[Any, Any, None]], None],
    ) -> None:
        self.failure: str | None = None
        """Why the last notice was not taken."""
        self._receiver = receiver
        self._run = run
        self._most_events = limits.MAX_NOTICE_EVENTS

    def keep_sending(self, core: Controller) -> None:
        """Only the leader runs this. A receiver that is new to the store gets no earlier events."""
        journal = core.journal
        if not self._receiver.is_signed:
            LOG.warning("PWE3_WEBHOOK_SECRET is not set: the webhook's notices are not signed")
        if journal.notified is None:
            self._run(journal.note_notified(journal.inherited))
        while True:
            sent = journal.notified or 0
            self._run(journal.until_after(sent, _IDLE_SECONDS))
            if journal.newest > sent:
                self._let_the_dust_settle(core)
                self._run(journal.note_notified(self._deliver(journal, sent)))

    def _let_the_dust_settle(self, core: Controller) -> None:
        """A fault and all that follows from it belong in one notice."""
        seen = None
        deadline = time.monotonic() + limits.NOTICE_DELAY_SECONDS
        while (seen != core.journal.newest or core.scheduler.is_busy) and (
            time.monotonic() < deadline
        ):
            seen = core.journal.newest
            hub.sleep(limits.NOTICE_QUIET_SECONDS)

    def _deliver(self, journal: Journal, after: int) -> int:
        """Returns the id of the last event that the receiver took."""
        pause = limits.FIRST_RETRY_SECONDS
        events = journal.after(after, most=self._most_events)
        after_a_gap = journal.is_full and events[0] is journal.after(0, most=1)[0]
        while True:
            body = json_bytes(notice(events, time.time(), after_a_gap=after_a_gap))
            try:
                status = self._receiver.post(body)
            except OSError as error:
                self._set_failure(error.strerror or str(error))
            else:
                if 200 <= status < 300:
                    self._set_failure(None)
                    return events[-1].id
                if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and len(events) > 1:
                    self._most_events = len(events) // 2
                    events = events[: self._most_events]
                    continue
                self._set_failure(f"it answered with status {status}")
            hub.sleep(pause)
            pause = min(pause * 2, limits.LONGEST_RETRY_SECONDS)

    def _set_failure(self, cause: str | None) -> None:
        receiver = f"the webhook's receiver at {self._receiver.address}"
        failure = cause and f"{receiver} takes no notices: {cause}"
        if failure and failure != self.failure:
            LOG.warning("%s; they are kept, and sent again", failure)
        elif self.failure and not failure:
            LOG.info("%s takes notices again", receiver)
        self.failure = failure
