"""Moves circuits through their stages, and has the switches and the store follow.

Nothing else changes a circuit's stage. ``stages`` has the table of moves, and the reasons for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from pwe3app.control.circuit import Access, Circuit
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.leftovers import Leftovers
from pwe3app.control.services.reasons import Change
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.stages import Stage, moved
from pwe3app.control.services.traffic import Traffic
from pwe3app.control.stepping.scheduler import Priority
from pwe3app.control.store import Record
from pwe3app.control.switches.confirming import Confirming
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.topology import Topology
from pwe3app.model.lan import PartSpec

_IN_USE = (Stage.ACTIVE, Stage.BACKUP)
_STORED = (*_IN_USE, Stage.RETIRING)


@dataclass(eq=False)
class Lifecycle:
    _topology: Topology
    _reconciler: Reconciler
    _holdings: Holdings
    _leftovers: Leftovers
    _saver: Saver
    _traffic: Traffic
    _on_change: Callable[[Service], None]
    """Given each service whose circuits have moved, or made progress in use."""
    _on_freed: Callable[[Change], None]
    """Told what a circuit that was in use has given back."""
    _on_alighted: Callable[[int], None]
    """Given the number of a transport that a circuit has left."""
    _closing: dict[Service, None] = field(default_factory=dict)
    """The transports and parts that are gone, and whose rules may not be yet."""
    _clearing: dict[LiveCircuit, bool] = field(default_factory=dict)
    """Each with whether it was ever in use."""

    def reserve(
        self, service: Service, circuit: Circuit, *, is_stored: bool = False
    ) -> LiveCircuit:
        """For a circuit that holds its numbers already."""
        live = LiveCircuit(service, circuit, self._progressed)
        service.circuits += (live,)
        self._holdings.hold(live, is_stored=is_stored)
        return live

    def restore(self, service: Service, record: Record) -> None:
        """Take up a stored service's circuits, each in the stage that it was stored in."""
        stages = [(circuit, Stage.RETIRING) for circuit in record.retiring]
        stages += zip(filter(None, (record.active, record.backup)), _IN_USE, strict=False)
        for circuit, stage in stages:
            self._holdings.hold_numbers(circuit)
            self.install(live := self.reserve(service, circuit, is_stored=True))
            _move(live, stage)
        if service.active is not None:
            service.active.open_gates()
            self._reconciler.want(service.active.ingress)

    def open_gates(self, service: Service) -> None:
        """For a segment that has gone on to a later phase."""
        if service.active is not None and service.active.open_gates():
            self._reconciler.want(service.active.ingress)

    def discard(self, service: Service) -> None:
        """Undo ``restore``, on a standby. The leader has seen to the switches and the store."""
        for live in service.circuits:
            self.drop(live)
            for rules in live.rule_sets:
                self._reconciler.abandon(rules)
        self._saver.loaded(service, None)
        self.free_cleared(service)

    def install(self, live: LiveCircuit, beside: LiveCircuit | None = None) -> None:
        """``beside`` is a circuit of whose marks it has kept some."""
        _move(live, Stage.INSTALLED)
        if not isinstance(self._reconciler, Confirming):  # That one reads no rules.
            live.compile_rules(self._topology.network, beside)
        self._reconciler.want(live.transit)
        self._reconciler.want(live.detour_rules)

    def adopt(
        self, service: Service, circuits: Sequence[LiveCircuit], priority: Priority | None = None
    ) -> None:
        """Make the first circuit the active one and any second the backup. The others retire.

        A circuit that was dropped in the meantime stays dropped, and so nothing backs it up.
        """
        before, was_astray = service.active, service.is_astray
        usable = list(takewhile(lambda live: not live.is_dropped, circuits))
        stages = dict(zip(usable, _IN_USE, strict=False))
        for live in service.circuits:
            if live.stage in _IN_USE or (live in circuits and not live.is_dropped):
                stage = stages.get(live, Stage.RETIRING)
                if stage is not live.stage:
                    _move(live, stage)
        if usable and (usable[0] is not before or was_astray):
            self._leftovers.supersede(service)
            if usable[0].take_over_shared_rules():
                self._reconciler.want(usable[0].transit, priority)
            usable[0].open_gates()
            self._reconciler.want(usable[0].ingress, priority)
        service.raise_version()
        self._saver.changed(service)
        self._on_change(service)

    def finish_move(self, service: Service) -> None:
        """The active circuit's ingress is confirmed, so any other way in can go."""
        service.carrier = service.active
        for live in service.circuits:
            if live is not service.active and live.ingress.wanted:
                self._close_ingress(live)
        service.progress.fire()

    def disown_leftovers(self, service: Service) -> None:
        """Those that were found, and those on switches that are yet to connect."""
        self._leftovers.let_go(service)

    def retire(self, service: Service) -> None:
        """Cut what was replaced, at every switch that is within reach."""
        self.disown_leftovers(service)
        for live in service.retiring:
            self.drop(live)
        if (service.number or service.is_part) and service.spec is None and service.circuits:
            self._closing[service] = None

    def evict(self, service: Service, ends: list[Access]) -> list[LiveCircuit]:
        """Cut the circuits that other services still have on these ends, and return them."""
        if service.runs_between(ends):
            return []
        self._leftovers.clear_ports(service, ends)
        rivals = self._holdings.rivals_at(service, ends)
        for rival in rivals:
            for each in rival.service.in_use if rival.stage is Stage.ACTIVE else [rival]:
                self.drop(each)
        return rivals

    def drop(self, live: LiveCircuit) -> None:
        """Withdraw the circuit's rules now, whatever stage it is in."""
        if live.is_dropped:
            return
        service = live.service
        self._clearing[live] = was_used = live.stage in _STORED
        if live.stage in _IN_USE:
            service.raise_version()
        _move(live, Stage.CLEARING)
        if service.carrier is live:
            service.carrier = None
        self._close_ingress(live)
        for rules in *live.escorts, live.transit, live.detour_rules:
            self._reconciler.withdraw(rules)
        had_bandwidth = self._holdings.release(live)
        for verdict in live.verdicts:
            verdict.circuits.pop(live, None)
        if was_used:
            self._saver.changed(service)
            if had_bandwidth:
                self._on_freed(Change.BANDWIDTH)
        self._progressed(live)
        self._on_change(service)
        if live.rides:
            self._on_alighted(live.rides)

    def free_cleared(self, service: Service) -> None:
        """A circuit that is still in the store would come back with its numbers after a crash.

        A switch that has left both the network file and the controller is not waited for.
        """
        filed, connected = self._topology.network.switch_with_dpid, self._topology.facts
        for live in service.clearing:
            awaited = (dpid for rules in live.rule_sets for dpid in rules.unsettled)
            if any(dpid in filed or dpid in connected for dpid in awaited):
                continue
            if not self._saver.may_hold(service, live.circuit):
                _move(live, Stage.FREED)
                service.circuits = tuple(each for each in service.circuits if each is not live)
                for rules in live.rule_sets:
                    self._reconciler.abandon(rules)
                    rules.close()
                self._holdings.free(live)
                live.forget_verdicts()
                if not service.circuits:
                    self._closing.pop(service, None)
                if self._clearing.pop(live):
                    self._on_freed(Change.NUMBERS)

    def network_changed(self) -> None:
        for live in list(self._clearing):
            self.free_cleared(live.service)

    def is_at_rest(self, live: LiveCircuit) -> bool:
        return all(map(self._reconciler.is_at_rest, live.rule_sets))

    async def until_confirmed(self, service: Service) -> None:
        """Wait for the switches that can be reached: for its ingress, or until it has left them."""
        if service.spec is None:
            await self.until_cleared(service)
        elif active := service.active:
            await self._reconciler.until_at_rest(active.ingress, service.progress)

    async def until_cleared(self, service: Service) -> None:
        """Wait until its former circuits are gone from the switches that can be reached."""

        def is_done() -> bool:
            ingress = service.active.ingress if service.active else None
            # A move is finished once that is settled, which an absent switch puts off for good.
            is_blocked = ingress and ingress.unsettled and self._reconciler.is_at_rest(ingress)
            is_retired = is_blocked or service.is_astray or not service.retiring
            return bool(is_retired) and all(map(self.is_at_rest, service.clearing))

        await service.progress.until(is_done)
        while self._closing and not service.is_inner:  # They may have gone with it.
            await self.until_cleared(transport := next(iter(self._closing)))
            self._closing.pop(transport, None)

    def _close_ingress(self, live: LiveCircuit) -> None:
        spec = live.service.spec
        is_counted = not spec.is_pair if isinstance(spec, PartSpec) else not live.service.is_inner
        if live.ingress.wanted and spec is not None and is_counted:
            self._traffic.count_last_time(live)
        self._reconciler.withdraw(live.ingress)

    def _progressed(self, live: LiveCircuit) -> None:
        service = live.service
        live.is_opening &= bool(live.ingress.unsettled)
        if live.is_dropped:
            self.free_cleared(service)
        elif live.stage is Stage.INSTALLED and not self._reconciler.is_at_rest(live.transit):
            return  # Its build waits for all the switches.
        service.progress.fire()
        # After a restart, each switch's arrival brings a look at its services anyway.
        is_arriving = service.carrier is None and not self._topology.ready.issuperset(live.dpids)
        if live.stage in _STORED and not (is_arriving and live.transit.unsettled):
            self._on_change(service)


def _move(live: LiveCircuit, to: Stage) -> None:
    live.stage, service = moved(live.stage, to), live.service
    if service.active is live:
        service.active = None
    if service.backup is live:
        service.backup = None
    if to is Stage.ACTIVE:
        service.active = live
    elif to is Stage.BACKUP:
        service.backup = live
