"""A summary as JSON, written and read. docs/summaries.md describes the format."""

import json
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

from pwe3app.model import limits
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.functions import Stack
from pwe3app.model.network import Wire
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.json_syntax import looks_like_json, parse_json
from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.protocols import protocol_name
from pwe3app.model.parsing.text import decode, read_bytes
from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.summary import Clearance, Offer, Room, Summary

T = TypeVar("T")

FORMAT, VERSION = "pwe3-summary", 1
BEGINNING = f'{{\n"format": "{FORMAT}"'

_NO_SUMMARY = "this is no summary of a domain; its owner makes one with pwe3 publish"
_KEYS = (
    *("format", "version", "domain", "max_depth", "complete", "symmetric"),
    *("protocols", "borders", "clearances", "offers"),
)
_OFFER_KEYS = Offer._fields[1:]

_depth = values.integer(1, limits.MAX_SUMMARY_DEPTH)
_count = values.integer(0, 10**9)
_metric = values.number(0, limits.MAX_METRIC * 10**9)
_spare = values.integer(-(10**6), 10**6)


def summary_to_mapping(summary: Summary) -> dict[str, Any]:
    """Offers share their clearances, which they give by number."""
    clearances = dict.fromkeys(offer.clearance for offer in summary.offers)
    numbers = {clearance: number for number, clearance in enumerate(clearances)}
    offers = (offer.to_dict() | {"clearance": numbers[offer.clearance]} for offer in summary.offers)
    return {
        "format": FORMAT,
        "version": VERSION,
        "domain": summary.domain,
        "max_depth": summary.max_depth,
        "complete": summary.is_complete,
        "symmetric": summary.is_symmetric,
        "protocols": {name: {"wire": wire} for name, wire in summary.wires.items()},
        "borders": {name: {"max_labels": most} for name, most in summary.borders.items()},
        "clearances": [clearance.to_dict() for clearance in clearances],
        "offers": [{key: offer[key] for key in _OFFER_KEYS} for offer in offers],
    }


def summary_to_json(summary: Summary) -> str:
    """With one line for each offer."""
    dump = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
    parts = []
    for key, value in summary_to_mapping(summary).items():
        if isinstance(value, list):
            parts.append(f'"{key}": [' + ",".join(f"\n  {dump(item)}" for item in value) + "\n]")
        else:
            parts.append(f'"{key}": {dump(value)}')
    return "{\n" + ",\n".join(parts) + "\n}\n"


def load_summary(file: str) -> Summary:
    """Raises InvalidNetwork, which lists every error with its line."""
    return _load(file, None, partial(read_summary, file=os.path.abspath(file)), _NO_SUMMARY)


def load_asked_offers(file: str, content: bytes | None = None) -> list[Offer]:
    """The offers in what ``pwe3 path --json`` printed, or in one step or offer out of that."""
    not_json = "this is not JSON; give what pwe3 path --json printed, or one step of it"
    return _load(file, content, lambda document: list(dict.fromkeys(_asked(document))), not_json)


def _load(file: str, content: bytes | None, read: Callable[[Entry], T], not_json: str) -> T:
    with Problems(file) as problems:
        text = decode(read_bytes(file) if content is None else content)
        if not looks_like_json(text):
            raise Unreadable(not_json, 1)
        # Keeping lines takes many times as long, so that is left until there is an error to place.
        with suppress(InvalidNetwork, ValueError, RecursionError), Problems(file) as unplaced:
            return read(Entry(json.loads(text, object_pairs_hook=_unique), "", None, unplaced))
        return read(Entry(parse_json(text, problems), "", 1, problems))


def _unique(pairs: Sequence[tuple[str, object]]) -> dict[str, object]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return mapping


