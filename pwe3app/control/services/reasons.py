"""Why a service should be planned again, and why that came to nothing.

Upkeep decides by these values. They are put into words only for a status or an event.
"""

from collections import defaultdict
from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Cause(Enum):
    """Each value has the words for it, with a place for the detail."""

    NO_PATH = "it has no path"
    SWITCHED_OFF = "it is switched off"
    FAULT = "{fault}"
    LOSS = "{loss}"
    MISFIT = "{misfit}"
    DRAINED = "{what} is drained"
    FLAPPING = "link {what} flaps"
    OUTDATED = "the service or the network has changed since its path was chosen"
    ASTRAY = "it is on rules that the last controller had no time to store"
    SHARED = "it shares {what}"
    NO_BACKUP = "it has no {what}-disjoint backup"
    BAD_BACKUP = "its backup is unusable: {what}"
    NO_DETOUR = "it has no detour round {what}"
    RISKY_DETOUR = "its {what}"
    OUTDATED_DETOURS = "the network has changed since its detours were chosen"
    OVERFULL = "it has no room for its riders' {what} Mbit/s"
    STRANDED = "its transport cannot carry it"
    PARTNERED = "it has a diverse partner, and so cannot share a transport"
    COULD_SHARE = "it can share a transport"
    MORE_SWITCHES = "more switches are here"
    WELL_AGAIN = "its best path is well again"


class Reason(NamedTuple):
    cause: Cause
    detail: str = ""
    """What it concerns, as the switches, the links or the probes have named that."""

    def __str__(self) -> str:
        return self.cause.value.format_map(defaultdict(lambda: self.detail))


class Hindrance(Enum):
    WAITING = auto()
    """Something that its path needs is down, drained or not connected."""
    REFUSED = auto()
    """There would be no path even with everything up, or a switch or a search failed."""
    LOSSY = auto()
    """Its path loses frames, and is the best that there is."""
    PARTLY = auto()
    """It has its path, and goes without a backup or some detours."""


class Setback(NamedTuple):
    hindrance: Hindrance
    detail: str


class Change(IntEnum):
    """What a service that cannot be better off may be waiting for."""

    NETWORK = auto()
    BANDWIDTH = auto()
    NUMBERS = auto()
    ENDS = auto()
    PEERS = auto()
    ONE_MORE_SWITCH = auto()
    ALL_SWITCHES = auto()
