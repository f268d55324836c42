"""The core's state as JSON."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, cast

from eventlet import tpool

from pwe3app.api.http.pacing import give_way, paced
from pwe3app.api.shapes import detours
from pwe3app.api.shapes.answers import Transport
from pwe3app.control.changes.preview import Preview
from pwe3app.control.checks.cautions import cautions
from pwe3app.control.checks.trace import Trace, TracedHop
from pwe3app.control.circuit import NO_DETOURS, Detours, Route
from pwe3app.control.controller import Controller
from pwe3app.control.errors import Invalid
from pwe3app.control.peers.whole import first_steps, own_segments, whole_routes
from pwe3app.control.planning.rides import whole_lanes
from pwe3app.control.services import protection
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.status import State, Status, status_of_part
from pwe3app.control.services.stitches import LiveStitch
from pwe3app.control.stepping.commands import Counters
from pwe3app.control.switches.mismatches import switch_mismatches
from pwe3app.control.switches.port_names import port_names
from pwe3app.forwarding.abilities.ability import Findings, Found, in_order
from pwe3app.forwarding.abilities.warnings import warnings_of
from pwe3app.forwarding.bridge import bridge_rules
from pwe3app.forwarding.detours import Detour, entries_by_hop
from pwe3app.forwarding.lane import Hop, Lane
from pwe3app.forwarding.rules import (
    Entry,
    Group,
    Port,
    Rule,
    describe_actions,
    describe_match,
    is_shared,
)
from pwe3app.forwarding.templates.ends import null_label_rules
from pwe3app.model.network import Host, Link, Switch
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.service import OF_A_LAN, ServiceSpec
from pwe3app.model.transport import id_of_transport
from pwe3app.model.underlay import Underlay
from pwe3app.paths.path import Path
from pwe3app.picture import stack_picture

Json = dict[str, Any]
_Hops = tuple[Sequence[Hop], Sequence[Hop]]

_DIRECTIONS = ("forward", "reverse")
_HOPS_LISTED_IN_A_SLICE = 300
_HOPS_DRAWN_IN_A_SLICE = 20
_PATHS_KEPT = 16

_last_listed: dict[int, tuple[Path, Json]] = {}
"""By identity, since equal paths may differ in what they show. Keeping the path keeps its id."""


def service_view(
    core: Controller, service: Service, *, brief: bool = False, picture: bool = False
) -> Json:
    """For one with two ends."""
    spec = service.spec
    assert spec is not None
    view = _service(service.name, spec, core.upkeep.status(service))
    if service.stitch is not None:
        return view | _across_domains(core, service, service.stitch, brief, picture)
    if isinstance(spec, SegmentSpec):
        view |= {"peer": spec.requester, "segment_of": spec.service}
    return view | carriage_view(core, service, spec, brief=brief, picture=picture)


def carriage_view(
    core: Controller, service: Service, spec: ServiceSpec, *, brief: bool, picture: bool
) -> Json:
    active, topology = service.active, core.topology
    view = _carriage(core, service, brief, picture)
    view["warnings"] += cautions(topology, spec, active.circuit.lanes if active else ())
    view["transport_id"] = id_of_transport(service.rides) if service.rides else None
    if active and spec.transport == "shared" and not service.rides:
        with suppress(Invalid):
            ends = service.attach(topology.network, spec)
            view["warnings"] += core.boarding.warnings(service, spec, ends)
    return view


def transport_view(
    core: Controller, transport: Service, *, brief: bool = False, picture: bool = False
) -> Json:
    assert transport.spec is not None
    return {
        "id": id_of_transport(transport.number),
        **core.upkeep.status(transport)._asdict(),
        "services": len(core.transports.riders_of(transport)),
        "bandwidth_mbps": core.holdings.bandwidth.needed_by(transport, transport.spec) or 0,
        **transport.spec.model_dump(
            mode="json", include={*Transport.model_fields} - {"bandwidth_mbps"}
        ),
        **_carriage(core, transport, brief, picture),
    }


def _carriage(core: Controller, service: Service, brief: bool, picture: bool) -> Json:
    """Its paths and what they lack. Those of a rider are its transport's."""
    topology, way = core.topology, core.transports.way_of(service)
    circuits = core.transports.over_real_links(service.in_use)
    lanes = [each.lanes for each in circuits]
    working = circuits[0].detours if circuits else NO_DETOURS
    warnings = _warnings(lanes, working, topology.lacking)
    if rider := service.active if service.rides else None:
        warnings += warnings_of(rider.circuit.lanes, topology.lacking)
        lanes = [whole_lanes(rider.circuit.lanes, each) for each in lanes]
    view = {"warnings": warnings, "unprotected": protection.unprotected(topology, way)}
    if brief:
        return view
    routes = [each.route for each in circuits]
    shown = detours.of_service(topology, way, circuits[0]) if circuits else []
    return view | {"detours": shown} | _placement(routes, _hops(lanes), picture, working)


