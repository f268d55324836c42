"""Finds a route's detours: for each link, a way on for frames that the switch before it holds.

The automaton finds the best feasible way from that switch and the frame's stack there to the far
end. It is cut short at the first link where the working lane or another detour carries the same
stack and goes on safely, which keeps the rules few.

A detour has no forks, and what follows it never crosses the link that it protects. So it comes back
to the working lane only beyond its own fork, and frames cannot circle however many links fail.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from pwe3app.control.circuit import Detours
from pwe3app.control.planning.capacity import Reservations
from pwe3app.control.planning.queries import as_links
from pwe3app.control.planning.stowing import Stowing, find_unstowed
from pwe3app.control.planning.ways import Departure, Direction, Limits, Ways, add_load
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.model.network import Network
from pwe3app.paths.errors import PathError, SearchGaveUp
from pwe3app.paths.path import Path
from pwe3app.paths.query import Arc, Pause, Query
from pwe3app.paths.sharing import elements_of, members, not_diverse, shareable

_MOST_SEARCHES = 6
"""For one detour. Each further one goes round what kept the last from being built."""
_MOST_PATHS_KEPT = 20_000

_question_of = attrgetter(*(x.name for x in fields(Query) if x.name not in Departure._fields))
_start_of = attrgetter(*(name for name in Departure._fields if name != "reserved_mbps"))


_Find = Callable[[Query, Departure, Stowing], Path | None]


class Planned(NamedTuple):
    detours: Detours
    gave_up: str | None
    """Why some that may exist are missing."""


class DetourPlanner:
    """In the lanes that it gives, marks are placeholders: equal ones must get the same number.

    The working lane's are 0, 1, 2 and so on.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._paths: dict[object, Path | None] = {}

    def plan(
        self,
        *directions: Direction,
        round_switches: bool,
        without_groups: frozenset[str],
        found: Found,
        reservations: Reservations,
        pause: Pause,
    ) -> Planned:
        gave_up: list[str] = []
        find = partial(self._find, pause=pause, gave_up=gave_up)
        planned = [Ways(self._network, each, found) for each in directions]
        for ways, other in zip(planned, reversed(planned), strict=True):
            # The later a detour forks, the likelier that the earlier ones can end in it.
            for hop in reversed(ways.first_crossings()):
                if ways.step(hop).node not in without_groups:
                    choices = self._choices(ways, hop, other, round_switches, reservations)
                    any(self._add(ways, hop, *each, find) for each in choices)
        there, back = (tuple(reversed(ways.detours)) for ways in planned)
        return Planned((there, back), next(iter(gave_up), None))

    def _choices(
        self, ways: Ways, hop: int, other: Ways, round_switches: bool, held: Reservations
    ) -> Iterator[tuple[tuple[str, ...], Limits]]:
        """Best first. A detour that is slow, not diverse or shares a risk is better than none."""
        network, query, fork = self._network, ways.query, ways.step(hop)
        assert fork.link is not None
        link, switch = fork.link.name, ways.step(hop + 1).node
        is_transit = switch not in (ways.lane.hops[0].switch, ways.lane.hops[-1].switch)
        spared = shareable(network, query.source, query.destination, query.via) | {fork.node}
        for protects in [(link, switch)] * (round_switches and is_transit) + [(link,)]:
            for closed in self._to_go_round(protects, spared):
                reserved: dict[Arc, float] = {}
                if query.bandwidth_mbps is not None:
                    reserved = held.mbps(elements_of(network, protects, "node"))
                    add_load(reserved, other.steps_despite(closed), query.bandwidth_mbps)
                if query.max_delay_ms is not None or query.diverse_from:
                    apart = as_links(network, not_diverse(network, query))
                    yield protects, Limits(closed | apart, query.max_delay_ms, reserved)
                yield protects, Limits(closed, None, reserved)

    def _to_go_round(self, protects: tuple[str, ...], spared: set[str]) -> Iterable[frozenset[str]]:
        """With all that shares a risk with them, then only with the link, and then alone."""
        network = self._network
        if not network.at_risk:
            return [as_links(network, set(protects))]
        heeded = (protects, protects[:1], ())
        at_risk = (members(network, elements_of(network, each, "node")) for each in heeded)
        return dict.fromkeys(as_links(network, {*protects, *(x - spared)}) for x in at_risk)

    def _add(
        self, ways: Ways, hop: int, protects: tuple[str, ...], limits: Limits, find: _Find
    ) -> bool:
        for _ in range(_MOST_SEARCHES):
            start = ways.departure(hop, limits)
            onward = start and find(ways.query, start, limits.stowing)
            if onward is None:
                break
            stricter = ways.add(hop, onward, protects, limits)
            if stricter is None:
                return True
            limits = stricter
        return False

    def _find(
        self, query: Query, start: Departure, stowing: Stowing, pause: Pause, gave_up: list[str]
    ) -> Path | None:
        """Services that pass a switch with one stack, towards one end, share a search."""
        key = _question_of(query), _start_of(start), stowing
        if key in self._paths:
            return self._paths[key]
        try:
            path = find_unstowed(self._network, replace(query, **start._asdict()), stowing, pause)
        except SearchGaveUp as error:  # That is no answer to remember.
            gave_up.append(error.reason)
            return None
        except PathError:
            path = None
        if query.bandwidth_mbps is None:
            if len(self._paths) >= _MOST_PATHS_KEPT:
                self._paths.clear()
            self._paths[key] = path
        return path
