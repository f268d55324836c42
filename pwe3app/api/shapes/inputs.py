"""What requests may say. These models validate them, and describe them in /openapi.json."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    SkipValidation,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from pwe3app.api.limits import MAX_BATCH
from pwe3app.control.services.status import State
from pwe3app.model.limits import MAX_LAN_ENDS
from pwe3app.model.parsing.values import NOT_IN_NAMES, tidy
from pwe3app.model.service import (
    NAME_LISTS,
    NO_END,
    SETTINGS,
    End,
    Name,
    ServiceName,
    ServiceSpec,
    describe_ends,
)
from pwe3app.model.typed.units import BadAmount, measure_of
from pwe3app.paths.engine import MAX_PATHS, Engine
from pwe3app.paths.query import Disjoint, Objective


def _as_files_spell_it(name: str) -> str:
    """Names that look alike are one name, and any of them survives an export and an import."""
    name = tidy(name)
    if NOT_IN_NAMES.search(name):
        raise PydanticCustomError("name", "must have no control character")
    return _SERVICE_NAME.validate_python(name)


def _as_an_end(end: object) -> str | End:
    """Left to itself, pydantic would also complain that the end is not the other form."""
    if isinstance(end, dict):
        return End.model_validate(end)
    if isinstance(end, str):
        return End(at=end).at
    raise PydanticCustomError("end_type", "must be a host, switch:port, or an object with 'at'")


_ENDS: TypeAdapter[list[Any]] = TypeAdapter(list[Annotated[Any, AfterValidator(_as_an_end)]])
_SERVICE_NAME: TypeAdapter[str] = TypeAdapter(ServiceName)
_FIELDS = ServiceSpec.model_json_schema()["properties"]
_KEYS = dict(zip(ServiceSpec.model_fields, SETTINGS, strict=True))
_NewName = Annotated[ServiceName, AfterValidator(_as_files_spell_it)]
_Ignored = Annotated[Any, Field(description="Ignored, so that an answer can be sent back")]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


_AMOUNTS = [field for field in ServiceSpec.model_fields if measure_of(field)]


def _describe_units(schema: dict[str, Any]) -> None:
    if "ends" in schema["properties"]:
        describe_ends(schema)
    for field in schema["properties"].keys() & _AMOUNTS:
        amount, measure = schema["properties"][field], measure_of(field)
        assert measure is not None
        number = amount.get("anyOf", [amount])[0]
        number["type"] = [number["type"], "string"]
        as_text = f"As text it may have a unit: {measure.examples}"
        amount["description"] = ". ".join(filter(None, [amount.get("description"), as_text]))


class _TakesUnits(BaseModel):
    """A speed or a time may be text, such as "10G". Answers always have the plain number."""

    model_config = ConfigDict(json_schema_extra=_describe_units)

    @field_validator(*_AMOUNTS, mode="before", check_fields=False)
    @classmethod
    def _in_own_unit(cls, amount: object, info: ValidationInfo) -> object:
        measure = measure_of(str(info.field_name))
        if measure is None or not isinstance(amount, str):
            return amount
        with suppress(ValueError):
            return float(amount)
        try:
            return measure.read(amount)
        except BadAmount as error:
            raise PydanticCustomError("amount", "{rule}", {"rule": str(error)}) from None


class Named(Input):
    name: Annotated[Name, AfterValidator(tidy)]


class NewName(Named):
    name: _NewName


class ServiceRequest(ServiceSpec, _TakesUnits):
    """A two-way pseudowire between the ends a and z, or a LAN among a list of ends."""

    model_config = ConfigDict(defer_build=False, json_schema_extra=_describe_units)

    name: _NewName | None = None
    etag: _Ignored = None
    state: _Ignored = None
    reason: _Ignored = None
    warnings: _Ignored = None
    forward: _Ignored = None
    reverse: _Ignored = None
    backup: _Ignored = None
    unprotected: _Ignored = None
    detours: _Ignored = None
    transport_id: _Ignored = None
    segments: _Ignored = None
    peer: _Ignored = None
    segment_of: _Ignored = None
    end_states: _Ignored = None
    pairs: _Ignored = None

    @model_validator(mode="before")
    @classmethod
    def _without_first_ends(cls, given: object) -> object:
        """A LAN's answer repeats two of its ends as a and z, and its list may have been edited."""
        if not (isinstance(given, dict) and isinstance(ends := given.get("ends"), list)):
            return given
        states = given.get("end_states")
        former = (
            [x.get("end") for x in states[:2] if isinstance(x, dict)]
            if isinstance(states, list)
            else []
        )
        if [given.get("a"), given.get("z")] not in (ends[:2], former):
            return given
        return {key: value for key, value in given.items() if key not in ("a", "z")}

    @field_validator("lan_ends", mode="wrap")
    @classmethod
    def _each_as_the_form_it_has(cls, ends: object, as_a_list: Any) -> object:
        if not isinstance(ends, list):
            return as_a_list(ends)
        if not 2 <= len(ends) <= MAX_LAN_ENDS:
            raise PydanticCustomError(
                "ends", f"must have 2 to {MAX_LAN_ENDS} ends, not {len(ends):,}"
            )
        return as_a_list(_ENDS.validate_python(ends))

    @field_validator("a", "z", mode="wrap")
    @classmethod
    def _as_the_form_it_has(cls, end: object, as_either: Any, info: ValidationInfo) -> object:
        return as_either(end if end is NO_END or info.data.get("lan_ends") else _as_an_end(end))

    @field_validator(*NAME_LISTS, mode="before")
    @classmethod
    def _count_first(cls, names: object, info: ValidationInfo) -> object:
        """pydantic would make an error for each bad name, without a pause, and only then count."""
        most = _FIELDS[str(info.field_name)]["maxItems"]
        if isinstance(names, list) and len(names) > most:
            raise PydanticCustomError("too_many", f"must have at most {most:,} names")
        return names

    def spec(self) -> ServiceSpec:
        fields = self.model_fields_set & ServiceSpec.model_fields.keys()
        return ServiceSpec(**{_KEYS[field]: getattr(self, field) for field in fields})


