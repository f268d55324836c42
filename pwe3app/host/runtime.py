"""Runs the core under eventlet: feeds it events and the time, and carries out its commands."""

import logging
import secrets
import time
import warnings
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from eventlet import tpool
from ryu.lib import hub

from pwe3app.control.controller import Controller
from pwe3app.control.errors import StoreError, Unavailable
from pwe3app.control.event import Event
from pwe3app.control.stepping import commands
from pwe3app.control.stepping.commands import (
    Bug,
    Command,
    Disconnected,
    Log,
    Measure,
    ToSwitch,
)
from pwe3app.control.stepping.tasks import Future
from pwe3app.control.store import Stored
from pwe3app.host.switchboard import Switchboard
from pwe3app.model.network import Network
from pwe3app.openflow.connection import LOG
from pwe3app.openflow.switch import Switch
from pwe3app.paths.errors import SearchGaveUp
from pwe3app.paths.query import Pause

T = TypeVar("T")


_PLANNING_SECONDS = 10
_SLICE_SECONDS = 0.003
_LOG_LINES_AT_A_TIME = 5
_MOST_LINES_WAITING = 10_000
_LOG_DELAY_SECONDS = 0.1
_NOT_LEADING = "this controller does not lead"
_THREADS_ON_THE_WAY = 3
"""A message passes this many green threads between a socket and the core, a turn for each."""

tpool.QUIET = True  # Or it prints a traceback for each error that it hands back.


def pause() -> None:
    """Let failovers and echo replies run. Long work in a green thread calls this often."""
    hub.sleep(0)


def pause_for_at_most(seconds: float, give_way: Pause = pause) -> Pause:
    """For one search. A few networks make even the exact search take minutes."""
    deadline = time.monotonic() + seconds

    def pause_or_stop() -> None:
        if time.monotonic() > deadline:
            raise SearchGaveUp(f"the search gave up after {seconds} s; a path may exist")
        give_way()

    return pause_or_stop


