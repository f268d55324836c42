"""Where a switch's account of itself, or what it was found to do, differs from the network file."""

from pwe3app.control.stepping.commands import GARBLED, SwitchFacts
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.ability import Ability, Findings, in_order
from pwe3app.forwarding.abilities.needs import needed_for
from pwe3app.forwarding.rules import Op, Port
from pwe3app.model.network import Network, Profile, Switch

_REPORTED_AS = {
    Ability.PUSH_TAG: Op.PUSH_VLAN,
    Ability.PUSH_QINQ: Op.PUSH_VLAN,
    Ability.POP_TAG: Op.POP_VLAN,
    Ability.PUSH_LABEL: Op.PUSH_MPLS,
    Ability.POP_LABEL: Op.POP_MPLS,
    Ability.OPEN_PSEUDOWIRE: Op.PUSH_MPLS,
    Ability.CLOSE_PSEUDOWIRE: Op.POP_MPLS,
}


def switch_mismatches(topology: Topology, switch: Switch) -> list[str]:
    if switch.dpid is None or switch.dpid not in topology.facts:
        return []
    network, reported = topology.network, topology.ports_of(switch.dpid)
    ports = ((link, link.end_at(switch.name).port) for link in network.links_at[switch.name])
    facts = topology.facts[switch.dpid]
    missing = [
        f"the switch has no port {port}, which link {link.name} names"
        if link.underlay is None
        else f"the switch has no tunnel port {port} for underlay {link.underlay}; "
        "'pwe3 switch setup' makes it"
        for link, port in ports
        if port is not None
        if port not in reported or (link.underlay and topology.is_cabled(Port(switch.dpid, port)))
    ]
    failed = _failed_trials(network, switch, topology.found.get(switch.dpid, Findings()))
    garbled = [GARBLED] * facts.is_garbled
    return _rivals(facts) + garbled + _lacking_actions(network, switch, facts) + failed + missing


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
        needed = (_REPORTED_AS.get(each) for each in needed_for(network, function))
        if lacking := [op for op in dict.fromkeys(needed) if op and op not in facts.actions]:
            names = " and ".join(op.name.lower() for op in lacking)
            found.append(f"'{function}' needs {names}, which the switch does not report")
    return found


def _failed_trials(network: Network, switch: Switch, findings: Findings) -> list[str]:
    return [
        f"'{function}' needs the switch to {ability}, and with a test frame it did not"
        for function in (switch.functions if findings.obstacles else ())
        for ability in in_order(findings.obstacles.intersection(needed_for(network, function)))
    ]
