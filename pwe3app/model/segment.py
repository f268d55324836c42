"""A *segment*: one domain's part of a service that crosses several.

It is a service whose ends may be borders. The domain that asked for the whole is its *requester*.
"""

from enum import StrEnum

from pwe3app.model.functions import Stack
from pwe3app.model.selection import Border, Selection, selection_from
from pwe3app.model.service import NOT_OF_THE_CIRCUIT, End, Frozen, ServiceSpec
from pwe3app.model.wrapping import Wrapping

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


class Flow(Frozen):
    """How the frames of one direction cross a border."""

    stack: Stack
    headers: Wrapping = ()
    mark: int = 0


class BorderEnd(End):
    arriving: Flow
    leaving: Flow
    beyond: object = None
    """The kind of the customer's end on that side, as ``Selection.outline`` gives it."""
    sealed_layers: int = 0

    def __hash__(self) -> int:
        return hash((self.at, self.arriving, self.leaving))

    @property
    def selection(self) -> Selection:
        arriving, leaving = self.arriving, self.leaving
        return Border(
            *(arriving.stack, leaving.stack, arriving.headers, leaving.headers),
            *(self.sealed_layers, arriving.mark, leaving.mark, selection_from(self.beyond)),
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

    def as_service(self) -> ServiceSpec:
        """Its settings as an operator could have written them."""
        fields = {key: getattr(self, key) for key in ServiceSpec.model_fields}
        a, z = (End(at=x.at) if isinstance(x, BorderEnd) else x for x in self.ends)
        protocol = "ip" if self.protocol == "ip" else "ethernet"
        fields |= {"a": a, "z": z, "protocol": protocol, "enabled": True}
        return ServiceSpec.model_validate(fields)
