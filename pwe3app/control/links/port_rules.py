"""The rules on the ports of links: those that answer probes, and those that close a link."""

from pwe3app.control.stepping.scheduler import Priority
from pwe3app.control.switches.link_watch import LinkWatch
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.probing.links import (
    bottom_bit_rule,
    closing_rule,
    cover_of,
    marked_covers,
    probe_rules,
)
from pwe3app.forwarding.rules import Placed
from pwe3app.model.underlay import real_port


class PortRules:
    def __init__(self, topology: Topology, reconciler: Reconciler) -> None:
        self._topology = topology
        self._reconciler = reconciler
        self._answering: dict[int, RuleSet] = {}
        self._closing: dict[int, RuleSet] = {}
        self._for_the_cache: dict[int, RuleSet] = {}
        self._closed: dict[int, frozenset[int]] = {}

    def can_answer(self, dpid: int) -> bool:
        """False for a switch that refused the rules for probes."""
        return dpid not in self._answering or self._answering[dpid].refusal is None

    def are_under_way(self, dpid: int) -> bool:
        rules = self._answering.get(dpid)
        return rules is not None and bool(rules.unsettled) and dpid in self._topology.ready

    def follow_network(self) -> None:
        topology = self._topology
        for dpid in dict.fromkeys((*self._answering, *topology.network.switch_with_dpid)):
            ports = topology.link_ports.get(dpid, ())
            links = (topology.watches[port].link for port in ports)
            covers = {cover_of(topology.network, link) for link in links}
            covers.update(marked_covers(topology.network, dpid))
            aliases = topology.border_ports
            rules = [
                rule
                for port in ports
                for rule in probe_rules(port, sorted(covers), aliases.get(port))
            ]
            rules = [*dict.fromkeys(rules)]  # A member's pair links have one in common.
            self._replace(self._answering, dpid, [(dpid, rule) for rule in rules], Priority.REPAIR)
            self.follow_switch(dpid)

    def follow_link(self, watch: LinkWatch) -> None:
        for dpid, number in watch.ports[: 2 - watch.is_border]:
            if watch.must_be_closed != (number in self._closed[dpid]):
                self.follow_switch(dpid)

    def follow_switch(self, dpid: int) -> None:
        """Let no service's frame in or out at the ports that must be closed, and open the others.

        Either would do if both switches could be told, but one may have no control channel.
        """
        topology, reconciler = self._topology, self._reconciler
        ports = topology.link_ports.get(dpid, ())
        closed = frozenset(port.number for port in ports if topology.watches[port].must_be_closed)
        self._closed[dpid] = closed
        entries: list[Placed] = [(dpid, closing_rule(number)) for number in sorted(closed)]
        self._replace(self._closing, dpid, entries, Priority.URGENT)
        if dpid in topology.ovs:
            entries = [(dpid, bottom_bit_rule(x)) for x in {real_port(x.number): 0 for x in ports}]
            self._replace(self._for_the_cache, dpid, entries, Priority.REPAIR)
        if reconciler.is_connected(dpid) or not closed:
            reconciler.shut(dpid, closed)

    def _replace(
        self, sets: dict[int, RuleSet], dpid: int, entries: list[Placed], priority: Priority
    ) -> None:
        before = sets.get(dpid)
        if before is None or before.entries != entries:
            sets[dpid] = RuleSet(entries, lambda: None)
            self._reconciler.want(sets[dpid], priority)
            if before is not None:
                self._reconciler.withdraw(before, priority)
