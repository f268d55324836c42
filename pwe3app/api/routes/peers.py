"""The routes about peers, for the operator, and those for the peers' controllers."""

from typing import Any

from pydantic import BaseModel, Field

from pwe3app.api.http.pacing import costly_work
from pwe3app.api.http.problems import Problem, quoted
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call
from pwe3app.control.controller import Controller
from pwe3app.model.peering.calls import Question


class Peer(BaseModel):
    name: str
    urls: list[str]
    answers: bool | None = Field(description="Null without a url, or before the first try")
    reason: str | None = Field(description="Why it does not")
    summary_age_s: float | None = Field(description="Since it was last known to be the latest")
    offers: int
    ends: list[str] = Field(description="Those that it has granted us")
    segments_there: int = Field(description="Those that it holds for us")
    segments_here: int = Field(description="Those that we hold for it")
    strays: list[str] = Field(description="Services that it carries for us, from a lost store")


class Peers(BaseModel):
    domain: str | None = Field(description="Our own")
    peers: list[Peer]


def list_peers(call: Call) -> Reply:
    """Whether each peer answers, and the segments that are held either way."""
    core = call.backend.core
    network = core.topology.network
    return Reply({"domain": network.domain, "peers": [_view(core, x) for x in network.peers]})


def release_strays(call: Call) -> Reply:
    """Have a peer remove the segments that were made from a store that we no longer have."""
    core = call.backend.core
    if call.name not in core.peers.foreign:
        raise Problem(404, f"no peer with a url is named {quoted(call.name)}")
    call.backend.run(core.peers.release_strays(call.name))
    return Reply(status=204)


def get_peering_summary(call: Call) -> Reply:
    """What this domain offers the caller: its summary, its border links and the caller's ends."""
    return _answer(call, None)


def get_peering_news(call: Call) -> Reply:
    """Which of the caller's segments have changed. The answer waits a moment for news."""
    return _answer(call, call.query)


def order_segments(call: Call) -> Reply:
    """Reserve, build, commit, probe or release segments. Any call can be repeated."""
    return _answer(call, call.body)


def trace_segment(call: Call) -> Reply:
    """Send probes through one of the caller's segments."""
    with costly_work():
        return _answer(call, call.body)


def _answer(call: Call, question: Question) -> Reply:
    core = call.backend.core
    assert call.peer is not None
    if question is None and call.peer not in core.topology.network.peers:
        raise Problem(403, "the token's domain is no peer of this one")
    answer = call.backend.run(core.answer(call.peer, question))
    return Reply(answer.model_dump_json(exclude_defaults=True).encode())


def _view(core: Controller, name: str) -> dict[str, Any]:
    liaison = core.peers.foreign.get(name)
    advert, confirmed_at = (liaison.advert, liaison.confirmed_at) if liaison else (None, None)
    trouble = liaison and (liaison.contact.silence or liaison.contact.failure)
    age = None if confirmed_at is None else max(core.scheduler.now - confirmed_at, 0)
    ends = ((x.host or x.at, x.vlan) for x in advert.ends) if advert else ()
    return {
        "name": name,
        "urls": core.topology.network.peers[name].urls,
        "answers": not trouble if liaison and liaison.polls else None,
        "reason": trouble,
        "summary_age_s": age and round(age, 1),
        "offers": len(advert.summary.offers) if advert else 0,
        "ends": [f"{at} vlan {vlans}" if vlans else at for at, vlans in ends],
        "segments_there": len(liaison.parts) + len(liaison.strays) if liaison else 0,
        "segments_here": len(core.desk.bulletin(name).segments),
        "strays": sorted({each.service for each in liaison.strays.values()}) if liaison else [],
    }
