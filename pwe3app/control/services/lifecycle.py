"""The life of a circuit on the switches.

    reserve -> install -> adopt -> retire -> drop

Transit rules are confirmed before a circuit is adopted, which is when its ingress rules go in. The
circuit that it replaces stays until those are confirmed. Numbers are freed only after the switches
and the store have confirmed a circuit's removal in turn.
"""

from collections.abc import Callable, Iterable
from functools import partial

from pwe3app.control.circuit import Bases, Circuit, Route
from pwe3app.control.errors import NotFound
from pwe3app.control.planning.ledger import AccessTable, Capacity, Exhausted, Numbers, demand_of
from pwe3app.control.planning.searches import Searches
from pwe3app.control.services.saver import Saver
from pwe3app.control.services.service import Circuits, Deployment, Happening, Service
from pwe3app.control.services.traffic import count_last_time
from pwe3app.control.stepping.commands import Log, Send
from pwe3app.control.stepping.tasks import Scheduler
from pwe3app.control.switches.reconciler import Reconciler, RuleSet
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.lane import Lane, lay_lane
from pwe3app.forwarding.rules import Port
from pwe3app.model.attachment import Attachments
from pwe3app.model.names import did_you_mean
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec

LINGER_SECONDS = 0.25
"""For frames still on the old path, and for switch caches, which a barrier does not flush."""


