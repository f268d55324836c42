"""Gets circuits ready for a service: planned, reserved, and confirmed but for the ingress."""

from pwe3app.control.circuit import Route
from pwe3app.control.errors import Infeasible, Refused, RulesRefused
from pwe3app.control.planning.ledger import Exhausted
from pwe3app.control.planning.planner import Conditions, Plan
from pwe3app.control.planning.searches import Question
from pwe3app.control.services.health import flaw, path_fault, refusal
from pwe3app.control.services.lifecycle import Fabric
from pwe3app.control.services.registry import attach_or_refuse
from pwe3app.control.services.service import Circuits, Deployment, Service, State, Status
from pwe3app.control.stepping.tasks import Lock
from pwe3app.model.attachment import Attachment, Attachments
from pwe3app.model.service import ServiceSpec

_MOST_ATTEMPTS = 32


async def ingress_refusal(fabric: Fabric, service: Service) -> str | None:
    """Wait for the switches' answer to the ingress rules of a circuit that was just adopted."""
    active = service.active
    if active is None:
        return None
    await fabric.at_rest(service, [active.ingress])
    return refusal(fabric, active.ingress)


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

    @property
    def waiting(self) -> Status | None:
        return Status(State.PENDING, self.obstacle) if self.obstacle else None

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
            refused = self._first_refusal()
            self.cancel()
            if refused is not None:
                self._shun(*refused)
            await self.reserve()

    def give_up_if_broken(self) -> None:
        """A path that failed since ``finish`` must not take the place of one that works."""
        active = self.circuits.active
        if active is not None and (fault := path_fault(self._fabric, active)):
            self.cancel()
            self.obstacle = fault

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

    def _first_refusal(self) -> tuple[str, RulesRefused] | None:
        """The switch that refused, and its reason. Cancelling forgets both."""
        for rules in (each.transit for each in self._new):
            if rules.refusal is not None:
                switch = self._fabric.topology.name_of(rules.refusal[0])
                return switch, RulesRefused(refusal(self._fabric, rules))
        return None

    def _shun(self, element: str, setback: Refused) -> None:
        if element in self._shunned:  # There was no way round it.
            raise setback
        self._shunned |= {element}
        self.setback = setback

    async def _plan(self, ends: Attachments) -> Plan | None:
        fabric, spec, searches = self._fabric, self.spec, self._fabric.searches
        reserved = (
            {}
            if spec.bandwidth_mbps is None
            else fabric.capacity.reserved_mbps(apart_from=self.service.name)
        )
        conditions = Conditions(fabric.topology.unusable_links, self._shunned, reserved)
        question = Question(spec, ends, conditions)
        self.obstacle = self._obstacle_at(ends.a) or self._obstacle_at(ends.z)

        active = self.service.active
        working = None
        if self._keep_active and active is not None and not flaw(fabric, active):
            working = active.circuit.route
            if spec.protect == "none":
                return None

        if self.obstacle is None:
            if working and (backup := await searches.backup_for(working, question)):
                return Plan(working, backup)
            plan = await searches.plan(question)
            if plan is not None and (working is None or plan.backup is not None):
                return plan
        if working is not None:
            return None

        try:
            ideal = await searches.ideal(question)
        except Infeasible as error:
            raise self.setback or error from None
        self.obstacle = self.obstacle or self._obstacle_on(ideal) or "waiting for a path"
        return None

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
