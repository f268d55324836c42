"""A copy of the core, on which a request can be made without anything coming of it.

It is a whole Controller, so the same planner, ledger and upkeep decide as in the real one. Only its
surroundings differ: the network stands still, switches and the store confirm all that they are
given, and its clock jumps to whatever is due next.
"""

from collections.abc import Callable, Coroutine, Mapping
from itertools import count
from typing import Any, NamedTuple, TypeVar

from pwe3app.control.changes.versions import UNCONDITIONAL
from pwe3app.control.checks.paths import Verdicts
from pwe3app.control.controller import Controller
from pwe3app.control.rehearsal import stand_ins
from pwe3app.control.stepping.commands import Ask, Bug, Command, Compute, Disconnected, Save
from pwe3app.control.store import Stored
from pwe3app.control.switches.topology import Topology
from pwe3app.paths.query import Pause

T = TypeVar("T")

_LONGEST_SECONDS = 3600
"""By its own clock. No request takes so long, so one that does would never end."""


class Snapshot(NamedTuple):
    topology: Topology
    stored: Stored
    now: float
    verdicts: Verdicts | None = None
    peers: Mapping[str, stand_ins.StandIn] = {}


async def snapshot(core: Controller) -> Snapshot:
    """Taken between requests, so that it holds no change that may yet be rolled back."""
    await core.upkeep.until_switches_are_here()  # As the request itself would.
    async with core.requests.alone():
        topology, now = core.topology.still_copy(core.scheduler), core.scheduler.now
        verdicts = core.checks.losses_known()
        peers = stand_ins.stand_ins(core.peers)
        return Snapshot(topology, await core.as_stored(), now, verdicts, peers)


class Twin:
    """Making one shares nothing that changes with the real core, so any thread may do it.

    ``pause`` is called between steps, and ``search`` runs each of the planner's searches.
    """

    def __init__(
        self, taken: Snapshot, pause: Pause, search: Callable[[Callable[[Pause], Any]], Any]
    ) -> None:
        topology, stored, now, verdicts, peers = taken
        self.core = Controller(
            topology.network, stored, now, count().__next__, still=topology, verdicts=verdicts
        )
        stand_ins.put_in_place(self.core.peers, peers)
        self._pause = pause
        self._search = search

    def __enter__(self) -> "Twin":
        """It first finds out what the real core knows already: which services cannot do better."""
        self.run(self.core.upkeep.until_quiet(self.core.services.with_transports))
        return self

    def __exit__(self, *_: object) -> None:
        """Services refer to their circuits and back, and the garbage collector seldom runs."""
        self.run(
            self.core.requests.delete_all({each.name: UNCONDITIONAL for each in self.core.services})
        )
        self._step_until(lambda: False)  # No task is left half done.
        for part in (self.core.upkeep, self.core):  # Both hand their own methods to others.
            vars(part).clear()

    def run(self, request: Coroutine[Any, Any, T]) -> T:
        answer = self.core.submit(request)
        if not self._step_until(lambda: answer.done):
            raise RuntimeError("a dry run waits for something that will never come")
        return answer.result()

    def _step_until(self, condition: Callable[[], bool]) -> bool:
        """False if there was nothing more to do."""
        scheduler = self.core.scheduler
        deadline = scheduler.now + _LONGEST_SECONDS
        while not condition():
            due = scheduler.next_due
            if due is None or due > deadline:
                return False
            for command in self.core.step(max(due, scheduler.now)):
                self._carry_out(command)
            self._pause()
        return True

    def _carry_out(self, command: Command) -> None:
        if isinstance(command, Compute):
            try:
                command.reply.resolve(self._search(command.job))
            except Exception as error:
                command.reply.fail(error)
        elif isinstance(command, Save):
            command.reply.resolve(None)
        elif isinstance(command, Ask):
            stand_ins.answer(command, self.core.peers)
        elif isinstance(command, Bug):
            raise command.error
        elif hasattr(command, "reply"):  # There is no switch to ask.
            command.reply.fail(Disconnected())
