"""The kinds of event, and the entries that are made for them. The journal adds ids and times."""

from enum import StrEnum
from typing import Any

from pwe3app.control.circuit import Route
from pwe3app.control.event import Event
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.service import ServiceSpec

IMPORTED = "imported"
FROM_THE_FILE = "taken from the network file"
"""Both are reasons for a change."""


class Kind(StrEnum):
    """A service that enters a state has an event besides, whose kind is that state."""

    # Before and after are the settings that differ from the defaults.
    CREATED = "created"
    CHANGED = "changed"
    DELETED = "deleted"
    # Before and after are paths.
    REROUTED = "rerouted"
    MOVED = "moved"
    FAILED_OVER = "failed_over"
    NEW_BACKUP = "new_backup"
    NEW_DETOURS = "new_detours"
    # Before and after are states.
    NEW_REASON = "new_reason"
    LINK_UP = "link_up"
    LINK_DOWN = "link_down"
    SWITCH_UP = "switch_up"
    SWITCH_DOWN = "switch_down"
    # They have neither.
    DRAINED = "drained"
    UNDRAINED = "undrained"
    MAC_LIMIT_REACHED = "mac_limit_reached"
    RELOADED = "reloaded"
    TOOK_OVER = "took_over"
    STATE_RESTORED = "state_restored"
    STATE_LOST = "state_lost"


EDITS = (Kind.CREATED, Kind.CHANGED, Kind.DELETED)
OF_THE_CONTROLLER = (Kind.TOOK_OVER, Kind.STATE_RESTORED, Kind.STATE_LOST)

_WORDING: dict[str, str] = {
    Kind.CHANGED: "replaced",
    Kind.MOVED: "moved to another path",
    Kind.FAILED_OVER: "switched to its backup",
    Kind.NEW_BACKUP: "got a new backup",
    Kind.NEW_DETOURS: "got new detours",
    Kind.MAC_LIMIT_REACHED: "reached its limit",
}


def entry(kind: str, **fields: Any) -> Event:
    return Event(0, 0.0, kind, **fields)


def edit(
    service: str,
    before: ServiceSpec | None,
    after: ServiceSpec | None,
    actor: str | None,
    reason: str | None = None,
) -> Event:
    kind = Kind.CREATED if before is None else Kind.DELETED if after is None else Kind.CHANGED
    specs = (x.as_service() if isinstance(x, SegmentSpec) else x for x in (before, after))
    old, new = (spec and spec.model_dump(mode="json", exclude_defaults=True) for spec in specs)
    return entry(kind, service=service, actor=actor, reason=reason, before=old, after=new)


def move(
    kind: Kind,
    service: str,
    before: Route | None,
    after: Route | None,
    reason: str | None = None,
    actor: str | None = None,
) -> Event:
    return Event(0, 0.0, kind, service, None, None, actor, reason, _path(before), _path(after))


def _path(route: Route | None) -> dict[str, list[str]] | None:
    return route and {"path": [link.name for link in route.forward.links]}


def state_after(event: Event) -> str | None:
    """None unless the event is about a state."""
    return event.after.get("state") if event.after else None


def in_words(event: Event) -> tuple[str, str | None]:
    """What happened to a service, and why, as its history and the log say it."""
    if event.kind != Kind.DELETED and event.reason in (IMPORTED, FROM_THE_FILE):
        return str(event.reason), None
    return state_after(event) or _WORDING.get(event.kind, event.kind), event.reason
