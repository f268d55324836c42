"""How a service stands at one moment, to be compared with how it stands at another."""

from collections.abc import Mapping
from typing import NamedTuple

from pwe3app.control.circuit import Route
from pwe3app.control.controller import Controller
from pwe3app.control.peers.whole import own_segments, whole_routes
from pwe3app.control.services import health, protection
from pwe3app.control.services.service import Service
from pwe3app.control.services.status import BEING_CHECKED, State, Status
from pwe3app.model.service import ServiceSpec


class Outlook(NamedTuple):
    spec: ServiceSpec | None = None
    working: Route | None = None
    backup: Route | None = None
    status: Status = Status(State.UP)
    lacks_backup: bool = False
    unprotected: tuple[str, ...] = ()
    """What it has no detour round."""
    parts: Mapping[str, "Outlook"] = {}
    """A LAN's, by name."""

    @property
    def runs(self) -> bool:
        return (self.working is not None or bool(self.parts)) and not self.lacks_path

    @property
    def lacks_path(self) -> bool:
        return self.status.state in (State.PENDING, State.DOWN) and self.status is not BEING_CHECKED


def outlook_of(core: Controller, name: str) -> Outlook:
    if name not in core.services:
        return Outlook()
    service = core.services[name]
    if not service.is_lan:
        return _of_two_ends(core, service)
    parts = {part.name: _of_two_ends(core, part) for part, _ in core.services.parts_of(name)}
    return Outlook(service.spec, status=core.upkeep.status(service), parts=parts)


def _of_two_ends(core: Controller, service: Service) -> Outlook:
    way, circuits = core.transports.way_of(service), core.transports.over_real_links(service.in_use)
    routes, ways = [circuit.route for circuit in circuits], [way]
    if service.stitch:
        routes = whole_routes(core.services, core.topology.network, service)
        ways = own_segments(core.services, service)
    working, backup, *_ = *routes, None, None
    lacks_backup = any(health.lack_of_backup(core.topology, each) for each in ways)
    unprotected = tuple(x for each in ways for x in protection.unprotected(core.topology, each))
    status = core.upkeep.status(service)
    return Outlook(service.spec, working, backup, status, lacks_backup, unprotected)
