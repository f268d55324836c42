"""Changing services safely: patches, versions, and what a request does to them."""

import re
from typing import Any

from pydantic import BaseModel, Field, create_model

from pwe3app.api.shapes.inputs import Input, ServiceRequest
from pwe3app.control.changes.versions import ANY_VERSION, Versions, version_of
from pwe3app.control.rehearsal import effects
from pwe3app.model.service import ServiceSpec, keys_of

ServicePatch = create_model(
    "ServicePatch",
    __base__=Input,
    __doc__="Some fields of a service, as a JSON merge patch (RFC 7396). Null means the default.",
    **dict.fromkeys(keys_of(ServiceRequest), (Any, None)),  # type: ignore[call-overload]
)


class Effects(BaseModel):
    """The names of the services that the request affects."""

    dry_run: bool = Field(description="If so, this is what would happen, and nothing has")
    created: list[str]
    changed: list[str] = Field(description="They have other settings")
    deleted: list[str]
    moved: list[str] = Field(description="They have another working path")
    new_backup: list[str] = Field(description="They keep their path, and get another backup")
    without_backup: list[str] = Field(description="They are protected, and left without a backup")
    without_path: list[str] = Field(description="They are left down or pending")
    reasons: dict[str, str] = Field(description="For those without a backup or a path")


class Matched(Effects):
    matched: list[str] = Field(description="The services that the filter chose")


def effects_view(done: effects.Effects, *, dry_run: bool) -> dict[str, Any]:
    return {"dry_run": dry_run, **vars(done)}


def etag_of(spec: ServiceSpec) -> str:
    return f'"{version_of(spec)}"'


def versions_in(if_match: str | None, if_none_match: str | None = None) -> Versions:
    among = None if if_match is None else _tags_in(if_match)
    return Versions(among, _tags_in(if_none_match) if if_none_match else ())


def _tags_in(header: str) -> set[str]:
    """A shell easily drops a tag's quotes. A proxy that compresses marks it weak, or adds to it."""
    if header.strip() == "*":
        return {ANY_VERSION}
    tags = (tag.removeprefix("W/").strip('"') for tag in re.split(r"[\s,]+", header))
    return {re.sub("-(gzip|br|zstd|deflate)$", "", tag) for tag in tags} - {ANY_VERSION}
