"""The journal as JSON: what may be asked of it, and what it answers."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, AwareDatetime, BaseModel, Field
from pydantic_core import PydanticCustomError

from pwe3app.api import limits
from pwe3app.api.shapes.inputs import Input
from pwe3app.control import event as journal
from pwe3app.control.journal.entries import EDITS, Kind, in_words
from pwe3app.control.services.status import State
from pwe3app.model.parsing.values import tidy
from pwe3app.model.service import Name, ServiceSpec
from pwe3app.model.typed.names import did_you_mean

KINDS = [*map(str, Kind), *map(str, State)]
_DEFAULT_SETTINGS = ServiceSpec(a="a", z="z").model_dump(mode="json")


def _known(kind: str) -> str:
    if kind not in KINDS:
        hint = did_you_mean(kind, KINDS) or f"; the kinds are {', '.join(KINDS)}"
        raise PydanticCustomError("kind", f"must be a kind of event ({hint.removeprefix('; ')})")
    return kind


_Kind = Annotated[str, AfterValidator(_known), Field(json_schema_extra={"enum": [*KINDS]})]
_Subject = Annotated[Name, AfterValidator(tidy)]
_Count = Annotated[int, Field(ge=0, le=limits.MAX_EVENTS)]


class EventQuery(Input):
    service: _Subject | None = Field(default=None, description="It need not exist any more")
    link: _Subject | None = None
    switch: _Subject | None = None
    actor: _Subject | None = None
    kind: list[_Kind] = Field(default=[], description="Of any of these kinds")
    after: int = Field(default=0, ge=0, description="Only those with a greater id")
    before: int | None = Field(default=None, ge=0, description="Only those with a smaller id")
    limit: _Count = Field(default=1000, description="The oldest so many")
    last: _Count | None = Field(default=None, description="The newest so many, instead")
    wait: float = Field(
        default=0,
        ge=0,
        description=f"Seconds to wait if there is none yet, cut to {limits.WAIT_SECONDS}",
    )

    def admits(self, event: journal.Event) -> bool:
        return (
            (not self.kind or event.kind in self.kind)
            and self.link in (None, event.link)
            and self.switch in (None, event.switch)
            and self.actor in (None, event.actor)
            and (self.before is None or event.id < self.before)
        )


class Event(BaseModel):
    id: int = Field(description="Rises from each event to the next, though not by one")
    time: AwareDatetime
    kind: _Kind
    service: str | None
    link: str | None
    switch: str | None
    actor: str | None = Field(description="Who asked for it; null if nobody did")
    reason: str | None
    before: dict[str, Any] | None = Field(description="Settings, a state or a path")
    after: dict[str, Any] | None


class Events(BaseModel):
    events: list[Event] = Field(description="Oldest first")
    next: int = Field(description="Give this as 'after' to read on")


def event_view(event: journal.Event) -> dict[str, Any]:
    view = event._asdict() | {"time": time_text(event.time)}
    if event.kind in EDITS:
        view |= {"before": _settings(event.before), "after": _settings(event.after)}
    return view


def history_view(events: Iterable[journal.Event]) -> dict[str, Any]:
    lines = ((event, *in_words(event)) for event in events)
    return {
        "history": [
            {"time": time_text(event.time), "event": what, "reason": why, "actor": event.actor}
            for event, what, why in lines
        ]
    }


def time_text(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="microseconds")


def _settings(given: Mapping[str, Any] | None) -> dict[str, Any] | None:
    return None if given is None else {**_DEFAULT_SETTINGS, **given}
