"""What outlives the controller, and the narrow interface to wherever that is kept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from pwe3app.control.circuit import Circuit
from pwe3app.control.event import Event
from pwe3app.control.stitch import Stitch
from pwe3app.forwarding.abilities.ability import Findings
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec


@dataclass(frozen=True, slots=True)
class Record:
    spec: ServiceSpec
    active: Circuit | None = None
    backup: Circuit | None = None
    retiring: tuple[Circuit, ...] = ()
    """Circuits that may still carry frames until the ingress of the active one is confirmed."""
    passed: bool = False
    """Whether the paths in use have passed their checks, so that a restart need not repeat them."""
    detours_passed: bool = True
    stitches: tuple[Stitch, ...] = ()


@dataclass(frozen=True)
class Stored:
    """Loaded, it is everything. Saved, None deletes a service or leaves a part alone."""

    services: Mapping[str, Record | None] = field(default_factory=dict)
    """With the shared transports and the segments."""
    drains: frozenset[str] | None = None
    declared: Mapping[str, ServiceSpec] | None = None
    """The services of the network file as it was last applied."""
    events: Sequence[Event] = ()
    """The journal, oldest first. Saved, they are added to it; one that it has is not doubled."""
    events_from: int | None = None
    """Saved, the events with lower ids are no longer needed. A store may keep some for a while."""
    notified: int | None = None
    """The id of the last event that the webhook's receiver has taken."""

    origin: int | None = None
    """A random number, by which peers' segments are known to have been made from this store."""

    # Only a store that controllers share keeps these, for the standbys.
    network: Network | None = None
    """As it was last applied."""
    found: Mapping[int, Findings] = field(default_factory=dict)
    """What the switches were found to do, by dpid. To find a lack anew takes a second."""

    @property
    def service_count(self) -> int:
        return sum("/" not in name for name in self.services)


class Store(Protocol):
    """Both methods raise StoreError."""

    def load(self, network: Network) -> Stored:
        """The network gives the stored paths their links."""

    def save(self, changes: Stored) -> None:
        """Return once the changes would survive a crash. Make all of them or none."""
