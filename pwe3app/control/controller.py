"""The core, put together. Events go in through its methods, and ``step`` gives the commands.

A request is a coroutine of ``requests``, ``tracer`` or this class, handed to ``submit``.

A core starts as a *standby*, which only ``follow``s the store: it runs no task and gives no
command. So all that it does once it is told to ``lead`` is what it would do after a restart.
"""

from collections.abc import Callable, Coroutine, Iterable
from typing import Any, TypeVar

from pwe3app.control.building.builder import Builder
from pwe3app.control.building.route_finder import RouteFinder
from pwe3app.control.changes.preview import Previewer
from pwe3app.control.changes.reload import Loader
from pwe3app.control.changes.requests import Requests
from pwe3app.control.changes.transaction import Transactions
from pwe3app.control.checks.courier import Courier
from pwe3app.control.checks.paths import PathChecks, Verdicts
from pwe3app.control.checks.trace import Tracer
from pwe3app.control.discovery.surveyor import Surveyor
from pwe3app.control.journal.journal import Journal
from pwe3app.control.journal.network_states import RETURN_SECONDS, NetworkStates
from pwe3app.control.links.prober import LinkProber
from pwe3app.control.planning.narrowing import HEADROOM
from pwe3app.control.planning.searches import Searches
from pwe3app.control.services.diversity import Diversity
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import Service
from pwe3app.control.services.traffic import Traffic
from pwe3app.control.stepping.commands import Command, Log, SwitchFacts
from pwe3app.control.stepping.tasks import Future, Scheduler
from pwe3app.control.store import Stored
from pwe3app.control.switches.confirming import Confirming
from pwe3app.control.switches.examiner import Examiner
from pwe3app.control.switches.load import LinkLoad
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.topology import Topology
from pwe3app.control.upkeep.upkeep import Upkeep
from pwe3app.forwarding.rules import Port
from pwe3app.model.network import Network
from pwe3app.paths.query import Pause

T = TypeVar("T")