def _across_domains(
    core: Controller, service: Service, live: LiveStitch, brief: bool, picture: bool
) -> Json:
    """Warnings, detours and the backup are those of our own segments."""
    own = own_segments(core.services, service)
    routes = whole_routes(core.services, core.topology.network, service)
    working = [each.active.circuit.lanes for each in own if each.active]
    backups = [each.in_use[-1].circuit.lanes for each in own if each.active]
    view: Json = {
        "segments": [
            {"domain": part.contact.domain, **status_of_part(live, part)._asdict()}
            for part in live.parts
        ]
    }
    parts = [service_view(core, each, brief=True) for each in own]
    view |= {key: [x for part in parts for x in part[key]] for key in ("warnings", "unprotected")}
    if brief:
        return view
    view["detours"] = [
        x
        | {
            "step": x["step"]
            + first_steps(core.services, service, each)[x["direction"] == "reverse"]
        }
        for each in own
        for x in detours.of_service(core.topology, each)
    ]
    hops = [
        ([x for y in lanes for x in y[0].hops], [x for y in lanes[::-1] for x in y[1].hops])
        for lanes in (working, backups)
    ]
    return view | _placement(routes, hops, picture)


def _warnings(lanes: Sequence[tuple[Lane, Lane]], beside: Detours, found: Found) -> list[str]:
    """``lanes`` has those of the working route, and then of any backup."""
    working = warnings_of(lanes[0], found) if lanes else []
    backup = warnings_of(lanes[1], found) if lanes[1:] else []
    aside = warnings_of((each.lane for way in beside for each in way), found)
    return working + [
        f"If it takes {way}: {text}"
        for way, texts in (("its backup", backup), ("a detour", aside))
        for text in texts
        if text not in working
    ]


def deleted_view(name: str, spec: ServiceSpec) -> Json:
    return unplaced_view(name, spec, Status(State.DOWN, "another request has deleted it since"))


def unplaced_view(name: str, spec: ServiceSpec, status: Status, *, brief: bool = False) -> Json:
    view = _service(name, spec, status)
    return view if brief else view | {"detours": []} | _placement([], [], picture=False)


def preview_view(preview: Preview, *, picture: bool) -> Json:
    return {
        "feasible": preview.is_feasible,
        "reason": preview.reason,
        "conflict": preview.conflict,
        "warnings": _warnings(preview.lanes, preview.detours, preview.found)
        + list(preview.cautions),
        "unprotected": list(preview.unprotected),
        "detours": detours.as_planned(preview.detours),
        **_placement(preview.routes, _hops(preview.lanes) or [((), ())], picture, preview.detours),
    }


def _service(name: str, spec: ServiceSpec, status: Status) -> Json:
    settings = spec.as_service().model_dump(mode="json")
    if spec.is_lan:
        settings |= dict(zip("az", settings["ends"], strict=False))
    for key in () if spec.is_lan else OF_A_LAN:
        del settings[key]
    unplaced: Json = {"warnings": [], "unprotected": [], "transport_id": None}
    unplaced |= {"segments": [], "peer": None, "segment_of": None}
    return {"name": name, **settings, **status._asdict(), **unplaced}


def _hops(lanes: Sequence[tuple[Lane, Lane]]) -> list[_Hops]:
    return [(there.hops, back.hops) for there, back in lanes]


def _placement(
    routes: Sequence[Route],
    hops: Sequence[_Hops],
    picture: bool,
    beside: Detours = NO_DETOURS,
) -> Json:
    """The working route comes first, with those detours in its pictures, and then any backup."""
    drawn = [
        {
            way: _with_clearing(path_view(path, picture, its_detours), its_hops)
            for way, path, its_hops, its_detours in zip(_DIRECTIONS, *parts, strict=True)
        }
        for parts in zip(routes, hops, (beside, NO_DETOURS), strict=False)
    ]
    working = drawn[0] if drawn else dict.fromkeys(_DIRECTIONS)
    return {**working, "backup": drawn[1] if drawn[1:] else None}


def _with_clearing(path: Json, hops: Sequence[Hop]) -> Json:
    clears = (hop.move.clears_tags for hop in hops)
    steps = [
        step | {"clears_tags": True} if step["function"] and next(clears, False) else step
        for step in path["steps"]
    ]
    return path | {"steps": steps}


