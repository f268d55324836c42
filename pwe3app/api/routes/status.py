"""The route that says whether anything is wrong."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, Field

from pwe3app.api.http.pacing import paced
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call
from pwe3app.api.shapes.events import time_text
from pwe3app.control.controller import Controller
from pwe3app.control.journal.entries import Kind
from pwe3app.control.services.status import State
from pwe3app.control.switches.mismatches import switch_mismatches
from pwe3app.model.typed.names import counted, natural

_RECENT_SECONDS = 3600
_WORST_FIRST = (State.DOWN, State.PENDING, State.DEGRADED)


class Trouble(BaseModel):
    name: str
    reason: str


class ServicesInTrouble(BaseModel):
    """Those that are in one state for one reason."""

    state: State
    reason: str | None
    names: list[str]


class Totals(BaseModel):
    switches: int = Field(description="Those that have a dpid")
    links: int
    services: dict[State, int]


class Overview(BaseModel):
    ok: bool = Field(description="Whether nothing is wrong, but with what is drained")
    totals: Totals
    controller: list[str] = Field(description="What is wrong with the cluster, store or webhook")
    switches: list[Trouble] = Field(description="Those that are not under control")
    links: list[Trouble] = Field(description="Those that are down")
    mismatches: list[Trouble] = Field(description="Where switches differ from the network file")
    peers: list[Trouble] = Field(description="Those that do not answer, or hold strays")
    services: list[ServicesInTrouble] = Field(description="The worst and the most first")
    drains: list[str]
    takeovers: list[str] = Field(description="Those of the last hour")


def get_status(call: Call) -> Reply:
    """The switches, links and services that are not well."""
    core, webhook = call.backend.core, call.backend.webhook
    topology, network = core.topology, core.topology.network
    counts, services = _services(core)
    faults = ((link.name, topology.link_fault(link)) for link in paced(topology.links))
    own = [None if core.leads else "no controller leads", *call.backend.seat.warnings()]
    own += core.saver.failure, webhook.failure if webhook else None
    since = core.scheduler.now - _RECENT_SECONDS
    recent = [x for x in core.journal.of_the_controller if x.time > since]
    own += (x.reason for x in recent if x.kind != Kind.TOOK_OVER)
    takeovers = (x for x in recent if x.kind == Kind.TOOK_OVER)
    troubles: dict[str, list[Any]] = {
        "controller": list(dict.fromkeys(filter(None, own))),
        "switches": [
            {"name": switch.name, "reason": f"switch {switch.name} is not connected"}
            for dpid, switch in network.switch_with_dpid.items()
            if dpid not in topology.ready
        ],
        "links": [{"name": name, "reason": fault} for name, fault in faults if fault],
        "mismatches": [{"name": name, "reason": text} for name, text in _mismatches(core)],
        "peers": [{"name": name, "reason": text} for name, text in _of_peers(core)],
        "services": services,
    }
    unused = (link.name for link in topology.links if topology.is_out_of_use(link))
    ailing = {x["name"] for kind in ("switches", "links", "mismatches") for x in troubles[kind]}
    ailing.difference_update(topology.drained, unused)
    totals = {"switches": len(network.switch_with_dpid), "links": network.counts["links"]}
    return Reply(
        {
            "ok": not (troubles["controller"] or troubles["peers"] or services or ailing),
            "totals": {**totals, "services": counts},
            **troubles,
            "drains": sorted(topology.drains),
            "takeovers": [f"{time_text(x.time)[:19]}Z {x.reason}" for x in takeovers],
        }
    )


def _of_peers(core: Controller) -> Iterator[tuple[str, str]]:
    for name, liaison in core.peers.foreign.items():
        if trouble := liaison.contact.trouble:
            yield name, trouble
        elif strays := liaison.strays:
            held = counted(len(strays), "segment")
            yield name, f"domain {name} holds {held} for us that our store does not know"


def _mismatches(core: Controller) -> Iterator[tuple[str, str]]:
    topology, network = core.topology, core.topology.network
    for dpid, facts in paced(list(topology.facts.items())):
        if topology.network is not network:
            return
        if switch := network.switch_with_dpid.get(dpid):
            yield from ((switch.name, text) for text in switch_mismatches(topology, switch))
        else:
            yield f"{dpid:016x}", f"it has connected from {facts.address}, and is not in the file"


def _services(core: Controller) -> tuple[Counter[State], list[dict[str, Any]]]:
    counts: Counter[State] = Counter()
    groups = defaultdict(list)
    for service in paced(core.services):
        status = core.upkeep.status(service)
        counts[status.state] += 1
        if status.state in _WORST_FIRST:
            groups[status].append(service.name)
    order = sorted(groups, key=lambda each: (_WORST_FIRST.index(each.state), -len(groups[each])))
    return counts, [
        {**status._asdict(), "names": sorted(groups[status], key=natural)}
        for status in paced(order)
    ]
