"""Keeps one operator from overwriting what another has changed."""

import json
from collections.abc import Collection
from hashlib import blake2b
from typing import NamedTuple

from pwe3app.control.errors import Stale
from pwe3app.control.journal.entries import EDITS
from pwe3app.control.journal.journal import Journal
from pwe3app.control.services.service import Service
from pwe3app.model.service import ServiceSpec

ANY_VERSION = "*"


class Versions(NamedTuple):
    """Those of a service that a request may change. With ``among``, it may not create one."""

    among: Collection[str] | None = None
    but: Collection[str] = ()


UNCONDITIONAL = Versions()


def version_of(spec: ServiceSpec) -> str:
    """A digest of the settings alone, so it is the same after a repair, restart or takeover."""
    settings = json.dumps(spec.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
    return blake2b(settings.encode(), digest_size=8).hexdigest()


def check_version(service: Service, expected: Versions, journal: Journal) -> None:
    """Raises Stale. The caller holds the service's lock until it has made its change."""
    if expected == UNCONDITIONAL:
        return
    name, (among, but) = service.name, expected
    present = {ANY_VERSION, version_of(service.spec)} if service.spec else set()
    if among is not None and present.isdisjoint(among):
        what = "has changed since it was read" if present else "does not exist"
        raise Stale(f"service '{name}' {what}{_last_edit(name, journal)}")
    if present and ANY_VERSION in but:
        raise Stale(f"there already is a service named '{name}'")
    if not present.isdisjoint(but):
        raise Stale(f"service '{name}' has a version that the request rules out")


def _last_edit(name: str, journal: Journal) -> str:
    for event in reversed(journal.after(0, name)):
        if event.kind in EDITS:
            old, new = event.before or {}, event.after or {}
            fields = [key for key in {**old, **new} if old.get(key) != new.get(key)]
            what = ", ".join(fields) if old and new else "it"
            return f": {event.actor or 'someone'} {event.kind} {what}"
    return ""
