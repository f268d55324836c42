"""The core, put together. Events go in through its methods, and ``step`` gives the commands.

A request is a coroutine of ``requests``, ``tracer`` or this class, handed to ``submit``.

A core starts as a *standby*, which only ``follow``s the store: it runs no task and gives no
command. So all that it does once it is told to ``lead`` is what it would do after a restart.
"""

from collections.abc import Callable, Coroutine, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

from pwe3app.control.building.boarding import Boarding
from pwe3app.control.building.build import Site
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
from pwe3app.control.errors import NotFound
from pwe3app.control.journal.journal import Journal
from pwe3app.control.journal.network_states import NetworkStates
from pwe3app.control.links.prober import LinkProber
from pwe3app.control.peers.negotiation import Ways
from pwe3app.control.peers.peers import Peers
from pwe3app.control.peers.stitcher import Stitcher
from pwe3app.control.peers.trace import WholeTracer
from pwe3app.control.peers.whole import own_segments
from pwe3app.control.planning.narrowing import HEADROOM
from pwe3app.control.planning.searches import Searches
from pwe3app.control.segments.advertiser import Advertiser
from pwe3app.control.segments.desk import Desk
from pwe3app.control.segments.provider import Provider
from pwe3app.control.services.bridges import Bridges
from pwe3app.control.services.diversity import Diversity
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.services.leftovers import Leftovers
from pwe3app.control.services.lifecycle import Lifecycle
from pwe3app.control.services.reasons import Change
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.traffic import Traffic
from pwe3app.control.services.transports import Transports
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Bug, Command, Log, SwitchFacts
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.stepping.tasks import Future
from pwe3app.control.store import Record, Stored
from pwe3app.control.switches.caches import empty_cache
from pwe3app.control.switches.confirming import Confirming
from pwe3app.control.switches.examiner import Examiner
from pwe3app.control.switches.load import LinkLoad
from pwe3app.control.switches.probes import Probes
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import Table
from pwe3app.control.switches.topology import Topology
from pwe3app.control.upkeep.upkeep import Upkeep
from pwe3app.forwarding.rules import Port
from pwe3app.model.network import Network
from pwe3app.model.peering.calls import Question
from pwe3app.model.peering.messages import Orders, Since, TraceOrder
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.service import ServiceSpec
from pwe3app.model.underlay import is_tunnel, real_port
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
        self._random_bits = random_bits
        self._commands: list[Command] = []
        self._send = send = self._commands.append

        # Each part is handed those that it uses, all of which stand above it here. Whatever it has
        # to tell a later one goes through a method of this class.
        self.scheduler = scheduler = Scheduler(now, lambda error: send(Bug(error)))
        scheduler.is_halted = True
        if still is None:
            hooks = self._table_read, self._table_ready, self._table_wiped
            reconciler = Reconciler(scheduler, send, *hooks)
            topology = Topology(scheduler, send, self._ports_changed, self._mtu_needed_at)
        else:
            hooks = self._table_read, self._switch_ready, self._table_wiped
            reconciler = Confirming(scheduler, send, *hooks, set(still.ready))
            topology = still.still_copy(scheduler)
        self.reconciler, self.topology = reconciler, topology
        self._probes = probes = Probes(scheduler, send, random_bits)
        self.examiner = Examiner(probes, topology, self._switch_ready, self._findings_changed)
        self.load = LinkLoad(scheduler, send, topology)
        self.services = services = Registry(network, self._created, self._removed)
        self.holdings = holdings = Holdings(topology)
        self.transports = transports = Transports(topology, services, holdings)
        self.journal = journal = Journal(scheduler, send, lambda: saver.unsaved.fire())
        self._states = NetworkStates(topology, journal)
        self.traffic = traffic = Traffic(scheduler, send, self._way_in)
        self.saver = saver = Saver(scheduler, send, journal, self._saved)
        leftovers = Leftovers(topology, reconciler, holdings, self._astray, self._tell)
        self._leftovers = leftovers
        self._lifecycle = lifecycle = Lifecycle(
            *(topology, reconciler, holdings, leftovers, saver, traffic),
            *(self._progressed, self._tell, self._alighted),
        )
        courier = Courier(topology, probes, reconciler, random_bits)
        hope, final = partial(self._tell, Change.NETWORK), None if still is None else verdicts or {}
        self.checks = checks = PathChecks(
            scheduler, topology, saver, courier, self._touch, hope, final
        )
        self._links = LinkProber(
            probes,
            topology,
            reconciler,
            holdings.circuits_at,
            holdings.ports_in_use,
            holdings.has_segments,
            self._doubt,
        )
        tracer = Tracer(
            scheduler, send, topology, reconciler, transports, courier, checks.check_again
        )
        self.surveyor = Surveyor(probes, topology, reconciler, holdings, self.examiner)
        self.diversity = diversity = Diversity(topology, services, transports)
        finder = RouteFinder(topology, holdings, diversity, Searches(send))
        self.boarding = Boarding(topology, services, holdings, transports, finder, self._hasten)
        hope = partial(self._tell, Change.PEERS)
        self.peers = peers = Peers(
            scheduler, send, random_bits, saver, partial(self.answer, None), hope
        )
        self.stitcher = stitcher = Stitcher(
            peers, Ways(peers, topology), lifecycle, saver, self._touch
        )
        self.tracer = WholeTracer(services, tracer, stitcher)
        site = Site(topology, holdings, lifecycle, finder, checks, self.boarding, saver, stitcher)
        builder = Builder(site, scheduler, self._touch)
        self.previewer = Previewer(topology, services, finder, self.boarding, stitcher)
        self.upkeep = upkeep = Upkeep(
            scheduler,
            send,
            reconciler,
            services,
            diversity,
            leftovers,
            builder,
            journal,
            self._review,
        )
        transactions = Transactions(scheduler, services, builder, saver, upkeep, journal)
        self.bridges = bridges = Bridges(scheduler, send, topology, services, journal, self._touch)
        self.requests = Requests(
            scheduler, site, services, saver, upkeep, transactions, journal, bridges
        )
        self._loader = Loader(scheduler, send, site, services, leftovers, saver, journal)
        self.desk = desk = Desk(courier, reconciler, holdings, upkeep, tracer, still is not None)
        self._provider = Provider(
            scheduler, site, services, self.requests, transactions, journal, desk
        )
        self._advertiser = Advertiser(scheduler, send)

        scheduler.later(times.RETURN, self._states.note_absent)
        self._use(network)
        self.follow(stored)
        if leads:
            self.lead(now)
        if still is None:
            scheduler.keep(self._links.keep_probing, Priority.URGENT)
            scheduler.keep(bridges.keep_watching, Priority.ROUTINE)
            scheduler.keep(self.load.keep_counting, Priority.ROUTINE)

    @property
    def leads(self) -> bool:
        return not self.scheduler.is_halted

    @property
    def next_due(self) -> float | None:
        """When to ``step`` again, if no event comes first."""
        return self.scheduler.now if self._commands and self.leads else self.scheduler.next_due

    def follow(self, stored: Stored, pause: Pause = lambda: None) -> None:
        """Take in what a leader has stored: all of it at first, and then the changes."""
        assert not self.leads
        if stored.network is not None and stored.network is not self.topology.network:
            self._use(stored.network)
        self.journal.take_up(stored)
        self.peers.follow(stored)
        self._loader.follow(stored, pause)
        self._commands.clear()

    def lead(self, now: float) -> None:
        """From here on it is told of the switches. It finds its rules there, and writes none."""
        self.scheduler.resume(now)
        self._loader.take_over()
        if self.topology.network.peers:
            self.holdings.scatter_marks(self._random_bits())
        self.desk.take_over()
        self._mind_peers()
        self.upkeep.take_over()

    def step_down(self) -> None:
        """For good, since it may hold what was never stored. A new core follows the next leader."""
        self.scheduler.is_halted = True

    def step(self, now: float) -> list[Command]:
        """Do a little of the work that is due. Call it again by ``next_due``."""
        if not self.leads:
            return []
        self.scheduler.run(now)
        commands = self._commands.copy()
        self._commands.clear()
        return commands

    def submit(self, request: Coroutine[Any, Any, T]) -> Future[T]:
        return self.scheduler.spawn(request, Priority.REQUEST)

    async def reload(self, network: Network, actor: str | None = None) -> None:
        async with self.requests.alone():
            await self._loader.reload(network, self._use, actor)
            self._mind_peers()
        self._send(Log("the network file was read again"))
        await self._provider.until_removed()
        await self.upkeep.until_quiet(self.services.with_transports)
        self.bridges.tidy_soon(each for each in self.services if each.is_lan)

    async def answer(self, peer: str | None, question: Question) -> Any:
        """To a peer, or with None to ourselves. Raises NotFound or StoreError.

        A domain that is no peer gets no advert, but must learn that its segments have gone.
        """
        network = self.topology.network
        if question is None and peer not in network.peers:
            raise NotFound(f"'{peer}' is no peer of this domain")
        match question:
            case Orders():
                return await self._provider.carry_out(peer, question)
            case Since():
                return await self.desk.news(peer, question.after, times.PEER_NEWS if peer else None)
            case TraceOrder():
                return await self.desk.trace(str(peer), question.id)
        return await self._advertiser.advert(network, str(peer))

    async def as_stored(self) -> Stored:
        """What another core would need to be as this one is at this moment, less the journal."""
        held = [
            (each, each.spec, each.active, each.backup) for each in self.services.with_transports
        ]
        drains, records = self.topology.drains, {}
        async for service, spec, *in_use in self.scheduler.pace(held, at_a_time=100):
            active, backup = (live.circuit if live else None for live in in_use)
            stitches = tuple(each.stitch for each in service.stitches)
            if spec is not None:
                records[service.name] = Record(spec, active, backup, (), True, True, stitches)
        return Stored(records, drains, self._loader.declared, origin=self.peers.origin)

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
            self._lifecycle.network_changed()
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

    def frame_received(self, port: Port, frame: bytes, now: float) -> bool:
        """False unless it is a probe of ours."""
        self.scheduler.now = now
        if is_tunnel(port.number) and not self.holdings.circuits_at(port):
            link = self.topology.link_at(port)
            if not (link and link.underlay):  # A tunnel with a fixed far end is a port like any.
                port = Port(port.dpid, real_port(port.number))
        return self._probes.take(port, frame)

    def _use(self, network: Network) -> None:
        self.holdings.bandwidth.use(network)
        self.topology.use(network)
        self.peers.use(network)
        self._links.network_changed()
        for dpid in self.topology.facts:
            if not self.reconciler.is_connected(dpid):
                self._take_charge(dpid)
        self._lifecycle.network_changed()
        self.upkeep.reconsider(self.services.with_transports)
        self._tell(Change.NETWORK)

    def _mind_peers(self) -> None:
        self._provider.take_over()
        for service in self.services:
            self.stitcher.take_over(service)

    def _take_charge(self, dpid: int) -> bool:
        """A switch that has left the file is still ours while stored circuits cross it."""
        is_ours = dpid in self.topology.network.switch_with_dpid or self.reconciler.manages(dpid)
        if is_ours:
            self.reconciler.connect(dpid, self.topology.name_of(dpid))
        return is_ours

    def _table_read(self, table: Table) -> None:
        self._links.table_read(table)
        self._leftovers.keep(table)
        self._states.note_unknown(table, self.services.cookies())

    def _table_ready(self, dpid: int) -> None:
        self.examiner.watch(dpid)

    def _table_wiped(self, dpid: int) -> None:
        if dpid in self.topology.ovs:
            emptying = empty_cache(self.scheduler, self.reconciler, dpid, self._random_bits())
            self.scheduler.start(emptying, Priority.TIDYING)

    def _findings_changed(self, dpid: int) -> None:
        self.upkeep.reconsider(self.holdings.services_on(dpid))
        self._tell(Change.NETWORK)

    def _switch_ready(self, dpid: int) -> None:
        self._send(Log(f"switch {self.topology.name_of(dpid)}: connected"))
        self.topology.became_ready(dpid)
        self._links.switch_ready(dpid)
        self._states.switch_changed(dpid)
        self.upkeep.switch_ready(dpid, services := self.holdings.services_on(dpid))
        self.bridges.tidy_soon(self.transports.with_riders(x for x in services if x.is_part))

    def _ports_changed(self, ports: Sequence[Port], improved: bool) -> None:
        """A customer's port matters only to the services that end there."""
        self._states.ports_changed(ports)
        self.upkeep.reconsider(self.holdings.services_at(ports))
        if improved and ports[1:]:
            self._doubt(ports)
            self._tell(Change.NETWORK)
        elif improved:
            holders = map(self.services.find, self.services.claims.holders_at(ports[0]))
            found = [each for each in holders if each]
            ends = (part for each in found for part, _ in self.services.ends_of(each.name))
            self.upkeep.reconsider([*found, *ends])

    def _mtu_needed_at(self, ports: Iterable[Port]) -> int:
        specs = (service.spec for service in self.holdings.services_at(ports))
        return max((spec.mtu + HEADROOM for spec in specs if spec), default=0)

    def _created(self, service: Service) -> None:
        self.upkeep.admit(service)
        if isinstance(service.spec, SegmentSpec):
            self.holdings.hold_border_marks(service)
            self.desk.admit(service, service.spec)

    def _review(self, segment: Service) -> None:
        self.desk.review(segment)

    def _doubt(self, ports: Iterable[Port]) -> None:
        self.checks.doubt(ports)
        self.desk.doubt(ports)

    def _way_in(self, service: Service) -> LiveCircuit | None:
        own = own_segments(self.services, service) if service.stitch else [service]
        return own[0].active if own else None

    def _alighted(self, transport: int) -> None:
        if self.leads:  # A standby is told of that.
            self.transports.sweep([transport])
            self.upkeep.lightened(transport)

    async def _hasten(self, transport: Service, is_enough: Callable[[], object]) -> None:
        await self.upkeep.hasten(transport, is_enough)

    def _removed(self, service: Service, former: ServiceSpec | None) -> None:
        self.bridges.removed(service, former if self.leads else None)
        self.stitcher.drop(service, leads=self.leads)
        self.desk.forget(service)
        self._provider.forget(service)
        self.holdings.hold_border_marks(service)
        self.traffic.forget(service)
        self.upkeep.forget(service)
        self.saver.carried_out(service)
        self._lifecycle.adopt(service, [])
        self._lifecycle.retire(service)

    def _astray(self, service: Service) -> None:
        if service.active is not None:
            self.checks.check_again(service.active, 0)
        self._touch(service)

    def _saved(self, service: Service) -> None:
        self._lifecycle.free_cleared(service)

    def _touch(self, service: Service) -> None:
        self.upkeep.touch(service)

    def _progressed(self, service: Service) -> None:
        self.upkeep.progressed(service)

    def _tell(self, change: Change) -> None:
        self.upkeep.tell(change)
