"""A service as its user asks for it. One model validates the file, the API and the store."""

import re
from collections.abc import Mapping, Sequence
from operator import not_
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    field_validator,
)
from pydantic_core import PydanticCustomError, PydanticKnownError

from pwe3app.model.limits import DEFAULT_MTU, MAX_LAN_ENDS, MAX_WAYPOINTS
from pwe3app.model.selection import (
    NO_VLAN,
    VLAN_IDS,
    HandOff,
    Selection,
    TwoTags,
    Vxlan,
    selection_from,
)
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.underlay import KEYS, address_in

SERVICE_NAME_PATTERN = r"^[^\x00-\x20\x7f/]([^\x00-\x1f\x7f/]*[^\x00-\x20\x7f/])?$"

NOT_OF_THE_CIRCUIT = frozenset({"description", "tags", "pinned", "priority", "revert_after_s"})
"""The fields of a service that bear on neither its paths nor its rules.

They are in no circuit's basis and no search, and a request that changes only these moves nothing.
"""

_NOT_OF_A_RIDERS_CIRCUIT = frozenset({"description", "tags"})
"""The others decide which transport it rides."""

UNTAGGED = "untagged"
NAME_LISTS = ("avoid", "via", "diverse_from")
OF_A_LAN = ("mac_limit", "mac_age_s", "flood_mbps")
MAX_PARTNERS = 100
MAX_MBPS = 4_000_000
_A_YEAR = 365 * 24 * 3600
MAX_TAGS = 64
MAX_TEXT_LENGTH = 2000


class _NoEnd(str):
    """What a LAN has for ``a`` and ``z``. No request can give it."""


NO_END = _NoEnd()

_ONE_NUMBER = re.compile(r"\s*[-+]?[0-9_]{1,30}(\.[0-9]*)?\s*")
_NOT_IN_TEXT = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]")


def _fit_for_a_url(name: str) -> str:
    if name in (".", ".."):
        raise PydanticCustomError("name", "must not be '.' or '..', which no URL can hold")
    return name


def _as_text(text: str) -> str:
    """One spelling, which survives a file, a spreadsheet and a terminal."""
    text = text.replace("\r\n", "\n").strip()
    if _NOT_IN_TEXT.search(text):
        raise PydanticCustomError("text", "must have no control character but tabs and line ends")
    return text


def _as_tag_name(name: str) -> str:
    if not name or name != _as_text(name) or "\n" in name or "\t" in name:
        raise PydanticCustomError("text", "must be named in one line, with no space at either end")
    return name


def _as_vlans(value: object) -> int | str | None:
    """One spelling for each meaning: a set is sorted and merged, and a set of one is its ID."""
    if isinstance(value, list) and all(type(each) in (int, str) for each in value):
        value = ",".join(map(str, value))
    if not isinstance(value, str) or _ONE_NUMBER.fullmatch(value):
        return _VLAN_ID.validate_python(value, strict=not isinstance(value, str))
    if value.strip().lower() == UNTAGGED:
        return UNTAGGED
    if not re.search("[0-9]", value):
        raise PydanticCustomError("vlan", "must be an ID, 'untagged', or a set like '100-199,300'")
    try:
        vlans = NumberSet.parse(value, VLAN_IDS)
    except ValueError as error:
        raise PydanticCustomError("vlan", "{rule}", {"rule": str(error)}) from None
    return str(vlans) if len(vlans) > 1 else next(iter(vlans))


def _if_whole(seconds: object) -> object:
    """A time that was given with a unit comes as a fraction."""
    return int(seconds) if isinstance(seconds, float) and seconds.is_integer() else seconds


def _as_mac_address(text: str) -> str:
    """With colons, hyphens or dots, as the makers of routers variously print it."""
    digits = re.sub("[:.-]", "", text.strip().lower())
    if not re.fullmatch("[0-9a-f]{12}", digits) or not int(digits, 16):
        raise PydanticCustomError("mac", "must be a MAC address, as in '02:00:00:00:00:99'")
    return bytes.fromhex(digits).hex(":")


def _as_address(text: str) -> str:
    try:
        return str(address_in(text))
    except ValueError as error:
        raise PydanticCustomError("address", "{rule}", {"rule": str(error)}) from None


VlanId = Annotated[int, Field(ge=VLAN_IDS[0], le=VLAN_IDS[-1], strict=True)]
_VLAN_ID: TypeAdapter[int | None] = TypeAdapter(VlanId | None)
Vlans = Annotated[
    int | str | None,
    PlainValidator(_as_vlans, json_schema_input_type=VlanId | str | list[VlanId | str] | None),
]
Label = Annotated[int, Field(ge=16, le=2**20 - 1, strict=True)]
ServiceName = Annotated[
    str,
    Field(min_length=1, max_length=128, pattern=SERVICE_NAME_PATTERN),
    AfterValidator(_fit_for_a_url),
]
Name = Annotated[str, Field(min_length=1, max_length=256)]
Text = Annotated[str, Field(max_length=MAX_TEXT_LENGTH), AfterValidator(_as_text)]
TagName = Annotated[str, Field(max_length=128), AfterValidator(_as_tag_name)]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def _is_none(value: object) -> bool:
    return value is None