class Controller:
    def __init__(
        self,
        network: Network,
        stored: Stored,
        now: float,
        random_bits: Callable[[], int],
        *,
        leads: bool = True,
        still: Topology | None = None,
        verdicts: Verdicts | None = None,
    ) -> None:
        """With ``still`` it is the copy for a dry run, in which the network stays like that."""
        self._commands: list[Command] = []
        self._send = send = self._commands.append

        # Each part is handed those that it uses, all of which stand above it here. Whatever it has
        # to tell a later one goes through a method of this class.
        self.scheduler = scheduler = Scheduler(now)
        if still is None:
            reconciler = Reconciler(scheduler, send, self._table_ready)
            topology = Topology(scheduler, send, self._ports_changed, self._mtu_needed_at)
        else:
            reconciler = Confirming(scheduler, send, self._switch_ready, still.ready)
            topology = still.still_copy(scheduler)
        self.reconciler, self.topology = reconciler, topology
        self._links = LinkProber(scheduler, send, topology, reconciler, random_bits())
        self.examiner = Examiner(scheduler, send, topology, self._findings_changed)
        self.load = LinkLoad(scheduler, send, topology)
        self.services = services = Registry(network, self._removed)
        self.holdings = holdings = Holdings(topology)
        self.journal = journal = Journal(scheduler, send, self._journal_grew)
        self._states = NetworkStates(topology, journal)
        self.traffic = traffic = Traffic(scheduler, send)
        self.saver = saver = Saver(scheduler, send, journal, self._saved)
        self._lifecycle = lifecycle = Lifecycle(
            scheduler, reconciler, holdings, saver, traffic, self._touch
        )
        final = None if still is None else verdicts or {}
        self._courier = courier = Courier(scheduler, send, topology, reconciler, random_bits)
        self.checks = checks = PathChecks(
            scheduler,
            topology,
            holdings,
            saver,
            courier,
            self._touch,
            self._network_improved,
            final,
        )
        self.tracer = Tracer(scheduler, send, topology, reconciler, courier, checks.check_again)
        self.surveyor = Surveyor(
            scheduler, send, topology, reconciler, holdings, self.examiner, random_bits
        )
        diversity = Diversity(topology, services)
        finder = RouteFinder(topology, holdings, diversity, Searches(send))
        builder = Builder(topology, lifecycle, finder, checks)
        self.previewer = Previewer(topology, services, finder)
        self.upkeep = upkeep = Upkeep(
            scheduler,
            send,
            topology,
            reconciler,
            services,
            diversity,
            builder,
            checks,
            lifecycle,
            journal,
        )
        transactions = Transactions(scheduler, services, builder, lifecycle, saver, upkeep, journal)
        self.requests = Requests(
            scheduler, topology, services, holdings, lifecycle, saver, upkeep, transactions, journal
        )
        self._loader = Loader(
            scheduler, send, topology, services, holdings, lifecycle, checks, saver, journal
        )

        scheduler.later(RETURN_SECONDS, self._states.note_absent)
        self._use(network)
        scheduler.is_halted = True
        self.follow(stored)
        if leads:
            self.lead(now)
        if still is None:
            scheduler.start(self._links.keep_probing())
            scheduler.start(self.load.keep_counting())

    @property
    def leads(self) -> bool:
        return not self.scheduler.is_halted

    def follow(self, stored: Stored, pause: Pause = lambda: None) -> None:
        """Take in what a leader has stored: all of it at first, and then the changes."""
        assert not self.leads
        if stored.network is not None and stored.network is not self.topology.network:
            self._use(stored.network)
        self.journal.take_up(stored)
        self._loader.follow(stored, pause)
        self._commands.clear()

    def lead(self, now: float) -> None:
        """From here on it is told of the switches. It finds its rules there, and writes none."""
        self.scheduler.resume(now)
        self._loader.take_over()
        for service in self.services:
            self.upkeep.touch(service)

    def step_down(self) -> None:
        """For good, since it may hold what was never stored. A new core follows the next leader."""
        self.scheduler.is_halted = True

    def step(self, now: float) -> list[Command]:
        """Do a little of the work that is due. Call it again by ``scheduler.next_due``."""
        if not self.leads:
            return []
        self.scheduler.run(now)
        commands = self._commands.copy()
        self._commands.clear()
        return commands

    def submit(self, request: Coroutine[Any, Any, T]) -> Future[T]:
        return self.scheduler.spawn(request)

    async def reload(self, network: Network, actor: str | None = None) -> None:
        async with self.requests.alone():
            await self._loader.reload(network, self._use, actor)
        self._send(Log("the network file was read again"))
        await self.upkeep.until_quiet(self.services)

    async def as_stored(self) -> Stored:
        """What another core would need to be like this one, apart from the journal."""
        services = self.scheduler.pace(self.services, at_a_time=100)
        records = {each.name: each.record() async for each in services}
        return Stored(records, self.topology.drains, self._loader.declared)

    def switch_connected(self, dpid: int, facts: SwitchFacts, now: float) -> None:
        self.switch_disconnected(dpid, now)
        self.topology.connected(dpid, facts)
        if not self._take_charge(dpid):
            text = f"switch {dpid:016x} is not in the network file, and gets no rules"
            text += f" (it connected from {facts.address})" if facts.address else ""
            self._send(Log(text, is_warning=True))

    def switch_disconnected(self, dpid: int, now: float) -> None:
        self.scheduler.now = now
        if dpid in self.topology.facts:
            self._send(Log(f"switch {self.topology.name_of(dpid)}: disconnected", is_warning=True))
            self.reconciler.disconnect(dpid)
            self.examiner.forget(dpid)
            self.topology.disconnected(dpid)
            self._states.switch_changed(dpid)
            self.upkeep.reconsider(self.holdings.services_on(dpid))

    def port_changed(self, port: Port, is_up: bool | None, now: float) -> None:
        """``is_up`` is None for a port that was removed."""
        self.scheduler.now = now
        self.topology.port_changed(port, is_up)
        if is_up:
            self._links.port_came_up(port)
        self.upkeep.port_changed(port, self.holdings.services_at([port]), is_up=bool(is_up))

    def groups_work(self, dpid: int, do_work: bool) -> None:
        self.topology.groups_work(dpid, do_work)
        self._findings_changed(dpid)

    def frame_received(self, port: Port, frame: bytes, now: float) -> None:
        self.scheduler.now = now
        is_probe = self._links.take(port, frame) or self.surveyor.take(port, frame)
        if not is_probe and not self.examiner.caught(frame):
            self._courier.take(frame)

    def _use(self, network: Network) -> None:
        self.holdings.use(network)
        self.topology.use(network)
        self._links.network_changed()
        for dpid in self.topology.facts:
            if not self.reconciler.is_connected(dpid):
                self._take_charge(dpid)
        self.upkeep.reconsider(self.services)

    def _take_charge(self, dpid: int) -> bool:
        """A switch that has left the file is still ours while stored circuits cross it."""
        is_ours = dpid in self.topology.network.switch_with_dpid or self.reconciler.manages(dpid)
        if is_ours:
            self.reconciler.connect(dpid, self.topology.name_of(dpid))
        return is_ours

    def _table_ready(self, dpid: int) -> None:
        self.examiner.watch(dpid, self._switch_ready)

    def _findings_changed(self, dpid: int) -> None:
        self.upkeep.reconsider(self.holdings.services_on(dpid))
        self.upkeep.network_improved()

    def _switch_ready(self, dpid: int) -> None:
        self._send(Log(f"switch {self.topology.name_of(dpid)}: connected"))
        self.topology.became_ready(dpid)
        self._links.switch_ready(dpid)
        self._states.switch_changed(dpid)
        self.upkeep.switch_ready(dpid, self.holdings.services_on(dpid))

    def _ports_changed(self, ports: Iterable[Port], improved: bool) -> None:
        self._states.ports_changed(ports)
        if improved:
            self.checks.doubt(ports)
        self.upkeep.reconsider(self.holdings.services_at(ports))
        if improved:
            self.upkeep.network_improved()

    def _mtu_needed_at(self, ports: Iterable[Port]) -> int:
        specs = (service.spec for service in self.holdings.services_at(ports))
        return max((spec.mtu + HEADROOM for spec in specs if spec), default=0)

    def _network_improved(self) -> None:
        self.upkeep.network_improved()

    def _removed(self, service: Service) -> None:
        self.traffic.forget(service)
        self.upkeep.forget(service)
        self.saver.carried_out(service)
        self._lifecycle.adopt(service, [])
        self._lifecycle.retire(service)

    def _journal_grew(self) -> None:
        self.saver.journal_grew()

    def _saved(self, service: Service) -> None:
        self._lifecycle.free_cleared(service)

    def _touch(self, service: Service) -> None:
        if self.leads:  # A standby looks at all of them when it takes over.
            self.upkeep.touch(service)
