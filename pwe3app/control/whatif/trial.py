"""A copy of the real core, with a file's services placed on switches that all work.

Nothing here decides where a service goes. The copy is told of a failure as the real core would be,
and is left to do all that it can; this module only looks at the services before and after.
"""

from collections.abc import Iterable, Sequence

from pwe3app.control.rehearsal.outlook import outlook_of
from pwe3app.control.rehearsal.twin import Snapshot, Twin
from pwe3app.control.services import protection
from pwe3app.control.services.service import Service
from pwe3app.control.services.status import State
from pwe3app.control.stepping.commands import SwitchFacts
from pwe3app.control.stepping.scheduler import Scheduler
from pwe3app.control.store import Stored
from pwe3app.control.switches.topology import Topology
from pwe3app.control.whatif.causes import Aftermath, Reserved
from pwe3app.control.whatif.failures import Failure
from pwe3app.control.whatif.numbers import PlentifulLabels
from pwe3app.control.whatif.outcome import Casualty, Outcome
from pwe3app.control.whatif.remedies import remedy
from pwe3app.forwarding.rules import Port
from pwe3app.model.attachment import attach
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.path import Path

_METERS = 200_000
"""What Open vSwitch reports."""


class Trial:
    """Takes a network with all its dpids and ports. ``suffer`` uses the trial up."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._twin = Twin(
            Snapshot(_all_well(network), Stored(), 0), _nothing, lambda job: job(_nothing)
        )
        self._core = core = self._twin.core
        if not any(link.labels for link in network.links.values()):
            core.holdings.number_with(PlentifulLabels())
        self._twin.run(self._come_to_rest(list(core.services)))
        self._twin.run(core.saver.save())  # Or each failure would do that again.
        self.before = {service.name: outlook_of(core, service.name) for service in core.services}
        specs = network.services
        self._partnered = {name for name, spec in specs.items() if spec.diverse_from}
        self._partnered |= {x for spec in specs.values() for x in spec.diverse_from if x in specs}
        self._order = {name: index for index, name in enumerate(specs)}
        self._full_before = set(self._full_links())

    def paths_of(self, names: Iterable[str]) -> tuple[Path, ...]:
        return self._core.diversity.paths_of(names)

    def suffer(self, failure: Failure) -> Outcome:
        core, network = self._core, self._network
        ends = (end for name in sorted(failure.links) for end in network.links[name].ends)
        ports = list(filter(None, map(core.topology.port_at, ends)))
        for port in ports:
            core.port_changed(port, False, core.scheduler.now)
        hit = core.holdings.services_at(ports)
        for name in sorted(failure.switches & network.own_switches.keys()):
            dpid = network.switches[name].dpid
            assert dpid is not None
            for number in core.topology.ports_of(dpid):
                core.port_changed(Port(dpid, number), False, core.scheduler.now)
            core.switch_disconnected(dpid, core.scheduler.now)
            hit += core.holdings.services_on(dpid)
        core.upkeep.reconsider(hit)
        affected = (each.name for each in core.transports.with_riders(hit))
        names = sorted(self._partnered.union(affected), key=self._order.__getitem__)
        services = [core.services[name] for name in names]
        self._twin.run(self._come_to_rest(services))
        return self._outcome(Aftermath(network, failure), services)

    async def _come_to_rest(self, services: Sequence[Service]) -> None:
        """One that was at rest may get the capacity that others have left since."""
        circuits, way_of = None, self._core.transports.way_of
        while circuits != (circuits := [way_of(service).in_use for service in services]):
            await self._core.upkeep.until_quiet(services)

    def _outcome(self, aftermath: Aftermath, services: Iterable[Service]) -> Outcome:
        outcome, specs = Outcome(aftermath.failure), self._network.services
        full = [name for name in self._full_links() if name not in self._full_before]
        for service in services:
            name, old, new = (
                service.name,
                self.before[service.name],
                outlook_of(self._core, service.name),
            )
            spec, reason = specs[name], new.status.reason or ""
            if not old.runs:
                continue
            if not new.runs or new.working is None:
                why = aftermath.why_lost(spec, self._reserved(name, spec), reason)
                outcome.lost.append(Casualty(name, is_protected(spec), why))
                full += why.full_links
                continue
            if new.working is not old.working and new.working != old.working:
                outcome.moved[name] = [link.name for link in new.working.forward.links]
            if new.lacks_backup and not old.lacks_backup:
                tight = aftermath.full_on_backup(spec, new.working, self._reserved(name, spec))
                outcome.unprotected[name] = (
                    f"there is no room for a backup on {', '.join(tight)}"
                    if tight
                    else f"no {spec.protect}-disjoint backup is left"
                )
                full += tight
            elif bare := [each for each in new.unprotected if each not in old.unprotected]:
                where = protection.describe(self._core.topology, new.working, bare)
                outcome.unprotected[name] = f"no detour is left round {where}"
            elif (old.status.state, new.status.state) == (State.UP, State.DEGRADED):
                outcome.degraded[name] = reason
        outcome.full_links = sorted(set(full) - aftermath.failure.links)
        lacking = (loss.service for loss in outcome.lost if loss.why.cause == "function")
        held = self._core.holdings.bandwidth.reserved_mbps()
        outcome.remedy = remedy(aftermath, {name: specs[name] for name in lacking}, held)
        return outcome

    def _reserved(self, name: str, spec: ServiceSpec) -> Reserved:
        bandwidth, service = self._core.holdings.bandwidth, self._core.services[name]
        return bandwidth.reserved_mbps(apart_from=service) if spec.bandwidth_mbps else {}

    def _full_links(self) -> Iterable[str]:
        for (name, _), mbps in self._core.holdings.bandwidth.reserved_mbps().items():
            if (capacity := self._network.links[name].capacity_mbps) and mbps >= capacity:
                yield name


def is_protected(spec: ServiceSpec) -> bool:
    return spec.protect != "none" or spec.fast_reroute


def _all_well(network: Network) -> Topology:
    topology = Topology(Scheduler(0, _nothing), _nothing, _nothing)
    topology.use(network)
    in_use = set(network.link_on_port)
    for ends in (attach(network, spec) for spec in network.services.values()):
        in_use.update(ends.a.ports + ends.z.ports)
    ports: dict[int, dict[int, bool]] = {dpid: {} for dpid in network.switch_with_dpid}
    for dpid, number in filter(None, map(topology.port_at, in_use)):
        ports[dpid][number] = True
    for dpid, up in ports.items():
        topology.connected(dpid, SwitchFacts(up, _METERS, has_groups=True))
    for dpid in ports:
        topology.became_ready(dpid)
    return topology


def _nothing(*_: object) -> None:
    pass
