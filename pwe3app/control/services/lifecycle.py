"""Moves circuits through their stages, and has the switches and the store follow.

Nothing else changes a circuit's stage. ``stages`` has the table of moves, and the reasons for it.
"""

from collections.abc import Callable, Sequence
from itertools import takewhile

from pwe3app.control.circuit import Circuit, Detours, Route
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.stages import Stage, moved
from pwe3app.control.services.traffic import Traffic
from pwe3app.control.stepping.tasks import Scheduler
from pwe3app.control.store import Record
from pwe3app.control.switches.confirming import Confirming
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.model.attachment import Attachments
from pwe3app.model.service import ServiceSpec

LINGER_SECONDS = 0.25
"""For frames still on the old path, and for switch caches, which a barrier does not flush."""

_IN_USE = (Stage.ACTIVE, Stage.STANDBY)
_STORED = (*_IN_USE, Stage.RETIRING)


class Lifecycle:
    """``on_change`` is given each service whose circuits have moved, or made progress in use."""

    def __init__(
        self,
        scheduler: Scheduler,
        reconciler: Reconciler,
        holdings: Holdings,
        saver: Saver,
        traffic: Traffic,
        on_change: Callable[[Service], None],
    ) -> None:
        self._scheduler = scheduler
        self._reconciler = reconciler
        self._holdings = holdings
        self._saver = saver
        self._traffic = traffic
        self._on_change = on_change

    def reserve(
        self,
        service: Service,
        spec: ServiceSpec,
        ends: Attachments,
        route: Route,
        basis: str,
        detours: Detours,
    ) -> LiveCircuit:
        """Take all that a circuit on this route needs, or nothing. Raises Exhausted."""
        circuit = self._holdings.lay_out(service.name, spec, ends, route, basis, detours)
        return self._add(service, circuit)

    def restore(self, service: Service, record: Record) -> None:
        """Take up a stored service's circuits, each in the stage that it was stored in."""
        stages = [(circuit, Stage.RETIRING) for circuit in record.retiring]
        stages += zip(filter(None, (record.active, record.standby)), _IN_USE, strict=False)
        for circuit, stage in stages:
            self._holdings.hold_numbers(circuit)
            live = self._add(service, circuit)
            self.install(live)
            _move(live, stage)
        if service.active is not None:
            self._reconciler.want(service.active.ingress)

    def discard(self, service: Service) -> None:
        """Undo ``restore``, on a standby. The leader has seen to the switches and the store."""
        for live in service.circuits:
            self.drop(live)
            for rules in live.rule_sets:
                self._reconciler.abandon(rules)
        self._saver.loaded(service, None)
        self.free_cleared(service)

    def install(self, live: LiveCircuit) -> None:
        _move(live, Stage.INSTALLED)
        if not isinstance(self._reconciler, Confirming):  # That one reads no rules.
            live.compile_rules()
        self._reconciler.want(live.transit)
        self._reconciler.want(live.detour_rules)

    def adopt(
        self, service: Service, circuits: Sequence[LiveCircuit], *, urgent: bool = False
    ) -> None:
        """Make the first circuit the active one and any second the standby. The others retire.

        A circuit that was dropped in the meantime stays dropped, and so nothing stands by for it.
        """
        before = service.active
        usable = list(takewhile(lambda live: not live.is_dropped, circuits))
        stages = dict(zip(usable, _IN_USE, strict=False))
        for live in service.circuits:
            if live.stage in _IN_USE or (live in circuits and not live.is_dropped):
                stage = stages.get(live, Stage.RETIRING)
                if stage is not live.stage:
                    _move(live, stage)
        if usable and usable[0] is not before:
            self._evict_rivals(usable[0])
            self._reconciler.want(usable[0].ingress, urgent=urgent)
        self._saver.changed(service)
        self._on_change(service)

    def complete_move(self, service: Service) -> None:
        """The active circuit's ingress is confirmed, so any other way in can go."""
        service.carrier = service.active
        for live in service.circuits:
            if live is not service.active and live.ingress.wanted:
                self._close_ingress(live)
        service.progress.fire()

    def retire(self, service: Service) -> None:
        """Drop the service's retiring circuits, each once no frame enters it any more."""
        for live in service.retiring:
            if service.active is None:
                self.drop(live)
            else:
                self._scheduler.start(self._drop_when_idle(live))

    def drop(self, live: LiveCircuit) -> None:
        """Withdraw the circuit's rules now, whatever stage it is in."""
        if live.is_dropped:
            return
        service = live.service
        if live.stage in _STORED:
            self._saver.changed(service)
        _move(live, Stage.CLEARING)
        if service.carrier is live:
            service.carrier = None
        self._close_ingress(live)
        self._reconciler.withdraw(live.transit)
        self._reconciler.withdraw(live.detour_rules)
        self._holdings.release(live)
        self._progressed(live)
        self._on_change(service)

    def free_cleared(self, service: Service) -> None:
        """A circuit that is still in the store would come back with its numbers after a crash."""
        for live in service.clearing:
            is_on_a_switch = any(rules.unsettled for rules in live.rule_sets)
            if not is_on_a_switch and not self._saver.may_hold(service, live.circuit):
                _move(live, Stage.FREED)
                service.circuits = tuple(each for each in service.circuits if each is not live)
                for rules in live.rule_sets:
                    rules.close()
                self._holdings.release_numbers(live.circuit)

    async def until_transit_answered(self, live: LiveCircuit) -> None:
        for rules in live.transit, live.detour_rules:
            await self._reconciler.until_at_rest(rules, live.service.progress)

    async def until_ingress_answered(self, live: LiveCircuit) -> None:
        await self._reconciler.until_at_rest(live.ingress, live.service.progress)

    async def until_cleared(self, service: Service) -> None:
        """Wait until its former circuits are gone from the switches that can be reached."""
        is_at_rest = self._reconciler.is_at_rest

        def is_done() -> bool:
            retiring, active = service.retiring, service.active
            # A circuit retires once these are settled, which an absent switch puts off for good.
            ingresses = [live.ingress for live in retiring if not live.ingress.wanted]
            ingresses += [active.ingress] if active else []
            is_blocked = any(rules.unsettled and is_at_rest(rules) for rules in ingresses)
            return (is_blocked or not retiring) and all(
                is_at_rest(rules) for live in service.clearing for rules in live.rule_sets
            )

        await service.progress.until(is_done)

    async def _drop_when_idle(self, live: LiveCircuit) -> None:
        """It may be taken back into use, or get frames again, during any of the waits."""
        service = live.service

        def is_retiring() -> bool:
            return live.stage is Stage.RETIRING

        def is_closed() -> bool:
            has_moved = service.carrier is service.active and not live.ingress.wanted
            return service.active is None or (has_moved and not live.ingress.unsettled)

        while is_retiring():
            await service.progress.until(lambda: is_closed() or not is_retiring())
            await self._scheduler.sleep(LINGER_SECONDS)
            await self._scheduler.after_rush()
            if is_retiring() and is_closed():
                self.drop(live)

    def _add(self, service: Service, circuit: Circuit) -> LiveCircuit:
        live = LiveCircuit(service, circuit, self._progressed)
        service.circuits += (live,)
        self._holdings.hold(live)
        return live

    def _close_ingress(self, live: LiveCircuit) -> None:
        if live.ingress.wanted and live.service.spec is not None:
            self._traffic.count_last_time(live)
        self._reconciler.withdraw(live.ingress)

    def _evict_rivals(self, live: LiveCircuit) -> None:
        """Another service's circuit on these ports has outlived that service's claim to them."""
        for rival in self._holdings.rivals_of(live):
            for each in rival.service.in_use if rival.stage is Stage.ACTIVE else [rival]:
                self.drop(each)

    def _progressed(self, live: LiveCircuit) -> None:
        service = live.service
        if live.is_dropped:
            self.free_cleared(service)
        service.progress.fire()
        if live is service.active or live is service.standby or live is service.carrier:
            self._on_change(service)


def _move(live: LiveCircuit, to: Stage) -> None:
    live.stage, service = moved(live.stage, to), live.service
    if service.active is live:
        service.active = None
    if service.standby is live:
        service.standby = None
    if to is Stage.ACTIVE:
        service.active = live
    elif to is Stage.STANDBY:
        service.standby = live
