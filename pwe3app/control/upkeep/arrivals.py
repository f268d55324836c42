"""While switches are still connecting for the first time, a path found now may be a poor one."""

from pwe3app.control.services.service import Service
from pwe3app.control.stepping.tasks import Scheduler, Signal
from pwe3app.control.switches.topology import Topology

ARRIVAL_SECONDS = 2.0
"""How long services wait for the next switch before they make do with those that are here."""


class Arrivals:
    def __init__(self, scheduler: Scheduler, topology: Topology) -> None:
        self._scheduler = scheduler
        self._topology = topology
        self._seen: set[int] = set()
        self._changed = Signal()
        self._placed_early: dict[Service, None] = {}
        self._wait_anew()

    def arrived(self, dpid: int) -> list[Service]:
        """Returns the services that were placed without this switch, and may now do better."""
        if dpid in self._seen:
            return []
        self._seen.add(dpid)
        self._wait_anew()
        early, self._placed_early = self._placed_early, {}
        return list(early)

    def placing(self, service: Service) -> None:
        if not self._are_all_here():
            self._placed_early[service] = None

    def forget(self, service: Service) -> None:
        self._placed_early.pop(service, None)

    async def until_settled(self) -> None:
        await self._changed.until(lambda: self._are_all_here() or self._patience.done)

    def _wait_anew(self) -> None:
        self._patience = self._scheduler.sleep(ARRIVAL_SECONDS)
        self._changed.fire()
        self._patience.when_done(self._changed.fire)

    def _are_all_here(self) -> bool:
        return self._seen >= self._topology.network.switch_with_dpid.keys()
