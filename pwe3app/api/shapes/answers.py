"""The shapes of answers, for /openapi.json.

Views build plain dicts, which is several times faster. The tests hold every answer against these.
"""

from typing import Any, Literal

from pydantic import AwareDatetime, ConfigDict, Field

from pwe3app.api.shapes.answer import Answer
from pwe3app.api.shapes.changes import Effects
from pwe3app.api.shapes.detours import DetourAnswer, GroupAnswer
from pwe3app.api.shapes.lans import EndState
from pwe3app.api.tokens import Role
from pwe3app.control.services.status import State
from pwe3app.forwarding.abilities.ability import Ability
from pwe3app.model.network import Profile, Wire
from pwe3app.model.service import End, ServiceSpec
from pwe3app.model.underlay import Encapsulation
from pwe3app.paths.query import Objective


class Fault(Answer):
    detail: str
    field: str | None = None
    file: str | None = None
    line: int | None = None
    service: str | None = Field(default=None, description="Which one of a batch")


class Problem(Answer):
    """RFC 9457."""

    type: str
    title: str
    status: int
    detail: str = Field(description="The cause")
    errors: list[Fault] = Field(default=[])


class Offer(Answer):
    """What to ask of a foreign domain. Its owner can expand this into real hops."""

    domain: str
    enter: str
    takes: list[str] = Field(description="The outer layers with which the packet arrives")
    leave: str
    gives: list[str] = Field(description="Those that have taken their place when it leaves")
    hops: int
    adaptations: int
    cost: float
    delay_ms: float
    clearance: dict[str, Any] = Field(description="The depth, labels and MTU on the way")


class Step(Answer):
    node: str = Field(description="A host, a switch, or a whole foreign domain")
    offer: Offer | None = None
    function: str | None
    stack: list[str] = Field(description="What leaves the node, innermost protocol first")
    underlay: str | None = Field(default=None, description="The one that its next link crosses")
    clears_tags: bool = Field(
        default=False, description="In a service: the switch takes tags off to get at the label"
    )


class Tunnel(Answer):
    opens: int = Field(description="An index into the steps")
    closes: int
    inner: str
    outer: str
    depth: int
    domains: list[str]
    spans_domains: bool


class Path(Answer):
    feasible: Literal[True]
    objective: Objective
    hops: int
    adaptations: int
    cost: float
    delay_ms: float
    proven_best: bool
    steps: list[Step]
    links: list[str] = Field(description="Each joins the step of the same index to the next")
    domains: list[str]
    tunnels: list[Tunnel]
    emulated: dict[str, Wire]
    notes: list[str] = Field(default=[], description="What summaries leave open about it")
    picture: str = Field(default="", description="An SVG document, if it was asked for")


class Paths(Answer):
    """The k best paths, or a disjoint pair."""

    feasible: Literal[True]
    paths: list[Path]
    gave_up: bool = Field(default=False, description="More may exist")


class NoPath(Answer):
    feasible: bool | None = Field(description="Null if it is not known, true if too long")
    reason: str
    gave_up: bool = False
    too_long: str | None = Field(default=None, description="The number of hops")


class Backup(Answer):
    forward: Path
    reverse: Path


class _Placement(Answer):
    forward: Path | None = None
    reverse: Path | None = None
    backup: Backup | None = None
    unprotected: list[str] = Field(
        description="With fast reroute, the links and switches that it has no detour round"
    )
    detours: list[DetourAnswer] = Field(default=[])


class Segment(Answer):
    domain: str
    state: State
    reason: str | None


class _Pair(_Placement):
    """The way between two of a LAN's switches."""

    a: str
    z: str
    bandwidth_mbps: float | None = Field(description="What it reserves, each way")
    reason: str | None
    warnings: list[str]


class LanPair(_Pair):
    state: State
    transport_id: str | None