class Pseudowire(Frozen):
    """A hand-off: another operator's router closes the pseudowire."""

    label_in: Label = Field(description="The label that the router sends to us")
    label_out: Label = Field(description="The label that we send to the router")
    next_hop: Annotated[str, Field(max_length=32), AfterValidator(_as_mac_address)] = Field(
        description="The router's MAC address"
    )


class VxlanPeer(Frozen):
    """Somebody else's VXLAN device, such as a Linux machine or a cloud's gateway."""

    remote: Annotated[str, Field(max_length=64), AfterValidator(_as_address)] = Field(
        description="Its IPv4 or IPv6 address"
    )
    vni: int = Field(ge=KEYS[0], le=KEYS[-1], strict=True)


class End(Frozen):
    """One end of a service: a whole port, or some of the frames on it."""

    at: Name = Field(description="A host, or switch:port")
    vlan: Vlans = Field(default=None, description="An ID, 'untagged', or a set like '100-199,300'")
    inner_vlan: VlanId | None = Field(default=None, exclude_if=_is_none)
    pseudowire: Pseudowire | None = Field(default=None, exclude_if=_is_none)
    vxlan: VxlanPeer | None = Field(default=None, exclude_if=_is_none)
    domain: Name | None = Field(
        default=None, exclude_if=_is_none, description="The peer that has granted this end"
    )

    @field_validator("inner_vlan")
    @classmethod
    def _under_one_vlan(cls, inner: int | None, info: ValidationInfo) -> int | None:
        if inner is not None and not isinstance(info.data.get("vlan", 1), int):
            raise PydanticCustomError("vlan", "must come with a single outer VLAN in 'vlan'")
        return inner

    @field_validator("pseudowire")
    @classmethod
    def _untagged(cls, given: Pseudowire | None, info: ValidationInfo) -> Pseudowire | None:
        if given is not None and info.data.get("vlan") not in (None, UNTAGGED):
            raise PydanticCustomError("vlan", "must not come with a VLAN: a hand-off is untagged")
        return given

    @field_validator("vxlan")
    @classmethod
    def _alone(cls, given: VxlanPeer | None, info: ValidationInfo) -> VxlanPeer | None:
        if given is not None and (info.data.get("vlan") or info.data.get("pseudowire")):
            rule = "must not come with a VLAN or a pseudowire: it takes all the frames of its VNI"
            raise PydanticCustomError("vlan", rule)
        return given

    @property
    def selection(self) -> Selection:
        if self.vxlan:
            return Vxlan(self.vxlan.remote, self.vxlan.vni)
        if agreed := self.pseudowire:
            next_hop = int(agreed.next_hop.replace(":", ""), 16)
            return HandOff(agreed.label_in, agreed.label_out, next_hop)
        if isinstance(self.vlan, int) and self.inner_vlan is not None:
            return TwoTags(self.vlan, self.inner_vlan)
        return selection_from(NO_VLAN if self.vlan == UNTAGGED else self.vlan)

    def __str__(self) -> str:
        return self.selection.describe(self.at)


def describe_ends(schema: dict[str, Any]) -> None:
    """In a service's JSON schema: it has either two, or a list."""
    listed = {"required": ["ends"], "properties": {"ends": {"type": "array"}}}
    schema["allOf"] = [{"anyOf": [{"required": ["a", "z"]}, listed]}]


