"""An entry of the log as bytes: compressed lines of a table, a key and a JSON value.

A row takes the place of an earlier one with its table and key. An empty value deletes it.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from hashlib import blake2b
from itertools import chain

from pwe3app.control.event import Event
from pwe3app.control.store import Stored
from pwe3app.forwarding.abilities.ability import Ability, Findings
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.network import Network
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.storage.records import (
    RecordReader,
    event_from_json,
    event_to_json,
    from_json,
    record_to_json,
)

Rows = dict[tuple[str, str], str]

_SERVICES, _EVENTS, _APPLIED, _WHOLE = "services", "events", "applied", "whole"
_FOUND = "found"
_NETWORK = (_WHOLE, "network")


@lru_cache(maxsize=2)
def digest_of(network: Network) -> str:
    """The same for files that differ only in their layout and comments."""
    return blake2b(_network_to_json(network).encode(), digest_size=6).hexdigest()


def pack(rows: Rows) -> bytes:
    lines = (f"{table}\t{key}\t{value}\n" for (table, key), value in rows.items())
    return zlib.compress("".join(lines).encode(), level=1)


def merged(entries: Iterable[bytes], *, is_whole: bool) -> Rows:
    """What these entries come to. From the start, a deletion leaves nothing to remember."""
    rows: Rows = {}
    for entry in entries:
        for line in zlib.decompress(entry).decode().split("\n")[:-1]:
            table, key, value = line.split("\t", 2)
            if value or not is_whole:
                rows[table, key] = value
            else:
                rows.pop((table, key), None)
    first = int(rows.get((_WHOLE, "events_from"), 0))
    return {at: value for at, value in rows.items() if at[0] != _EVENTS or int(at[1]) >= first}


def rows_of(changes: Stored) -> Rows:
    rows = {
        (_SERVICES, json.dumps(name)): "" if record is None else record_to_json(record)
        for name, record in changes.services.items()
    }
    rows |= {(_EVENTS, str(event.id)): event_to_json(event) for event in changes.events}
    rows |= {(_WHOLE, key): json.dumps(value) for key, value in _wholes(changes)}
    for dpid, findings in changes.found.items():
        names = [sorted(ability.name for ability in part) for part in findings]
        rows[_FOUND, str(dpid)] = json.dumps(names)
    if changes.network is not None:
        rows[_NETWORK] = _network_to_json(changes.network)
        rows[_APPLIED, digest_of(changes.network)] = "true"
    return rows


def needs_latest_format(stored: Stored) -> bool:
    specs = chain(
        (record.spec for record in stored.services.values() if record),
        (stored.declared or {}).values(),
        stored.network.services.values() if stored.network else (),
    )
    return bool(stored.network and (stored.network.domain or stored.network.underlays)) or any(
        spec.transport == "shared"
        or spec.is_lan
        or type(spec) is not ServiceSpec
        or any(end.domain or end.vxlan for end in spec.ends)
        for spec in specs
    )


def network_in(rows: Rows) -> Network | None:
    return load_network(json.loads(rows[_NETWORK])) if _NETWORK in rows else None


def applied_in(rows: Rows) -> set[str]:
    """The digests of the networks that were ever saved."""
    return {key for table, key in rows if table == _APPLIED}


def stored_in(rows: Rows, reader: RecordReader) -> Stored:
    """All but the network, which the reader needs first."""

    def table(name: str) -> Iterator[tuple[str, str]]:
        return ((key, value) for (each, key), value in rows.items() if each == name)

    wholes = {key: json.loads(value) for key, value in table(_WHOLE) if key != _NETWORK[1]}
    drains, declared = wholes.get("drains"), wholes.get("declared")
    return Stored(
        {
            json.loads(name): reader.read(from_json(v)) if v else None
            for name, v in table(_SERVICES)
        },
        None if drains is None else frozenset(drains),
        declared and {name: ServiceSpec.model_validate(spec) for name, spec in declared.items()},
        sorted((event_from_json(text) for _, text in table(_EVENTS)), key=lambda event: event.id),
        notified=wholes.get("notified"),
        origin=wholes.get("origin"),
        found={int(dpid): _findings(text) for dpid, text in table(_FOUND)},
    )


def edits_lost(ours: list[bytes], theirs: list[bytes]) -> list[Event]:
    """The events with an actor that only our entries have, and that are not simply too old."""
    known, stored = (merged(each, is_whole=True) for each in (ours, theirs))
    first = int(stored.get((_WHOLE, "events_from"), 0))
    missing = (at for at in known.keys() - stored.keys() if at[0] == _EVENTS)
    events = (event_from_json(known[at]) for at in missing)
    return [event for event in events if event.actor and event.id >= first]


def _findings(text: str) -> Findings:
    """Another release may test for other things."""
    parts = json.loads(text)
    return Findings(*(frozenset(each for each in Ability if each.name in part) for part in parts))


def _wholes(changes: Stored) -> Iterator[tuple[str, object]]:
    """The parts that are saved whole or not at all."""
    if changes.drains is not None:
        yield "drains", sorted(changes.drains)
    if changes.declared is not None:
        specs = changes.declared.items()
        yield (
            "declared",
            {n: each.model_dump(mode="json", exclude_defaults=True) for n, each in specs},
        )
    if changes.events_from is not None:
        yield "events_from", changes.events_from
    if changes.notified is not None:
        yield "notified", changes.notified
    if changes.origin is not None:
        yield "origin", changes.origin


def _network_to_json(network: Network) -> str:
    return json.dumps(network_to_mapping(network, whole=True), separators=(",", ":"))