class Service(_Placement, ServiceSpec):
    model_config = ConfigDict(extra="ignore")

    name: str
    etag: str = Field(default="", description="For If-Match, in a list that was asked for it")
    state: State
    reason: str | None = Field(description="Why it is not up")
    warnings: list[str] = Field(
        description="Rarer kinds of frame that it loses or alters: which, where, and the remedy"
    )
    transport_id: str | None = Field(description="The shared transport that it rides, if any")
    segments: list[Segment] = Field(description="If it crosses domains, its parts from a to z")
    peer: str | None = Field(description="If it is a segment of a peer's service, that peer")
    segment_of: str | None = Field(description="That peer's name for the whole service")
    end_states: list[EndState] = Field(default=[], description="A LAN's, in the order of its ends")
    pairs: list[LanPair] = Field(
        default=[], description="A LAN's paths, since it has none of its own"
    )


class Transport(_Placement):
    """Its settings are those that its riders have in common."""

    id: str
    state: State
    reason: str | None = Field(description="Why it is not up")
    services: int = Field(description="How many ride it")
    bandwidth_mbps: float = Field(description="The sum of theirs")
    a: str = Field(description="A switch")
    z: str
    protocol: str
    mtu: int
    objective: Objective
    protect: Literal["none", "link", "node"]
    fast_reroute: bool
    priority: int
    revert_after_s: float | None
    max_delay_ms: float | None = Field(description="Without the links to hosts")
    max_depth: int | None
    avoid: list[str]
    via: list[str]
    co_routed: bool
    confine_tunnels: bool
    warnings: list[str]


class Transports(Answer):
    transports: list[Transport]


class Services(Answer):
    services: list[Service]


class Created(Services, Effects):
    pass


class ServiceList(Services):
    total: int = Field(description="How many match, on all pages")
    counts: dict[State, int] = Field(description="Of all services, whether they match or not")
    transports: int = Field(0, description="How many shared ones there are, if any")


class Preview(_Placement):
    feasible: bool
    reason: str | None = Field(description="Why it would be refused, wait, or lack a backup")
    conflict: str | None = Field(description="Which service holds one of its ends")
    warnings: list[str] = Field(description="Those that the service would have")
    pairs: list[_Pair] = Field(default=[], description="For a LAN")


class TracedHop(Answer):
    switch: str
    expected: list[str] = Field(description="The headers as the frame arrives, outermost first")
    seen: list[str] | None = Field(description="Null if the probe did not get here")
    clears_tags: bool = Field(description="Whether the switch takes tags off to get at a label")


class _Verdict(Answer):
    ok: bool
    stopped_at: str | None
    reason: str | None


class TracedDirection(_Verdict):
    hops: list[TracedHop]
    frames: dict[str, bool] = Field(
        description="Whether each kind that was sent (untagged, 802.1Q, full-size) came through"
    )


class _BothWays(_Verdict):
    forward: TracedDirection | None
    reverse: TracedDirection | None


class TracedEnd(_BothWays):
    """From a LAN's end to its switch's bridge, and back."""

    end: str | End
    switch: str


class TracedPair(_BothWays):
    a: str
    z: str


class Trace(_BothWays):
    """Both directions are null for a service without a path, and for a LAN."""

    ends: list[TracedEnd] = Field(default=[])
    pairs: list[TracedPair] = Field(default=[])


class Traffic(Answer):
    packets: int
    bytes: int


class EndStats(Answer):
    end: str | End
    switch: str
    entered: Traffic = Field(alias="in")
    left: Traffic = Field(alias="out")


class Stats(Answer):
    ends: list[EndStats] = Field(default=[], description="For a LAN")
    forward: Traffic
    reverse: Traffic
    current: bool = Field(description="False if a switch could not be asked")


class Flow(Answer):
    switch: str
    role: Literal["active", "backup", "detour"]
    direction: Literal["forward", "reverse"]
    table: int
    priority: int
    cookie: str
    match: str
    actions: list[str]


class Flows(Answer):
    flows: list[Flow]
    groups: list[GroupAnswer]


class Happening(Answer):
    time: AwareDatetime
    event: str
    reason: str | None
    actor: str | None


class History(Answer):
    history: list[Happening] = Field(description="Oldest first")


class Protocol(Answer):
    wire: Wire
    emulated: bool


