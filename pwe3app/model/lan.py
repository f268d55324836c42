"""A LAN, as the services with two ends that it is made of: its *parts*.

Each end switch has a bridge for it. One part joins each end to its switch's bridge, and one joins
each two bridges. A part depends on no other, so any can come, go or move by itself.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from hashlib import blake2b
from itertools import combinations
from typing import Any, TypeVar

from pydantic import Field

from pwe3app.model.attachment import Attachment, Attachments, InvalidService, attach
from pwe3app.model.functions import Function, Kind
from pwe3app.model.limits import MAX_LAN_ENDS
from pwe3app.model.network import Network
from pwe3app.model.selection import END_SLOTS, PAIR_SLOTS, BridgePort, Selection
from pwe3app.model.service import MAX_MBPS, End, Name, ServiceSpec
from pwe3app.model.transport import access_link

Key = TypeVar("Key", bound=Hashable)

PART_PREFIX = "/lan/"
_OF_ALL = ("mtu", "enabled", "priority")
_OF_PAIRS = (
    *("objective", "protect", "fast_reroute", "transport", "max_depth", "avoid"),
    *("co_routed", "confine_tunnels", "pinned", "revert_after_s"),
)


class BridgeEnd(End):
    """It is at a switch."""

    bridge: BridgePort

    @property
    def selection(self) -> Selection:
        return self.bridge


class PartSpec(ServiceSpec):
    a: BridgeEnd | Name | End = Field(union_mode="left_to_right")
    z: BridgeEnd
    protocol: str  # type: ignore[assignment]
    lan: str

    def __hash__(self) -> int:
        return hash((self.a, self.z))

    @property
    def holder(self) -> str:
        return self.lan

    @property
    def end_keys(self) -> tuple[str, ...]:
        return "ends", "ends"

    @property
    def is_pair(self) -> bool:
        return isinstance(self.a, BridgeEnd)

    def __str__(self) -> str:
        a, z = self.ends
        return f"between {a.at} and {z.at}" if self.is_pair else f"end {a} at {z.at}"


def number_for(name: str) -> int:
    """The same at every start, so that a controller without a store finds its rules again."""
    return int.from_bytes(blake2b(name.encode(), digest_size=4).digest()) >> 1


def part_name(number: int, *indexes: int) -> str:
    return f"{PART_PREFIX}{number}/{'-'.join(map(str, indexes))}"


def parts_of(
    network: Network, name: str, spec: ServiceSpec, number: int, present: Collection[PartSpec] = ()
) -> dict[str, PartSpec]:
    """By name. Those that are ``present`` keep their slots. Raises InvalidService."""
    ends = attach(network, spec)
    held_by_ends, held_by_sites = _held(network, present)
    indexes = _indexes(map(_place, ends.all), held_by_ends)
    sites: dict[str, list[Attachment]] = defaultdict(list)
    common: dict[str, Any] = {"lan": name, "protocol": ends.client}
    common |= {key: getattr(spec, key) for key in _OF_ALL}
    learning = spec.mac_limit, spec.mac_age_s, spec.flood_mbps
    parts = {}
    for written, end in zip(spec.lan_ends or (), ends.all, strict=True):
        index, switch = indexes[_place(end)], end.ports[0].node
        sites[switch].append(end)
        bridge = BridgeEnd(at=switch, bridge=BridgePort(number, END_SLOTS[index], *learning))
        parts[part_name(number, index)] = PartSpec(
            a=written, z=bridge, bandwidth_mbps=spec.bandwidth_mbps, **common
        )

    common |= {key: getattr(spec, key) for key in _OF_PAIRS}
    site_indexes = _indexes(sites, held_by_sites)
    towards = {x: BridgePort(number, PAIR_SLOTS[index]) for x, index in site_indexes.items()}
    for a, z in combinations(sorted(sites, key=site_indexes.__getitem__), 2):
        parts[part_name(number, site_indexes[a], site_indexes[z])] = PartSpec(
            a=BridgeEnd(at=a, bridge=towards[z]),
            z=BridgeEnd(at=z, bridge=towards[a]),
            bandwidth_mbps=_bandwidth(spec, sites[a], sites[z]),
            max_delay_ms=_delay_left(network, spec, sites[a], sites[z]),
            **common,
        )
    return parts


def is_at_a_bridge(ends: Attachments) -> bool:
    """Whether these are the ends of a part that joins a customer to a bridge."""
    return ends.z.selection.kind.is_bridge and not ends.a.selection.kind.is_bridge


def way_to_the_bridge(network: Network, ends: Attachments) -> Network:
    """All that such a part may use. Bridging needs no function, but opening a tunnel does."""
    switch, end = network.switches[ends.z.node], ends.a
    if not end.selection.layers:
        switch = replace(switch, functions=(Function(Kind.PASS, ends.client, ends.client),))
    hosts = {end.node: network.hosts[end.node]} if end.node in network.hosts else {}
    links = (link for host in hosts for link in network.links_at[host])
    own = {link.name: link for link in links if link.end_opposite(end.node).node == switch.name}
    return Network(network.protocols, {switch.name: switch}, hosts, own)


def _place(end: Attachment) -> Hashable:
    return end.ports, end.selection


def _held(
    network: Network, present: Collection[PartSpec]
) -> tuple[dict[Hashable, int], dict[str, int]]:
    by_ends, by_sites = dict[Hashable, int](), dict[str, int]()
    for part in present:
        if isinstance(part.a, BridgeEnd):
            by_sites[part.a.at] = PAIR_SLOTS.index(part.z.bridge.slot)
            by_sites[part.z.at] = PAIR_SLOTS.index(part.a.bridge.slot)
            continue
        place: Hashable = part
        with suppress(InvalidService):
            place = _place(attach(network, part).a)
        by_ends[place] = END_SLOTS.index(part.z.bridge.slot)
    return by_ends, by_sites


def _indexes(wanted: Iterable[Key], held: Mapping[Key, int]) -> dict[Key, int]:
    """One that has just been given up is taken last: addresses that were learnt still name it."""
    indexes = {key: held.get(key, -1) for key in wanted}
    free = set(range(MAX_LAN_ENDS)) - {*indexes.values()}
    order = iter(sorted(free, key=lambda index: (index in held.values(), index)))
    return {key: next(order) if index < 0 else index for key, index in indexes.items()}


def _bandwidth(spec: ServiceSpec, *sites: list[Attachment]) -> float | None:
    """Enough for each end of the smaller site to send all that it may to the other."""
    return spec.bandwidth_mbps and min(spec.bandwidth_mbps * min(map(len, sites)), MAX_MBPS)


def _delay_left(network: Network, spec: ServiceSpec, *sites: list[Attachment]) -> float | None:
    if spec.max_delay_ms is None:
        return None
    links = ([access_link(network, end) for end in site] for site in sites)
    taken = sum(max(link.delay_ms if link else 0 for link in site) for site in links)
    return max(round(spec.max_delay_ms - taken, 9), 0)
