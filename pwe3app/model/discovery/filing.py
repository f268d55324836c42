"""Holds a survey against a network file: how they differ, and the file that has both."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from pwe3app.model.discovery.survey import FoundCable, FoundSwitch, Survey
from pwe3app.model.files.writer import network_to_mapping, network_to_yaml
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Link, LinkEnd, Network, Switch
from pwe3app.model.parsing.values import shown
from pwe3app.model.reader import load_network
from pwe3app.model.typed.names import UniqueNames, link_name
from pwe3app.model.typed.number_set import NumberSet

NO_FILE = Network(BUILT_IN_PROTOCOLS, {}, {}, {})
_SMALLEST_MTU = 68


def plain_name(reported: str) -> str:
    """What a switch calls itself or a port, without anything that a file or terminal would mind."""
    return re.sub(r"[^\w./-]+", "_", reported, flags=re.ASCII).strip("_")[:60]


class Filing:
    """All that only the file knows stays: names, hosts, services, costs, and what is away now."""

    def __init__(self, survey: Survey, filed: Network = NO_FILE) -> None:
        self.differences: list[str] = []
        self._survey = survey
        self._filed = filed
        self._names = UniqueNames([*filed.switches, *filed.hosts, *filed.links])
        self._switches = dict(filed.switches)
        self._links = dict(filed.links)
        self._name_of = {
            each.dpid: filed.switch_with_dpid[each.dpid].name
            for each in survey.switches
            if each.dpid in filed.switch_with_dpid
        }
        self._swapped: set[str] = set()
        for each in survey.switches:
            self._name_of[each.dpid] = self._take_switch(each)
        self._take_cables()

    @property
    def network(self) -> Network:
        return replace(self._filed, switches=self._switches, links=self._links)

    @property
    def text(self) -> str:
        """The file, and under it each switch's ports as comments."""
        network = self.network
        return network_to_yaml(network) + "".join(f"{x}\n" for x in self._port_lines(network))

    def checked_text(self) -> str:
        """Raises InvalidNetwork if a service of the file ends on what is now a cable, say."""
        load_network(network_to_mapping(self.network, whole=True))
        return self.text

    def _take_switch(self, found: FoundSwitch) -> str:
        filed = self._filed.switch_with_dpid.get(found.dpid)
        if filed is None and (filed := self._predecessor_of(found)):
            self.differences.append(
                f"switch {filed.name} was replaced by one with the dpid {found.dpid_hex}"
            )
            self._swapped.add(filed.name)
        if filed is not None:
            failed = _functions(found.failed).functions
            self.differences += [
                f"switch {filed.name} has '{function}' in the file, and failed its test"
                for function in filed.functions
                if function in failed
            ]
            kept = tuple(each for each in filed.functions if each not in failed)
            self._switches[filed.name] = replace(filed, dpid=found.dpid, functions=kept)
            return filed.name
        namesake = self._filed.own_switches.get(found.name)
        if namesake is not None and namesake.dpid is None:
            self.differences.append(f"switch {found.name} has the dpid {found.dpid_hex}")
            self._switches[found.name] = replace(namesake, dpid=found.dpid)
            return found.name
        name = self._names.take(found.name)
        self.differences.append(
            f"switch {name} ({found.dpid_hex}, at {found.address}) is not in the file"
        )
        self._switches[name] = replace(
            _functions(found.functions),
            name=name,
            dpid=found.dpid,
            profile=found.profile,
            max_labels=found.max_labels,
        )
        return name

    def _predecessor_of(self, found: FoundSwitch) -> Switch | None:
        """An absent switch, if half or more of the cables that led to it now lead to this one.

        Not all may show: a leased link passes no probe that an unknown switch would hear.
        """
        filed, present = self._filed, set(self._name_of.values())
        formerly = Counter[str]()
        for cable in self._survey.cables:
            for dpid, port, other in zip(cable.dpids, cable.ports, cable.dpids[::-1], strict=True):
                end = LinkEnd(self._name_of.get(dpid, ""), port)
                if other == found.dpid and (link := filed.link_on_port.get(end)):
                    formerly[link.end_opposite(end.node).node] += 1
        for name, cables in formerly.most_common():
            if name in filed.own_switches and name not in present:
                neighbours = (link.end_opposite(name).node for link in filed.links_at[name])
                if 2 * cables >= sum(each in present for each in neighbours):
                    return filed.switches[name]
        return None

    def _take_cables(self) -> None:
        filed, connected = self._filed, set(self._name_of.values())
        self.differences += [
            f"switch {name} is in the file, and not connected"
            for name in filed.own_switches
            if name not in connected
        ]
        reported = {
            (self._name_of[x.dpid], y.number) for x in self._survey.switches for y in x.ports
        }
        self.differences += [
            f"switch {end.node} has no tunnel port {end.port} for underlay {spoke.underlay}"
            for spoke in filed.spokes.values()
            if (end := spoke.ends[0]).node in connected and end not in reported
        ]
        confirmed = {self._take_cable(cable) for cable in self._survey.cables}
        self.differences += [
            f"link {link.name} ({link.ends[0]} to {link.ends[1]}) is in the file, and no probe "
            "crossed it"
            for link in self._links.values()
            if link.probe
            and link.name not in confirmed
            and all(end.node in connected for end in link.ends)
        ]

    def _take_cable(self, cable: FoundCable) -> str:
        one, other = map(LinkEnd, map(self._name_of.__getitem__, cable.dpids), cable.ports)
        on_ports = [self._filed.link_on_port.get(end) for end in (one, other)]
        link = on_ports[0]
        if link is not None and link is on_ports[1]:
            self._links[link.name] = self._measured(link, cable)
            return link.name
        self.differences.append(f"{one} is cabled to {other}, which is not in the file")
        for (near, far), link in zip(((one, other), (other, one)), on_ports, strict=True):
            is_kept = link and near.node not in self._swapped and far.node in self._swapped
            if link and is_kept and link.end_opposite(near.node).node == far.node:
                ends = (near, far) if link.ends[0] == near else (far, near)
                self._links[link.name] = self._measured(replace(link, ends=ends), cable)
                return link.name
        for link in filter(None, on_ports):
            if self._links.pop(link.name, None):
                was = f"{link.ends[0]} to {link.ends[1]}"
                self.differences.append(f"link {link.name} ({was}) is not cabled so")
        name = self._names.take(link_name(one.node, other.node))
        vlans, labels = (
            x and NumberSet.parse(x, range(2**20)) for x in (cable.vlans, cable.labels)
        )
        self._links[name] = Link(
            name,
            (one, other),
            cable.oneway,
            capacity_mbps=cable.speed_mbps,
            mtu=cable.mtu and max(cable.mtu, _SMALLEST_MTU),
            vlans=vlans or None,
            labels=labels or None,
        )
        return name

    def _measured(self, link: Link, cable: FoundCable) -> Link:
        """A file may well allow less than the link can do, or say nothing. It must not say more."""
        if cable.oneway and not link.oneway:
            self.differences.append(f"link {link.name} carried probes in one direction only")
        if cable.mtu and link.mtu and cable.mtu < link.mtu:
            self.differences.append(f"link {link.name} has an MTU of {cable.mtu}, not {link.mtu}")
        speed, capacity = cable.speed_mbps, link.capacity_mbps
        if speed and capacity and speed < capacity:
            self.differences.append(f"link {link.name} runs at {speed:g} Mbit/s, not {capacity:g}")
            link = replace(link, capacity_mbps=speed)
        mtu = min(filter(None, (link.mtu, cable.mtu)), default=None)
        return replace(link, mtu=mtu and max(mtu, _SMALLEST_MTU))

    def _port_lines(self, network: Network) -> Iterator[str]:
        for switch in self._survey.switches:
            name = self._name_of[switch.dpid]
            yield from ("", f"# The ports of {shown(name)}:")
            for port in switch.ports:
                link = network.link_on_port.get(LinkEnd(name, port.number))
                facts = (
                    plain_name(port.name),
                    port.speed_mbps and f"{port.speed_mbps:g} Mbit/s",
                    not port.up and "down",
                    f"to {link.end_opposite(name)}" if link else "free",
                )
                yield f"#   {port.number}: {', '.join(each for each in facts if each)}"


def _functions(phrases: list[str]) -> Switch:
    """A switch that has these functions, and nothing else."""
    return load_network({"switches": {"any": {"functions": phrases}}}).switches["any"]