class Position(Answer):
    longitude: float
    latitude: float


class SwitchTests(Answer):
    """What a switch did with test frames."""

    passed: list[Ability]
    worked_round: list[Ability] = Field(description="It failed, and gets rules of another form")
    failed: list[Ability]


class Switch(Answer):
    name: str
    dpid: int | None
    dpid_hex: str | None = Field(description="For readers whose numbers have less than 64 bits")
    domain: str | None
    profile: Profile
    max_labels: int | None
    risks: list[str]
    functions: list[str]
    position: Position | None
    foreign: bool = Field(description="A border of another's domain, which never connects")
    connected: bool
    drained: bool
    ports: list[int] = Field(description="Those that the switch reports while it is connected")
    port_names: dict[str, str] = Field(description="What the switch calls them, by number")
    description: str | None = Field(description="What the switch says that it is")
    tests: SwitchTests | None = Field(description="Null if it has answered no test frame")
    ends_down: list[int] = Field(description="Ports on no link that are down, where a service ends")
    mismatches: list[str] = Field(description="Where the switch differs from the network file")


class Host(Answer):
    name: str
    protocols: list[str]
    position: Position | None


class Link(Answer):
    name: str
    ends: list[str]
    nodes: list[str]
    ports: list[int | None]
    oneway: bool
    cost: float
    delay_ms: float
    mtu: int | None
    measured_mtu: int | None = Field(description="The most that probes found to fit, if known")
    vlans: str | None = Field(description="The outermost VLAN IDs that may be used; null for all")
    labels: str | None = Field(description="The outermost labels that may be used; null for all")
    probe: bool
    protocols: list[str] | None = Field(description="The outer layers it carries; null for all")
    risks: list[str] = Field(description="Links and switches with a risk in common fail together")
    capacity_mbps: float | None
    reserved_mbps: list[float] = Field(description="Leaving each of the nodes")
    load_mbps: list[float | None] | None = Field(description="Measured, leaving each of the nodes")
    utilization: float | None = Field(description="The higher load, as a share of the capacity")
    state: Literal["up", "down"]
    reason: str | None
    drained: bool
    underlay: str | None = Field(description="Its second node, if it joins a member to one")


class Pair(Answer):
    name: str = Field(description="As in a path's links")
    nodes: list[str]
    measured_mtu: int | None = Field(description="Inside the tunnel")
    state: Literal["up", "down"]
    reason: str | None


class Underlay(Answer):
    name: str
    wire: Encapsulation
    members: dict[str, str] = Field(description="Each switch's address")
    risks: list[str]
    drained: bool
    pairs: list[Pair] = Field(description="Those that are probed")


class UnknownSwitch(Answer):
    dpid: int
    dpid_hex: str
    address: str = Field(description="Where its control channel comes from")
    description: str


class GrantToUs(Answer):
    at: str
    vlan: str | None = Field(description="Null for all the port's frames")


class Domain(Answer):
    name: str
    neighbours: list[str] = Field(description="The domains to which it has a link, if we know")
    ends: list[GrantToUs]
    reason: str | None = Field(description="Why its controller does not answer")


class Topology(Answer):
    domain: str | None = Field(description="Whose controller this is, where it has peers")
    peers: list[Domain]
    protocols: dict[str, Protocol]
    switches: list[Switch]
    hosts: list[Host]
    links: list[Link]
    underlays: list[Underlay]
    unknown_dpids: list[int] = Field(description="Connected, but not in the network file")
    unknown_switches: list[UnknownSwitch] = Field(description="The same, and what is known of them")


class Drains(Answer):
    drains: list[str]


class Drain(Effects):
    name: str
    remaining: list[str] = Field(description="The services that still use it")
    pinned: list[str] = Field(
        description="Those of them that are pinned. The rest have no way round"
    )


class Reloaded(Effects):
    """How many of each the file has, and what reading it did to the services."""

    switches: int
    hosts: int
    links: int
    services: int
    warnings: list[Fault] = Field(description="What may not have been read as it was meant")


class Access(Answer):
    role: Role


class Health(Answer):
    status: Literal["ok"]
