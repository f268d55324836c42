"""A service as its user asks for it. One model validates the file, the API and the store."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic_core import PydanticCustomError

from pwe3app.model.limits import DEFAULT_MTU

SERVICE_NAME_PATTERN = r"^[^\x00-\x20\x7f/]([^\x00-\x1f\x7f/]*[^\x00-\x20\x7f/])?$"

NOT_OF_THE_CIRCUIT = frozenset({"description", "tags"})
"""The fields of a service that bear on neither its paths nor its rules.

They are in no circuit's basis and no search, and a request that changes only these moves nothing.
"""

MAX_TAGS = 64
MAX_TEXT_LENGTH = 2000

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


ServiceName = Annotated[
    str,
    Field(min_length=1, max_length=128, pattern=SERVICE_NAME_PATTERN),
    AfterValidator(_fit_for_a_url),
]
Name = Annotated[str, Field(min_length=1, max_length=256)]
Text = Annotated[str, Field(max_length=MAX_TEXT_LENGTH), AfterValidator(_as_text)]
TagName = Annotated[str, Field(max_length=128), AfterValidator(_as_tag_name)]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class End(_Frozen):
    """One end of a service: a whole port, or one VLAN on it."""

    at: Name = Field(description="A host, or switch:port")
    vlan: int | None = Field(default=None, ge=1, le=4094, strict=True)


class ServiceSpec(_Frozen):
    """A two-way pseudowire between the ends a and z."""

    a: Name | End
    z: Name | End
    protocol: Literal["ethernet", "ip"] | None = Field(
        default=None, description="By default ethernet, or ip where a host speaks only that"
    )
    objective: Literal["hops", "adaptations", "cost", "delay"] = "hops"
    protect: Literal["none", "link", "node"] = "none"
    bandwidth_mbps: float | None = Field(default=None, gt=0, le=4_000_000, strict=True)
    max_delay_ms: float | None = Field(default=None, ge=0, le=1e9, strict=True)
    mtu: int = Field(default=DEFAULT_MTU, ge=68, le=65535, strict=True)
    max_depth: int | None = Field(default=None, ge=1, le=1000, strict=True)
    avoid: tuple[Name, ...] = Field(
        default=(), max_length=1000, description="Switches, links or domains"
    )
    co_routed: bool = Field(default=False, strict=True)
    confine_tunnels: bool = Field(default=False, strict=True)
    description: Annotated[Text | None, AfterValidator(lambda text: text or None)] = None
    tags: dict[TagName, Text] = Field(
        default={}, max_length=MAX_TAGS, description="Your own names and values, to search by"
    )

    def __hash__(self) -> int:
        return hash(tuple(self.circuit_fields().values()))

    def circuit_fields(self) -> dict[str, object]:
        """The settings that its paths and rules depend on."""
        return {key: value for key, value in vars(self).items() if key not in NOT_OF_THE_CIRCUIT}

    @property
    def ends(self) -> tuple[End, End]:
        a, z = (End(at=end) if isinstance(end, str) else end for end in (self.a, self.z))
        return a, z


def spec_in(answer: Mapping[str, object]) -> ServiceSpec:
    """What was asked for, out of the API's account of a service."""
    return ServiceSpec.model_validate({field: answer[field] for field in ServiceSpec.model_fields})
