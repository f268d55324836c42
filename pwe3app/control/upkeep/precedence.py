"""Who is planned first, when several services need new circuits at once."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from pwe3app.control.services.service import Service
from pwe3app.control.stepping.tasks import Signal


class _Rank(NamedTuple):
    priority: int
    is_down: bool


def by_priority(services: Iterable[Service]) -> list[Service]:
    return sorted(services, key=lambda each: -each.spec.priority if each.spec else 0)


class Precedence:
    """A service reserves nothing while one of higher priority is still waiting to.

    So capacity goes to the higher one, whichever search happens to end first. The exception is that
    a service which is down never waits for one that is only being improved.
    """

    def __init__(self) -> None:
        self._waiting: dict[Service, _Rank] = {}
        self._counts: Counter[_Rank] = Counter()
        self._rank_emptied = Signal()

    def join(self, service: Service, *, is_down: bool) -> None:
        assert service.spec is not None
        self._waiting[service] = rank = _Rank(service.spec.priority, is_down)
        self._counts[rank] += 1

    async def until_first(self, service: Service) -> None:
        """The caller must hold no service's lock, which one that goes before it may need."""
        own = self._waiting[service]
        await self._rank_emptied.until(
            lambda: (
                not any(
                    other.priority > own.priority and other.is_down >= own.is_down
                    for other in self._counts
                )
            )
        )

    def leave(self, service: Service) -> None:
        if (rank := self._waiting.pop(service, None)) is not None:
            self._counts[rank] -= 1
            if not self._counts[rank]:
                del self._counts[rank]
                self._rank_emptied.fire()