class NamedServiceRequest(ServiceRequest):
    """One service of a batch."""

    name: _NewName
    if_match: str | None = Field(
        default=None, description="With replace: the etag that the service must still have"
    )


class Batch(Input):
    # Its handler validates the services one by one, and gives way between them.
    services: list[SkipValidation[NamedServiceRequest]] = Field(
        description=f"More than {MAX_BATCH:,} are refused with 413"
    )


class Drawing(Input):
    picture: bool = Field(default=False, description="Add each path's stack picture, as SVG")


class ServiceDrawing(Drawing):
    pair: int | None = Field(default=None, ge=0, description="Of a LAN, draw only this pair")


class Detail(Input):
    brief: bool = Field(default=False, description="Leave the paths out of the answer")


class Rehearsable(Input):
    dry_run: bool = Field(default=False, description="Say what would happen, and change nothing")


class BatchOptions(Detail, Rehearsable):
    replace: bool = Field(default=False, description="Replace services that exist, as PUT does")


class Filter(Input):
    """A service must pass every part that is given."""

    name: list[Name] = Field(default=[], description="With any of these very names")
    state: list[State] = Field(default=[], description="In any of these states")
    q: str = Field(default="", description="With this in the name, in any letter case")
    using: Name | None = Field(
        default=None, description="Over this switch, link or risk; backups too"
    )
    transport_id: Name | None = Field(default=None, description="Riding this shared transport")
    peer: Name | None = Field(
        default=None, description="A segment of this peer's, or a service that crosses its domain"
    )
    end: Name | None = Field(default=None, description="With an end at this host, switch or port")
    vlan: int | None = Field(
        default=None, ge=1, le=4094, description="With an end that takes this VLAN"
    )
    tag: list[Name] = Field(default=[], description="With these tags, each as KEY or KEY=VALUE")
    search: str = Field(
        default="", description="With each of these words in its name, ends, description or tags"
    )

    @property
    def narrows(self) -> bool:
        """A script's empty variable must not pass for a filter."""
        values = (getattr(self, field) for field in Filter.model_fields)
        return any(tidy(value) if isinstance(value, str) else value for value in values)


class BulkOptions(Filter, Rehearsable):
    all: bool = Field(default=False, description="Needed if there is no filter")
    expect: int | None = Field(default=None, ge=0, description="Refuse unless so many match")


class ServiceFilter(Detail, Filter):
    as_typed: bool = Field(
        default=False, description="The last word of the search may be the start of a VLAN's ID"
    )
    etags: bool = Field(default=False, description="Add each service's ETag, as 'etag'")
    order: Literal["name", "natural"] = Field(
        default="name", description="By the characters of the name, or with CKT-2 before CKT-10"
    )
    offset: int = Field(default=0, ge=0, description="How many to skip")
    limit: int | None = Field(default=None, ge=0, description="How many to list; by default, all")


class PathQuery(Drawing, _TakesUnits):
    src: Name = Field(description="A host or switch")
    dst: Name = Field(description="A host or switch")
    objective: Objective = "hops"
    protocol: Name | None = Field(default=None, description="The client protocol at both ends")
    max_depth: int | None = Field(
        default=None, ge=1, le=10**9, description="The highest stack, the client included"
    )
    installable: bool = Field(default=False, description="Honour label limits, profiles and MTU")
    mtu: int | None = Field(
        default=None, ge=1, le=10**9, description="The client's payload; 1500 if installable"
    )
    avoid: list[str] = Field(default=[], description="Switches, links, domains or risks")
    via: list[str] = Field(default=[], description="Switches or links to cross, in this order")
    diverse_from: list[str] = Field(
        default=[], description="Services with whose present paths to share no link or risk"
    )
    max_delay_ms: float | None = Field(default=None, ge=0, description="One way")
    bandwidth_mbps: float | None = Field(default=None, gt=0, description="For each link crossing")
    co_routed: bool = Field(default=False, description="The way back mirrors the way there")
    confine_tunnels: bool = Field(default=False, description="No tunnel leaves its domain")
    k: int | None = Field(default=None, ge=1, le=MAX_PATHS, description="The k best paths")
    disjoint: Disjoint | None = Field(default=None, description="The best disjoint pair")
    engine: Engine = "fast"
