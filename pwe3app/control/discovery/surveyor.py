"""Makes a survey of the connected switches, whether or not the network file has them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from pwe3app.control.discovery.cables import CableSearch
from pwe3app.control.discovery.functions import PSEUDOWIRES, functions_shown, max_labels
from pwe3app.control.links.sizing import largest_probe
from pwe3app.control.services.holdings import Holdings
from pwe3app.control.stepping.commands import SwitchFacts
from pwe3app.control.stepping.tasks import Lock
from pwe3app.control.switches.examiner import Examiner
from pwe3app.control.switches.probes import Probes
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.probing.links import BARE, Cover, cover_of
from pwe3app.forwarding.rules import Op, Port
from pwe3app.model.attachment import MAX_PORT
from pwe3app.model.discovery.filing import plain_name
from pwe3app.model.discovery.survey import FoundCable, FoundPort, FoundSwitch, Survey
from pwe3app.model.network import Profile
from pwe3app.model.typed.names import UniqueNames


@dataclass(eq=False)
class Surveyor:
    _probes: Probes
    _topology: Topology
    _reconciler: Reconciler
    _holdings: Holdings
    _examiner: Examiner
    _one_at_a_time: Lock = field(default_factory=Lock)

    async def survey(self) -> Survey:
        async with self._one_at_a_time:
            facts = dict(sorted(self._topology.facts.items()))
            names, notes = self._names(facts), list[str]()
            spawn = self._probes.scheduler.spawn
            examined = [spawn(self._switch(dpid, names[dpid], facts[dpid])) for dpid in facts]
            switches = {dpid: await each for dpid, each in zip(facts, examined, strict=True)}
            notes += [
                f"switch {each.name} {_why_untested(facts[each.dpid])}, "
                "so its functions are left for you to fill in"
                for each in switches.values()
                if not each.functions and not each.failed
            ]
            search = CableSearch(self._probes, self._reconciler)
            async with search.listening(facts):
                cables = await self._cables(search, switches, notes)
            faults = map(self._topology.link_fault, (x for x in self._topology.links if x.legs))
            notes += filter(None, faults)
            return Survey(switches=list(switches.values()), cables=cables, notes=notes)

    def _names(self, facts: Mapping[int, SwitchFacts]) -> dict[int, str]:
        """Every machine may have a ``br0``, and then the dpid tells them apart."""
        network = self._topology.network
        names = {dpid: each.name for dpid, each in network.switch_with_dpid.items()}
        own = {dpid: plain_name(each.name) for dpid, each in facts.items() if dpid not in names}
        uses, unique = Counter(own.values()), UniqueNames(names.values())
        for dpid, name in own.items():
            is_telling = name and uses[name] == 1
            names[dpid] = unique.take(name if is_telling else f"{name or 'switch'}-{dpid:x}")
        return names

    async def _switch(self, dpid: int, name: str, facts: SwitchFacts) -> FoundSwitch:
        filed = self._topology.network.switch_with_dpid.get(dpid)
        profile = filed.profile if filed and not facts.is_ovs else Profile.OPENFLOW13
        if facts.is_ovs and (facts.actions is None or Op.ENCAP_MPLS in facts.actions):
            profile = Profile.OVS
        found = await self._examiner.examine(dpid, profile)
        functions, failed = functions_shown(found, is_whole=facts.is_ovs) if found else ([], [])
        ports = [
            FoundPort(
                number=number,
                name=port.name,
                speed_mbps=port.speed_mbps,
                up=not self._topology.port_fault(Port(dpid, number)),
            )
            for number, port in sorted(facts.ports.items())
            if number <= MAX_PORT
        ]
        return FoundSwitch(
            name=name,
            dpid=dpid,
            dpid_hex=f"{dpid:016x}",
            address=facts.address,
            description=facts.description,
            profile=profile if not found or found.has >= PSEUDOWIRES else Profile.OPENFLOW13,
            max_labels=max_labels(found) if found and facts.is_ovs else None,
            functions=functions,
            failed=failed,
            ports=ports,
        )

    async def _cables(
        self, search: CableSearch, switches: Mapping[int, FoundSwitch], notes: list[str]
    ) -> list[FoundCable]:
        ports = {Port(x.dpid, port.number): port for x in switches.values() for port in x.ports}
        covers = {port: self._cover(port) for port in ports if ports[port].up}
        senders = {port: cover for port, cover in covers.items() if cover is not None}
        await search.probe(senders)

        def name(port: Port) -> str:
            return f"{switches[port.dpid].name}:{port.number}"

        notes += [
            f"switch {switches[dpid].name} did not take the rules that listen for probes"
            for dpid in sorted(search.deaf)
        ]
        pairs = []
        for joined in _segments(search.reached):
            listed = " and ".join(name(port) for port in joined if port.dpid in switches)
            if len(joined) > 2:
                notes.append(f"{listed} all reach each other, and a link has only two ends")
            elif joined[0].dpid == joined[-1].dpid:
                notes.append(f"a cable at {listed} leads back to the same switch")
            elif not all(port in senders for port in joined):
                notes.append(f"{listed} are joined, but one has a service or is not to be probed")
            else:
                pairs.append(sorted(joined, key=lambda port: not search.reached.get(port)))
        ways = [
            {port: senders[port] for port in pair if search.reached.get(port)} for pair in pairs
        ]
        mtus = [
            self._probes.scheduler.spawn(search.mtu(way, largest_probe(self._topology, *pair)))
            for pair, way in zip(pairs, ways, strict=True)
        ]
        return [
            self._cable(pair, [ports[port] for port in pair], len(way) == 1, await mtu)
            for pair, way, mtu in zip(pairs, ways, mtus, strict=True)
        ]

    def _cover(self, port: Port) -> Cover | None:
        """None for a port that gets no probe: a customer's, or one on a link that takes none."""
        watch = self._topology.watches.get(port)
        if watch is None:
            link = self._topology.link_at(port)
            return None if self._holdings.services_at([port]) or (link and link.underlay) else BARE
        return cover_of(self._topology.network, watch.link) if watch.link.probe else None

    def _cable(
        self, ends: list[Port], ports: list[FoundPort], oneway: bool, mtu: int | None
    ) -> FoundCable:
        watch = self._topology.watches.get(ends[0])
        vlans, labels = (watch.link.vlans, watch.link.labels) if watch else (None, None)
        return FoundCable(
            dpids=(ends[0].dpid, ends[1].dpid),
            ports=(ends[0].number, ends[1].number),
            oneway=oneway,
            speed_mbps=min(filter(None, (port.speed_mbps for port in ports)), default=None),
            mtu=mtu,
            vlans=str(vlans) if vlans else None,
            labels=str(labels) if labels else None,
        )


def _why_untested(facts: SwitchFacts) -> str:
    return "answered no test" if facts.is_ovs else "is not Open vSwitch, and tests may crash it"


def _segments(reached: Mapping[Port, set[Port]]) -> Iterator[list[Port]]:
    """The sets of ports between which probes passed, in either direction."""
    segment_of: dict[Port, frozenset[Port]] = {}
    for sender, receivers in reached.items():
        joined = frozenset().union(*(segment_of.get(x, {x}) for x in (sender, *receivers)))
        segment_of |= dict.fromkeys(joined, joined)
    return iter(sorted(map(sorted, set(segment_of.values()))))
