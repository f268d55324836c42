"""Records and events as JSON. These are stored formats, versioned by ``SCHEMA_VERSION``."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from ipaddress import ip_address
from sys import intern
from typing import Any

import msgspec

from pwe3app.control.circuit import Circuit, Route
from pwe3app.control.event import Event
from pwe3app.control.planning.rides import Stop, ride_between, stops_of
from pwe3app.control.stitch import Stitch
from pwe3app.control.store import Record
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Hop, Lane
from pwe3app.forwarding.rules import Meter
from pwe3app.forwarding.wire import Move
from pwe3app.model.functions import Function, Kind
from pwe3app.model.lan import PartSpec
from pwe3app.model.network import Link, LinkEnd, Network, Wire
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.selection import selection_from
from pwe3app.model.service import ServiceSpec
from pwe3app.model.transport import TransportSpec
from pwe3app.model.underlay import TunnelPort, is_tunnel, tunnel_port
from pwe3app.paths.path import Path, Step

_encode = msgspec.json.Encoder().encode
"""Ten times as fast as ``json``, and the store's thread shares the interpreter with failovers."""
_KINDS: dict[str, type[ServiceSpec]] = {
    "number": TransportSpec,
    "origin": SegmentSpec,
    "lan": PartSpec,
}
"""Each by a field that it alone has."""


def _compact(data: object) -> str:
    try:
        return _encode(data).decode()
    except UnicodeEncodeError:  # A reason may quote half a surrogate pair.
        return json.dumps(data, separators=(",", ":"))


def from_json(text: str | bytes) -> Any:
    """Twice as fast as ``json``, which a restart notices."""
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:  # It refuses half a surrogate pair.
        return json.loads(text)


def event_to_json(event: Event) -> str:
    return _compact({key: value for key, value in event._asdict().items() if value is not None})


def event_from_json(text: str | bytes) -> Event:
    return Event(**_interned(from_json(text)))


def _interned(data: Any) -> Any:
    """Most words are the same in every record."""
    if isinstance(data, dict):
        return {intern(key): _interned(each) for key, each in data.items()}
    return intern(data) if isinstance(data, str) else data


def record_to_json(record: Record) -> str:
    stitches = [each.model_dump(mode="json", exclude_defaults=True) for each in record.stitches]
    return _compact(
        {
            "spec": record.spec.model_dump(mode="json", exclude_defaults=True),
            "active": record.active and _circuit(record.active),
            "standby": record.backup and _circuit(record.backup),
            "retiring": [_circuit(each) for each in record.retiring],
            "passed": record.passed,
        }
        | ({"detours_passed": record.detours_passed} if _has_detours(record) else {})
        | ({"stitches": stitches} if stitches else {})
    )


def _has_detours(record: Record) -> bool:
    return any(any(each.detours) for each in (record.active, record.backup) if each)


def _circuit(circuit: Circuit) -> dict[str, Any]:
    data: dict[str, Any] = {
        "basis": circuit.basis,
        "bandwidth_mbps": circuit.bandwidth_mbps,
        "lanes": [_lane(lane) for lane in circuit.lanes],
    }
    if circuit.rides:
        stops = [(*x[:2], x.link and x.link.name, x.is_hand_off) for x in stops_of(circuit.route)]
        first = circuit.route.forward
        data["ride"] = *stops, first.steps[0].stack[0], first.objective, circuit.rides
    else:
        data["paths"] = [_path(path) for path in circuit.route]
    if any(circuit.detours):
        data["detours"] = [[_detour(each) for each in way] for way in circuit.detours]
        data["detour_basis"] = circuit.detour_basis
    return data


def _detour(detour: Detour) -> dict[str, Any]:
    """From its fork on. All before that is as on the working lane."""
    forks = detour.forks
    return {
        "steps": _steps(detour.path.steps[detour.step_of(forks) :]),
        "hops": _hops(detour.lane.hops[forks:]),
        "marks": detour.lane.marks[forks:],
        "own": (forks, detour.own.stop),
        "rejoins": detour.rejoins,
        "protects": detour.protects,
        "fork_id": detour.fork_id,
    }


def _hops(hops: tuple[Hop, ...]) -> Sequence[object]:
    """A tunnel port's number is too long for JSON, so it is written as a port and an address."""
    if all(hop.in_port > 0 and hop.out_port > 0 for hop in hops):
        return hops

    def written(number: int) -> object:
        port = tunnel_port(number) if is_tunnel(number) else None
        return (port.port, str(port.remote)) if port else number

    return [(*x[:2], written(x.in_port), written(x.out_port), x.move) for x in hops]


def _port_from(data: Any) -> int:
    return data if isinstance(data, int) else TunnelPort(data[0], ip_address(data[1])).number


def _path(path: Path) -> dict[str, Any]:
    steps = _steps(path.steps)
    return {"objective": path.objective, "proven_best": path.proven_best, "steps": steps}


