"""The services of a file. Importing this module imports pydantic, which is slow."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pwe3app.model.attachment import Attachment, InvalidService, attach
from pwe3app.model.network import Network
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.links import end_text
from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.service import End, ServiceName, ServiceSpec

_ENDS = ("a", "z")
_SERVICE_NAME: TypeAdapter[str] = TypeAdapter(ServiceName)


def read_specs(document: Entry) -> Iterator[tuple[str, ServiceSpec, Entry]]:
    """Each well-formed service, whatever it names."""
    for name, entry in document.named("services", "service", _service_name):
        if (spec := _spec(entry)) is not None:
            yield name, spec, entry


def read_services(document: Entry, network: Network) -> dict[str, ServiceSpec]:
    services = {}
    holders = _Holders()
    for name, spec, entry in read_specs(document):
        services[name] = spec
        try:
            attachments = attach(network, spec, document.problems.suggest)
        except InvalidService as error:
            entry.report(str(error), error.field)
            continue
        for key, end, attachment in zip(
            _ENDS, spec.ends, (attachments.a, attachments.z), strict=True
        ):
            if holder := holders.claim(attachment, entry):
                vlan = f" with VLAN {end.vlan}" if end.vlan else ""
                entry.report(f"'{end.at}'{vlan} is already used by {holder.mention()}", key)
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
    entry.allow(ServiceSpec.model_fields)
    fields: dict[str, object] = {key: _end(entry, key) for key in _ENDS}
    fields["avoid"] = entry.each("avoid", _avoided)
    fields["description"] = entry.get("description", _prose, None)
    fields["tags"] = _tags(entry.child("tags"))
    for key in ServiceSpec.model_fields:
        if key not in fields and (text := entry.get(key, _text, None)) is not None:
            fields[key] = text
    try:
        return ServiceSpec.model_validate(fields, strict=False)
    except ValidationError as error:
        for detail in error.errors():
            if fields[key := str(detail["loc"][0])] is not None:
                entry.report(_explain(key, detail), key)
        return None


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
    try:
        return End.model_validate({"at": at, "vlan": entry.get("vlan", _text, None)}, strict=False)
    except ValidationError as error:
        for detail in error.errors():
            entry.report(_explain(str(detail["loc"][0]), detail), detail["loc"][0])
        return None


def _place(entry: Entry, key: str) -> str | None:
    try:
        return end_text(entry.values.get(key))
    except BadValue as error:
        entry.report(f"{key} {error}", key)
        return None


def _avoided(value: object) -> str:
    try:
        return values.name(value)
    except BadValue as error:
        raise BadValue(f"a name in avoid {error}") from None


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


class _Holders:
    """Who holds each port and VLAN, indexed so that thousands of services check quickly."""

    def __init__(self) -> None:
        self._by_place: dict[object, dict[int | None, Entry]] = {}

    def claim(self, attachment: Attachment, service: Entry) -> Entry | None:
        """Take the attachment, unless another service has part of it: then return that one."""
        places = [attachment.node if port.port is None else port for port in attachment.ports]
        by_vlan = [self._by_place.setdefault(place, {}) for place in places]
        for held in by_vlan:
            if attachment.vlan is None:
                holder = next(iter(held.values()), None)
            else:
                holder = held.get(None) or held.get(attachment.vlan)
            if holder is not None:
                return holder
        for held in by_vlan:
            held[attachment.vlan] = service
        return None
