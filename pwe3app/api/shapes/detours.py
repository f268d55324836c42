"""A service's detours as JSON, and as parts of its pictures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

from pydantic import BaseModel, Field

from pwe3app.api.shapes.answer import Answer
from pwe3app.control.circuit import Circuit, Detours
from pwe3app.control.services import protection, turns
from pwe3app.control.services.service import Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.rules import Group
from pwe3app.paths.path import Path

_DIRECTIONS = ("forward", "reverse")


class DetourStep(Answer):
    node: str
    function: str
    stack: list[str] = Field(description="What leaves the switch, innermost protocol first")


class DetourAnswer(BaseModel, title="Detour"):
    direction: Literal["forward", "reverse"]
    step: int = Field(description="The index, in that path's steps, of the switch that turns aside")
    protects: list[str] = Field(description="The next link, and the next switch if it is avoided")
    state: Literal["ready", "in_use", "broken"]
    reason: str | None = Field(description="Why it is broken")
    steps: list[DetourStep] = Field(description="As far as the switch where it is back on the path")
    links: list[str] = Field(description="Each joins the step of the same index to the next")


class BucketAnswer(BaseModel, title="Bucket"):
    watch_port: int
    actions: list[str]


class GroupAnswer(BaseModel, title="Group"):
    """Frames take the first bucket whose port is live."""

    switch: str
    role: Literal["active", "backup"]
    direction: Literal["forward", "reverse"]
    id: int
    buckets: list[BucketAnswer]


def of_service(
    topology: Topology, service: Service, shown: Circuit | None = None
) -> list[dict[str, Any]]:
    """``shown`` is its active circuit as a rider sees it."""
    active = service.active
    if active is None or not any(active.circuit.detours):
        return []
    in_use = [each.lane for each in turns.detours_in_use(topology, active)]
    own = (detour.lane for _, detour in _each(active.circuit.detours))
    flaws = dict(zip(map(id, own), protection.coverage(topology, active).flaws, strict=True))
    views = []
    for direction, detour in _each((shown or active.circuit).detours):
        flaw = flaws[id(detour.lane)]
        if detour.lane in in_use:
            views.append(_view(direction, detour, "in_use", None))
        else:
            views.append(_view(direction, detour, "broken" if flaw else "ready", flaw))
    return views


def as_planned(detours: Detours) -> list[dict[str, Any]]:
    return [_view(direction, detour, "ready", None) for direction, detour in _each(detours)]


def group_view(group: Group) -> dict[str, Any]:
    buckets = [
        {"watch_port": port, "actions": list(map(str, then))} for port, then in group.buckets
    ]
    return {"id": group.id.number, "buckets": buckets}


def for_the_picture(detours: Sequence[Detour]) -> list[tuple[str, Path]]:
    """Each as a path of its own, with what it goes round."""
    return [
        (x.protects[-1], replace(x.path, steps=(*x.steps[:-1], replace(x.steps[-1], link=None))))
        for x in detours
    ]


def _each(detours: Detours) -> Iterator[tuple[str, Detour]]:
    for direction, way in zip(_DIRECTIONS, detours, strict=True):
        yield from ((direction, each) for each in way)


def _view(direction: str, detour: Detour, state: str, reason: str | None) -> dict[str, Any]:
    steps = detour.steps
    return {
        "direction": direction,
        "step": detour.step_of(detour.forks),
        "protects": list(detour.protects),
        "state": state,
        "reason": reason,
        "steps": [
            {"node": step.node, "function": str(step.function), "stack": list(step.stack)}
            for step in steps
        ],
        "links": [step.link.name for step in steps[:-1] if step.link],
    }
