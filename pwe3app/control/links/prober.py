"""Sends a round of probes over every link each second, and tells the topology what came of it.

A round counts only when the switch's self-test, which is sent with it, comes back. So neither a
busy controller nor a broken control channel can make a working link look silent.
"""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, count

from pwe3app.control.links.port_rules import PortRules
from pwe3app.control.links.sizing import LARGEST_PROBE, SIZINGS_AT_A_TIME, Sizer, largest_probe
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Frame, Inject
from pwe3app.control.stepping.scheduler import Priority
from pwe3app.control.stepping.tasks import Lock
from pwe3app.control.switches.link_watch import LinkWatch
from pwe3app.control.switches.probes import Inconclusive, Probe, Probes
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import Table
from pwe3app.control.switches.topology import JUMBO_MTU, Topology
from pwe3app.forwarding.addresses import address_of_port
from pwe3app.forwarding.probing import links
from pwe3app.forwarding.probing.links import BARE, across, cover_of, marked_covers
from pwe3app.forwarding.rules import Port
from pwe3app.forwarding.stamps import STAMP

_COPIES_IN_DOUBT = 4
"""A congested link drops some frames, and must not be taken for dead."""
_ROUNDS_BETWEEN_SIZES = 5
_ROUNDS_BETWEEN_OVERSIZES = 30
"""A frame that is too large counts as an error on its port, so few are sent."""


