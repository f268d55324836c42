"""Sends a round of probes over every link each second, and tells the topology what came of it.

A round counts only when the switch's self-test, which is sent with it, comes back. So neither a
busy controller nor a broken control channel can make a working link look silent.
"""

from contextlib import suppress
from itertools import count

from pwe3app.control.links.port_rules import PortRules
from pwe3app.control.links.sizing import Inconclusive, Sizer
from pwe3app.control.stepping.commands import Frame, Inject, Send
from pwe3app.control.stepping.tasks import Lock, Scheduler
from pwe3app.control.switches.link_watch import LinkWatch
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.topology import JUMBO_MTU, Topology
from pwe3app.forwarding.addresses import address_of_port
from pwe3app.forwarding.probing.links import BARE, SMALLEST_PROBE, Journey, Probes, cover_of
from pwe3app.forwarding.rules import Port

ROUND_SECONDS = 1.0
_COPIES_IN_DOUBT = 4
"""A congested link drops some frames, and must not be taken for dead."""
_ROUNDS_BETWEEN_SIZES = 5
_ROUNDS_BETWEEN_OVERSIZES = 30
"""A frame that is too large counts as an error on its port, so few are sent."""
_SIZINGS_AT_A_TIME = 8


class LinkProber:
    def __init__(
        self, scheduler: Scheduler, send: Send, topology: Topology, reconciler: Reconciler, key: int
    ) -> None:
        self._scheduler = scheduler
        self._send = send
        self._topology = topology
        self._reconciler = reconciler
        self._probes = Probes(key)
        self._rules = PortRules(topology, reconciler)
        self._sizer = Sizer(scheduler, send, self._probes)
        self._sizing: set[LinkWatch] = set()
        self._sizings = Lock(_SIZINGS_AT_A_TIME)

    def network_changed(self) -> None:
        self._rules.follow_network()

    def switch_ready(self, dpid: int) -> None:
        self._rules.follow_switch(dpid)
        for port in self._topology.link_ports.get(dpid, ()):
            self.port_came_up(port)

    def port_came_up(self, port: Port) -> None:
        """It may have another cable now, so its link is asked at once."""
        if watch := self._topology.watches.get(port):
            watch.is_measured = False
            for sender in filter(self._can_send, watch.senders):
                self._send(Inject(sender.dpid, self._frames_from(sender, watch)))

    def take(self, at: Port, frame: bytes) -> bool:
        """False if the frame is not one of these probes."""
        probe, watch = self._probes.read(frame), self._topology.watches.get(at)
        if probe is None or watch is None:
            return probe is not None
        if probe.journey is Journey.SELF_TEST:
            if probe.size == SMALLEST_PROBE:
                self._count_round(at.dpid)
        elif probe.journey is Journey.ACROSS:
            self._answered(watch, at, probe.sender, probe.sender)
        elif probe.sender == at:
            self._echoed(watch, at, probe.echoed_by)
        self._sizer.heard(probe)
        return True

    async def keep_probing(self) -> None:
        for number in count():
            await self._scheduler.sleep(ROUND_SECONDS)
            for dpid in sorted(self._topology.ready):
                self._send_round(dpid)
            for index, watch in enumerate(dict.fromkeys(self._topology.watches.values())):
                turn = number + index
                if turn % _ROUNDS_BETWEEN_SIZES == 0:
                    self._size_soon(watch, may_have_grown=turn % _ROUNDS_BETWEEN_OVERSIZES == 0)

    # Whether a link works

    def _can_send(self, port: Port) -> bool:
        return port.dpid in self._topology.ready and not self._topology.port_fault(port)

    def _send_round(self, dpid: int) -> None:
        topology = self._topology
        ports = list(filter(self._can_send, topology.link_ports.get(dpid, ())))
        if not ports:
            return
        frames = [Frame(ports[0].number, self._probes.self_test(ports[0]), as_received=True)]
        for port in ports:
            watch = topology.watches[port]
            # The echo of one end's probe tests both directions.
            is_covered = port == watch.ports[1] and watch.ports[0].dpid in topology.ready
            if port in watch.senders and (watch.is_doubtful or not is_covered):
                copies = _COPIES_IN_DOUBT if watch.is_doubtful and not watch.fault else 1
                frames += self._frames_from(port, watch) * copies
        self._send(Inject(dpid, frames))

    def _frames_from(self, port: Port, watch: LinkWatch) -> list[Frame]:
        probes, topology = self._probes, self._topology
        frames = [probes.across(port, cover_of(topology.network, watch.link))]
        is_away = watch.opposite(port).dpid not in topology.ready
        if is_away and (watch.is_doubtful or not watch.ever_heard):
            # It may have the rules of an earlier network file, or of the first release.
            frames += [probes.across(port, BARE), probes.as_lldp(port)]
        return [Frame(port.number, data) for data in dict.fromkeys(frames)]

    def _count_round(self, dpid: int) -> None:
        topology = self._topology
        for port in topology.link_ports[dpid]:
            watch = topology.watches[port]
            far = watch.opposite(port).dpid
            can_answer = self._rules.can_answer(far) and (
                far in topology.ready or not watch.link.oneway
            )
            if port in watch.senders and can_answer and not topology.port_fault(port):
                was_doubtful = watch.is_doubtful
                watch.sent(port)
                if watch.is_doubtful and not was_doubtful:  # It may only have lost its rules.
                    self._reconciler.audit_soon(dpid)
                    self._reconciler.audit_soon(far)
                self._judge(watch)
            elif watch.miscabled and not watch.link.probe:  # No probe of its own can clear it.
                self._cabled(watch, None)

    # Where it leads

    def _echoed(self, watch: LinkWatch, at: Port, address: int | None) -> None:
        far: Port | None = watch.opposite(at)
        if address is None:
            watch.presume(silent=False)
            self._judge(watch)
            return
        if address != address_of_port(watch.opposite(at)):
            far = next(
                (each for each in self._topology.watches if address_of_port(each) == address), None
            )
        self._answered(watch, at, far, *watch.ports)

    def _answered(self, watch: LinkWatch, at: Port, far: Port | None, *senders: Port) -> None:
        """The cable at that port leads to ``far``, and carries frames from the senders."""
        topology = self._topology
        if far == watch.opposite(at):
            watch.heard(*senders)
            self._cabled(watch, None)
            if not watch.is_measured:
                self._size_soon(watch)
            return
        if far is None:
            cause = (
                f"{topology.name_of_port(at)} is cabled to a port that is on no link of the file"
            )
        else:
            cause = " is cabled to ".join(map(topology.name_of_port, sorted((at, far))))
        for each in watch, far and topology.watches.get(far):
            if each:
                self._cabled(each, cause)

    def _cabled(self, watch: LinkWatch, wrongly: str | None) -> None:
        watch.cabled(wrongly, self._scheduler.now)
        self._judge(watch)

    def _judge(self, watch: LinkWatch) -> None:
        self._rules.follow_link(watch)
        self._topology.judge(watch)

    # What fits

    def _size_soon(self, watch: LinkWatch, *, may_have_grown: bool = False) -> None:
        if watch.ever_heard and watch.senders and watch not in self._sizing:
            self._sizing.add(watch)
            self._scheduler.start(self._size(watch, may_have_grown))

    async def _size(self, watch: LinkWatch, may_have_grown: bool) -> None:
        try:
            async with self._sizings:
                await self._scheduler.after_bulk_work()
                sender = next(filter(self._can_send, watch.senders), None)
                if sender is not None and not (watch.miscabled or watch.is_doubtful):
                    with suppress(Inconclusive):
                        await self._measure(watch, sender, may_have_grown)
        finally:
            self._sizing.discard(watch)

    async def _measure(self, watch: LinkWatch, sender: Port, may_have_grown: bool) -> None:
        journey = Journey.ACROSS if watch.link.oneway else Journey.ECHOED
        way, mtu = (sender, journey, cover_of(self._topology.network, watch.link)), watch.mtu
        if watch.is_measured:
            has_shrunk = not await self._sizer.fits(*way, mtu or JUMBO_MTU)
            if not (
                has_shrunk or (may_have_grown and mtu and await self._sizer.fits(*way, mtu + 1))
            ):
                return
        self._topology.measured(watch, await self._sizer.measure(*way))