class ServiceSpec(Frozen):
    """A two-way pseudowire between the ends a and z, or a LAN among a list of ends."""

    model_config = ConfigDict(serialize_by_alias=True, json_schema_extra=describe_ends)

    lan_ends: tuple[Name | End, ...] | None = Field(
        default=None,
        alias="ends",
        min_length=2,
        max_length=MAX_LAN_ENDS,
        exclude_if=_is_none,
        description="In place of a and z: those of a LAN",
    )
    a: Name | End = Field(default_factory=lambda: NO_END, validate_default=True, exclude_if=not_)
    z: Name | End = Field(default_factory=lambda: NO_END, validate_default=True, exclude_if=not_)
    protocol: Literal["ethernet", "ip"] | None = Field(
        default=None, description="By default ethernet, or ip where a host speaks only that"
    )
    objective: Literal["hops", "adaptations", "cost", "delay"] = "hops"
    protect: Literal["none", "link", "node"] = "none"
    fast_reroute: bool = Field(
        default=False, strict=True, description="The switches repair a cut by themselves"
    )
    transport: Literal["dedicated", "shared"] = Field(
        default="dedicated",
        description="With shared, it rides one tunnel with the like services between its switches",
    )
    bandwidth_mbps: float | None = Field(default=None, gt=0, le=MAX_MBPS, strict=True)
    max_delay_ms: float | None = Field(default=None, ge=0, le=1e9, strict=True)
    mtu: int = Field(default=DEFAULT_MTU, ge=68, le=65535, strict=True)
    max_depth: int | None = Field(default=None, ge=1, le=1000, strict=True)
    avoid: tuple[Name, ...] = Field(
        default=(), max_length=1000, description="Switches, links or domains"
    )
    co_routed: bool = Field(default=False, strict=True)
    confine_tunnels: bool = Field(default=False, strict=True)
    via: tuple[Name, ...] = Field(
        default=(), max_length=MAX_WAYPOINTS, description="Switches or links to cross, in order"
    )
    diverse_from: tuple[ServiceName, ...] = Field(
        default=(), max_length=MAX_PARTNERS, description="Services to share no link or risk with"
    )
    pinned: bool = Field(
        default=False, strict=True, description="It moves only when asked, or to its backup"
    )
    priority: int = Field(
        default=0, ge=0, le=7, strict=True, description="Higher is restored and placed first"
    )
    revert_after_s: float | None = Field(
        default=None,
        ge=0,
        le=_A_YEAR,
        strict=True,
        description="Return to the best path once that has been well for so long",
    )
    enabled: bool = Field(
        default=True, strict=True, description="If false, it keeps its ends and carries nothing"
    )
    mac_limit: int = Field(
        default=1000, ge=1, le=100_000, strict=True, description="A LAN's addresses in each switch"
    )
    mac_age_s: Annotated[int, BeforeValidator(_if_whole)] = Field(
        default=300, ge=1, le=65535, strict=True, description="For how long a LAN keeps an address"
    )
    flood_mbps: float | None = Field(
        default=None, gt=0, le=MAX_MBPS, strict=True, description="What each end of a LAN may flood"
    )
    description: Annotated[Text | None, AfterValidator(lambda text: text or None)] = None
    tags: dict[TagName, Text] = Field(
        default={}, max_length=MAX_TAGS, description="Your own names and values, to search by"
    )

    @field_validator("a", "z", mode="wrap")
    @classmethod
    def _unless_a_lan(cls, end: object, validate: Any, info: ValidationInfo) -> object:
        is_lan = info.data.get("lan_ends", ()) is not None
        if end is NO_END and not is_lan:
            raise PydanticKnownError("missing")
        if end is not NO_END and is_lan:
            raise PydanticCustomError("lan", "must not come with 'ends', which takes its place")
        return end if is_lan else validate(end)

    @field_validator(*OF_A_LAN)
    @classmethod
    def _of_a_lan(cls, value: object, info: ValidationInfo) -> object:
        is_set = value != cls.model_fields[str(info.field_name)].default
        if is_set and info.data.get("lan_ends", ()) is None:
            raise PydanticCustomError("lan", "must come with 'ends': only a LAN learns and floods")
        return value

    def __hash__(self) -> int:
        return hash(tuple(self.circuit_fields().values()))

    def circuit_fields(self) -> dict[str, object]:
        """The settings that its paths and rules depend on."""
        others = self.other_fields
        return {key: value for key, value in vars(self).items() if key not in others}

    @property
    def other_fields(self) -> frozenset[str]:
        return _NOT_OF_A_RIDERS_CIRCUIT if self.transport == "shared" else NOT_OF_THE_CIRCUIT

    @property
    def is_lan(self) -> bool:
        return self.lan_ends is not None

    @property
    def wants_path(self) -> bool:
        """A LAN has none of its own. Its parts do."""
        return self.enabled and self.lan_ends is None

    @property
    def holder(self) -> str | None:
        """In whose name it holds its ends, if not in its own."""
        return None

    def as_service(self) -> "ServiceSpec":
        """Its settings as an operator could have written them."""
        return self

    def is_abroad(self, own_domain: str | None) -> bool:
        """Whether it has an end at a peer."""
        return any(isinstance(x, End) and x.domain not in (None, own_domain) for x in self.written)

    @property
    def written(self) -> tuple[str | End, ...]:
        return self.lan_ends or (self.a, self.z)

    @property
    def ends(self) -> tuple[End, ...]:
        return tuple([End(at=end) if isinstance(end, str) else end for end in self.written])

    @property
    def end_keys(self) -> tuple[str, ...]:
        """The field that each end is in."""
        return ("ends",) * len(self.lan_ends) if self.lan_ends else ("a", "z")

    def with_ends(self, ends: Sequence[str | End]) -> "ServiceSpec":
        fields = {"lan_ends": tuple(ends)} if self.is_lan else dict(zip("az", ends, strict=True))
        return self.model_copy(update=fields)


def keys_of(model: type[BaseModel]) -> tuple[str, ...]:
    """Its fields, as users write them."""
    return tuple(field.alias or name for name, field in model.model_fields.items())


SETTINGS = keys_of(ServiceSpec)


def spec_in(answer: Mapping[str, object]) -> ServiceSpec:
    """What was asked for, out of the API's account of a service."""
    known = answer.keys() & SETTINGS  # An older controller has fewer.
    known -= {"a", "z"} if answer.get("ends") else set()
    return ServiceSpec.model_validate({field: answer[field] for field in known})
