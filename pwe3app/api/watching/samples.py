"""The metrics of each service, link and switch, as Prometheus's text.

They are written by hand: its client library takes an object for each sample, and cannot pause.
"""

from collections.abc import Iterator

from pwe3app.api.http.pacing import paced
from pwe3app.control.controller import Controller
from pwe3app.control.switches.mismatches import switch_mismatches

_BYTES_PER_MEGABIT = 125_000
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
_HELP = {
    "service_state": "1, with the state that the service is in",
    "service_packets_total": "Packets that entered the service",
    "service_bytes_total": "Bytes that entered the service",
    "lan_end_packets_total": "Packets that entered a LAN at one end, or left it there",
    "lan_end_bytes_total": "Bytes that entered a LAN at one end, or left it there",
    "link_up": "Whether the link works",
    "link_drained": "Whether the link, or a switch at its end, is drained",
    "link_packets_total": "Packets that one end has sent over the link",
    "link_bytes_total": "Bytes that one end has sent over the link",
    "link_reserved_bytes_per_second": "What services have reserved, leaving one end",
    "link_capacity_bytes_per_second": "The link's capacity each way, as in the network file",
    "switch_connected": "Whether the switch is under control",
    "switch_drained": "Whether the switch is drained",
    "switch_mismatches": "In how many ways the switch differs from the network file",
}

_Sample = tuple[str, str, float]
"""A metric, its labels and its value."""


def render(core: Controller) -> bytes:
    lines: dict[str, list[str]] = {metric: [] for metric in _HELP}
    for samples in _of_services(core), _of_links(core), _of_switches(core):
        for metric, labels, value in samples:
            lines[metric].append(f"pwe3_{metric}{{{labels}}} {value}\n")
    return b"".join(_family(metric, lines[metric]).encode() for metric in paced(_HELP))


def _family(metric: str, lines: list[str]) -> str:
    kind = "counter" if metric.endswith("_total") else "gauge"
    return f"# HELP pwe3_{metric} {_HELP[metric]}\n# TYPE pwe3_{metric} {kind}\n{''.join(lines)}"


def _label(key: str, value: str) -> str:
    return f'{key}="{value.translate(_ESCAPES)}"'


def _of_services(core: Controller) -> Iterator[_Sample]:
    for service in paced(core.services):
        name = _label("service", service.name)
        yield "service_state", f'{name},state="{core.upkeep.status(service).state}"', 1
        for direction, total in enumerate(core.traffic.totals(service)):
            if core.traffic.is_counted(service, direction):  # Or a restart would count it twice.
                labels = f'direction="{"reverse" if direction else "forward"}",{name}'
                yield "service_packets_total", labels, total.packets
                yield "service_bytes_total", labels, total.bytes
    for part, spec in paced(core.services.lan_ends):
        end = f"{_label('end', str(spec.ends[0]))},{_label('service', spec.lan)}"
        for direction, total in enumerate(core.traffic.totals(part)):
            if core.traffic.is_counted(part, direction):
                labels = f'direction="{"out" if direction else "in"}",{end}'
                yield "lan_end_packets_total", labels, total.packets
                yield "lan_end_bytes_total", labels, total.bytes


def _of_links(core: Controller) -> Iterator[_Sample]:
    topology, reserved = core.topology, core.holdings.bandwidth.reserved_mbps()
    for link in paced(topology.links):
        name = _label("link", link.name)
        yield "link_up", name, int(topology.link_fault(link) is None)
        if link.legs:  # The rest is its spokes'.
            continue
        yield "link_drained", name, int(topology.is_out_of_use(link))
        if link.capacity_mbps is not None:
            yield "link_capacity_bytes_per_second", name, link.capacity_mbps * _BYTES_PER_MEGABIT
        for end, carried in zip(link.ends, core.load.of(link), strict=True):
            labels = f"{_label('from', end.node)},{name}"
            held = reserved.get((link.name, end.node), 0)
            yield "link_reserved_bytes_per_second", labels, held * _BYTES_PER_MEGABIT
            if carried is not None:
                yield "link_packets_total", labels, carried.total.packets
                yield "link_bytes_total", labels, carried.total.bytes


def _of_switches(core: Controller) -> Iterator[_Sample]:
    topology = core.topology
    network = topology.network
    for dpid, switch in paced(network.switch_with_dpid.items()):
        name = _label("switch", switch.name)
        yield "switch_connected", name, int(dpid in topology.ready)
        yield "switch_drained", name, int(switch.name in topology.drained)
        if topology.network is network:
            yield "switch_mismatches", name, len(switch_mismatches(topology, switch))