@dataclass(eq=False)
class LinkProber:
    _probes: Probes
    _topology: Topology
    _reconciler: Reconciler
    _circuits_at: Callable[[Port], Collection[object]]
    _ports_in_use: Callable[[], Iterable[Port]]
    _has_segments: Callable[[Port], bool]
    _on_doubt: Callable[[Iterable[Port]], None]
    """Given a link that has begun or ceased to lose probes which look like a service's frames."""

    def __post_init__(self) -> None:
        self._rules = PortRules(self._topology, self._reconciler)
        self._stamps: dict[Port | int, bytes] = {}
        """Of each port's probes, and of each switch's self-tests."""
        self._sizing: set[LinkWatch] = set()
        self._sizings = Lock(SIZINGS_AT_A_TIME)

    def network_changed(self) -> None:
        probes, topology = self._probes, self._topology
        self._rules.follow_network()
        probes.forget(self._stamps.values())
        self._stamps = {dpid: probes.listen(self._count_round) for dpid in topology.link_ports}
        for port in topology.watches:
            self._stamps[port] = probes.listen(partial(self._take, port))

    def table_read(self, table: Table) -> None:
        """A link that an earlier controller closed is not opened on trust."""
        for port in self._topology.link_ports.get(table.dpid, ()):
            watch, slot = (
                self._topology.watches[port],
                table.get(links.closing_rule(port.number)[0]),
            )
            if slot and slot.installed and not watch.ever_heard:
                watch.presume_closed()
                self._judge(watch)
        self._rules.follow_switch(table.dpid)

    def switch_ready(self, dpid: int) -> None:
        for port in self._topology.link_ports.get(dpid, ()):
            self.port_came_up(port)

    def port_came_up(self, port: Port) -> None:
        """It may have another cable now, so its link is asked at once."""
        if watch := self._topology.watches.get(port):
            watch.is_measured = False
            for sender in filter(self._can_send, watch.senders):
                self._probes.send(Inject(sender.dpid, self._frames_from(sender, watch)))

    async def keep_probing(self) -> None:
        for number in count():
            await self._probes.scheduler.sleep(times.ROUND)
            topology = self._topology
            if topology.network.underlays and topology.watch_pairs(self._ports_in_use()):
                self.network_changed()
            for dpid in sorted(self._topology.ready):
                self._send_round(dpid)
            for index, watch in enumerate(dict.fromkeys(self._topology.watches.values())):
                if (number + index) % _ROUNDS_BETWEEN_OVERSIZES == 0:
                    self._size_soon(watch, may_have_grown=True)
                elif (number + index) % _ROUNDS_BETWEEN_SIZES == 0 and self._is_in_use(watch):
                    self._size_soon(watch)

    # Whether a link works

    def _can_send(self, port: Port) -> bool:
        return port.dpid in self._topology.ready and not self._topology.port_fault(port)

    def _send_round(self, dpid: int) -> None:
        topology = self._topology
        ports = list(filter(self._can_send, topology.link_ports.get(dpid, ())))
        if not ports:
            return
        test = links.self_test(ports[0]).replace(STAMP, self._stamps[dpid])
        frames = [Frame(ports[0].number, test, as_received=True)]
        for port in ports:
            watch = topology.watches[port]
            # The echo of one end's probe tests both directions.
            is_covered = port == watch.ports[1] and watch.ports[0].dpid in topology.ready
            if port in watch.senders and (watch.is_doubtful or not is_covered):
                copies = _COPIES_IN_DOUBT if watch.is_doubtful and not watch.fault else 1
                frames += self._frames_from(port, watch) * copies
        self._probes.send(Inject(dpid, frames))

    def _frames_from(self, port: Port, watch: LinkWatch) -> list[Frame]:
        frames = [across(port, cover_of(self._topology.network, watch.link))]
        is_away = watch.opposite(port).dpid not in self._topology.ready
        is_cable = not (watch.is_border or watch.link.legs)
        if is_away and is_cable and (watch.is_doubtful or not watch.ever_heard):
            # It may have the rules of an earlier network file, or of the first release.
            frames = [*dict.fromkeys([*frames, across(port, BARE), links.as_lldp()])]
        return [Frame(port.number, data.replace(STAMP, self._stamps[port])) for data in frames]

    def _count_round(self, at: Port, _: bytes) -> None:
        topology, dpid = self._topology, at.dpid
        if self._probes.throttles.have_dropped([dpid], self._probes.scheduler.now):
            return
        for port in topology.link_ports.get(dpid, ()):
            watch = topology.watches[port]
            far = watch.opposite(port).dpid
            can_answer = self._rules.can_answer(far) and (
                far in topology.ready or not watch.link.oneway
            )
            if watch.is_border:  # A neighbour that has never answered may have no such rules.
                can_answer &= watch.ever_heard or self._has_segments(port)
            if watch.link.legs and not watch.ever_heard:
                can_answer &= not self._rules.are_under_way(far)
            if port in watch.senders and can_answer and not topology.port_fault(port):
                was_doubtful = watch.is_doubtful
                watch.sent(port)
                if watch.is_doubtful:
                    if not was_doubtful:  # It may only have lost its rules.
                        self._reconciler.audit_soon(dpid)
                        self._reconciler.audit_soon(far)
                    self._judge(watch)
            elif watch.miscabled and not watch.link.probe:  # No probe of its own can clear it.
                self._cabled(watch, None)

    # Where it leads

    def _take(self, sender: Port, at: Port, frame: bytes) -> None:
        watches = self._topology.watches
        if (watch := watches.get(at)) is None:
            return
        if not links.is_echo(frame):
            self._answered(watch, at, sender, sender)
        elif at == sender and (address := links.echoed_by(frame)) is None:
            watch.presume(silent=False)
            self._judge(watch)
        elif at == sender:
            ports = chain([watch.opposite(at)], watches)
            far = next((each for each in ports if address_of_port(each) == address), None)
            if far is None and watch.is_border and not watch.ports[1].number:
                far = watch.ports[1]  # The file does not say which port of the neighbour's it is.
            self._answered(watch, at, far, *watch.ports)

    def _answered(self, watch: LinkWatch, at: Port, far: Port | None, *senders: Port) -> None:
        """The cable at that port leads to ``far``, and carries frames from the senders."""
        topology = self._topology
        if far == watch.opposite(at):
            watch.heard(*senders)
            if watch.fault:
                self._cabled(watch, None)
            if not watch.is_measured:
                self._size_soon(watch)
            return
        cause = f"{topology.name_of_port(at)} is cabled to a port that is on no link of the file"
        if far is not None:
            cause = " is cabled to ".join(map(topology.name_of_port, sorted((at, far))))
        for each in watch, far and topology.watches.get(far):
            if each:
                self._cabled(each, cause)

    def _cabled(self, watch: LinkWatch, wrongly: str | None) -> None:
        watch.cabled(wrongly, self._probes.scheduler.now)
        self._judge(watch)

    def _judge(self, watch: LinkWatch) -> None:
        self._rules.follow_link(watch)
        self._topology.judge(watch)

    # What it carries

    def _is_in_use(self, watch: LinkWatch) -> bool:
        """Any other link can wait, since a new path is checked with full-size frames."""
        return bool(self._circuits_at(watch.ports[0]))

    def _size_soon(self, watch: LinkWatch, *, may_have_grown: bool = False) -> None:
        if watch.ever_heard and watch.senders and watch not in self._sizing:
            self._sizing.add(watch)
            self._probes.scheduler.start(self._size(watch, may_have_grown), Priority.ROUTINE)

    async def _size(self, watch: LinkWatch, may_have_grown: bool) -> None:
        try:
            async with self._sizings:
                await self._probes.scheduler.give_way()
                sender = next(filter(self._can_send, watch.senders), None)
                if sender is not None and not (watch.miscabled or watch.is_doubtful):
                    exit = watch.opposite(sender) if watch.link.oneway else sender
                    cover = cover_of(self._topology.network, watch.link)
                    with suppress(Inconclusive):
                        await self._measure(
                            watch, Sizer(self._probes, sender, exit, cover), may_have_grown
                        )
                        if cover is BARE and self._is_in_use(watch) and not watch.link.legs:
                            await self._try_marks(watch, sender, exit)
        finally:
            self._sizing.discard(watch)

    async def _measure(self, watch: LinkWatch, sizer: Sizer, may_have_grown: bool) -> None:
        mtu, largest = watch.mtu, largest_probe(self._topology, *watch.ports)
        if watch.is_border and sizer.sender.dpid in self._topology.ovs and not watch.link.mtu:
            # The neighbour's switch has to bear the services' frames anyway.
            largest = min(max(largest, self._topology.mtu_needed_at(watch.ports)), LARGEST_PROBE)
        may_have_grown &= mtu is not None and mtu < largest
        is_as_known = watch.is_measured and await sizer.fits(min(mtu or JUMBO_MTU, largest))
        if not is_as_known or (may_have_grown and mtu and await sizer.fits(mtu + 1)):
            self._topology.measured(watch, await sizer.measure(largest))

    async def _try_marks(self, watch: LinkWatch, sender: Port, exit: Port) -> None:
        """A link may begin to drop tags or labels, long after its paths were checked."""
        ports = watch.ports[:1] * 2 if watch.is_border else watch.ports
        one, other = (marked_covers(self._topology.network, x.dpid) for x in ports)
        covers = [BARE, *(cover for cover in one if cover in other)]
        probes = [Probe(Frame(sender.number, across(sender, each)), exit) for each in covers]
        with self._probes.volley(sender.dpid, probes) as volley:
            for _ in times.ANSWER:
                if not await volley.fire(probes[0], times.LATE):
                    return
                lost = [covers[probes.index(each)] for each in volley.missing]
                if not lost or lost == watch.lost_covers:
                    break
        if lost != watch.lost_covers:
            watch.lost_covers = lost
            self._on_doubt(watch.ports)
