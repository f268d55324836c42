"""Gets circuits ready for a service: planned, reserved, and confirmed but for the ingress."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

from pwe3app.control.circuit import Route
from pwe3app.control.commands import Compute
from pwe3app.control.errors import Infeasible, Invalid, Refused, RulesRefused
from pwe3app.control.fabric import Fabric
from pwe3app.control.health import flaw, path_fault, refusal
from pwe3app.control.ledger import Exhausted
from pwe3app.control.planner import Conditions, Plan
from pwe3app.control.service import Circuits, Deployment, Service
from pwe3app.control.tasks import Lock
from pwe3app.model.attachment import Attachment, Attachments, InvalidService, attach
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Pause

T = TypeVar("T")

_MOST_ATTEMPTS = 32
_MOST_ANSWERS_KEPT = 5000


async def compute(fabric: Fabric, job: Callable[[Pause], T]) -> T:
    command = Compute(job)
    fabric.send(command)
    result: T = await command.reply
    return result


def attach_or_refuse(network: Network, spec: ServiceSpec) -> Attachments:
    try:
        return attach(network, spec)
    except InvalidService as error:
        raise Invalid(f"{error.field}: {error}") from None


class Build:
    """One search for circuits, which goes round whatever runs out or refuses on the way.

    Once ``finish`` returns, ``circuits`` is ready to be adopted. If it is empty, ``obstacle`` says
    what the service is waiting for. ``queue`` bounds how many searches of its kind run at a time.
    With ``keep_active``, a sound active circuit gives way only to a pair that protects the service.
    """

    def __init__(
        self,
        fabric: Fabric,
        service: Service,
        spec: ServiceSpec,
        queue: Lock,
        *,
        keep_active: bool = False,
    ) -> None:
        self.service = service
        self.spec = spec
        self.circuits = Circuits()
        self.obstacle: str | None = None
        self.setback: Refused | None = None
        self._fabric = fabric
        self._queue = queue
        self._keep_active = keep_active
        self._network = fabric.network
        self._shunned: frozenset[str] = frozenset()
        self._attempts = 0
        self._new: list[Deployment] = []

    async def reserve(self) -> None:
        """Plan, and take what the plan needs. Nothing reaches a switch yet. Raises Refused."""
        while True:
            self._attempts += 1
            if self._attempts > _MOST_ATTEMPTS:
                raise self.setback or Infeasible("the network kept changing; gave up")
            async with self._queue:
                self._network = self._fabric.network
                ends = attach_or_refuse(self._network, self.spec)
                plan = await self._plan(ends)
                if self._network is not self._fabric.network:
                    continue
                try:
                    self._take(plan, ends)
                except Exhausted as error:
                    self.cancel()
                    self._shun(error.element, Infeasible(str(error)))
                else:
                    return

    async def plan_only(self) -> Plan | None:
        """The routes that ``reserve`` would try first. Raises Refused."""
        return await self._plan(attach_or_refuse(self._network, self.spec))

    def install(self) -> None:
        for each in self._new:
            if not each.transit.wanted:
                self._fabric.install(each)

    async def finish(self) -> None:
        """Raises Refused, and then holds nothing."""
        while True:
            self.install()
            await self._fabric.at_rest(self.service, (each.transit for each in self._new))
            is_current = self._network is self._fabric.network
            if is_current and all(map(self._is_sound, self.circuits.present)):
                return
            refusals = [
                (self._fabric.topology.name_of(each.transit.refusal[0]), reason)
                for each in self._new
                if each.transit.refusal and (reason := refusal(self._fabric, each.transit))
            ]
            self.cancel()
            for switch, reason in refusals[:1]:
                self._shun(switch, RulesRefused(reason))
            await self.reserve()

    def cancel(self) -> None:
        for each in self._new:
            self._fabric.drop(each)
        self._new, self.circuits = [], Circuits()

    def _is_sound(self, deployment: Deployment) -> bool:
        ready = self._fabric.topology.ready
        if deployment.is_dropped or path_fault(self._fabric, deployment):
            return False
        return deployment not in self._new or (
            not deployment.transit.unsettled and all(dpid in ready for dpid, _ in deployment.ports)
        )

    def _shun(self, element: str, setback: Refused) -> None:
        if element in self._shunned:  # There was no way round it.
            raise setback
        self._shunned |= {element}
        self.setback = setback

    async def _plan(self, ends: Attachments) -> Plan | None:
        fabric, spec, planner = self._fabric, self.spec, self._fabric.planner
        reserved = (
            {}
            if spec.bandwidth_mbps is None
            else fabric.capacity.reserved_mbps(apart_from=self.service.name)
        )
        conditions = Conditions(fabric.topology.unusable_links, self._shunned, reserved)
        self.obstacle = self._obstacle_at(ends.a) or self._obstacle_at(ends.z)

        active = self.service.active
        working = None
        if self._keep_active and active is not None and not flaw(fabric, active):
            working = active.circuit.route
            if spec.protect == "none":
                return None

        if self.obstacle is None:
            if working and (
                backup := await self._ask(planner.backup_for, ends, conditions, working)
            ):
                return Plan(working, backup)
            plan = await self._ask(planner.plan, ends, conditions)
            if plan is not None and (working is None or plan.backup is not None):
                return plan
        if working is not None:
            return None

        try:
            ideal = await self._ask(planner.ideal, ends, conditions)
        except Infeasible as error:
            raise self.setback or error from None
        self.obstacle = self.obstacle or self._obstacle_on(ideal) or "waiting for a path"
        return None

    async def _ask(
        self, question: Callable[..., T], ends: Attachments, conditions: Conditions, *first: Route
    ) -> T:
        """Services that differ only in their ports and VLANs share one search, and its paths."""
        job = partial(question, *first, self.spec, conditions)
        if self.spec.bandwidth_mbps is not None:
            return await compute(self._fabric, job)
        where = [(end.node, end.vlan is None) for end in (ends.a, ends.z)]
        how = [value for name, value in vars(self.spec).items() if name not in ("a", "z")]
        key = (question, *first, *where, *how, conditions.unusable, conditions.shunned)
        answers = self._fabric.planner.answers
        if key in answers:
            return cast(T, answers[key])
        answer = await compute(self._fabric, job)
        if len(answers) >= _MOST_ANSWERS_KEPT:
            answers.clear()
        answers[key] = answer
        return answer

    def _take(self, plan: Plan | None, ends: Attachments) -> None:
        """Circuits that the service already has on the same routes are kept as they are."""
        if plan is None:
            return
        fabric, taken = self._fabric, []
        for route in filter(None, plan):
            basis = fabric.bases.of(self.spec, ends, route)
            deployment = next(
                (
                    each
                    for each in self.service.circuits.present
                    if (each.circuit.basis, each.circuit.route) == (basis, route)
                    and each not in taken
                    and not path_fault(fabric, each)
                ),
                None,
            )
            if deployment is None:
                deployment = fabric.reserve(self.service, self.spec, ends, route, basis)
                self._new.append(deployment)
            taken.append(deployment)
        self.circuits = Circuits(*taken)

    def _obstacle_at(self, end: Attachment) -> str | None:
        """A path need not cross any link to start at a switch's port, so that is checked here."""
        topology = self._fabric.topology
        switch = self._network.switches.get(end.node)
        if switch is None:
            return None
        port = topology.port_at(end.ports[0])
        if port is None:
            raise Infeasible(f"switch {switch.name} has no dpid in the network file")
        return topology.switch_obstacle(switch.name) or topology.fault_at(port)

    def _obstacle_on(self, route: Route) -> str | None:
        links = (step.link for path in route for step in path.steps if step.link is not None)
        return next(filter(None, map(self._fabric.topology.link_obstacle, links)), None)
