"""The part of a build that finds the working route's detours, and gives up some where it must."""

from dataclasses import dataclass

from pwe3app.control.building.route_finder import Aim, RouteFinder
from pwe3app.control.circuit import NO_DETOURS, Detours, Route
from pwe3app.control.errors import GaveUp, Refused
from pwe3app.control.planning.narrowing import Bar, off_route
from pwe3app.control.services import health, protection
from pwe3app.control.services.detour_flaws import losses_on
from pwe3app.control.services.reasons import Hindrance, Setback
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.model.attachment import Attachments
from pwe3app.model.service import ServiceSpec


@dataclass(eq=False)
class Detouring:
    """A circuit never changes. One that needs other detours is replaced, like any other."""

    _topology: Topology
    _finder: RouteFinder
    _service: Service
    _spec: ServiceSpec
    _failures: list[Refused]
    detours: Detours = NO_DETOURS
    """As last found."""
    setback: Setback | None = None
    """Why some were given up."""
    _found: Found | None = None
    _bars: frozenset[Bar] = frozenset()
    _closed: frozenset[str] = frozenset()
    _without_groups: frozenset[str] = frozenset()

    @property
    def is_stale(self) -> bool:
        """Whether a switch's tests, which decide the headers, have changed since ``find`` began."""
        return any(self.detours) and self._found is not self._topology.found

    async def find(
        self,
        routes: tuple[Route, ...],
        ends: Attachments,
        shunned: frozenset[str],
        bars: frozenset[Bar],
    ) -> tuple[Route, ...]:
        """For the first of the routes. With none, for the route that the service has.

        Returns the routes that it is then to take for the sake of their detours: that one built
        again, or else its best path if that leaves less unprotected.
        """
        self.detours, self._found = NO_DETOURS, self._topology.found
        service, spec, topology = self._service, self._spec, self._topology
        staying = None if routes or not spec.fast_reroute else self._staying()

        async def plan(route: Route) -> None:
            barred = off_route(bars | self._bars, route)
            limits = shunned | self._closed, barred, self._without_groups
            self.detours, gave_up = await self._finder.detours(service, spec, ends, route, *limits)
            if gave_up:
                self._failures.append(GaveUp(gave_up))
                self.setback = Setback(Hindrance.PARTLY, gave_up)

        if routes and spec.fast_reroute:
            await plan(routes[0])
        if staying is None:
            return ()
        await plan(route := staying.circuit.route)
        own = self.detours
        left = protection.left_by(topology, staying, route, own)
        if any(left) and not spec.pinned and protection.lack_of_detours(topology, service):
            routes, _ = await self._finder.find(service, spec, ends, Aim.REVERT, shunned, bars)
            if routes:
                await plan(routes[0])
                best = protection.left_by(topology, staying, routes[0], self.detours)
                if best < min(left, protection.left_now(topology, staying)):
                    return routes if staying is self._staying() else ()
        self.detours = own
        return (route,) if staying is self._staying() and self.improves_on(staying) else ()

    def improves_on(self, live: LiveCircuit) -> bool:
        return self._spec.fast_reroute and protection.would_gain(self._topology, live, self.detours)

    def bar_losses(self, live: LiveCircuit, despite_doubt: bool) -> bool:
        """True if the circuit's detours lose frames at a place that was not tried around yet."""
        detours = (each for way in live.circuit.detours for each in way)
        before = self._bars
        for detour, verdict in zip(detours, live.verdicts[2:], strict=True):
            is_known = verdict.losses and (despite_doubt or not verdict.is_due)
            for reason, hop, is_total in losses_on(live, detour) if is_known else ():
                self._bars |= set(filter(None, [Bar.at(detour.path, hop, is_total)]))
                self.setback = Setback(Hindrance.PARTLY, reason)
        return self._bars != before

    def give_way_at(self, element: str, setback: str) -> bool:
        """A link or switch has run out or refused. True if the detours may be too much for it.

        They then do without it, before the service itself has to.
        """
        detours = [each for way in self.detours for each in way]
        crossed = {step.node for each in detours for step in each.steps}
        crossed.update(step.link.name for each in detours for step in each.steps[:-1] if step.link)
        if any(each.steps[0].node == element for each in detours):
            self._without_groups |= {element}
        elif element in crossed - self._closed:
            self._closed |= {element}
        else:
            return False
        self.setback = Setback(Hindrance.PARTLY, setback)
        return True

    def _staying(self) -> LiveCircuit | None:
        """The service's working circuit, if a copy of it would do for these settings."""
        topology, active = self._topology, self._service.own_path
        if active is None or self._service.spec != self._spec or not self._spec.enabled:
            return None
        is_sound = health.is_fit_to_keep(topology, active) and not health.fault(topology, active)
        return active if is_sound else None
