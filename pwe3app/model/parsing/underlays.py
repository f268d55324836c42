"""The underlays of a file."""

from dataclasses import replace

from pwe3app.model.functions import Function, Kind
from pwe3app.model.limits import MAX_MEMBERS, MAX_NAME_LENGTH
from pwe3app.model.network import Link, LinkEnd, Network, Profile, Switch
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.links import (
    parse_capacity,
    parse_delay,
    parse_metric,
    parse_switch_port,
)
from pwe3app.model.parsing.nodes import read_risks
from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.underlay import CARRIED, Address, Encapsulation, Underlay, address_in

UNDERLAY_KEYS = ("wire", "members", "mtu", "cost", "delay_ms", "capacity_mbps", "risks")
_SMALLEST_MTU = 576


def with_underlays(document: Entry, network: Network) -> Network:
    switches, links, underlays = dict(network.switches), dict(network.links), {}
    on_port = {end: f"link '{link.name}'" for end, link in network.link_on_port.items()}
    taken: dict[tuple[Encapsulation, Address], str] = {}
    for name, entry in document.named("underlays", "underlay", values.name):
        entry.allow(UNDERLAY_KEYS)
        wire = entry.get("wire", values.one_of(Encapsulation), Encapsulation.VXLAN)
        ports, members = _members(entry, network, on_port)
        for switch, address in members.items():
            if (other := taken.setdefault((wire, address), name)) != name:
                entry.report(f"{address} of '{switch}' is in underlay '{other}' too", "members")
        underlay = Underlay(name, wire, members)
        if name in switches or name in links or name in network.hosts or name in network.at_risk:
            entry.report("a switch, host, link or risk already has this name")
        elif clash := next((x for x in (*links, *switches) if x.startswith(f"{name}:")), None):
            entry.report(f"names that begin with '{name}:' are its own, so rename '{clash}'")
        elif members:
            underlays[name], spoke = underlay, _spoke(entry, underlay)
            hub = Function(Kind.PASS, CARRIED, CARRIED)
            switches[name] = Switch(name, (hub,), risks=spoke.risks)
            for end in ports:
                own = underlay.spoke_name(end.node)
                links[own] = replace(spoke, name=own, ends=(end, LinkEnd(name)))
    if not underlays:
        return network
    return replace(network, switches=switches, links=links, underlays=underlays)


def _spoke(entry: Entry, underlay: Underlay) -> Link:
    mtu = entry.get("mtu", values.integer(_SMALLEST_MTU, 65535), None)
    return Link(
        "",
        (LinkEnd(""), LinkEnd("")),
        cost=entry.get("cost", parse_metric, 2) / 2,
        delay_ms=entry.get("delay_ms", parse_delay, 0) / 2,
        capacity_mbps=entry.get("capacity_mbps", parse_capacity, None),
        mtu=mtu and mtu - underlay.overhead,
        protocols=frozenset([CARRIED]),
        risks=read_risks(entry) | {underlay.name},
        underlay=underlay.name,
    )


def _members(
    underlay: Entry, network: Network, on_port: dict[LinkEnd, str]
) -> tuple[list[LinkEnd], dict[str, Address]]:
    listed = underlay.child("members")
    if not 0 < len(listed.values) <= MAX_MEMBERS:
        example = '{"pe1:20": 192.0.2.1, "pe2:20": 198.51.100.1}'
        underlay.report(f"needs 1 to {MAX_MEMBERS:,} members, as in {example}", "members")
        return [], {}
    ports, members, owners = [], dict[str, Address](), dict[Address, str]()
    for key, value in listed.values.items():
        try:
            end = _member(key, network, listed)
            try:
                address = address_in(value if isinstance(value, str) else "")
            except ValueError as error:
                raise BadValue(f"the address of '{end}' {error}, not {shown(value)}") from None
            first = next(iter(owners), address)
            if end.node in members:
                raise BadValue(f"switch '{end.node}' is a member twice; it needs only one port")
            if address in owners:
                raise BadValue(f"{address} is given twice, to '{owners[address]}' and '{end}'")
            if address.version != first.version:
                kinds = f"'{end}' has an IPv{address.version} address, and '{owners[first]}' an"
                raise BadValue(f"{kinds} IPv{first.version} one; make an underlay for each")
            if end in on_port:
                raise BadValue(f"port '{end}' is used twice: it is already on {on_port[end]}")
        except BadValue as error:
            listed.report(str(error), key)
            continue
        on_port |= {end: underlay.label} if end.port else {}
        members[end.node], owners[address] = address, str(end)
        ports.append(end)
    return ports, members


def _member(key: object, network: Network, entry: Entry) -> LinkEnd:
    text = values.name(key, MAX_NAME_LENGTH + 12)
    node, _, port = (part.strip() for part in text.rpartition(":"))
    node, port = (text, "") if text in network.switches or not node else (node, port)
    if node not in network.switches or node in network.foreign:
        hint = entry.problems.suggest(node, network.switches)
        raise BadValue(f"unknown switch {shown(node)}{hint}")
    if network.switches[node].profile is not Profile.OVS:
        raise BadValue(f"switch '{node}' needs the profile ovs, since OpenFlow has no tunnels")
    try:
        return LinkEnd(node, parse_switch_port(port) if port else None)
    except BadValue as error:
        raise BadValue(f"the port in '{text}' {error}") from None
