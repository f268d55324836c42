"""Where a switch's account of itself, or what it was found to do, differs from the network file."""

from pwe3app.control.stepping.commands import SwitchFacts
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.ability import Ability, Findings, in_order
from pwe3app.forwarding.rules import Op
from pwe3app.model.framing import carries_frames
from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Network, Profile, Switch, Wire

_REPORTED_AS = {
    Ability.PUSH_TAG: Op.PUSH_VLAN,
    Ability.PUSH_QINQ: Op.PUSH_VLAN,
    Ability.POP_TAG: Op.POP_VLAN,
    Ability.PUSH_LABEL: Op.PUSH_MPLS,
    Ability.POP_LABEL: Op.POP_MPLS,
    Ability.OPEN_PSEUDOWIRE: Op.PUSH_MPLS,
    Ability.CLOSE_PSEUDOWIRE: Op.POP_MPLS,
}
_TO_PUSH = {Wire.VLAN: Ability.PUSH_TAG, Wire.QINQ: Ability.PUSH_QINQ}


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
    failed = _failed_trials(network, switch, topology.found.get(switch.dpid, Findings()))
    return _rivals(facts) + _lacking_actions(network, switch, facts) + failed + missing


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
        needed = (_REPORTED_AS.get(each) for each in _needed(network, function))
        if lacking := [op for op in dict.fromkeys(needed) if op and op not in facts.actions]:
            names = " and ".join(op.name.lower() for op in lacking)
            found.append(f"'{function}' needs {names}, which the switch does not report")
    return found


def _failed_trials(network: Network, switch: Switch, findings: Findings) -> list[str]:
    return [
        f"'{function}' needs the switch to {ability}, and with a test frame it did not"
        for function in (switch.functions if findings.obstacles else ())
        for ability in in_order(findings.obstacles.intersection(_needed(network, function)))
    ]


def _needed(network: Network, function: Function) -> list[Ability]:
    """Whatever the rest of the stack is. Some stacks ask for more, which planning finds out."""
    takes, gives = (network.protocols[each] for each in (function.takes, function.gives))
    inner, _ = function.protocols
    is_client = inner in ("ethernet", "ip") or any(
        inner in host.protocols for host in network.hosts.values()
    )
    is_pseudowire = is_client and carries_frames(inner)
    pop = [Ability.POP_TAG]
    if takes is Wire.MPLS:
        pop = [Ability.CLOSE_PSEUDOWIRE if is_pseudowire else Ability.POP_LABEL]
    push = [Ability.OPEN_PSEUDOWIRE, Ability.WRAP_TAGGED] if is_pseudowire else [Ability.PUSH_LABEL]
    if gives is not Wire.MPLS:
        push = [_TO_PUSH[gives]]

    if function.kind is Kind.ENCAP:
        return push
    if function.kind is Kind.DECAP:
        return pop
    if is_client:  # Between switches, a bare client has a tag of ours.
        return [Ability.PUSH_TAG, Ability.SET_TAG, Ability.POP_TAG]
    if takes is not gives:
        return pop + push
    return [Ability.SET_LABEL if takes is Wire.MPLS else Ability.SET_TAG]
