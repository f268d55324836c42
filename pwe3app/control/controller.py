"""The core, put together. Events go in through its methods, and ``step`` gives the commands.

A request is a coroutine of ``requests``, ``tracer`` or this class, handed to ``submit``.
"""

from collections.abc import Callable, Coroutine, Iterable
from functools import partial
from typing import Any, TypeVar

from pwe3app.control.changes.reload import Loader
from pwe3app.control.changes.requests import Requests
from pwe3app.control.changes.upkeep import Upkeep
from pwe3app.control.checks.trace import Tracer
from pwe3app.control.services.lifecycle import Fabric
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.stepping.commands import Command, Log, SwitchFacts
from pwe3app.control.stepping.tasks import Future, Scheduler
from pwe3app.control.store import Stored
from pwe3app.control.switches.reconciler import Reconciler, RuleSet
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.lldp import lldp_rules, read_lldp
from pwe3app.forwarding.rules import Placed, Port
from pwe3app.model.network import Network

T = TypeVar("T")


class Controller:
    def __init__(
        self, network: Network, stored: Stored, now: float, random_bits: Callable[[], int]
    ) -> None:
        self._commands: list[Command] = []
        self._send = self._commands.append
        self._lldp: dict[int, RuleSet] = {}
        self.scheduler = Scheduler(now)
        self.reconciler = Reconciler(self.scheduler, self._send, self._switch_ready)
        self.topology = Topology(
            self.scheduler, self._send, self._ports_changed, self.reconciler.audit_soon
        )
        self.fabric = Fabric(
            self.scheduler, self._send, self.topology, self.reconciler, self._touch
        )
        self.services = Registry(network)
        self.upkeep = Upkeep(self.fabric, self.services)
        self.requests = Requests(self.fabric, self.services, self.upkeep)
        self.tracer = Tracer(self.fabric, random_bits)
        self._loader = Loader(self.fabric, self.services)
        self._use(network)
        self._loader.start(stored)
        self.scheduler.start(self.topology.keep_sending_lldp())

    def step(self, now: float) -> list[Command]:
        """Do a little of the work that is due. Call it again by ``scheduler.next_due``."""
        self.scheduler.run(now)
        commands = self._commands.copy()
        self._commands.clear()
        return commands

    def submit(self, request: Coroutine[Any, Any, T]) -> Future[T]:
        return self.scheduler.spawn(request)

    async def reload(self, network: Network) -> None:
        async with self.requests.alone():
            await self._loader.reload(network, self._use)
        self._send(Log("the network file was read again"))
        await self.upkeep.until_quiet(self.services)

    def switch_connected(self, dpid: int, facts: SwitchFacts, now: float) -> None:
        self.switch_disconnected(dpid, now)
        self.topology.connected(dpid, facts)
        if not self._take_charge(dpid):
            text = f"switch {dpid:016x} is not in the network file, and gets no rules"
            self._send(Log(text, is_warning=True))

    def switch_disconnected(self, dpid: int, now: float) -> None:
        self.scheduler.now = now
        if dpid in self.topology.facts:
            self._send(Log(f"switch {self.topology.name_of(dpid)}: disconnected", is_warning=True))
            self.reconciler.disconnect(dpid)
            self.topology.disconnected(dpid)
            self.upkeep.reconsider(self.fabric.services_on(dpid))

    def port_changed(self, port: Port, is_up: bool | None, now: float) -> None:
        """``is_up`` is None for a port that was removed."""
        self.scheduler.now = now
        self.topology.port_changed(port, is_up)

    def frame_received(self, port: Port, frame: bytes, now: float) -> None:
        self.scheduler.now = now
        if lldp := read_lldp(frame):
            self.topology.heard(port, lldp)
        else:
            self.tracer.caught(frame)

    def _use(self, network: Network) -> None:
        self.fabric.use(network)
        for dpid in dict.fromkeys((*self._lldp, *network.switch_with_dpid)):
            self._want_lldp(dpid)
        for dpid in self.topology.facts:
            if not self.reconciler.is_connected(dpid):
                self._take_charge(dpid)
        self.upkeep.reconsider(self.services)

    def _want_lldp(self, dpid: int) -> None:
        ports = self.topology.link_ports.get(dpid, ())
        entries: list[Placed] = [(dpid, rule) for _, port in ports for rule in lldp_rules(port)]
        before = self._lldp.get(dpid)
        self._lldp[dpid] = rules = RuleSet(entries, partial(self._lldp_progressed, dpid))
        self.reconciler.want(rules)
        if before is not None:
            self.reconciler.withdraw(before)

    def _lldp_progressed(self, dpid: int) -> None:
        if self._lldp[dpid].refusal is None:
            self.topology.without_lldp.discard(dpid)
        else:
            self.topology.without_lldp.add(dpid)

    def _take_charge(self, dpid: int) -> bool:
        """A switch that has left the file is still ours while stored circuits cross it."""
        is_ours = dpid in self.fabric.network.switch_with_dpid or self.reconciler.manages(dpid)
        if is_ours:
            self.reconciler.connect(dpid, self.topology.name_of(dpid))
        return is_ours

    def _switch_ready(self, dpid: int) -> None:
        self._send(Log(f"switch {self.topology.name_of(dpid)}: connected"))
        self.topology.became_ready(dpid)
        self.upkeep.reconsider(self.fabric.services_on(dpid))
        self.upkeep.switch_ready(dpid)

    def _ports_changed(self, ports: Iterable[Port], improved: bool) -> None:
        self.upkeep.reconsider(self.fabric.services_at(ports))
        if improved:
            self.upkeep.network_improved()

    def _touch(self, service: Service) -> None:
        self.upkeep.touch(service)
