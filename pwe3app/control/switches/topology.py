"""The live state of the network: which switches answer, and which ports and links work."""

from collections.abc import Callable, Collection, Iterable, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

from pwe3app.control.errors import NotFound
from pwe3app.control.stepping.commands import Log, PortFacts, Send, SwitchFacts
from pwe3app.control.stepping.scheduler import Scheduler
from pwe3app.control.switches.link_watch import LinkWatch
from pwe3app.forwarding.abilities.ability import Findings, Found
from pwe3app.forwarding.addresses import alias_of
from pwe3app.forwarding.rules import Port
from pwe3app.model.attachment import BRIDGE_PORTS, INNER_PORTS, MAX_PORT
from pwe3app.model.network import Link, LinkEnd, Network
from pwe3app.model.transport import id_of_transport
from pwe3app.model.typed.names import did_you_mean
from pwe3app.model.underlay import is_tunnel, real_port

JUMBO_MTU = 9000


class Topology:
    """``on_change`` is told which ports' state changed, and whether anything got better.

    ``mtu_needed_at`` gives an MTU that is enough for every service on some ports.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        on_change: Callable[[Sequence[Port], bool], None],
        mtu_needed_at: Callable[[Iterable[Port]], int] = lambda _: 0,
    ) -> None:
        self.network = Network({}, {}, {}, {})
        self.drains: frozenset[str] = frozenset()
        """As they were asked for: switches, links and risks."""
        self.drained: frozenset[str] = frozenset()
        """The switches and links that those come down to."""
        self.facts: dict[int, SwitchFacts] = {}
        """For each switch with a control channel."""
        self.ready: set[int] = set()
        """The switches that have had their tables put right and been examined since connecting."""
        self.ovs: frozenset[int] = frozenset()
        """The switches that said, when they last connected, that they are Open vSwitch."""
        self.groupless: set[int] = set()
        """The switches on which fast-failover groups do not work, by what they last said."""
        self.found: Found = {}
        """Replaced as a whole when a switch's answers change."""
        self.lacking: Found = {}
        """Of those, the ones that lack something. Replaced only when that changes."""
        self.obstacles: frozenset[tuple[int, Findings]] = frozenset()
        """All that was found if planning must go round any of it, and otherwise empty."""
        self.mute: frozenset[int] = frozenset()
        """Those that are Open vSwitch and yet return no test frame, as when upcalls are lost."""
        self.well_since: dict[str, float] = {}
        """When each link or switch last came into use."""
        self.watches: dict[Port, LinkWatch] = {}
        self.link_ports: dict[int, list[Port]] = {}
        self.border_ports: dict[Port, Port] = {}
        """Those on links to other domains, each with the alias under which it is known there."""
        self.aliases: dict[int, str] = {}
        """The neighbours' switches, by what stands for their dpids."""
        self._pairs: frozenset[str] = frozenset()
        """The pair links that are watched: those in use or in trouble, and a ring of members."""
        self._scheduler = scheduler
        self._send = send
        self._on_change = on_change
        self.mtu_needed_at = mtu_needed_at
        self._ports_up: dict[int, dict[int, bool]] = {}
        self._last_seen_down: dict[int, set[Port]] = {}
        """Customer ports of switches that have since lost their control channel."""
        self.version = 0
        """Rises whenever a port, link or switch may have changed."""
        self._sound: set[Port] = set()
        """Ports that were seen to have no fault in this version."""
        self._unusable: frozenset[str] | None = None
        self._faulty: dict[Port, bool] | None = None
        self._mtus: dict[str, int] | None = None
        self._unseen: dict[str, str] | None = None
        self._held: frozenset[str] | None = None

    def use(self, network: Network) -> None:
        """Take a new version of the network, and keep what is known of its unchanged links."""
        self._note_well(network.links.keys() - self.network.links.keys())
        self.network, self._pairs = network, self._pairs.union(_ring_of(network))
        self.set_drains(self.drains)
        self._watch_links()

    def watch_pairs(self, in_use: Iterable[Port]) -> bool:
        """Given the ports that circuits have. Says whether other pairs are watched from now on."""
        pairs = frozenset(
            x.name for x in map(self.link_at, filter(_is_tunnel, in_use)) if x and x.legs
        )
        pairs |= {x.link.name for x in self.watches.values() if x.link.legs and x.trouble}
        before, self._pairs = self._pairs, pairs.union(_ring_of(self.network))
        if before != self._pairs:
            self._watch_links()
        return before != self._pairs

    def _watch_links(self) -> None:
        before, self.watches, self.link_ports = self.watches, {}, {}
        self.border_ports, self.aliases = {}, {}
        for link in self.links:
            first, second = self._ports_on(link)
            if first is None or second is None:
                continue
            watch, fresh = (
                before.get(first),
                LinkWatch(link, (first, second), is_border=first in self.border_ports),
            )
            if watch is None or (watch.ports, watch.senders) != (fresh.ports, fresh.senders):
                watch = fresh
            watch.link = link
            for port in watch.ports[: 2 - watch.is_border]:
                self.watches[port] = watch
                self.link_ports.setdefault(port.dpid, []).append(port)
        self._invalidate()
        for watch in self.watches.values():
            self.judge(watch)

    def _ports_on(self, link: Link) -> tuple[Port | None, Port | None]:
        """On a link to another domain, ours comes first."""
        for near, far in link.ends, link.ends[::-1]:
            if near in self.network.border_links and (port := self.port_at(near)):
                self.border_ports[port] = Port(alias_of(near.node), port.number)
                self.aliases[alias_of(far.node)] = far.node
                return port, Port(alias_of(far.node), far.port or 0)
        return self.port_at(link.ends[0]), self.port_at(link.ends[1])

    def still_copy(self, scheduler: Scheduler) -> "Topology":
        """For a dry run: it knows what this one knows now, hears of nothing, and tells nobody."""
        still = copy(self)
        links = {id(link): link for link in self.network.links.values()}
        for name in "_ports_up", "watches":
            setattr(still, name, deepcopy(getattr(self, name), links))
        for name in "facts", "ready", "well_since", "_last_seen_down", "_sound":
            setattr(still, name, copy(getattr(self, name)))
        still._scheduler = scheduler
        vars(still).update(dict.fromkeys(("_send", "_on_change"), lambda *_: None))
        return still

    def set_drains(self, drains: frozenset[str]) -> None:
        drained = frozenset(each for name in drains for each in self.network.elements_of(name))
        self._note_well(self.drained - drained)
        self.drains, self.drained = drains, drained
        self._invalidate()

    def port_at(self, end: LinkEnd) -> Port | None:
        switch = self.network.switches.get(end.node)
        if switch is None or switch.dpid is None or end.port is None:
            return None
        return Port(switch.dpid, end.port)

    def link_at(self, port: Port) -> Link | None:
        return self.network.link_at(self.name_of(port.dpid), port.number)

    def customers_port(self, dpid: int, number: int) -> Port | None:
        """The real one, unless a rule's port leads to another switch."""
        port = Port(dpid, number)
        if is_tunnel(number):
            link = self.link_at(port)
            return None if link and link.legs else Port(dpid, real_port(number))
        return None if port in self.watches else port

    @property
    def links(self) -> list[Link]:
        """Those of the file, and the pair links that are watched."""
        pairs = filter(None, map(self.network.link_named, sorted(self._pairs)))
        return [*self.network.links.values(), *pairs]

    def name_of(self, dpid: int) -> str:
        switch = self.network.switch_with_dpid.get(dpid)
        return self.aliases.get(dpid, f"{dpid:016x}") if switch is None else switch.name

    def name_of_port(self, port: Port) -> str:
        number = real_port(port.number)
        inner = number >= INNER_PORTS and id_of_transport(number - INNER_PORTS)
        return (
            f"{self.name_of(port.dpid)}:{'bridge' if number >= BRIDGE_PORTS else inner or number}"
        )

    def check_drainable(self, name: str) -> None:
        network = self.network
        if not network.elements_of(name):
            known = (*network.switches, *network.links, *network.at_risk)
            hint = network.about_pair(name) or did_you_mean(name, known)
            kinds = "switch, link or risk" if network.at_risk else "switch or link"
            raise NotFound(f"no {kinds} is named '{name}'{hint}")

    def is_out_of_use(self, link: Link) -> bool:
        """Whether it is drained, or a switch at its end is."""
        return not self.drained.isdisjoint((*link.names, *(end.node for end in link.ends)))

    def drain_of(self, link: Link) -> str | None:
        """What is drained of the link itself."""
        if link.underlay in self.drained:
            return f"underlay {link.underlay}"
        return next((f"link {name}" for name in link.names if name in self.drained), None)

    # What works

    def fault_at(self, port: Port) -> str | None:
        """Why frames do not get through this port. A lost control channel is no such reason."""
        watch = self.watches.get(port)
        return self.port_fault(port) if watch is None else watch.fault

    def fault_among(self, ports: Collection[Port]) -> str | None:
        if self._sound.issuperset(ports):
            return None
        fault = next(filter(None, map(self.fault_at, ports)), None)
        if fault is None:
            self._sound.update(ports)
        return fault

    @property
    def faulty_link_ports(self) -> dict[Port, bool]:
        """Each with whether a port of its link was dead when the fault was found."""
        if self._faulty is None:
            faulty = ((port, watch) for port, watch in self.watches.items() if watch.fault)
            self._faulty = {port: any(map(self.is_dead, watch.ports)) for port, watch in faulty}
        return self._faulty

    def is_dead(self, port: Port) -> bool:
        """Down in a way that a group sees, as a port that is only set to drop frames is not."""
        facts = self.facts.get(port.dpid)
        described = facts.ports.get(port.number) if facts else None
        return self.port_fault(port) is not None and not (described and described.is_blocked)

    def is_cabled(self, port: Port) -> bool:
        """It reports a speed, which no tunnel port does."""
        facts = self.facts.get(port.dpid)
        described = facts.ports.get(port.number) if facts else None
        return described is not None and described.speed_mbps is not None

    def link_fault(self, link: Link) -> str | None:
        """Why it counts as down. One that is held down still carries the frames that it gets."""
        ports = filter(None, map(self.port_at, link.ends))
        faults = (self.watches[x].trouble if x in self.watches else self.fault_at(x) for x in ports)
        return next(filter(None, faults), None)

    def measured_mtu(self, link: Link) -> int | None:
        port = self.port_at(link.ends[0]) or self.port_at(link.ends[1])
        return self.watches[port].mtu if port in self.watches else None

    def ports_of(self, dpid: int | None) -> list[int]:
        """The ports that a connected switch reports, apart from OpenFlow's reserved ones."""
        ports = () if dpid is None else self._ports_up.get(dpid, ())
        return sorted(number for number in ports if number <= MAX_PORT)

    def switch_obstacle(self, name: str) -> str | None:
        """Why no new circuit may use this node."""
        if name in self.network.underlays:
            return f"underlay {name} is drained" if name in self.drained else None
        switch = self.network.switches.get(name)
        if switch and switch.dpid not in self.ready and name not in self.network.outside:
            return f"switch {name} is not connected"
        return f"switch {name} is drained" if name in self.drained else None

    def link_obstacle(self, link: Link) -> str | None:
        """Why no new circuit may use this link."""
        return (
            self.switch_obstacle(link.ends[0].node)
            or self.switch_obstacle(link.ends[1].node)
            or self.link_fault(link)
            or (f"{drain} is drained" if self.drained and (drain := self.drain_of(link)) else None)
        )

    @property
    def unusable_links(self) -> frozenset[str]:
        if self._unusable is None:
            self._unusable = frozenset(filter(None, map(self._name_if_unusable, self.links)))
        return self._unusable

    def _name_if_unusable(self, link: Link) -> str | None:
        """A pair link that is closed with a spoke need not be named, and slow the search down."""
        is_implied = link.legs and any(map(self.link_obstacle, link.legs))
        return link.name if not is_implied and self.link_obstacle(link) else None

    @property
    def held_links(self) -> frozenset[str]:
        if self._held is None:
            self._held = frozenset(x.link.name for x in self.watches.values() if x.is_held)
        return self._held

    @property
    def unseen_links(self) -> dict[str, str]:
        """Those whose failure would go unnoticed, each with a switch that is not connected."""
        if self._unseen is None:
            self._unseen = {}
            for watch in self.watches.values():
                away = [port.dpid for port in watch.ports if port.dpid not in self.ready]
                # Where both ends send probes, either one can test the link alone.
                if len(away) > (len(watch.senders) == 2 or watch.is_border):
                    self._unseen[watch.link.name] = self.name_of(away[0])
        return self._unseen

    @property
    def narrow_links(self) -> dict[str, int]:
        """The MTUs that were measured to be less than the file says, by link."""
        if self._mtus is None:
            self._mtus = {
                watch.link.name: watch.mtu
                for watch in self.watches.values()
                if watch.mtu is not None and watch.mtu < (watch.link.mtu or watch.mtu + 1)
            }
        return self._mtus

    # Events

    def connected(self, dpid: int, facts: SwitchFacts) -> None:
        self.facts[dpid] = facts
        self.ovs = self.ovs | {dpid} if facts.is_ovs else self.ovs - {dpid}
        self._ports_up[dpid] = dict(facts.ports_up)
        self.groups_work(dpid, facts.has_groups)
        self._judge_switch(dpid)

    def groups_work(self, dpid: int, do_work: bool) -> None:
        self.groupless = self.groupless - {dpid} if do_work else self.groupless | {dpid}
        self._invalidate()

    def amend(self, dpid: int, **facts: Any) -> None:
        """For those facts of a connected switch on which no service depends."""
        if dpid in self.facts:
            self.facts[dpid] = replace(self.facts[dpid], **facts)

    def examined(self, dpid: int, findings: Findings | None) -> None:
        """None for a switch that answers nothing, which is taken at the file's word."""
        found = {at: each for at, each in {**self.found, dpid: findings}.items() if each}
        self.found = found
        if (lacking := {at: each for at, each in found.items() if each.lacks}) != self.lacking:
            self.lacking = lacking
        is_obstructed = any(each.lacks and each.obstacles for each in found.values())
        self.obstacles = frozenset(found.items() if is_obstructed else ())
        self._invalidate()

    def note_silence(self, dpid: int, *, is_silent: bool) -> bool:
        """Returns whether that is news."""
        is_mute = is_silent and dpid in self.ovs
        before, self.mute = self.mute, self.mute | {dpid} if is_mute else self.mute - {dpid}
        return before != self.mute

    def became_ready(self, dpid: int) -> None:
        self.ready.add(dpid)
        self._note_well([self.name_of(dpid)])
        for port in self.link_ports.get(dpid, ()):
            watch = self.watches[port]
            if not watch.ever_heard:  # It had no rule that could have answered.
                watch.presume(silent=False)
        self._judge_switch(dpid)

    def disconnected(self, dpid: int) -> None:
        for port in self.link_ports.get(dpid, ()):
            if self.port_fault(port):  # What the switch last said holds until a probe belies it.
                self.watches[port].presume(silent=True)
        self.facts.pop(dpid, None)
        ports = (
            Port(dpid, number) for number, up in self._ports_up.pop(dpid, {}).items() if not up
        )
        self._last_seen_down[dpid] = {port for port in ports if port not in self.watches}
        self.ready.discard(dpid)
        self._judge_switch(dpid)

    def port_described(self, port: Port, described: PortFacts | None) -> None:
        """With None for a port that was removed."""
        if facts := self.facts.get(port.dpid):
            ports = {**facts.ports, port.number: described}
            present = {number: each for number, each in ports.items() if each is not None}
            self.facts[port.dpid] = replace(facts, ports=present)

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
        if watch is not None:
            self.judge(watch)
            return
        spoke = link if (link := self.link_at(port)) and link.underlay else None
        if spoke:
            self._note_well([spoke.name])
            self._judge_switch(port.dpid)
        self._changed([port] * (2 if spoke else 1), bool(is_up))

    def measured(self, watch: LinkWatch, mtu: int | None) -> None:
        before, watch.mtu, watch.is_measured = watch.mtu, mtu, True
        if before != mtu and (before is not None or self._is_narrower_than_presumed(watch)):
            self._send(Log(f"link {watch.link.name} has an MTU of {mtu or 'any size'}"))
            self._changed(watch.ports, improved=True)
        self._mtus = None

    def _is_narrower_than_presumed(self, watch: LinkWatch) -> bool:
        """That a link has room for jumbo frames is what nearly every service takes for granted."""
        presumed = max(JUMBO_MTU, self.mtu_needed_at(watch.ports))
        return (watch.mtu or presumed) < presumed

    def port_fault(self, port: Port) -> str | None:
        if port.number >= INNER_PORTS:
            return None
        if is_tunnel(port.number):  # Frames that were sent out of any other would leave bare.
            port = Port(port.dpid, real_port(port.number))
            if self.is_cabled(port):
                return f"port {self.name_of_port(port)} is no tunnel port"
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
            self.judge(self.watches[port])
        self._invalidate()

    def judge(self, watch: LinkWatch) -> None:
        now, held_until = self._scheduler.now, watch.held_until
        port_fault = self.port_fault(watch.ports[0]) or self.port_fault(watch.ports[1])
        if not watch.judge(port_fault, now):
            return
        if watch.held_until != held_until:
            self._scheduler.cancel(watch.hold_timer)
            watch.hold_timer = self._scheduler.at(watch.held_until, partial(self.judge, watch))
        self._send(Log(watch.trouble or f"link {watch.link.name} is up", bool(watch.trouble)))
        self._note_well([watch.link.name])
        self._changed(watch.ports, watch.fault is None)

    def _note_well(self, names: Iterable[str]) -> None:
        self.well_since |= dict.fromkeys(names, self._scheduler.now)

    def _changed(self, ports: Sequence[Port], improved: bool) -> None:
        self._invalidate()
        self._on_change(ports, improved)

    def _invalidate(self) -> None:
        self.version += 1
        self._sound = set()
        self._unusable = self._faulty = self._mtus = self._unseen = self._held = None


def _is_tunnel(port: Port) -> bool:
    return is_tunnel(port.number)


@lru_cache(maxsize=2)
def _ring_of(network: Network) -> frozenset[str]:
    """Enough pairs to show an idle member that fails."""
    rings = ((each, [*each.members]) for each in network.underlays.values())
    pairs = ((x, pair) for x, ring in rings for pair in pairwise([*ring, *ring[:1]]))
    return frozenset(x.pair_name(one, other) for x, (one, other) in pairs if one != other)
