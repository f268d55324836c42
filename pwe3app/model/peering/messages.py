"""The calls that a requester makes of a domain, and their answers.

An order with a key that is not known is refused, since that may be a constraint. In an answer, such
a key is passed over.
"""

from enum import StrEnum
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic.json_schema import SkipJsonSchema

from pwe3app.model.limits import DEFAULT_MTU, MAX_SERVICES
from pwe3app.model.parsing.values import NOT_IN_NAMES
from pwe3app.model.segment import BorderEnd, Headers, Mark, Phase, Protocol
from pwe3app.model.service import End, Frozen, Name, ServiceName

VERSION = 1
MAX_ORDERS = 1000
"""In one call."""
MAX_VISITS = 16
_LONGEST_REASON = 300


def as_plain_text(text: str) -> str:
    """Another operator's words are shown in one line, and only so many of them."""
    return NOT_IN_NAMES.sub(" ", text[:_LONGEST_REASON])


Id = Annotated[str, Field(pattern=r"^[0-9a-z-]{1,32}$")]
Number = Annotated[int, Field(ge=0, lt=2**53)]
Amount = Annotated[float, Field(ge=0, le=1e21)]
Words = Annotated[str, AfterValidator(as_plain_text)]
Kinds = Annotated[tuple[Literal["untagged", "802.1Q", "full-size"], ...], Field(max_length=3)]


class Terms(Frozen):
    """What a segment is to be. The fields that a service has too mean the same here."""

    service: ServiceName = Field(description="The requester's name for the whole")
    visit: int = Field(default=0, ge=0, lt=MAX_VISITS, description="Its earlier segments here")
    a: BorderEnd | End
    z: BorderEnd | End
    protocol: Protocol = Field(description="The client")
    objective: Literal["hops", "adaptations", "cost", "delay"] = "hops"
    protect: Literal["none", "link", "node"] = "none"
    fast_reroute: bool = False
    bandwidth_mbps: float | None = Field(default=None, gt=0, le=4_000_000)
    max_delay_ms: float | None = Field(default=None, ge=0, le=1e9)
    mtu: int = Field(default=DEFAULT_MTU, ge=68, le=65535)
    max_depth: int | None = Field(default=None, ge=1, le=1000)
    co_routed: bool = False
    confine_tunnels: bool = False
    pinned: bool = False
    revert_after_s: float | None = Field(default=None, ge=0, le=365 * 24 * 3600)
    # These count only in the requester's own domain.
    avoid: SkipJsonSchema[tuple[Name, ...]] = ()
    via: SkipJsonSchema[tuple[Name, ...]] = ()
    priority: SkipJsonSchema[int] = 0

    @property
    def ends(self) -> tuple[End, End]:
        return self.a, self.z


class Probing(Frozen):
    """Random numbers, for the ends a and z, from which both sides of a border make its probes."""

    expect: tuple[Number, Number]
    send: tuple[Number, Number]
    fire: bool = Field(default=False, description="Send them, once, and wait for those expected")


class Order(Frozen):
    """All that is wanted of one segment. It can be repeated, and come late."""

    id: Id = Field(description="Chosen by the requester, and never used again")
    phase: Phase
    terms: Terms
    probing: Probing | None = None


class Orders(Frozen):
    version: Literal[1]
    origin: Number = Field(description="Names the requester's store")
    orders: tuple[Order, ...] = Field(default=(), max_length=MAX_ORDERS)
    release: tuple[Id, ...] = Field(default=(), max_length=MAX_ORDERS)


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Figures(Answer):
    """Of one direction, from end to end of the segment."""

    hops: Number = 0
    adaptations: Number = 0
    cost: Amount = 0
    delay_ms: Amount = 0

    def weight(self, objective: str) -> float:
        return float(getattr(self, "delay_ms" if objective == "delay" else objective))


class Denial(StrEnum):
    FORBIDDEN = "forbidden"
    """Beyond the requester's grants."""
    TAKEN = "taken"
    INFEASIBLE = "infeasible"
    UNAVAILABLE = "unavailable"
    """For now."""
    GONE = "gone"
    REMOVED = "removed"
    """By the domain's operator."""


class BorderReport(Answer):
    headers: Headers = Field(default=(), description="With which frames will leave")
    mark: Mark = Field(default=0, description="With which they must arrive")
    sent: Kinds | None = Field(default=None, description="Null unless it has fired its probes")
    heard: Kinds = ()


class Report(Answer):
    id: Id
    revision: Number = Field(default=0, description="Rises whenever there is other news of it")
    denial: Denial | None = Field(default=None, description="Why it is not as it was ordered")
    blames: Literal[0, 1] | None = Field(default=None, description="The end, if it is the cause")
    phase: Phase = Phase.RESERVED
    state: Literal["pending", "up", "degraded", "down"] = "down"
    reason: Words | None = None
    is_stuck: bool = Field(default=False, description="The domain cannot mend it alone")
    doubts: Number = Field(default=0, description="Changes when its borders need a new check")
    is_catching: bool = Field(default=False, description="It is ready for the probes")
    figures: tuple[Figures, Figures] | None = None
    borders: tuple[BorderReport, BorderReport] = (BorderReport(), BorderReport())


class Reports(Answer):
    version: Literal[1]
    reports: tuple[Report, ...] = Field(max_length=MAX_ORDERS, description="One for each order")


class Held(Answer):
    id: Id
    revision: Number = Field(description="0 if it has gone")
    origin: Number = 0
    service: Words = ""


class Since(Frozen):
    after: Number = Field(default=0, description="The cursor of the last news, or 0 for all")


class News(Answer):
    version: Literal[1]
    cursor: Number = Field(description="Give this as 'after' to read on")
    is_whole: bool = Field(description="Whether it lists all the segments, or only the changes")
    segments: tuple[Held, ...] = Field(max_length=MAX_SERVICES)
    advert: Number = Field(description="Changes when the summary may have")
    hopes: Number = Field(description="Changes when what was denied may be worth another try")
    closed: tuple[Words, ...] = Field(
        max_length=10_000, description="Ports to other domains that are down or drained"
    )


class TraceOrder(Frozen):
    version: Literal[1]
    id: Id


class Traced(Answer):
    version: Literal[1]
    ok: tuple[bool, bool] = Field(description="Whether probes crossed the segment, there and back")