def path_view(path: Path, picture: bool, beside: Sequence[Detour] = ()) -> Json:
    """Its parts may be shared with other answers, so they must not be changed."""
    below = detours.for_the_picture(beside) if picture else []

    def render() -> Json:
        return path.to_dict() | ({"picture": stack_picture(path, detours=below)} if picture else {})

    hops = path.hops + sum(each.hops for _, each in below)
    is_slow = hops > (_HOPS_DRAWN_IN_A_SLICE if picture else _HOPS_LISTED_IN_A_SLICE)
    give_way()
    if is_slow:
        return cast(Json, tpool.execute(render))
    return render() if picture else _listed(path).copy()


def _listed(path: Path) -> Json:
    """Services between the same two ports share their paths, often by the thousand."""
    if id(path) not in _last_listed:
        if len(_last_listed) >= _PATHS_KEPT:
            _last_listed.clear()
        _last_listed[id(path)] = path, path.to_dict()
    return _last_listed[id(path)][1]


def topology_view(core: Controller) -> Json:
    """Its lists are rendered as they are sent, all from the file's version at the start."""
    network, topology = core.topology.network, core.topology
    reserved = core.holdings.bandwidth.reserved_mbps()

    def switch_view(switch: Switch) -> Json:
        facts = topology.facts.get(switch.dpid) if switch.dpid is not None else None
        is_current = topology.network is network
        return {
            "name": switch.name,
            "dpid": switch.dpid,
            "dpid_hex": None if switch.dpid is None else f"{switch.dpid:016x}",
            "domain": switch.domain,
            "profile": switch.profile,
            "max_labels": switch.max_labels,
            "risks": sorted(switch.risks),
            "functions": [str(function) for function in switch.functions],
            "position": switch.position and switch.position._asdict(),
            "foreign": switch.name in network.outside,
            "connected": switch.dpid in topology.ready,
            "drained": switch.name in topology.drained,
            "ports": topology.ports_of(switch.dpid),
            "port_names": {str(n): name for n, name in port_names(topology, switch.dpid).items()},
            "description": facts and facts.description,
            "tests": _tests(None if switch.dpid is None else topology.found.get(switch.dpid)),
            "ends_down": _ends_down(core, switch) if is_current else [],
            "mismatches": switch_mismatches(topology, switch) if is_current else [],
        }

    def link_view(link: Link) -> Json:
        fault, load = topology.link_fault(link), core.load.mbps(link)
        return {
            "name": link.name,
            "ends": [str(end) for end in link.ends],
            "nodes": [end.node for end in link.ends],
            "ports": [end.port for end in link.ends],
            "oneway": link.oneway,
            "cost": link.cost,
            "delay_ms": link.delay_ms,
            "mtu": link.mtu,
            "measured_mtu": topology.measured_mtu(link),
            "vlans": link.vlans and str(link.vlans),
            "labels": link.labels and str(link.labels),
            "probe": link.probe,
            "protocols": None if link.protocols is None else sorted(link.protocols),
            "risks": sorted(link.risks),
            "capacity_mbps": link.capacity_mbps,
            "reserved_mbps": [reserved.get((link.name, end.node), 0) for end in link.ends],
            "load_mbps": None if load == [None, None] else load,
            "utilization": core.load.utilization(link),
            "state": "down" if fault else "up",
            "reason": fault,
            "drained": link.name in topology.drained,
            "underlay": link.underlay,
        }

    unknown = [
        {
            "dpid": dpid,
            "dpid_hex": f"{dpid:016x}",
            "address": facts.address,
            "description": facts.description,
        }
        for dpid, facts in topology.facts.items()
        if dpid not in network.switch_with_dpid
    ]
    return {
        "domain": network.domain,
        "peers": [_domain_view(core, name) for name in network.peers],
        "protocols": {
            name: {"wire": wire, "emulated": network.is_emulated(name)}
            for name, wire in network.protocols.items()
        },
        "switches": (
            switch_view(x) for k, x in network.switches.items() if k not in network.underlays
        ),
        "hosts": map(_host_view, network.hosts.values()),
        "links": map(link_view, network.links.values()),
        "underlays": [_underlay_view(core, each) for each in network.underlays.values()],
        "unknown_dpids": [each["dpid"] for each in unknown],
        "unknown_switches": unknown,
    }


def _underlay_view(core: Controller, underlay: Underlay) -> Json:
    topology = core.topology
    pairs = [
        {
            "name": link.name,
            "nodes": [end.node for end in link.ends],
            "measured_mtu": topology.measured_mtu(link),
            "state": "down" if (fault := topology.link_fault(link)) else "up",
            "reason": fault,
        }
        for link in topology.links
        if link.legs and link.underlay == underlay.name
    ]
    return {
        "name": underlay.name,
        "wire": underlay.wire,
        "members": {switch: str(address) for switch, address in underlay.members.items()},
        "risks": sorted(topology.network.risks_of(underlay.name)),
        "drained": underlay.name in topology.drained,
        "pairs": pairs,
    }


