"""Where a switch's own account of itself differs from the network file."""

from pwe3app.control.stepping.commands import SwitchFacts
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.rules import Op
from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Network, Profile, Switch, Wire


def switch_mismatches(topology: Topology, switch: Switch) -> list[str]:
    if switch.dpid is None or switch.dpid not in topology.facts:
        return []
    network, reported = topology.network, topology.ports_of(switch.dpid)
    ports = ((link, link.end_at(switch.name).port) for link in network.links_at[switch.name])
    facts = topology.facts[switch.dpid]
    missing = [
        f"the switch has no port {port}, which link {link.name} names"
        for link, port in ports
        if port is not None and port not in reported
    ]
    return _rivals(facts) + _lacking_actions(network, switch, facts) + missing


def _rivals(facts: SwitchFacts) -> list[str]:
    return [
        f"a second switch, at {rival}, has the same dpid as this one at {facts.address}, "
        "and gets no rules"
        for rival in facts.rivals
    ]


def _lacking_actions(network: Network, switch: Switch, facts: SwitchFacts) -> list[str]:
    if facts.actions is None:
        return []
    found = []
    if switch.profile is Profile.OVS and Op.ENCAP_MPLS not in facts.actions:
        found.append(
            f"profile ovs needs Open vSwitch 2.17 or later, and the switch is '{facts.description}'"
        )
    for function in switch.functions:
        if lacking := [op for op in _needed(network, function) if op not in facts.actions]:
            names = " and ".join(op.name.lower() for op in lacking)
            found.append(f"'{function}' needs {names}, which the switch does not report")
    return found


def _needed(network: Network, function: Function) -> list[Op]:
    takes_label = network.protocols[function.takes] is Wire.MPLS
    gives_label = network.protocols[function.gives] is Wire.MPLS
    pop = Op.POP_MPLS if takes_label else Op.POP_VLAN
    push = Op.PUSH_MPLS if gives_label else Op.PUSH_VLAN
    if function.kind is Kind.CONVERT and takes_label != gives_label:
        return [pop, push]
    return {Kind.ENCAP: [push], Kind.DECAP: [pop]}.get(function.kind, [])
