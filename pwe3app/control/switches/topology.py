"""The live state of the network: which switches answer, and which ports and links work."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import partial

from pwe3app.control.errors import NotFound
from pwe3app.control.stepping.commands import Frame, Inject, Log, Send, SwitchFacts
from pwe3app.control.stepping.tasks import Scheduler
from pwe3app.control.switches.links import LinkWatch
from pwe3app.forwarding.lldp import Heard, Journey, lldp_frame
from pwe3app.forwarding.rules import Port
from pwe3app.model.attachment import MAX_PORT
from pwe3app.model.names import did_you_mean
from pwe3app.model.network import Link, LinkEnd, Network

LLDP_SECONDS = 1.0
_COPIES_IN_DOUBT = 4
"""A congested link drops some frames, and must not be taken for dead."""


class Topology:
    """``on_change`` is told which ports' state changed, and whether anything got better.

    ``on_doubt`` is given a switch whose LLDP went unanswered, which may only have lost its rules.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        on_change: Callable[[Iterable[Port], bool], None],
        on_doubt: Callable[[int], None],
    ) -> None:
        self.network = Network({}, {}, {}, {})
        self.drains: frozenset[str] = frozenset()
        self.facts: dict[int, SwitchFacts] = {}
        """For each switch with a control channel."""
        self.ready: set[int] = set()
        """The switches whose tables have been brought to what is wanted since they connected."""
        self.without_lldp: set[int] = set()
        self.watches: dict[Port, LinkWatch] = {}
        self.link_ports: dict[int, list[Port]] = {}
        self._scheduler = scheduler
        self._send = send
        self._on_change = on_change
        self._on_doubt = on_doubt
        self._ports_up: dict[int, dict[int, bool]] = {}
        self._last_seen_down: dict[int, set[Port]] = {}
        """Customer ports of switches that have since lost their control channel."""
        self.version = 0
        """Rises whenever a port, link or switch may have changed."""
        self._unusable: frozenset[str] | None = None

    def use(self, network: Network) -> None:
        """Take a new version of the network, and keep what is known of its unchanged links."""
        self.network = network
        before, self.watches, self.link_ports = self.watches, {}, {}
        for link in network.links.values():
            first, second = (self.port_at(end) for end in link.ends)
            if first is None or second is None:
                continue
            watch = before.get(first)
            if watch is None or (watch.ports, watch.link.oneway) != ((first, second), link.oneway):
                watch = LinkWatch(link, (first, second))
            watch.link = link
            for port in watch.ports:
                self.watches[port] = watch
                self.link_ports.setdefault(port.dpid, []).append(port)
        self._invalidate()
        for watch in self.watches.values():
            self._judge(watch)

    def still_copy(self, scheduler: Scheduler) -> "Topology":
        """For a dry run: it knows what this one knows now, hears of nothing, and tells nobody."""
        still = copy(self)
        vars(still).update(
            (name, copy(value)) for name, value in vars(self).items() if type(value) in (dict, set)
        )
        watches = {watch: copy(watch) for watch in set(self.watches.values())}
        still.watches = {port: watches[watch] for port, watch in self.watches.items()}
        still._scheduler = scheduler
        vars(still).update(dict.fromkeys(("_send", "_on_change", "_on_doubt"), lambda *_: None))
        return still

    def set_drains(self, drains: frozenset[str]) -> None:
        self.drains = drains
        self._invalidate()

    def port_at(self, end: LinkEnd) -> Port | None:
        switch = self.network.switches.get(end.node)
        if switch is None or switch.dpid is None or end.port is None:
            return None
        return Port(switch.dpid, end.port)

    def name_of(self, dpid: int) -> str:
        switch = self.network.switch_with_dpid.get(dpid)
        return f"{dpid:016x}" if switch is None else switch.name

    def name_of_port(self, port: Port) -> str:
        return f"{self.name_of(port.dpid)}:{port.number}"

    def check_switch_or_link(self, name: str) -> None:
        network = self.network
        if name not in network.switches and name not in network.links:
            hint = did_you_mean(name, (*network.switches, *network.links))
            raise NotFound(f"no switch or link is named '{name}'{hint}")

    # What works

    def fault_at(self, port: Port) -> str | None:
        """Why frames do not get through this port. A lost control channel is no such reason."""
        watch = self.watches.get(port)
        return self._port_fault(port) if watch is None else watch.fault

    def link_fault(self, link: Link) -> str | None:
        ports = filter(None, map(self.port_at, link.ends))
        return next(filter(None, map(self.fault_at, ports)), None)

    def ports_of(self, dpid: int | None) -> list[int]:
        """The ports that a connected switch reports, apart from OpenFlow's reserved ones."""
        ports = () if dpid is None else self._ports_up.get(dpid, ())
        return sorted(number for number in ports if number <= MAX_PORT)

    def switch_obstacle(self, name: str) -> str | None:
        """Why no new circuit may use this node."""
        switch = self.network.switches.get(name)
        if switch is not None and switch.dpid not in self.ready:
            return f"switch {name} is not connected"
        return f"switch {name} is drained" if name in self.drains else None

    def link_obstacle(self, link: Link) -> str | None:
        """Why no new circuit may use this link."""
        return (
            self.switch_obstacle(link.ends[0].node)
            or self.switch_obstacle(link.ends[1].node)
            or self.link_fault(link)
            or (f"link {link.name} is drained" if link.name in self.drains else None)
        )

    @property
    def unusable_links(self) -> frozenset[str]:
        if self._unusable is None:
            links = self.network.links.values()
            self._unusable = frozenset(link.name for link in links if self.link_obstacle(link))
        return self._unusable

    # Events

    def connected(self, dpid: int, facts: SwitchFacts) -> None:
        self.facts[dpid] = facts
        self._ports_up[dpid] = dict(facts.ports_up)
        self._judge_switch(dpid)

    def contested(self, dpid: int, rivals: tuple[str, ...]) -> None:
        if dpid in self.facts:
            self.facts[dpid] = replace(self.facts[dpid], rivals=rivals)

    def became_ready(self, dpid: int) -> None:
        self.ready.add(dpid)
        for port in self.link_ports.get(dpid, ()):
            watch = self.watches[port]
            if not watch.ever_heard:  # It had no rule that could have answered.
                watch.presume(silent=False)
            self._greet(watch)
        self._judge_switch(dpid)

    def disconnected(self, dpid: int) -> None:
        for port in self.link_ports.get(dpid, ()):
            if self._port_fault(port):  # What the switch last said holds until LLDP belies it.
                self.watches[port].presume(silent=True)
        self.facts.pop(dpid, None)
        ports = (
            Port(dpid, number) for number, up in self._ports_up.pop(dpid, {}).items() if not up
        )
        self._last_seen_down[dpid] = {port for port in ports if port not in self.watches}
        self.ready.discard(dpid)
        self._judge_switch(dpid)

    def port_changed(self, port: Port, is_up: bool | None) -> None:
        """``is_up`` is None for a port that was removed."""
        ports = self._ports_up.get(port.dpid)
        if ports is None or ports.get(port.number) == is_up:
            return
        if is_up is None:
            del ports[port.number]
        else:
            ports[port.number] = is_up
        watch = self.watches.get(port)
        if watch is None:
            self._changed([port], bool(is_up))
            return
        self._judge(watch)
        if is_up:
            self._greet(watch)

    def heard(self, at: Port, lldp: Heard) -> None:
        watch = self.watches.get(at)
        if watch is None:
            return
        if lldp.journey is Journey.SELF_TEST:
            self._count_round(at.dpid)
            return
        if lldp.journey is Journey.ECHOED:
            if lldp.sender == at:
                watch.heard(*watch.ports)
        elif lldp.sender == watch.opposite(at):
            watch.miscabled = None
            watch.heard(lldp.sender)
        else:
            cause = f"{self.name_of_port(lldp.sender)} is cabled to {self.name_of_port(at)}"
            watch.miscabled = cause
            if senders_watch := self.watches.get(lldp.sender):
                senders_watch.miscabled = cause
                self._judge(senders_watch)
        self._judge(watch)

    async def keep_sending_lldp(self) -> None:
        while True:
            await self._scheduler.sleep(LLDP_SECONDS)
            for dpid in sorted(self.ready):
                self._send_round(dpid)

    # LLDP rounds. One counts only when the switch's self-test, sent with it, comes back. So neither
    # a busy controller nor a broken control channel can make a working link look silent.

    def _send_round(self, dpid: int) -> None:
        ports = [port for port in self.link_ports.get(dpid, ()) if not self._port_fault(port)]
        if not ports:
            return
        frames = [Frame(ports[0].number, lldp_frame(ports[0], self_test=True), as_received=True)]
        for port in ports:
            watch = self.watches[port]
            # The echo of one end's frame tests both directions.
            is_covered = port == watch.ports[1] and watch.ports[0].dpid in self.ready
            if port in watch.senders and (watch.is_doubtful or not is_covered):
                copies = _COPIES_IN_DOUBT if watch.is_doubtful and not watch.fault else 1
                frames += [Frame(port.number, lldp_frame(port))] * copies
        self._send(Inject(dpid, frames))

    def _count_round(self, dpid: int) -> None:
        for port in self.link_ports[dpid]:
            watch = self.watches[port]
            far = watch.opposite(port).dpid
            can_answer = far not in self.without_lldp and (
                far in self.ready or not watch.link.oneway
            )
            if port in watch.senders and can_answer and not self._port_fault(port):
                was_doubtful = watch.is_doubtful
                watch.sent(port)
                if watch.is_doubtful and not was_doubtful:
                    self._on_doubt(dpid)
                    self._on_doubt(far)
                self._judge(watch)

    def _greet(self, watch: LinkWatch) -> None:
        for port in watch.senders:
            if port.dpid in self.ready and not self._port_fault(port):
                self._send(Inject(port.dpid, [Frame(port.number, lldp_frame(port))]))

    def _port_fault(self, port: Port) -> str | None:
        ports = self._ports_up.get(port.dpid)
        if ports is None:
            was_down = port in self._last_seen_down.get(port.dpid, ())
            return f"port {self.name_of_port(port)} was down when last seen" if was_down else None
        if ports.get(port.number):
            return None
        state = "is down" if port.number in ports else "does not exist"
        return f"port {self.name_of_port(port)} {state}"

    def _judge_switch(self, dpid: int) -> None:
        for port in self.link_ports.get(dpid, ()):
            self._judge(self.watches[port])
        self._invalidate()

    def _judge(self, watch: LinkWatch) -> None:
        now, held_until = self._scheduler.now, watch.held_until
        port_fault = self._port_fault(watch.ports[0]) or self._port_fault(watch.ports[1])
        if not watch.judge(port_fault, now):
            return
        if watch.held_until != held_until:
            self._scheduler.later(watch.held_until - now + 0.001, partial(self._judge, watch))
        self._send(Log(watch.fault or f"link {watch.link.name} is up", watch.fault is not None))
        self._changed(watch.ports, watch.fault is None)

    def _changed(self, ports: Iterable[Port], improved: bool) -> None:
        self._invalidate()
        self._on_change(ports, improved)

    def _invalidate(self) -> None:
        self.version += 1
        self._unusable = None