class Fabric:
    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        topology: Topology,
        reconciler: Reconciler,
        touch: Callable[[Service], None],
    ) -> None:
        self.scheduler = scheduler
        self.send = send
        self.topology = topology
        self.reconciler = reconciler
        self.touch = touch
        self.saver = Saver(scheduler, send, self._free_numbers)
        self.network = topology.network
        self.searches = Searches(topology.network, send)
        self.bases = Bases(topology.network)
        self.capacity = Capacity()
        self._numbers = Numbers()
        self._at_access: AccessTable[Deployment] = AccessTable()
        self._at_port: dict[int, dict[int, dict[Deployment, None]]] = {}
        self._with_bandwidth: dict[Deployment, None] = {}

    def use(self, network: Network) -> None:
        self.network = network
        self.searches, self.bases = Searches(network, self.send), Bases(network)
        self.capacity = self.capacity_in(network)
        for each in self._with_bandwidth:
            each.demand = each.demand_in(network)
        self.topology.use(network)

    def capacity_in(self, network: Network) -> Capacity:
        """What the present circuits would hold in another version of the network."""
        capacity = Capacity()
        for each in self._with_bandwidth:
            capacity.hold(each.service.name, each.demand_in(network))
        return capacity

    def services_at(self, ports: Iterable[Port]) -> list[Service]:
        users = (self._at_port.get(dpid, {}).get(number, {}) for dpid, number in ports)
        return list({each.service: None for deployments in users for each in deployments})

    def services_on(self, dpid: int) -> list[Service]:
        return self.services_at(Port(dpid, number) for number in self._at_port.get(dpid, ()))

    def check_switch_or_link(self, name: str) -> None:
        network = self.network
        if name not in network.switches and name not in network.links:
            hint = did_you_mean(name, (*network.switches, *network.links))
            raise NotFound(f"no switch or link is named '{name}'{hint}")

    def services_using(self, switch_or_link: str) -> list[Service]:
        network = self.network
        if switch := network.switches.get(switch_or_link):
            return [] if switch.dpid is None else self.services_on(switch.dpid)
        link = network.links.get(switch_or_link)
        return self.services_at(filter(None, map(self.topology.port_at, link.ends if link else ())))

    def note(self, service: Service, event: str, reason: str | None = None) -> None:
        service.remember(Happening(self.scheduler.now, event, reason))
        text = f"service {service.name}: {event}" + (f": {reason}" if reason else "")
        self.send(Log(text, is_warning=event in ("down", "degraded")))

    def reserve(
        self, service: Service, spec: ServiceSpec, ends: Attachments, route: Route, basis: str
    ) -> Deployment:
        """Take all that a circuit on this route needs, or nothing. Raises Exhausted."""
        network, bandwidth = self.network, spec.bandwidth_mbps
        there = lay_lane(network, route.forward, ends.a, ends.z)
        back = lay_lane(network, route.reverse, ends.z, ends.a)
        demand = demand_of(network, (there, back), bandwidth)
        self.capacity.check(network, service.name, demand)
        there = self._number(there, bandwidth)
        try:
            back = self._number(back, bandwidth)
        except Exhausted:
            self._numbers.release(there)
            raise
        circuit = Circuit(route, (there, back), bandwidth, basis)
        deployment = self._register(service, circuit)
        deployment.verdict = (network, spec, False)
        return deployment

    def restore(self, service: Service, circuit: Circuit) -> Deployment:
        """Take up a stored circuit."""
        for lane in circuit.lanes:
            self._numbers.hold(lane)
        deployment = self._register(service, circuit)
        self.install(deployment)
        return deployment

    def install(self, deployment: Deployment) -> None:
        self.reconciler.want(deployment.transit)

    def adopt(self, service: Service, circuits: Circuits, *, urgent: bool = False) -> None:
        """Send the service's frames into the active circuit. Those it had before are to retire."""
        known = dict.fromkeys((*service.retiring, *service.circuits.present, *circuits.present))
        if circuits.active is None or circuits.active.is_dropped:
            circuits = Circuits()
        elif circuits.standby is not None and circuits.standby.is_dropped:
            circuits = Circuits(circuits.active)
        before, service.circuits = service.circuits, circuits
        service.retiring = [each for each in known if not (each in circuits or each.is_dropped)]
        active = circuits.active
        if active is not None and active is not before.active:
            self._evict_others(active)
            self.reconciler.want(active.ingress, urgent=urgent)
        self.saver.changed(service)
        self.touch(service)

    def complete_move(self, service: Service) -> None:
        """The active circuit's ingress is confirmed, so any other way in can go."""
        service.carrier = service.active
        for each in (*service.retiring, service.standby):
            if each is not None:
                self._close_ingress(each)
        service.progress.fire()

    def retire(self, service: Service) -> None:
        """Drop the service's retiring circuits, each once no frame enters it any more."""
        for each in list(service.retiring):
            if service.active is None:
                self.drop(each)
            else:
                self.scheduler.start(self._retire(each))

    def remove(self, service: Service) -> None:
        """Take a deleted service off the switches."""
        if service.spec is not None:
            self.note(service, "deleted")
        service.forget()
        self.adopt(service, Circuits())
        self.retire(service)

    def drop(self, deployment: Deployment) -> None:
        if deployment.is_dropped:
            return
        deployment.is_dropped = True
        service = deployment.service
        service.clearing.append(deployment)
        if deployment in service.circuits or deployment in service.retiring:
            kept = (None if each is deployment else each for each in service.circuits)
            service.circuits = Circuits(*kept)
            service.retiring = [each for each in service.retiring if each is not deployment]
            self.saver.changed(service)
        if service.carrier is deployment:
            service.carrier = None
        self._close_ingress(deployment)
        self.reconciler.withdraw(deployment.transit)
        self.capacity.release(service.name, deployment.demand)
        self._with_bandwidth.pop(deployment, None)
        self._at_access.remove(deployment.circuit.accesses, deployment)
        for dpid, number in deployment.ports:
            del self._at_port[dpid][number][deployment]
        self._progressed(deployment)

    async def at_rest(self, service: Service, rule_sets: Iterable[RuleSet]) -> None:
        for rules in rule_sets:
            await service.progress.until(partial(self.reconciler.is_at_rest, rules))

    async def until_cleared(self, service: Service) -> None:
        """Wait until its former circuits are gone from the switches that can be reached."""
        is_at_rest = self.reconciler.is_at_rest

        def is_done() -> bool:
            ingresses = [each.ingress for each in service.retiring if not each.ingress.wanted]
            ingresses += [service.active.ingress] if service.active else []
            is_blocked = any(rules.unsettled and is_at_rest(rules) for rules in ingresses)
            return (is_blocked or not service.retiring) and all(
                is_at_rest(each.ingress) and is_at_rest(each.transit) for each in service.clearing
            )

        await service.progress.until(is_done)

    async def _retire(self, deployment: Deployment) -> None:
        service = deployment.service

        def is_closed() -> bool:
            has_moved = service.carrier is service.active and not deployment.ingress.wanted
            return service.active is None or (has_moved and not deployment.ingress.unsettled)

        while deployment in service.retiring:
            await service.progress.until(lambda: is_closed() or deployment not in service.retiring)
            await self.scheduler.sleep(LINGER_SECONDS)
            await self.scheduler.after_rush()
            if deployment in service.retiring and is_closed():
                self.drop(deployment)

    def _close_ingress(self, deployment: Deployment) -> None:
        if deployment.ingress.wanted and deployment.service.spec is not None:
            count_last_time(self.send, deployment)
        self.reconciler.withdraw(deployment.ingress)

    def _number(self, lane: Lane, bandwidth_mbps: float | None) -> Lane:
        facts = self.topology.facts.get(lane.hops[0].dpid)
        max_meters = 0 if facts is None else facts.max_meters
        return self._numbers.number(self.network, lane, bandwidth_mbps, max_meters)

    def _register(self, service: Service, circuit: Circuit) -> Deployment:
        deployment = Deployment(service, circuit, self.network, self._progressed)
        self.capacity.hold(service.name, deployment.demand)
        if circuit.bandwidth_mbps is not None:
            self._with_bandwidth[deployment] = None
        self._at_access.add(circuit.accesses, deployment)
        for dpid, number in deployment.ports:
            self._at_port.setdefault(dpid, {}).setdefault(number, {})[deployment] = None
        return deployment

    def _evict_others(self, deployment: Deployment) -> None:
        """Another service's circuit on these ports has outlived that service's claim to them."""
        for _, other in list(self._at_access.overlapping(deployment.circuit.accesses)):
            if other.service is not deployment.service:
                spare = other.service.standby if other is other.service.active else None
                for each in filter(None, (other, spare)):
                    self.drop(each)

    def _progressed(self, deployment: Deployment) -> None:
        service = deployment.service
        if deployment.is_dropped:
            self._free_numbers(service)
        service.progress.fire()
        self.touch(service)

    def _free_numbers(self, service: Service) -> None:
        """A circuit that is still in the store would come back with its numbers after a crash."""
        for each in list(service.clearing):
            is_on_a_switch = each.ingress.unsettled or each.transit.unsettled
            if not is_on_a_switch and not service.could_restart_with(each.circuit):
                service.clearing.remove(each)
                each.ingress.close()
                each.transit.close()
                for lane in each.circuit.lanes:
                    self._numbers.release(lane)
