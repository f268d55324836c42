"""Runs the core under eventlet: feeds it events and the time, and carries out its commands."""

import logging
import secrets
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from eventlet import tpool
from ryu.lib import hub

from pwe3app.control.controller import Controller
from pwe3app.control.errors import StoreError
from pwe3app.control.stepping import commands
from pwe3app.control.stepping.commands import (
    Command,
    Count,
    CountPorts,
    Disconnected,
    Log,
    Measure,
    Read,
    Write,
)
from pwe3app.control.stepping.tasks import Future
from pwe3app.control.store import Store, Stored
from pwe3app.forwarding.rules import Port
from pwe3app.model.network import Network
from pwe3app.openflow.admission import Admission
from pwe3app.openflow.connection import LOG, Connection, intercept_replies
from pwe3app.openflow.listener import Listener
from pwe3app.openflow.switch import Switch
from pwe3app.paths.errors import SearchGaveUp
from pwe3app.paths.query import Pause

T = TypeVar("T")


_PLANNING_SECONDS = 10
_SLICE_SECONDS = 0.003
_LOG_LINES_AT_A_TIME = 5
_MOST_LINES_WAITING = 10_000
_LOG_DELAY_SECONDS = 0.02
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
    def __init__(self, network: Network, store: Store) -> None:
        self._epoch = time.time() - time.monotonic()
        self._store = store
        self._switches: dict[int, Switch] = {}
        self._listener = Listener()
        self._admission = Admission(self._listener.admitted, self._rivals_changed)
        self._wake = hub.Event()
        self._lines = hub.Queue()
        self.on_measure: Callable[[Measure], None] = lambda _: None
        self.core = Controller(
            network, store.load(network), self.now(), partial(secrets.randbits, 64)
        )

    def now(self) -> float:
        """Seconds since 1970, but never set back."""
        return self._epoch + time.monotonic()

    def take_over_from_ryu(self) -> None:
        """Call this before Ryu starts to listen."""
        self._listener.take_over_from_ryu()
        self._admission.take_over_from_ryu()
        intercept_replies()

    def start(self) -> None:
        hub.spawn(self._keep_stepping)
        hub.spawn(self._keep_logging)

    def stop(self) -> None:
        """Store what is not stored yet. The switches keep their rules and go on forwarding."""
        with suppress(StoreError):  # The saver has logged it.
            self.run(self.core.saver.save())

    def run(self, request: Coroutine[Any, Any, T]) -> T:
        """Give the core a request, and block this green thread until it has the answer."""
        answer, answered = self.core.submit(request), hub.Event()
        answer.when_done(answered.set)
        self._wake.set()
        answered.wait()
        return answer.result()

    def switch_arrived(self, datapath: Any) -> None:
        if earlier := self._switches.get(datapath.id):
            self.switch_left(earlier.connection.datapath)
        self._switches[datapath.id] = switch = Switch(Connection(datapath))
        hub.spawn(self._introduce, switch)

    def switch_left(self, datapath: Any) -> None:
        self._admission.closed(datapath)
        if self._is_current(datapath):
            self._switches.pop(datapath.id).connection.close()
            self.core.switch_disconnected(datapath.id, self.now())
            self._wake.set()

    def port_changed(self, datapath: Any, port: Any, *, is_gone: bool) -> None:
        if self._is_current(datapath):
            is_up = None if is_gone else self._switches[datapath.id].is_port_up(port)
            self.core.port_changed(Port(datapath.id, port.port_no), is_up, self.now())
            self._wake.set()

    def frame_received(self, datapath: Any, number: int, frame: bytes) -> None:
        if self._is_current(datapath):
            self.core.frame_received(Port(datapath.id, number), frame, self.now())
            self._wake.set()

    def _is_current(self, datapath: Any) -> bool:
        switch = self._switches.get(datapath.id)
        return switch is not None and switch.connection.datapath is datapath

    def _introduce(self, switch: Switch) -> None:
        with suppress(Disconnected):
            facts = switch.learn_facts()
            if self._is_current(switch.connection.datapath):
                self.core.switch_connected(switch.connection.dpid, facts, self.now())
                self._rivals_changed(switch.connection.dpid)
                self._wake.set()

    def _rivals_changed(self, dpid: int) -> None:
        self.core.topology.contested(dpid, self._admission.rivals_of(dpid))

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
        try:
            for command in self.core.step(self.now()):
                self._execute(command)
        except Exception:
            LOG.exception("internal error; the controller goes on")
        due = self.core.scheduler.next_due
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
            case commands.Compute(job):
                self._answer(command.reply, partial(self._search, job))
            case commands.Save(stored):
                self._answer(command.reply, partial(self._save, stored))
            case commands.Inject(dpid, frames):
                if dpid in self._switches:
                    self._switches[dpid].inject(frames)
            case _ if command.dpid not in self._switches:
                command.reply.fail(Disconnected())
            case _:
                self._ask_switch(self._switches[command.dpid], command)

    def _ask_switch(self, switch: Switch, command: Write | Read | Count | CountPorts) -> None:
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

    def _save(self, changes: Stored) -> None:
        """In a real thread, since waiting for the disk would stall every green one."""
        tpool.execute(self._store.save, changes)

    def _answer(self, reply: Future[T], work: Callable[[], T]) -> None:
        def run() -> None:
            try:
                reply.resolve(work())
            except Exception as error:
                reply.fail(error)
            self._wake.set()

        hub.spawn(run)
