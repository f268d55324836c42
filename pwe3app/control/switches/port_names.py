"""Ends that give a port by the name that its switch reports, as ``pe1:eth9``."""

from pwe3app.control.errors import Invalid
from pwe3app.control.switches.topology import Topology
from pwe3app.model.attachment import MAX_PORT
from pwe3app.model.discovery.filing import plain_name
from pwe3app.model.service import End, ServiceSpec
from pwe3app.model.typed.names import did_you_mean


def port_names(topology: Topology, dpid: int | None) -> dict[int, str]:
    facts = None if dpid is None else topology.facts.get(dpid)
    ports = sorted(facts.ports.items()) if facts else ()
    return {number: port.name for number, port in ports if number <= MAX_PORT}


def with_port_numbers(topology: Topology, spec: ServiceSpec) -> ServiceSpec:
    """Rules and the store go by numbers, which hold while the switch is away. Raises Invalid."""
    ends: list[str | End] = []
    for key, written, end in zip(spec.end_keys, spec.written, spec.ends, strict=True):
        is_ours = end.domain in (None, topology.network.domain)
        at = numbered(topology, end.at, key) if is_ours else end.at
        ends.append(end.model_copy(update={"at": at}) if written is end else at)
    return spec if tuple(ends) == spec.written else spec.with_ends(ends)


def numbered(topology: Topology, place: str, field: str) -> str:
    """The place with its port as a number. One that names no port is left as it is."""
    network = topology.network
    if place in network.hosts or place in network.switches:
        return place
    # The names of switches and of ports may both have colons.
    splits = [
        (place[:at].strip(), place[at + 1 :].strip()) for at, x in enumerate(place) if x == ":"
    ]
    name, wanted = next((x for x in reversed(splits) if x[0] in network.own_switches), ("", ""))
    if not wanted or wanted.isdecimal():
        return place
    dpid = network.switches[name].dpid
    if dpid not in topology.facts:
        raise Invalid(
            f"{field}: switch {name} is not connected, so the names of its ports are not known; "
            f"give the number of port '{wanted}'"
        )
    names = port_names(topology, dpid)
    numbers = [number for number, each in names.items() if each == wanted]
    if len(numbers) == 1:
        return f"{name}:{numbers[0]}"
    if numbers:
        listed = " and ".join(map(str, numbers))
        raise Invalid(f"{field}: ports {listed} of switch {name} are all named '{wanted}'")
    hint = did_you_mean(wanted, map(plain_name, names.values()))
    raise Invalid(f"{field}: switch {name} has no port named '{wanted}'{hint}")
