"""Another operator's controller, and what it may have of this domain."""

from dataclasses import dataclass
from typing import NamedTuple

from pwe3app.model.typed.number_set import NumberSet

DEFAULT_MAX_SERVICES = 1000


class Grant(NamedTuple):
    """A host or port at which a peer may end services."""

    at: str
    vlans: NumberSet | None = None
    """The outer VLANs that it may have there, if not all frames."""


@dataclass(frozen=True, slots=True)
class Peer:
    urls: tuple[str, ...] = ()
    """Of its controller and any standbys. With none, we ask nothing of it."""
    token_file: str | None = None
    ca_file: str | None = None
    """Both as written, which is relative to the network file."""
    ends: tuple[Grant, ...] = ()
    max_bandwidth_mbps: float | None = None
    max_services: int = DEFAULT_MAX_SERVICES
