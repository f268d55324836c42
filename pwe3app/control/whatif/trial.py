"""A copy of the real core, with a file's services placed on switches that all work.

Nothing here decides where a service goes. The copy is told of a failure as the real core would be,
and is left to do all that it can; this module only looks at the services before and after.
"""

from collections.abc import Iterable, Sequence

from pwe3app.control.rehearsal.outlook import Outlook, outlook_of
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
from pwe3app.control.whatif.outcome import Outcome, Why
from pwe3app.control.whatif.remedies import remedy
from pwe3app.forwarding.rules import Port
from pwe3app.model.attachment import attach
from pwe3app.model.lan import PartSpec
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
        carried = self._core.services.with_parts(services)
        while circuits != (circuits := [way_of(service).in_use for service in carried]):
            await self._core.upkeep.until_quiet(services)

    def _outcome(self, aftermath: Aftermath, services: Iterable[Service]) -> Outcome:
        outcome, lacking = Outcome(aftermath.failure), dict[str, list[ServiceSpec]]()
        outcome.full_links = [name for name in self._full_links() if name not in self._full_before]
        for service in services:
            old, new = self.before[service.name], outlook_of(self._core, service.name)
            if not old.runs:
                continue
            # A LAN's ends come first, since to lose one is the plainest cause.
            parts = sorted(self._core.services.parts_of(service.name), key=lambda x: x[1].is_pair)
            carried = [(x, old.parts[x.name], new.parts[x.name]) for x, _ in parts]
            losses = [
                (each.spec, self._judge(outcome, aftermath, each, before, after))
                for each, before, after in carried or [(service, old, new)]
            ]
            if lost := [(spec, why) for spec, why in losses if spec and why]:
                protected = is_protected(self._network.services[service.name])
                outcome.note_loss(service.name, protected, _told(lost))
                if all(why.cause == "function" for _, why in lost):
                    lacking[service.name] = [spec for spec, _ in lost]
        outcome.full_links = sorted(set(outcome.full_links) - aftermath.failure.links)
        held = self._core.holdings.bandwidth.reserved_mbps()
        outcome.remedy = remedy(aftermath, lacking, held)
        return outcome

    def _judge(
        self, outcome: Outcome, aftermath: Aftermath, service: Service, old: Outlook, new: Outlook
    ) -> Why | None:
        """For a service with two ends, or a part. Returns why it is lost, and notes all else."""
        name, spec, reason = service.holder, service.spec, new.status.reason or ""
        where = f"{spec}: " if service.is_part else ""
        if spec is None or not old.runs:
            return None
        if not new.runs or new.working is None:
            why = aftermath.why_lost(spec, self._reserved(service, spec), reason)
            outcome.full_links += why.full_links
            return why
        if new.working is not old.working and new.working != old.working:
            links = [*outcome.moved.get(name, ()), *(x.name for x in new.working.forward.links)]
            outcome.moved[name] = [*dict.fromkeys(links)] if service.is_part else links
        if new.lacks_backup and not old.lacks_backup:
            tight = aftermath.full_on_backup(spec, new.working, self._reserved(service, spec))
            outcome.unprotected[name] = where + (
                f"there is no room for a backup on {', '.join(tight)}"
                if tight
                else f"no {spec.protect}-disjoint backup is left"
            )
            outcome.full_links += tight
        elif bare := [each for each in new.unprotected if each not in old.unprotected]:
            what = protection.describe(self._core.topology, new.working, bare)
            outcome.unprotected[name] = f"{where}no detour is left round {what}"
        elif (old.status.state, new.status.state) == (State.UP, State.DEGRADED):
            outcome.degraded[name] = where + reason
        return None

    def _reserved(self, service: Service, spec: ServiceSpec) -> Reserved:
        bandwidth = self._core.holdings.bandwidth
        return bandwidth.reserved_mbps(apart_from=service) if spec.bandwidth_mbps else {}

    def _full_links(self) -> Iterable[str]:
        for (name, _), mbps in self._core.holdings.bandwidth.reserved_mbps().items():
            if (capacity := self._network.links[name].capacity_mbps) and mbps >= capacity:
                yield name


def _told(lost: Sequence[tuple[ServiceSpec, Why]]) -> Why:
    """For a LAN, the first of its parts that are lost."""
    (spec, why), *others = lost
    if not isinstance(spec, PartSpec):
        return why
    more = f"; {len(others):,} more of its ends and pairs are lost" * bool(others)
    return why._replace(reason=f"{spec}: " * spec.is_pair + why.reason + more)


def is_protected(spec: ServiceSpec) -> bool:
    return spec.protect != "none" or spec.fast_reroute


def _all_well(network: Network) -> Topology:
    topology = Topology(Scheduler(0, _nothing), _nothing, _nothing)
    topology.use(network)
    in_use = set(network.link_on_port)
    for ends in (attach(network, spec) for spec in network.services.values()):
        in_use.update(port for end in ends.all for port in end.ports)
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
