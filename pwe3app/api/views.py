"""The core's state as JSON."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from pwe3app.control.controller import Controller
from pwe3app.control.mismatches import switch_mismatches
from pwe3app.control.service import Deployment, Service
from pwe3app.control.trace import Trace
from pwe3app.forwarding.compiler import rules_by_hop
from pwe3app.forwarding.rules import describe_actions, describe_match
from pwe3app.model.network import Link, Switch

Json = dict[str, Any]

_DIRECTIONS = ("forward", "reverse")


def service_view(core: Controller, service: Service) -> Json:
    assert service.spec is not None
    status = core.upkeep.status(service)
    return {
        "name": service.name,
        **service.spec.model_dump(mode="json"),
        "state": status.state,
        "reason": status.reason,
        **_paths(service.active),
        "backup": service.standby and _paths(service.standby),
    }


def _paths(deployment: Deployment | None) -> Json:
    if deployment is None:
        return dict.fromkeys(_DIRECTIONS)
    route = deployment.circuit.route
    return {"forward": route.forward.to_dict(), "reverse": route.reverse.to_dict()}


def topology_view(core: Controller) -> Json:
    network, topology = core.fabric.network, core.topology
    reserved = core.fabric.capacity.reserved_mbps()

    def switch_view(switch: Switch) -> Json:
        facts = topology.facts.get(switch.dpid) if switch.dpid is not None else None
        return {
            "name": switch.name,
            "dpid": switch.dpid,
            "domain": switch.domain,
            "profile": switch.profile,
            "functions": [str(function) for function in switch.functions],
            "position": switch.position,
            "connected": switch.dpid in topology.ready,
            "drained": switch.name in topology.drains,
            "description": facts and facts.description,
            "mismatches": switch_mismatches(topology, switch),
        }

    def link_view(link: Link) -> Json:
        fault = topology.link_fault(link)
        return {
            "name": link.name,
            "ends": [str(end) for end in link.ends],
            "oneway": link.oneway,
            "state": "down" if fault else "up",
            "reason": fault,
            "drained": link.name in topology.drains,
            "capacity_mbps": link.capacity_mbps,
            "reserved_mbps": [reserved.get((link.name, end.node), 0) for end in link.ends],
        }

    return {
        "switches": [switch_view(switch) for switch in network.switches.values()],
        "hosts": [{"name": name, "protocols": h.protocols} for name, h in network.hosts.items()],
        "links": [link_view(link) for link in network.links.values()],
        "unknown_dpids": [dpid for dpid in topology.facts if dpid not in network.switch_with_dpid],
    }


def flows_view(service: Service) -> Json:
    return {"flows": list(_flows(service))}


def _flows(service: Service) -> Iterator[Json]:
    for role, deployment in zip(("active", "backup"), service.circuits, strict=True):
        lanes = deployment.circuit.lanes if deployment else ()
        for direction, lane in zip(_DIRECTIONS, lanes, strict=False):
            for hop, rules in zip(lane.hops, rules_by_hop(lane, service.cookie), strict=True):
                for rule in rules:
                    if (
                        deployment
                        and role == "backup"
                        and (hop.dpid, rule) in deployment.ingress.entries
                    ):
                        continue
                    yield {
                        "switch": hop.switch,
                        "role": role,
                        "direction": direction,
                        "table": rule.match.table,
                        "priority": rule.match.priority,
                        "cookie": f"{rule.cookie:#x}",
                        "match": describe_match(rule.match),
                        "actions": describe_actions(rule),
                    }


def history_view(service: Service) -> Json:
    return {
        "history": [
            {
                "time": datetime.fromtimestamp(time, UTC).isoformat(),
                "event": event,
                "reason": reason,
            }
            for time, event, reason in service.history
        ]
    }


def stats_view(service: Service, *, is_current: bool) -> Json:
    totals = {name: each._asdict() for name, each in zip(_DIRECTIONS, service.traffic, strict=True)}
    return {**totals, "current": is_current}


def trace_view(traces: tuple[Trace, Trace]) -> Json:
    directions = {
        name: {
            "ok": trace.stopped_at is None,
            "stopped_at": trace.stopped_at,
            "reason": trace.reason,
            "hops": [
                {"switch": each.hop.switch, "expected": each.expected, "seen": each.seen}
                for each in trace.hops
            ],
        }
        for name, trace in zip(_DIRECTIONS, traces, strict=True)
    }
    return {"ok": all(each["ok"] for each in directions.values()), **directions}