def _steps(steps: Iterable[Step]) -> list[object]:
    return [
        (
            step.node,
            step.function and (step.function.kind, step.function.takes, step.function.gives),
            step.stack,
            step.link and step.link.name,
        )
        for step in steps
    ]


def _lane(lane: Lane) -> dict[str, Any]:
    return {
        "hops": _hops(lane.hops),
        "frames": lane.frames,
        "vlans": (lane.entry.stored, lane.exit.stored),
        "marks": lane.marks,
        "meter": lane.meter,
        "own_source": lane.has_own_source,
    }


class RecordReader:
    """Reads many records, and lets them share the paths and hops that they have in common."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._paths: dict[str, Path] = {}
        self._hops: dict[str, tuple[Hop, ...]] = {}

    def read(self, data: Any) -> Record:
        spec = _interned(data["spec"])
        kind = next((kind for key, kind in _KINDS.items() if key in spec), ServiceSpec)
        record = Record(
            kind.model_validate(spec),
            data["active"] and self._circuit(data["active"]),
            data["standby"] and self._circuit(data["standby"]),
            tuple(self._circuit(each) for each in data["retiring"]),
            data.get("passed", False),
            stitches=tuple(map(Stitch.model_validate, data.get("stitches", ()))),
        )
        has_passed = data.get("detours_passed", not _has_detours(record))
        return record if has_passed else replace(record, detours_passed=False)

    def _circuit(self, data: Any) -> Circuit:
        there, back = map(self._lane, data["lanes"])
        if "ride" in data:
            a, z, *terms = data["ride"]
            route = ride_between(self._stop(*a), self._stop(*z), *terms)
            return Circuit(route, (there, back), data["bandwidth_mbps"], data["basis"])
        route = Route(*map(self._path, data["paths"]))
        ways = zip(data.get("detours", ((), ())), route, (there, back), strict=True)
        one, other = (tuple(self._detour(x, path, lane) for x in way) for way, path, lane in ways)
        bases = data["basis"], (one, other), data.get("detour_basis", "")
        return Circuit(route, (there, back), data["bandwidth_mbps"], *bases)

    def _stop(self, node: str, switch: str, link: str | None, is_hand_off: bool) -> Stop:
        return Stop(node, switch, self._link(link, node, switch) if link else None, is_hand_off)

    def _link(self, name: str, *nodes: str) -> Link:
        """One that has left the network file still has a name and two ends to show."""
        return self._network.link_named(name) or Link(name, (LinkEnd(nodes[0]), LinkEnd(nodes[1])))

    def _detour(self, data: Any, path: Path, lane: Lane) -> Detour:
        own = range(*data["own"])
        hops = lane.hops[: own.start] + self._shared_hops(data["hops"])
        marks = (*lane.marks[: own.start], *data["marks"])
        if len(marks) != len(hops) - 1 or not own.start < own.stop <= data["rejoins"] + 1 <= len(
            hops
        ):
            raise ValueError("a detour has a mark for each link, and some hops of its own")
        onward = self._path({"objective": None, "proven_best": True, "steps": data["steps"]}).steps
        steps = path.steps[: own.start + (path.steps[0].function is None)] + onward
        whole = replace(path, steps=steps), lane._replace(hops=hops, marks=marks)
        return Detour(*whole, own, data["rejoins"], tuple(data["protects"]), data["fork_id"])

    def _shared_hops(self, rows: Any) -> tuple[Hop, ...]:
        key = _compact(rows)
        if key not in self._hops:
            self._hops[key] = tuple(
                Hop(
                    switch,
                    dpid,
                    _port_from(one),
                    _port_from(other),
                    Move(Kind(kind), wire and Wire(wire), *more),
                )
                for switch, dpid, one, other, (kind, wire, *more) in rows
            )
        return self._hops[key]

    def _lane(self, data: Any) -> Lane:
        hops, marks = self._shared_hops(data["hops"]), tuple(data["marks"])
        entry, exit = map(selection_from, data["vlans"])
        if len(marks) != len(hops) - 1:
            raise ValueError("a lane has a mark for each link")
        meter = data["meter"] and Meter(*data["meter"])
        return Lane(hops, data["frames"], entry, exit, marks, meter, data.get("own_source", False))

    def _path(self, data: Any) -> Path:
        key = _compact(data)
        if key not in self._paths:
            rows = data["steps"]
            following = [row[0] for row in rows[1:]] + [None]
            steps = tuple(self._step(row, to) for row, to in zip(rows, following, strict=True))
            wires = self._network.protocols
            self._paths[key] = Path(data["objective"], steps, data["proven_best"], wires)
        return self._paths[key]

    def _step(self, row: Any, next_node: str | None) -> Step:
        node, function, stack, link_name = row
        link = None if next_node is None else self._link(link_name, node, next_node)
        switch = self._network.switches.get(node)
        function = function and Function(Kind(function[0]), function[1], function[2])
        return Step(node, function, tuple(stack), link, switch.domain if switch else None)
