"""Keeps one operator from overwriting what another has changed."""

import json
from collections.abc import Container
from hashlib import blake2b

from pwe3app.control.errors import Stale
from pwe3app.control.journal.entries import EDITS
from pwe3app.control.journal.journal import Journal
from pwe3app.control.services.service import Service
from pwe3app.model.service import ServiceSpec

ANY_VERSION = "*"

Versions = Container[str] | None
"""Those of a service that a request may change. None lets it change any, or create the service."""


def version_of(spec: ServiceSpec) -> str:
    """A digest of the settings alone, so it is the same after a repair, restart or takeover."""
    settings = json.dumps(spec.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
    return blake2b(settings.encode(), digest_size=8).hexdigest()


def check_version(service: Service, expected: Versions, journal: Journal) -> None:
    """Raises Stale. The caller holds the service's lock until it has made its change."""
    if expected is None:
        return
    if service.spec is not None and (
        ANY_VERSION in expected or version_of(service.spec) in expected
    ):
        return
    what = "does not exist" if service.spec is None else "has changed since it was read"
    raise Stale(f"service '{service.name}' {what}{_last_edit(service.name, journal)}")


def _last_edit(name: str, journal: Journal) -> str:
    for event in reversed(journal.after(0, name)):
        if event.kind in EDITS:
            old, new = event.before or {}, event.after or {}
            fields = [key for key in {**old, **new} if old.get(key) != new.get(key)]
            what = ", ".join(fields) if old and new else "it"
            return f": {event.actor or 'someone'} {event.kind} {what}"
    return ""
