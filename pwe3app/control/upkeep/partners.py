"""Keeps the repairs of diverse services from working against each other."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import count
from typing import NamedTuple

from pwe3app.control.services.diversity import Diversity
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.stepping.tasks import Signal


class _Seen(NamedTuple):
    partners: list[Service]
    working: LiveCircuit | None
    order: int
    """Higher for a service that came to its path later."""


_NEVER = _Seen([], None, -1)


class Partners:
    def __init__(self, diversity: Diversity) -> None:
        self._diversity = diversity
        self._seen: dict[Service, _Seen] = {}
        self._order = count()
        self._rebuilding: set[Service] = set()
        self._rebuilt = Signal()

    def concerned_by(self, service: Service) -> list[Service]:
        """Those that should look again, because the service has moved, failed or gone."""
        partners, seen = self._of(service), self._seen.pop(service, _NEVER)
        if not partners and seen is _NEVER:
            return []
        working = next(iter(self._diversity.working(service)), None)
        if partners and service.spec is not None:
            order = seen.order if working is seen.working else next(self._order)
            self._seen[service] = _Seen(partners, working, order)
        if (partners, working) == seen[:2]:
            return []
        return [each for each in dict.fromkeys(seen.partners + partners) if each.spec is not None]

    def was_there_first(self, service: Service) -> bool:
        """Of two partners on one link, the one that came last has the first chance to leave."""
        own = self._seen.get(service, _NEVER)
        return any(own.order < self._seen.get(each, _NEVER).order for each in own.partners)

    @asynccontextmanager
    async def turn_of(self, service: Service) -> AsyncIterator[None]:
        """Two partners that moved at the same time could both choose the same way."""
        await self._rebuilt.until(lambda: self._rebuilding.isdisjoint(self._of(service)))
        self._rebuilding.add(service)
        try:
            yield
        finally:
            self._rebuilding.discard(service)
            self._rebuilt.fire()

    def _of(self, service: Service) -> list[Service]:
        return self._diversity.partners(service.name, service.spec)
