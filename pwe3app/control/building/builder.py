"""The one way in which services get other circuits, be it for a request or for a repair."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, contextmanager
from dataclasses import dataclass
from functools import partial

from pwe3app.control.building.build import Build, Site
from pwe3app.control.errors import Refused
from pwe3app.control.peers.negotiation import Wish
from pwe3app.control.peers.stitcher import Abroad
from pwe3app.control.services.service import Service
from pwe3app.control.stepping.scheduler import Scheduler

_MOST_FAILED_SEARCHES = 100
"""Each costs a diagnosis, so a batch that is refused anyway searches no further."""


class Refusals(Exception):
    def __init__(self, by_name: Mapping[str, Refused]) -> None:
        self.by_name = by_name

    def as_one(self, *, names_culprits: bool) -> Refused:
        first, *others = (
            x.about(name) if names_culprits else x for name, x in self.by_name.items()
        )
        return first.along_with(others)


@dataclass(eq=False)
class Builder:
    """Each step is taken for all the builds before the next, so they share batches and checks."""

    site: Site
    _scheduler: Scheduler
    _on_switched: Callable[[Service], None]

    async def prepare(
        self,
        builds: Sequence[Build],
        turn: AbstractAsyncContextManager[None],
        refused: Mapping[str, Refused] | None = None,
    ) -> None:
        """Plan, reserve, install and check, until each build is ready. Raises Refusals or Abroad.

        A ``turn`` covers the searches of one build. Those ``refused`` already are reported too.
        """
        pace, refusals = self._scheduler.pace, dict(refused or {})
        most = len(refusals) + _MOST_FAILED_SEARCHES
        wishes: list[Wish] = []
        while builds or refusals:
            async for build in pace(builds, at_a_time=2):
                try:
                    if len(refusals) < most:
                        async with turn:
                            await build.reserve()
                except Refused as error:
                    refusals[build.service.name] = error
                except Abroad as abroad:
                    wishes += abroad.wishes
            if refusals:
                raise Refusals(refusals)
            if wishes:
                raise Abroad(wishes)
            async for build in pace(builds, at_a_time=4):
                build.install()
            unchecked = [x async for build in pace(builds) for x in await build.until_installed()]
            if unchecked:
                await self.site.checks.until_checked(unchecked)
            builds = [build async for build in pace(builds) if not build.is_finished()]

    @contextmanager
    def switching(self, services: Sequence[Service]) -> Iterator[None]:
        """Upkeep leaves them alone meanwhile, unless they lose frames."""
        for service in services:
            service.switchings += 1
        try:
            yield
        finally:
            for service in services:
                service.switchings -= 1
                self._on_switched(service)

    async def switch_over(self, builds: Sequence[Build]) -> None:
        """Send frames into the new circuits: of all the builds, or of none. Raises Refusals.

        Whatever another service still has on their ends is cut first.
        """
        pace, lifecycle = self._scheduler.pace, self.site.lifecycle
        rivals = [
            x async for each in pace(builds) for x in lifecycle.evict(each.service, each.claims)
        ]
        for rival in rivals:
            await rival.service.progress.until(partial(lifecycle.is_at_rest, rival))
        async for build in pace(builds):
            build.adopt()
        async for build in pace(builds):
            if refusal := await build.ingress_refusal():
                async for each in pace(builds):
                    each.take_back()
                raise Refusals({build.service.name: refusal})
        async for build in pace(builds, at_a_time=200):
            build.stitch()