class Runtime:
    """Its core is a standby until ``lead``. Both ``save`` and ``claim`` block a green thread."""

    def __init__(
        self, network: Network, save: Callable[[Stored], None], claim: Callable[[Switch], None]
    ) -> None:
        self._epoch = time.time() - time.monotonic()
        self._save = save
        self._wake = hub.Event()
        self.switches = Switchboard(claim, lambda: self.core, self.now, self._wake.set)
        self._lines = hub.Queue()
        self._requests: set[Future[Any]] = set()
        self._leaders_threads: list[object] = []
        self.on_measure: Callable[[Measure], None] = lambda _: None
        self.ask_peer: Callable[[commands.Ask], Any] = lambda _: None
        self.leaders_jobs: list[Callable[[Controller], None]] = []
        """Each runs in a green thread for as long as this controller leads."""
        self.core = self.new_core(network)
        # A core that does not lead has tasks that never run.
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")

    def new_core(self, network: Network) -> Controller:
        return Controller(network, Stored(), self.now(), partial(secrets.randbits, 64), leads=False)

    def now(self) -> float:
        """Seconds since 1970, but never set back."""
        return self._epoch + time.monotonic()

    def start(self) -> None:
        hub.spawn(self._keep_stepping)
        hub.spawn(self._keep_logging)

    def lead(self) -> None:
        self.core.lead(self.now())
        self._leaders_threads = [hub.spawn(job, self.core) for job in self.leaders_jobs]
        self._wake.set()

    def step_down(self) -> None:
        self.core.step_down()
        self.switches.let_all_go()
        for thread in self._leaders_threads:
            hub.kill(thread)
        for answer in list(self._requests):
            answer.fail(Unavailable(f"{_NOT_LEADING}; the request may or may not be carried out"))

    def stop(self, patience: float = 0) -> None:
        """Store what is not stored yet. The switches keep their rules and go on forwarding."""

        async def requests_end() -> None:
            async with self.core.requests.alone():
                pass

        if patience:
            with hub.Timeout(patience, False), suppress(StoreError):
                self.run(requests_end())
        with suppress(StoreError):  # The saver has logged it.
            self.run(self.core.saver.save())

    def note(self, entry: Event) -> None:
        self.core.scheduler.now = self.now()
        self.core.journal.note(entry)
        self._wake.set()

    def run(self, request: Coroutine[Any, Any, T], core: Controller | None = None) -> T:
        """Give the core a request, and block this green thread until it has the answer."""
        if not (core or self.core).leads:
            request.close()
            raise Unavailable(f"{_NOT_LEADING}; nothing has changed")
        answer, answered = self.core.submit(request), hub.Event()
        answer.when_done(answered.set)
        self._wake.set()
        self._requests.add(answer)
        try:
            answered.wait()
        finally:
            self._requests.remove(answer)
        return answer.result()

    def _keep_stepping(self) -> None:
        while True:
            self._wake.clear()
            slice_ends = self.now() + _SLICE_SECONDS
            while (idle_seconds := self._step()) == 0 and self.now() < slice_ends:
                pass
            if idle_seconds == 0:
                for _ in range(_THREADS_ON_THE_WAY):
                    pause()
            else:
                self._wake.wait(idle_seconds)

    def _step(self) -> float | None:
        """Returns how long the core can rest, if no event comes."""
        for command in self.core.step(self.now()):
            try:
                self._execute(command)
            except Exception as error:  # The other commands have tasks that wait for them.
                self._execute(Bug(error))
        due = self.core.next_due
        return None if due is None else max(due - self.now(), 0)

    def _keep_logging(self) -> None:
        """A thousand services fail over at once, and their lines must not hold up their rules."""
        while True:
            for _ in range(_LOG_LINES_AT_A_TIME):
                line: Log = self._lines.get()
                LOG.log(logging.WARNING if line.is_warning else logging.INFO, "%s", line.text)
            can_wait = self.core.scheduler.is_busy and self._lines.qsize() < _MOST_LINES_WAITING
            hub.sleep(_LOG_DELAY_SECONDS if can_wait else 0)

    def _execute(self, command: Command) -> None:
        match command:
            case Log():
                self._lines.put(command)
            case Measure():
                self.on_measure(command)
            case Bug(error):
                LOG.error("internal error; the controller goes on", exc_info=error)
                self.on_measure(Measure("internal_errors", 1))
            case commands.Compute(job):
                self._answer(command.reply, partial(self._search, job))
            case commands.Save(stored):
                self._answer(command.reply, partial(self._save, stored))
            case commands.Ask():
                self._answer(command.reply, partial(self.ask_peer, command))
            case commands.Inject(dpid, frames):
                if dpid in self.switches.claimed:
                    self.switches.claimed[dpid].inject(frames)
            case _ if command.dpid not in self.switches.claimed:
                command.reply.fail(Disconnected())
            case _:
                self._ask_switch(self.switches.claimed[command.dpid], command)

    def _ask_switch(self, switch: Switch, command: ToSwitch) -> None:
        def wait(result: Callable[[], Any]) -> Any:
            with switch.connection.closing_on_error():
                return result()

        try:
            with switch.connection.closing_on_error():
                result = switch.send(command)
        except Disconnected as error:
            command.reply.fail(error)
        else:
            reply: Future[Any] = command.reply
            self._answer(reply, partial(wait, result))

    def _search(self, job: Callable[[Pause], T]) -> T:
        start = time.monotonic()
        try:
            pause_or_stop = pause_for_at_most(_PLANNING_SECONDS)
            answer = job(pause_or_stop)
            pause_or_stop()  # An answer that was cut short must not pass for the whole one.
            return answer
        finally:
            self.on_measure(Measure("search_seconds", time.monotonic() - start))

    def _answer(self, reply: Future[T], work: Callable[[], T]) -> None:
        def run() -> None:
            try:
                reply.resolve(work())
            except Exception as error:
                reply.fail(error)
            self._wake.set()

        hub.spawn(run)
