"""What a request has done to the services, from a look at them before and after."""

from collections.abc import Awaitable, Collection, Container
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from pwe3app.control.circuit import Route
from pwe3app.control.controller import Controller
from pwe3app.control.rehearsal.outlook import Outlook, outlook_of

T = TypeVar("T")


@dataclass
class Effects:
    """Names of services. One that was without a backup or path already is listed only if edited."""

    created: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    deleted: list[str] = field(default_factory=list)
    moved: list[str] = field(default_factory=list)
    new_backup: list[str] = field(default_factory=list)
    without_backup: list[str] = field(default_factory=list)
    without_path: list[str] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    """Why each of the last two kinds is so."""


async def with_effects(
    core: Controller, request: Awaitable[T], names: Collection[str], edited: Container[str] = ()
) -> tuple[T, Effects]:
    """``names`` are the services that it may affect, and ``edited`` those that it may redefine.

    Other requests go on meanwhile, and what they do to other services is not put down to this one.
    """
    pace = core.scheduler.pace
    before = {name: outlook_of(core, name) async for name in pace(names, at_a_time=100)}
    result = await request
    effects = Effects()
    async for name in pace(sorted(names), at_a_time=100):
        old, new = before[name], outlook_of(core, name)
        if old.spec == new.spec or name in edited:
            _compare(effects, name, old, new)
    return result, effects


def _compare(effects: Effects, name: str, old: Outlook, new: Outlook) -> None:
    is_edited = old.spec != new.spec
    if is_edited and new.spec is None:
        effects.deleted.append(name)
    elif is_edited:
        (effects.created if old.spec is None else effects.changed).append(name)
    # A LAN is listed for what holds of any of its parts.
    both = [(old.parts.get(key, Outlook()), each) for key, each in new.parts.items()] or [
        (old, new)
    ]
    if any(x.spec and y.working and _differ(x.working, y.working) for x, y in both):
        effects.moved.append(name)
    elif any(x.spec and y.backup and _differ(x.backup, y.backup) for x, y in both):
        effects.new_backup.append(name)
    lacks = {_lack(*each, is_edited) for each in both}
    if lacks & {"path", "backup"}:
        (effects.without_path if "path" in lacks else effects.without_backup).append(name)
        effects.reasons[name] = new.status.reason or new.status.state


def _lack(old: Outlook, new: Outlook, is_edited: bool) -> Literal["path", "backup", None]:
    """It is news unless it lacked the same before, and nobody has edited it since."""
    known = Outlook() if is_edited or old.lacks_path != new.lacks_path else old
    if new.lacks_path:
        return None if known.lacks_path else "path"
    is_bare = new.lacks_backup > known.lacks_backup or {*new.unprotected} - {*known.unprotected}
    return "backup" if is_bare else None


def _differ(old: Route | None, new: Route) -> bool:
    """A route that was planned again over the same links has not moved."""
    return old is not new and (old is None or _places(old) != _places(new))


def _places(route: Route) -> list[tuple[str, str | None]]:
    steps = (step for path in route for step in path.steps)
    return [(step.node, step.link.name if step.link else None) for step in steps]
