"""What would become of a service if it were asked for now. Nothing is held or changed."""

from typing import NamedTuple

from pwe3app.control.changes.builder import Build
from pwe3app.control.errors import Conflict, Infeasible
from pwe3app.control.planning.planner import Plan
from pwe3app.control.services.lifecycle import Fabric
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.stepping.tasks import Lock
from pwe3app.model.service import ServiceSpec


class Preview(NamedTuple):
    is_feasible: bool
    plan: Plan | None
    reason: str | None
    """Why it would be refused, have to wait, or lack its backup."""
    conflict: str | None
    """Who holds one of its ends. The paths are worked out all the same."""


async def preview(fabric: Fabric, registry: Registry, name: str, spec: ServiceSpec) -> Preview:
    """A service of that name is no rival for ports or bandwidth. Raises Invalid."""
    conflict = None
    try:
        registry.claims.give_up(name, registry.claims.take(name, spec))
    except Conflict as error:
        conflict = str(error)
    build = Build(fabric, Service(name), spec, Lock())
    try:
        plan = await build.plan_only()
    except Infeasible as error:
        return Preview(False, None, str(error), conflict)
    if plan is not None and plan.backup is None and spec.protect != "none":
        return Preview(True, plan, f"it would have no {spec.protect}-disjoint backup", conflict)
    return Preview(True, plan, build.obstacle, conflict)
