"""A *segment*: one domain's part of a service that crosses several.

It is a service whose ends may be borders. The domain that asked for the whole is its *requester*.
"""

from enum import StrEnum
from typing import Annotated

from pydantic import AfterValidator, Field
from pydantic.json_schema import SkipJsonSchema

from pwe3app.model.attachment import InvalidService, is_granted, ports_at
from pwe3app.model.limits import LABELS
from pwe3app.model.network import Network
from pwe3app.model.parsing.protocols import protocol_name
from pwe3app.model.selection import VLAN_IDS, Border, Selection, VlanSet, selection_from
from pwe3app.model.service import NOT_OF_THE_CIRCUIT, SETTINGS, End, Frozen, ServiceSpec
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.wrapping import COVERED_TAG, Wrapping

OWN_SEGMENT_PREFIX = "segment/"
"""For those of the controller's own services. No service's name has a slash."""
_NAME_SHOWN = 60
_BOOKKEEPING = NOT_OF_THE_CIRCUIT | {"requester", "origin", "id", "service", "visit", "phase"}


class Phase(StrEnum):
    """A segment only ever goes on to a later one."""

    RESERVED = "reserved"
    """It holds its ends, and the marks that it will read at its borders."""
    BUILT = "built"
    """Its circuits are installed, and take only probes."""
    PASSING = "passing"
    """It is committed, and takes frames at its borders."""
    OPEN = "open"
    """It takes those of its customer's end too."""

    def has_reached(self, other: "Phase") -> bool:
        return _ORDER[self] >= _ORDER[other]


_ORDER = {phase: index for index, phase in enumerate(Phase)}


MAX_LAYERS = 16
_OUTLINES = {"port": None, "untagged": 0, "vlan": COVERED_TAG, "two tags": [COVERED_TAG] * 2}


def name_of_outline(end: Selection) -> str:
    outline = end.outline
    named = (name for name, each in _OUTLINES.items() if selection_from(each) == outline)
    return str(outline.vlans) if isinstance(outline, VlanSet) else next(named)


def _outline_named(name: str) -> Selection:
    return selection_from(_OUTLINES.get(name, name))


Protocol = Annotated[str, AfterValidator(protocol_name)]
Headers = Annotated[Wrapping, Field(max_length=MAX_LAYERS)]
Mark = Annotated[int, Field(ge=0, lt=2**20)]
Outline = Annotated[str, AfterValidator(lambda name: name_of_outline(_outline_named(name)))]
Vlans = Annotated[str, AfterValidator(lambda text: str(NumberSet.parse(text, VLAN_IDS)))]
Labels = Annotated[str, AfterValidator(lambda text: str(NumberSet.parse(text, LABELS)))]


class Lease(Frozen):
    """The numbers that one domain's file allows on a link, if not all."""

    vlans: Vlans | None = None
    labels: Labels | None = None

    def numbers(self, *, is_tag: bool) -> NumberSet | None:
        text, usual = (self.vlans, VLAN_IDS) if is_tag else (self.labels, LABELS)
        return None if text is None else NumberSet.parse(text, usual)


class BorderFlow(Frozen):
    """How the frames of one direction cross a border."""

    stack: tuple[Protocol, ...] = Field(
        min_length=1, max_length=MAX_LAYERS, description="Innermost first"
    )
    headers: Headers = Field(default=(), description="Outermost first")
    mark: Mark = Field(default=0, description="The outermost one's VLAN ID or label")


class BorderEnd(End):
    """A port on a link to another domain."""

    arriving: BorderFlow
    leaving: BorderFlow
    beyond: Outline = Field(
        description="The customer's end on that side: port, untagged, vlan, two tags, or its set"
    )
    lease: Lease = Field(default=Lease(), description="The neighbour's")
    sealed_layers: SkipJsonSchema[int] = 0

    @property
    def selection(self) -> Selection:
        arriving, leaving = self.arriving, self.leaving
        return Border(
            *(arriving.stack, leaving.stack, arriving.headers, leaving.headers),
            *(self.sealed_layers, arriving.mark, leaving.mark, _outline_named(self.beyond)),
        )


class SegmentSpec(ServiceSpec):
    """One that is only reserved is not ``enabled``."""

    a: BorderEnd | End
    z: BorderEnd | End
    protocol: str  # type: ignore[assignment]
    requester: str | None = None
    """None for this controller itself."""
    origin: int
    """Names the requester's store."""
    id: str
    service: str
    """The requester's name for the whole."""
    visit: int = 0
    """How often the whole path has been in this domain before."""
    phase: Phase = Phase.RESERVED

    def __hash__(self) -> int:
        return hash(self.id)

    @property
    def other_fields(self) -> frozenset[str]:
        return _BOOKKEEPING

    @property
    def name(self) -> str:
        if self.requester is None:
            return OWN_SEGMENT_PREFIX + self.id
        return f"{self.requester}.{self.service[:_NAME_SHOWN]}.{self.id}".replace("/", "-")

    @property
    def holder(self) -> str:
        """All versions of a service hold their ends together, so one can replace another."""
        return self.service if self.requester is None else f"{self.requester}/{self.service}"

    @property
    def account(self) -> str:
        """Likewise their bandwidth, but for each visit apart."""
        return f"{self.holder}\n{self.visit}" if self.visit else self.holder

    @property
    def is_committed(self) -> bool:
        return self.phase.has_reached(Phase.PASSING)

    def lets_in(self, end: Selection) -> bool:
        return self.phase.has_reached(Phase.PASSING if end.kind.border else Phase.OPEN)

    def as_service(self) -> ServiceSpec:
        fields = {key: getattr(self, key) for key in SETTINGS if key != "ends"}
        a, z = (End(at=x.at) if isinstance(x, BorderEnd) else x for x in self.ends)
        protocol = "ip" if self.protocol == "ip" else "ethernet"
        fields |= {"a": a, "z": z, "protocol": protocol, "enabled": True}
        return ServiceSpec.model_validate(fields)


def may_end_at(network: Network, requester: str | None, end: End) -> bool:
    """A place that does not exist is like one that was not granted."""
    if requester is None and not isinstance(end, BorderEnd):
        return True
    try:
        ports = () if end.at in network.hosts else ports_at(network, "", end.at, lambda *_: "")
    except InvalidService:
        return False
    if (
        not ports
        or str(ports[0]) != end.at
        or end.domain
        or requester not in (None, *network.peers)
    ):
        return False
    if isinstance(end, BorderEnd):
        return ports[0] in network.border_links
    return is_granted(network, str(requester), ports[0], end.selection)


def is_allowed(network: Network, spec: SegmentSpec) -> bool:
    return all(may_end_at(network, spec.requester, end) for end in spec.ends)
