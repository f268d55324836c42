"""Tells the journal which links and switches are up."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from pwe3app.control.journal.entries import Kind, entry
from pwe3app.control.journal.journal import Journal
from pwe3app.control.switches.table import Table
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.rules import COOKIE_PREFIX, Port, Rule, cookie_of
from pwe3app.model.network import Link
from pwe3app.model.typed.names import counted


@dataclass(eq=False)
class NetworkStates:
    _topology: Topology
    _journal: Journal

    def ports_changed(self, ports: Iterable[Port]) -> None:
        network = self._topology.network
        for dpid, number in ports:
            if link := network.link_at(self._topology.name_of(dpid), number):
                self._review(link)

    def switch_changed(self, dpid: int) -> None:
        network = self._topology.network
        if switch := network.switch_with_dpid.get(dpid):
            if dpid in self._topology.ready:
                self._journal.note_state("up", None, switch=switch.name)
            else:
                reason = f"switch {switch.name} has lost its control channel"
                self._journal.note_state("down", reason, switch=switch.name)
            for link in network.links_at[switch.name]:
                self._review(link)

    def note_absent(self) -> None:
        """The switches that the last controller had, and that have not come to this one."""
        for dpid, switch in self._topology.network.switch_with_dpid.items():
            if dpid not in self._topology.facts and self._journal.state_of(switch=switch.name):
                self.switch_changed(dpid)

    def _review(self, link: Link) -> None:
        """A link is taken to be up until a fault is found, so only its return from one is news."""
        topology = self._topology
        if fault := topology.link_fault(link):
            self._journal.note_state("down", fault, link=link.name)
        elif self._journal.state_of(link=link.name) == "down":
            ports = filter(None, map(topology.port_at, link.ends))
            if any(port.dpid in topology.facts for port in ports):
                self._journal.note_state("up", None, link=link.name)

    def note_unknown(self, table: Table, cookies: Iterable[int]) -> None:
        """A service is stored before frames enter it. So the store has lost any that it lacks."""
        topology, ports = self._topology, dict[int, set[int]]()
        for slot in table.values():
            rule = slot.installed
            if rule is not slot.wanted and isinstance(rule, Rule) and rule.cookie != COOKIE_PREFIX:
                number = rule.match.in_port
                if port := number and topology.customers_port(table.dpid, number):
                    ports.setdefault(rule.cookie, set()).add(port.number)
        for cookie in chain(cookies, map(cookie_of, self._journal.services_named)) if ports else ():
            ports.pop(cookie, None)
        if ports:
            name, numbers = topology.name_of(table.dpid), sorted(set[int]().union(*ports.values()))
            text = (
                f"switch {name} carried {counted(len(ports), 'service')} that the store does not "
                f"have, as after an older backup was restored. Their rules were removed from "
                f"{', '.join(f'{name}:{number}' for number in numbers)}"
            )
            self._journal.note(entry(Kind.STATE_LOST, switch=name, reason=text))