def _domain_view(core: Controller, name: str) -> Json:
    liaison = core.peers.foreign.get(name)
    links, ends = liaison.advert[1:] if liaison and liaison.advert else ((), ())
    return {
        "name": name,
        "neighbours": sorted({link.far_domain for link in links}),
        "ends": [{"at": end.host or end.at, "vlan": end.vlan} for end in ends],
        "reason": liaison and liaison.contact.trouble,
    }


def _ends_down(core: Controller, switch: Switch) -> list[int]:
    """The port of a host is on a link, which tells of it."""
    topology, dpid = core.topology, switch.dpid
    if dpid is None:
        return []
    down = {x for x in topology.ports_of(dpid) if topology.port_fault(Port(dpid, x))}
    down -= {link.end_at(switch.name).port for link in topology.network.links_at[switch.name]}
    return sorted(x for x in down if core.services.claims.holders_at(Port(dpid, x)))


def _tests(findings: Findings | None) -> Json | None:
    if findings is None:
        return None
    return {
        "passed": in_order(findings.has),
        "worked_round": in_order(findings.worked_round),
        "failed": in_order(findings.lacks - findings.worked_round),
    }


def _host_view(host: Host) -> Json:
    position = host.position and host.position._asdict()
    return {"name": host.name, "protocols": host.protocols, "position": position}


def flows_view(*services: Service) -> Json:
    view: Json = {"flows": [], "groups": []}
    roles = (zip(("active", "backup"), each.in_use, strict=False) for each in services)
    listed: set[tuple[str, Entry]] = set()
    for role, live in paced(chain.from_iterable(roles)):
        for place, entry in _entries(role, live):
            if is_shared(entry) and (place["switch"], entry) in listed:
                continue
            listed.add((place["switch"], entry))
            if isinstance(entry, Rule):
                view["flows"].append(place | _flow(entry))
            elif isinstance(entry, Group):
                view["groups"].append(place | detours.group_view(entry))
    return view


def _entries(role: str, live: LiveCircuit) -> Iterator[tuple[Json, Entry]]:
    # A backup's ingress rules go in only when it takes over.
    absent = live.ingress.entries if role == "backup" else ()
    for direction, (lane, beside) in zip(_DIRECTIONS, live.circuit.ways, strict=True):
        by_hop, aside = entries_by_hop(lane, beside, live.service.cookie)
        dpid, port = lane.ports[0]
        nulls = null_label_rules(port) if lane.entry.kind.hands_off else ()
        by_hop[0] = [*by_hop[0], *(x for x in nulls if (dpid, x) in live.ingress.entries)]
        by_hop[0] = [*by_hop[0], *(rule for _, rule in bridge_rules(lane))]
        for hop, entries in zip(lane.hops, by_hop, strict=True):
            place = {"switch": hop.switch, "role": role, "direction": direction}
            yield from ((place, each) for each in entries if (hop.dpid, each) not in absent)
        names = {hop.dpid: hop.switch for each in beside for hop in each.lane.hops}
        for dpid, entry in aside:
            yield {"switch": names[dpid], "role": "detour", "direction": direction}, entry


def _flow(rule: Rule) -> Json:
    return {
        "table": rule.match.table,
        "priority": rule.match.priority,
        "cookie": f"{rule.cookie:#x}",
        "match": describe_match(rule.match),
        "actions": describe_actions(rule),
    }


def stats_view(traffic: Sequence[Counters], *, is_current: bool) -> Json:
    totals = {name: each._asdict() for name, each in zip(_DIRECTIONS, traffic, strict=True)}
    return {**totals, "current": is_current}


def trace_view(traces: tuple[Trace, Trace] | None, status: Status) -> Json:
    if traces is None:
        reason = f"it has no path to trace: {status.reason or status.state}"
        return {"ok": False, "stopped_at": None, "reason": reason, **dict.fromkeys(_DIRECTIONS)}
    worst = next((trace for trace in traces if trace.stopped_at is not None), traces[0])
    return _verdict(worst) | {
        direction: _verdict(trace)
        | {"hops": list(map(_traced_hop, trace.hops)), "frames": trace.frames}
        for direction, trace in zip(_DIRECTIONS, traces, strict=True)
    }


def _verdict(trace: Trace) -> Json:
    return {"ok": trace.stopped_at is None, "stopped_at": trace.stopped_at, "reason": trace.reason}


def _traced_hop(traced: TracedHop) -> Json:
    return {
        "switch": traced.hop.switch,
        "expected": traced.expected,
        "seen": traced.seen,
        "clears_tags": traced.hop.move.clears_tags,
    }
