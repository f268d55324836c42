"""Services that are to share no link and no risk.

Either of two services may name the other in ``diverse_from``. That makes them *partners*, and both
then keep to it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

from pwe3app.control.errors import NotFound
from pwe3app.control.services import health
from pwe3app.control.services.reasons import Cause, Reason
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.services.transports import Transports
from pwe3app.control.switches.topology import Topology
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.errors import InvalidQuery
from pwe3app.paths.path import Path
from pwe3app.paths.sharing import describe, in_common


@dataclass(eq=False)
class Diversity:
    _topology: Topology
    _registry: Registry
    _transports: Transports

    def partners(self, name: str, spec: ServiceSpec | None) -> list[Service]:
        """Also those that a request is still creating, so that a batch keeps its own apart."""
        named, naming = spec.diverse_from if spec else (), self._registry.naming(name)
        if not named and not naming:
            return []
        names = dict.fromkeys((*named, *naming))
        return [each for each in map(self._registry.find, names) if each is not None]

    def paths_to_avoid(self, name: str, spec: ServiceSpec) -> list[tuple[Path, ...]]:
        """All the partners' paths; and then, as the least to ask, those that carry frames."""
        if not (partners := self.partners(name, spec)):
            return []
        everything: list[LiveCircuit] = []
        carrying: list[LiveCircuit] = []
        for partner in partners:
            coming = [each for each in partner.coming if not each.rides]
            everything += (*self._transports.way_of(partner).in_use, *coming)
            carrying += (*self.working(partner), *coming[:1])
        choices = (tuple(_paths(circuits)) for circuits in (everything, carrying))
        return list(dict.fromkeys(filter(None, choices)))

    def breach(self, service: Service) -> Reason | None:
        """What the service's working path shares with that of a partner."""
        network = self._topology.network
        for partner in self.partners(service.name, service.spec):
            ours, theirs = (_paths(self.working(each)) for each in (service, partner))
            for pair in product(ours, theirs):
                if shared := in_common(network, *pair):
                    what = describe(network, shared[0])
                    return Reason(Cause.SHARED, f"{what} with service '{partner.name}'")
        return None

    def carried_by_others(self, service: Service, but: Service) -> tuple[Path, ...]:
        """The working paths of all its partners but one."""
        others = (x for x in self.partners(service.name, service.spec) if x is not but)
        return tuple(path for each in others for path in _paths(self.working(each)))

    def working(self, service: Service) -> list[LiveCircuit]:
        """Its active circuit, unless that is broken."""
        active = self._transports.way_of(service).in_use[:1]
        return [x for x in active if not health.path_fault(self._topology, x)]

    def paths_of(self, names: Iterable[str]) -> tuple[Path, ...]:
        """The working paths and backups of these services, for a query to be diverse from."""
        paths: list[Path] = []
        for name in dict.fromkeys(names):
            try:
                circuits = self._transports.way_of(self._registry[name]).in_use
            except NotFound as error:
                raise InvalidQuery(f"diverse_from: {error}") from None
            if not circuits:
                raise InvalidQuery(f"diverse_from: service '{name}' has no path to keep away from")
            paths += _paths(circuits)
        return tuple(paths)


def _paths(circuits: list[LiveCircuit]) -> Iterator[Path]:
    return (path for live in circuits for path in live.circuit.route)
