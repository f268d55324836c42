"""Changes a broken service to its backup, and follows each repair until frames flow again."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from pwe3app.control.circuit import Circuit
from pwe3app.control.journal import entries
from pwe3app.control.journal.journal import Journal
from pwe3app.control.services import health, turns
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.service import Service
from pwe3app.control.stepping.commands import Measure, Send
from pwe3app.control.stepping.tasks import Scheduler
from pwe3app.control.switches.topology import Topology

HOLD_OFF_SECONDS = 0.1
"""After a cut that the switches repair by themselves. Taking rules would slow them down."""
FAR_END_SECONDS = 1.5
"""For the second port of a link to come up after the first. BFD starts with a frame a second."""


class Failover:
    """``on_due`` is given a service whose switches have been left alone for long enough."""

    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        topology: Topology,
        lifecycle: Lifecycle,
        journal: Journal,
        on_due: Callable[[Service], None],
    ) -> None:
        self._scheduler = scheduler
        self._send = send
        self._topology = topology
        self._lifecycle = lifecycle
        self._journal = journal
        self._on_due = on_due
        self._untold: dict[Service, list[tuple[Circuit, Circuit, str]]] = {}
        """From, to and why. The journal hears of a failover only once its rules have gone out."""
        self._broken_since: dict[Service, float] = {}
        self.due_soon: dict[Service, float] = {}
        """Those with detours whose path has just broken or begun to mend, and when they are due."""
        self._due_at: defaultdict[float, list[Service]] = defaultdict(list)

    def attempt(self, service: Service) -> None:
        """Make the standby the active circuit, if that is broken and the standby is not."""
        active = service.active
        fault = None if active is None else health.dead_end(self._topology, active)
        if active is None or fault is None:
            return
        self._note_break(service)
        standby = service.standby
        if standby is None or self.puts_off(service) or self.hold_off(service):
            return
        if health.dead_end(self._topology, standby):
            return
        is_urgent = not health.is_detoured(self._topology, active)
        self._lifecycle.adopt(service, [standby, active], urgent=is_urgent)
        self._untold.setdefault(service, []).append((active.circuit, standby.circuit, fault))

    def puts_off(self, service: Service) -> bool:
        """If so, it needs no look until it is due. The switches may share our processor."""
        active = service.active
        if active is None or not turns.was_ready_for_the_cut(self._topology, active):
            return False
        is_fresh = self._scheduler.now < self._note_break(service) + HOLD_OFF_SECONDS
        return is_fresh and service in self.due_soon

    def await_far_end(self, service: Service, seconds: float) -> None:
        """One end of a link has reported a change, and the other is about to."""
        active = service.active if service in self._broken_since else None
        if active is not None and any(active.circuit.detours):
            self.due_soon[service] = due = self._scheduler.now + seconds
            if due not in self._due_at:
                self._scheduler.later(seconds, partial(self._fall_due, due))
            self._due_at[due].append(service)

    def is_turning(self, service: Service) -> bool:
        """Whether its frames are being turned aside or back, with one end still to report."""
        active = service.active if service in self.due_soon else None
        return active is not None and health.is_detoured(self._topology, active, sure=False)

    def hold_off(self, service: Service) -> float:
        """How much longer the switches are left alone, as both ends of a link turn frames aside."""
        active, since = service.active, self._broken_since.get(service)
        if active and since and health.is_detoured(self._topology, active, sure=False):
            return max(since + HOLD_OFF_SECONDS - self._scheduler.now, 0)
        return 0

    def _note_break(self, service: Service) -> float:
        """Returns since when it has been broken."""
        if service not in self._broken_since:
            self._broken_since[service] = self._scheduler.now
            self.await_far_end(service, HOLD_OFF_SECONDS + 0.001)
        return self._broken_since[service]

    def _fall_due(self, due: float) -> None:
        for service in self._due_at.pop(due):
            if self.due_soon.get(service) == due:
                del self.due_soon[service]
            self._on_due(service)

    def follow_ingress(self, service: Service) -> None:
        """Once the active circuit's ingress is confirmed, a move is complete and a gap is over."""
        for move in self._untold.pop(service, ()):
            self._journal.note(entries.move(entries.Kind.FAILED_OVER, service.name, *move))
        active = service.active
        if active is None or active.ingress.unsettled:
            return
        if service in self._broken_since and not health.path_fault(self._topology, active):
            gap = self._scheduler.now - self._broken_since.pop(service)
            self.due_soon.pop(service, None)
            if service.carrier not in (None, active):
                by_backup = service.carrier is service.standby
                self._send(Measure("failover_seconds" if by_backup else "reroute_seconds", gap))
        self._lifecycle.complete_move(service)

    def forget(self, service: Service) -> None:
        self._untold.pop(service, None)
        self._broken_since.pop(service, None)
        self.due_soon.pop(service, None)
