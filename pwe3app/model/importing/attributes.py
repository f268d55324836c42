"""What the attributes of nodes and edges mean, under the names that other tools give them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from pwe3app.model.importing.graph import Attributes, Edge, Node
from pwe3app.model.limits import MAX_METRIC
from pwe3app.model.network import Position
from pwe3app.model.parsing import links, nodes, values
from pwe3app.model.parsing.values import BadValue, shown

T = TypeVar("T")

_MBPS = {"": 1e-6, "k": 1e-3, "m": 1, "g": 1e3, "t": 1e6}
_MS = {"us": 1e-3, "ms": 1, "s": 1e3}
_AMOUNT = r"([0-9]{1,15}(?:\.[0-9]{1,15})?) ?"
_SPEED = re.compile(rf"(?:([0-9]{{1,3}}) ?x ?)?{_AMOUNT}([kmgt]?)(?:bps|bit/s|b/s|bit|be)")
_SONET = re.compile(r"(oc|stm)[- ]?([0-9]{1,3})c?(?: ?/ ?stm[- ]?[0-9]{1,3})?")
_SONET_MBPS = {"oc": 51.84, "stm": 155.52}
_DELAY = re.compile(rf"{_AMOUNT}(us|ms|s)")
_coordinate = values.number(-MAX_METRIC, MAX_METRIC)
_bits_per_second = values.number(1, MAX_METRIC * 10**6)


@dataclass(frozen=True, slots=True)
class NodeFacts:
    label: str | None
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
            domain=self._get(values.name, self._domain_attribute),
            position=None
            if latitude is None or longitude is None
            else Position(longitude, latitude),
            pos=self._get(_point, "pos"),
            xy=None if x is None or y is None else (x, y),
        )

    def edge(self, edge: Edge) -> EdgeFacts:
        self._start(edge)
        delay_ms = self._get(links.parse_metric, "delay_ms", "latency_ms")
        return EdgeFacts(
            cost=self._get(links.parse_metric, "cost", "metric", "weight"),
            delay_ms=self._get(_delay, "delay", "latency") if delay_ms is None else delay_ms,
            kilometres=self._get(links.parse_metric, "dist", "distance_km", "length_km"),
            capacity_mbps=self._capacity(),
            mtu=self._get(links.parse_mtu, "mtu"),
        )

    def notes(self) -> list[str]:
        notes = [
            f"dropped {count} of the values of '{key}', as on {self._first_fault[key]}"
            for key, count in self._unusable.items()
        ]
        if unused := [shown(key) for key in self._seen if key not in self._used]:
            notes.append(f"left out the attributes {', '.join(unused[:30])}")
        return notes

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


def _delay(value: object) -> float:
    if match := _DELAY.fullmatch(str(value).strip().lower()):
        return links.parse_metric(float(match[1]) * _MS[match[2]])
    raise BadValue(f"needs a unit, as in '5 ms', unlike {shown(value)}; or call it delay_ms")


def _speed(value: object) -> float:
    if mbps := _speed_or_none(value):
        return mbps
    raise BadValue(f"needs a unit, as in '1 Gbps', unlike {shown(value)}; or call it capacity_mbps")


def _speed_or_none(value: object) -> float | None:
    text = str(value).strip().lower()
    mbps = 0.0
    if match := _SPEED.fullmatch(text):
        mbps = int(match[1] or 1) * float(match[2]) * _MBPS[match[3]]
    elif match := _SONET.fullmatch(text):
        mbps = _SONET_MBPS[match[1]] * int(match[2])
    return round(mbps, 6) if 0 < mbps <= MAX_METRIC else None
