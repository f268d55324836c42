"""What the attributes of nodes and edges mean, under the names that other tools give them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from pwe3app.model.attachment import MAX_PORT
from pwe3app.model.importing.graph import Attributes, Edge, Node
from pwe3app.model.limits import MAX_METRIC
from pwe3app.model.network import Position
from pwe3app.model.parsing import links, nodes, values
from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.typed.units import has_unit

T = TypeVar("T")

_PORT_KEYS = (
    ("port1", "src_port", "srcport", "source_port", "sourceport", "sport", "from_port"),
    ("port2", "dst_port", "dstport", "target_port", "targetport", "dport", "to_port"),
)
_coordinate = values.number(-MAX_METRIC, MAX_METRIC)
_bits_per_second = values.number(1, MAX_METRIC * 10**6)


@dataclass(frozen=True, slots=True)
class NodeFacts:
    label: str | None
    dpid: int | None
    domain: str | None
    position: Position | None
    pos: tuple[float, float] | None
    xy: tuple[float, float] | None


@dataclass(frozen=True, slots=True)
class EdgeFacts:
    cost: float | None
    delay_ms: float | None
    kilometres: float | None
    capacity_mbps: float | None
    mtu: int | None
    ports: tuple[int | None, int | None]
    """At the edge's source and at its target."""


class AttributeReader:
    """Reads the attributes that a network has a place for, and keeps count of the others."""

    def __init__(self, domain_attribute: str) -> None:
        self._domain_attribute = domain_attribute.lower()
        self._seen: dict[str, None] = {}
        self._used: set[str] = set()
        self._unusable: Counter[str] = Counter()
        self._first_fault: dict[str, str] = {}
        self._attributes: Attributes = {}
        self._line = 0

    def node(self, node: Node) -> NodeFacts:
        self._start(node)
        latitude = self._get(nodes.parse_latitude, "latitude", "lat")
        longitude = self._get(nodes.parse_longitude, "longitude", "lon", "lng", "long")
        x, y = self._get(_coordinate, "x"), self._get(_coordinate, "y")
        return NodeFacts(
            label=self._get(_label, "label", "name"),
            dpid=self._get(values.dpid, "dpid", "datapath_id"),
            domain=self._get(values.name, self._domain_attribute),
            position=None
            if latitude is None or longitude is None
            else Position(longitude, latitude),
            pos=self._get(_point, "pos"),
            xy=None if x is None or y is None else (x, y),
        )

    def edge(self, edge: Edge) -> EdgeFacts:
        self._start(edge)
        delay_ms = self._get(links.parse_delay, "delay_ms", "latency_ms")
        return EdgeFacts(
            cost=self._get(links.parse_metric, "cost", "metric", "weight"),
            delay_ms=self._get(_delay, "delay", "latency") if delay_ms is None else delay_ms,
            kilometres=self._get(links.parse_metric, "dist", "distance_km", "length_km"),
            capacity_mbps=self._capacity(),
            mtu=self._get(links.parse_mtu, "mtu"),
            ports=self._ports(edge),
        )

    def notes(self) -> list[str]:
        notes = [
            f"dropped {count} of the values of '{key}', as on {self._first_fault[key]}"
            for key, count in self._unusable.items()
        ]
        if unused := [shown(key) for key in self._seen if key not in self._used]:
            notes.append(f"left out the attributes {', '.join(unused[:30])}")
        return notes

    def _ports(self, edge: Edge) -> tuple[int | None, int | None]:
        first, second = (self._get(_port, *keys) for keys in _PORT_KEYS)
        # An undirected edge may be saved either way round, so Mininet says whose port1 is.
        self._used.add("node2")
        is_turned = self._get(_label, "node1") == edge.target
        return (second, first) if is_turned else (first, second)

    def _capacity(self) -> float | None:
        if bits := self._get(_bits_per_second, "linkspeedraw"):
            self._used.update(("linkspeed", "linkspeedunits"))
            return bits / 10**6
        return (
            self._get(links.parse_capacity, "capacity_mbps", "bandwidth_mbps", "bw")
            or self._get(_speed, "capacity", "bandwidth", "speed")
            or self._speed_in_labels()
        )

    def _speed_in_labels(self) -> float | None:
        """Labels are free text, so one that is not just a speed is no fault."""
        get = self._attributes.get
        zoo_speed = f"{get('linkspeed')} {get('linkspeedunits')}bps"
        speeds = (_speed_or_none(text) for text in (zoo_speed, get("linklabel"), get("label")))
        return next(filter(None, speeds), None)

    def _start(self, element: Node | Edge) -> None:
        self._attributes, self._line = element.attributes, element.line
        self._seen.update(dict.fromkeys(element.attributes))

    def _get(self, parse: Callable[[object], T], *keys: str) -> T | None:
        for key in keys:
            if self._attributes.get(key, "") == "":
                continue
            self._used.add(key)
            try:
                return parse(self._attributes[key])
            except BadValue as error:
                self._unusable[key] += 1
                self._first_fault.setdefault(key, f"line {self._line}: it {error}")
        return None


def _label(value: object) -> str:
    if isinstance(value, list | dict):
        raise BadValue(f"must be text, not {shown(value)}")
    return str(value)


def _point(value: object) -> tuple[float, float]:
    parts = value.strip("()[]!").split(",") if isinstance(value, str) else value
    if not isinstance(parts, list) or len(parts) != 2:
        raise BadValue(f"must be two numbers, not {shown(value)}")
    return _coordinate(parts[0]), _coordinate(parts[1])


def _port(value: object) -> int:
    """Ryu's REST API writes a port as eight hex digits."""
    is_hex = isinstance(value, str) and re.fullmatch("0[0-9a-f]{7}", value)
    return values.integer(1, MAX_PORT)(int(str(value), 16) if is_hex else value)


def _delay(value: object) -> float:
    if has_unit(str(value)):
        return links.parse_delay(value)
    raise BadValue(f"needs a unit, as in '5 ms', unlike {shown(value)}; or call it delay_ms")


def _speed(value: object) -> float:
    if has_unit(str(value)):
        return links.parse_capacity(value)
    raise BadValue(f"needs a unit, as in '1 Gbps', unlike {shown(value)}; or call it capacity_mbps")


def _speed_or_none(label: object) -> float | None:
    if re.search(r"[0-9] ?[kmt]$", str(label)):  # On a cable, 100m is its length.
        return None
    try:
        return _speed(label)
    except BadValue:
        return None
