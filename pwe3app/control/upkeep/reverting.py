"""Says when a service with ``revert_after_s`` should look for its best path again."""

import math
from collections.abc import Callable
from functools import partial

from pwe3app.control.services.service import Service
from pwe3app.control.stepping.tasks import Scheduler
from pwe3app.control.switches.topology import Topology

_TICK_SECONDS = 0.1
"""Links that come back within one tick share one look."""


class Reverter:
    """``on_due`` is given services for which a better path may have been well for long enough."""

    def __init__(
        self, scheduler: Scheduler, topology: Topology, on_due: Callable[[list[Service]], None]
    ) -> None:
        self._scheduler = scheduler
        self._topology = topology
        self._on_due = on_due
        self._waits: dict[Service, float] = {}
        self._network = topology.network
        self._unusable: frozenset[str] = frozenset()
        self._usable_since: dict[str, float] = {}
        """Kept only while a service is watched. So a service's first look waits its whole time."""
        self._last_tick = -math.inf

    def watch(self, service: Service) -> None:
        """Take note of the service's present setting, or that it has none."""
        seconds = service.spec.revert_after_s if service.spec else None
        if seconds is None:
            self._waits.pop(service, None)
        elif self._waits.get(service) != seconds:
            if not self._waits:
                self._network = self._topology.network
                self._unusable = self._topology.unusable_links
            self._waits[service] = seconds
            self._scheduler.later(seconds, partial(self._ring, [service], seconds))

    def network_changed(self) -> None:
        """A link that fails and comes back starts its time anew."""
        if not self._waits:
            return
        topology = self._topology
        returned = self._unusable - topology.unusable_links
        is_reloaded = topology.network is not self._network
        if is_reloaded:
            returned |= topology.network.links.keys() - self._network.links.keys()
        self._network, self._unusable = topology.network, topology.unusable_links
        self._usable_since |= dict.fromkeys(returned, self._scheduler.now)
        if returned or is_reloaded:
            self.look_again()

    def look_again(self) -> None:
        """Something got better just now. Each service looks once it has lasted for its time."""
        if self._waits and self._scheduler.now > self._last_tick:
            self._last_tick = self._scheduler.now + _TICK_SECONDS
            groups: dict[float, list[Service]] = {}
            for service, seconds in self._waits.items():
                groups.setdefault(seconds, []).append(service)
            for seconds, services in groups.items():
                ring = partial(self._ring, services, seconds)
                self._scheduler.later(seconds + 2 * _TICK_SECONDS, ring)

    def restless_links(self, seconds: float) -> frozenset[str]:
        """The links that have not been usable for that long."""
        began = self._scheduler.now - seconds
        return frozenset(link for link, since in self._usable_since.items() if since > began)

    def _ring(self, services: list[Service], seconds: float) -> None:
        self._on_due([each for each in services if self._waits.get(each) == seconds])
