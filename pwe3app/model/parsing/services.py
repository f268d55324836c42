"""The services of a file. Importing this module imports pydantic, which is slow."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError

from pwe3app.model.attachment import InvalidService, attach
from pwe3app.model.end_table import EndTable
from pwe3app.model.limits import MAX_LAN_ENDS
from pwe3app.model.network import LinkEnd, Network
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.links import end_text
from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.service import (
    NAME_LISTS,
    SETTINGS,
    End,
    Pseudowire,
    ServiceName,
    ServiceSpec,
    VxlanPeer,
)
from pwe3app.model.typed.units import measure_of

Model = TypeVar("Model", bound=BaseModel)

_ENDS = ("a", "z")
_SERVICE_NAME: TypeAdapter[str] = TypeAdapter(ServiceName)


def read_specs(document: Entry) -> Iterator[tuple[str, ServiceSpec, Entry]]:
    """Each well-formed service, whatever it names."""
    for name, entry in document.named("services", "service", _service_name):
        if (spec := _spec(entry)) is not None:
            yield name, spec, entry


def read_services(document: Entry, network: Network) -> dict[str, ServiceSpec]:
    services = {}
    holders: EndTable[LinkEnd, Entry] = EndTable()
    names = {values.tidy(str(name)) for name in document.child("services").values}
    for name, spec, entry in read_specs(document):
        services[name] = spec
        try:
            attachments = attach(network, spec, document.problems.suggest)
        except InvalidService as error:
            entry.report(str(error), error.field)
            continue
        for key, end, attachment in zip(spec.end_keys, spec.ends, attachments.all, strict=True):
            if overlap := next(holders.overlapping(attachment.taken), None):
                part = f" with VLAN {end.vlan}" if end.vlan else ""
                part += f" with VNI {end.vxlan.vni} from {end.vxlan.remote}" if end.vxlan else ""
                entry.report(f"'{end.at}'{part} is already used by {overlap[2].mention()}", key)
            else:
                holders.add(attachment.taken, entry)
        for other in spec.diverse_from:
            if other == name:
                entry.report("a service cannot be diverse from itself", "diverse_from")
            elif isinstance(
                lan := document.child("services").values.get(other), Mapping
            ) and lan.get("ends"):
                entry.report(f"service '{other}' is a LAN, with many paths", "diverse_from")
            elif other not in names:
                hint = document.problems.suggest(other, names)
                entry.report(f"no service of the file is named '{other}'{hint}", "diverse_from")
    return services


def _service_name(value: object) -> str:
    name = values.name(value)
    try:
        return _SERVICE_NAME.validate_python(name)
    except ValidationError:
        rule = "must have no '/', and 128 characters at most, and not be '.' or '..'"
        raise BadValue(f"{shown(name)} {rule}") from None


def _spec(entry: Entry) -> ServiceSpec | None:
    """Hands every value to the API's own model as text, which pydantic converts by field."""
    entry.allow(SETTINGS)
    fields: dict[str, object] = {}
    if entry.has("ends"):
        fields["ends"] = _lan_ends(entry)
        if not fields["ends"]:
            return None
    fields |= {key: _end(entry, key) for key in _ENDS if entry.has(key) or not fields}
    fields |= {key: entry.each(key, partial(_listed_name, key)) for key in NAME_LISTS}
    fields["description"] = entry.get("description", _prose, None)
    fields["tags"] = _tags(entry.child("tags"))
    for key in (each for each in SETTINGS if each not in (*_ENDS, "ends")):
        parse = values.in_units(measure, _text) if (measure := measure_of(key)) else _text
        if key not in fields and (text := entry.get(key, parse, None)) is not None:
            fields[key] = text
    try:
        return ServiceSpec.model_validate(fields, strict=False)
    except ValidationError as error:
        for detail in error.errors():
            if fields.get(key := str(detail["loc"][0])) is not None:
                entry.report(_explain(key, detail), key)
        return None


def _lan_ends(service: Entry) -> list[str | End] | None:
    items = service.items("ends")
    if not 2 <= len(items) <= MAX_LAN_ENDS:
        service.report(f"a LAN has 2 to {MAX_LAN_ENDS} ends, not {len(items):,}", "ends")
        return None
    ends = []
    for value, line in items:
        ends.append(_end(Entry({"end": value}, service.label, line, service.problems), "end"))
    return None if None in ends else [end for end in ends if end]


def _end(service: Entry, key: str) -> str | End | None:
    value = service.values.get(key)
    if value is None or value == "":
        service.report(f"the end '{key}' is missing", key)
        return None
    if not isinstance(value, Mapping) or (len(value) == 1 and not value.keys() & End.model_fields):
        return _place(service, key)
    entry = service.child(key)
    entry.allow(End.model_fields)
    at = _place(entry, "at")
    if at is None:
        return None
    fields: dict[str, object] = {
        "at": at,
        "vlan": entry.get("vlan", _vlans, None),
        "inner_vlan": entry.get("inner_vlan", _text, None),
        "domain": entry.get("domain", values.name, None),
    }
    for name, model in ("pseudowire", Pseudowire), ("vxlan", VxlanPeer):
        if entry.has(name):
            agreed = entry.child(name)
            agreed.allow(model.model_fields)
            given = {key: agreed.get(key, _text, None) for key in model.model_fields}
            fields[name] = _validated(model, given, agreed)
            if fields[name] is None:
                return None
    return _validated(End, fields, entry)


def _validated(model: type[Model], fields: Mapping[str, object], entry: Entry) -> Model | None:
    try:
        return model.model_validate(fields, strict=False)
    except ValidationError as error:
        for detail in error.errors():
            key = str(detail["loc"][0])
            entry.report(_explain(key, detail) if entry.has(key) else f"{key} is missing", key)
        return None


def _vlans(value: object) -> str:
    """A set may be longer than a name, and may be written as a list."""
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    return values.tidy(value) if isinstance(value, str) else _text(value)


def _place(entry: Entry, key: str) -> str | None:
    try:
        return end_text(entry.values.get(key))
    except BadValue as error:
        entry.report(f"{key} {error}", key)
        return None


def _listed_name(key: str, value: object) -> str:
    try:
        return values.name(value)
    except BadValue as error:
        raise BadValue(f"a name in {key} {error}") from None


def _tags(entry: Entry) -> dict[str, str]:
    return {str(key): entry.get(key, _prose, "") for key in entry.values}


def _prose(value: object) -> str:
    """Unlike a name or a choice, it keeps its letter case and its spaces."""
    if not isinstance(value, str | int | float):
        raise BadValue(f"must be text, not {shown(value)}")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _text(value: object) -> str:
    if isinstance(value, bool | float):
        return str(value).lower()
    if not isinstance(value, str | int):
        raise BadValue(f"must be a single value, not {shown(value)}")
    return values.word(value)


def _explain(key: str, detail: Mapping[str, Any]) -> str:
    rule = detail["msg"].partition(" should ")[2].partition(", unable")[0] or detail["msg"]
    return f"{key} must {rule.removeprefix('must ')}, not {shown(detail['input'])}"