def read_summary(document: Entry, file: str | None = None) -> Summary:
    if document.values.get("format") != FORMAT:
        raise Unreadable(_NO_SUMMARY, document.line)
    if (version := document.get("version", _count, VERSION)) != VERSION:
        raise Unreadable(
            f"this summary has version {version}, and this pwe3app reads version {VERSION}",
            document.line_of("version"),
        )
    document.allow(_KEYS)
    _require(document, _KEYS)
    domain = document.get("domain", values.name, "")
    wires, borders = {}, {}
    for name, entry in document.named("protocols", "protocol", protocol_name):
        entry.allow(["wire"])
        wires[name] = entry.get("wire", values.one_of(Wire), Wire.MPLS).value
    for name, entry in document.named("borders", "border", values.name):
        entry.allow(["max_labels"])
        _require(entry, ["max_labels"])
        borders[name] = entry.get("max_labels", values.integer(0, limits.MAX_LABELS), 0)
    clearances = [_clearance(entry) for entry in _entries(document, "clearances", "clearance", 0)]
    number = values.integer(0, len(clearances) - 1)
    border = _remembering(_among(borders, "borders", values.name))
    stack = _stack_of(_remembering(_among(wires, "protocols", protocol_name)))
    offers = []
    for entry in _entries(document, "offers", "offer", 1):
        entry.allow(_OFFER_KEYS)
        index = entry.get("clearance", number, None)
        clearance = None if index is None else clearances[index]
        offers.append(_offer(entry, domain, clearance, border, stack))
    return Summary(
        domain,
        document.get("max_depth", _depth, 1),
        document.get("complete", values.truth, False),
        document.get("symmetric", values.truth, False),
        wires,
        borders,
        tuple(offers),
        file,
    )


def _asked(entry: Entry) -> Iterator[Offer]:
    for key in ("paths", "steps"):
        for inner in _entries(entry, key, key[:-1], 1):
            yield from _asked(inner)
    if entry.has("offer"):
        yield from _asked(entry.child("offer"))
    elif entry.has("enter"):
        _require(entry, ["domain"])
        domain, clearance = entry.get("domain", values.name, ""), entry.child("clearance")
        yield _offer(entry, domain, _clearance(clearance), values.name, _stack_of(protocol_name))


def _offer(
    entry: Entry,
    domain: str,
    clearance: Clearance | None,
    border: Callable[[object], str],
    stack: Callable[[object], Stack],
) -> Offer:
    _require(entry, _OFFER_KEYS)
    offer = Offer(
        domain,
        entry.get("enter", border, ""),
        entry.get("takes", stack, ()),
        entry.get("leave", border, ""),
        entry.get("gives", stack, ()),
        entry.get("hops", _count, 0),
        entry.get("adaptations", _count, 0),
        entry.get("cost", _metric, 0),
        entry.get("delay_ms", _metric, 0),
        clearance or Clearance(),
    )
    if clearance and max(len(offer.takes), len(offer.gives)) > clearance.depth:
        entry.report(f"it names more layers than the depth of its clearance, {clearance.depth}")
    return offer


def _clearance(entry: Entry) -> Clearance:
    entry.allow(Clearance._fields)
    _require(entry, ["depth"])
    rooms = []
    for room in map(entry.child, ("bare", "wrapped")):
        room.allow(Room._fields)
        spare = (room.get(key, _spare, Room._field_defaults[key]) for key in Room._fields[:-1])
        rooms.append(Room._make((*spare, room.get("carries_frames", values.truth, True))))
    return Clearance(entry.get("depth", _depth, limits.MAX_SUMMARY_DEPTH), *rooms)


def _entries(document: Entry, key: str, kind: str, first: int) -> Iterator[Entry]:
    items = document.items(key)
    if len(items) > limits.MAX_OFFERS:
        message = f"more {key} than the limit of {limits.MAX_OFFERS:,}"
        raise Unreadable(message, document.line_of(key))
    for number, (value, line) in enumerate(items, first):
        yield Entry(value, f"{kind} {number}", line, document.problems)


def _require(entry: Entry, keys: Collection[str]) -> None:
    for key in keys:
        if entry.values.get(key) is None:
            entry.report(f"the key '{key}' is missing")


def _among(
    known: Mapping[str, Any], section: str, parse: Callable[[object], str]
) -> Callable[[object], str]:
    def parse_known(value: object) -> str:
        if (name := parse(value)) not in known:
            raise BadValue(f"names '{name}', which is not among the summary's {section}")
        return name

    return parse_known


def _remembering(parse: Callable[[object], str]) -> Callable[[object], str]:
    """A few names make up most of a summary."""
    parse_text = lru_cache(maxsize=None)(parse)
    return lambda value: parse_text(value) if isinstance(value, str) else parse(value)


def _stack_of(protocol: Callable[[object], str]) -> Callable[[object], Stack]:
    def parse(value: object) -> Stack:
        if not isinstance(value, list) or not value:
            raise BadValue(f"must be a list of one protocol or more, not {shown(value or None)}")
        return tuple(map(protocol, value))

    return parse
