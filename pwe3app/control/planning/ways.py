"""Fits each new detour of one direction to the working lane and the detours that it has so far."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from pwe3app.control.planning.stowing import Stowing
from pwe3app.forwarding.abilities.ability import Ability, Found
from pwe3app.forwarding.abilities.fitting import fitted, worse_than
from pwe3app.forwarding.borders import breaches
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Hop, Lane, lay_lane
from pwe3app.forwarding.wire import Header, Headers
from pwe3app.model.attachment import Attachment
from pwe3app.model.functions import Kind, Stack
from pwe3app.model.network import Network
from pwe3app.paths.path import Path, Step
from pwe3app.paths.query import Arc, Barred, Query

Domains = tuple[str | None, ...]


class Direction(NamedTuple):
    """One direction of a service."""

    path: Path
    query: Query
    source: Attachment
    destination: Attachment


class Limits(NamedTuple):
    """What one detour must keep to."""

    closed: frozenset[str]
    max_delay_ms: float | None
    reserved_mbps: dict[Arc, float]
    """Of other services, and of this one's other direction."""
    barred: Barred = frozenset()
    stowing: Stowing = Stowing()

    def without(self, step: Step) -> "Limits":
        assert step.link is not None
        return self._replace(closed=self.closed | {step.link.name})

    def barring(self, step: Step) -> "Limits":
        assert step.function is not None
        return self._replace(barred=self.barred | {(step.node, step.function)})


class Departure(NamedTuple):
    """The fields in which the query for a detour differs from that for the working path."""

    source: str
    source_stack: Stack
    opened_in: Domains
    avoid: frozenset[str]
    via: tuple[str, ...]
    max_delay_ms: float | None
    barred: Barred
    reserved_mbps: dict[Arc, float]
    co_routed: bool = False
    diverse_from: tuple[Path, ...] = ()


class Ways:
    """One direction's working lane, and the detours found for it so far."""

    def __init__(self, network: Network, direction: Direction, found: Found) -> None:
        self._network = network
        self._direction = direction
        self._found = found
        self.query = direction.query
        self.detours: list[Detour] = []
        self._path = path = direction.path
        self._skip = int(path.steps[0].function is None)
        lane = self._lay(path, ())
        links = len(lane.hops) - 1
        self.lane = lane._replace(marks=tuple(range(links)))
        self._headers = _headers_of(lane)
        self._new_marks = count(links)
        self._on_link: dict[object, list[tuple[Detour, int]]] = {}
        """The lanes that carry some stack over some arc, and the hop that sends it."""
        self._marks_on: set[tuple[object, int]] = set()
        self._note(Detour(path, self.lane, range(links + 1), 0, ()))

    def step(self, hop: int) -> Step:
        return self._path.steps[self._skip + hop]

    def first_crossings(self) -> list[int]:
        """The hops that send frames over a link for the first time. No frame gets to a second.

        A tunnel port never goes down, so no group could turn away from one.
        """
        links = [link.name for link in self._path.links[self._skip :]]
        cabled = (hop for hop in range(len(self._headers)) if self.lane.hops[hop].move.wire)
        return [hop for hop in cabled if links.index(links[hop]) == hop]

    def steps_despite(self, closed: frozenset[str]) -> Sequence[Step]:
        """Where frames go while these links are down, as far as that is known yet."""
        for index, step in enumerate(self._path.steps):
            if step.link is not None and not closed.isdisjoint(step.link.names):
                taken = (each for each in self.detours if each.step_of(each.forks) == index)
                return next((each.path.steps for each in taken), self._path.steps[:index])
        return self._path.steps

    def departure(self, hop: int, limits: Limits) -> Departure | None:
        query, before = self.query, self._path.steps[: self._skip + hop]
        delay, reserved = limits.max_delay_ms, limits.reserved_mbps
        if delay is not None and (delay := delay - _delay(before)) < 0:
            return None
        if query.bandwidth_mbps is not None:
            reserved = reserved.copy()
            add_load(reserved, before, query.bandwidth_mbps)
        return Departure(
            source=self.step(hop).node,
            source_stack=before[-1].stack if before else self._path.entering,
            opened_in=self._open_tunnels(before)[-1],
            avoid=query.avoid | limits.closed,
            via=_waypoints_left(query.via, before),
            max_delay_ms=delay,
            reserved_mbps=reserved,
            barred=limits.barred,
        )

    def add(
        self, hop: int, onward: Path, protects: tuple[str, ...], limits: Limits
    ) -> Limits | None:
        """Take as little of that way as will do. If none does, give limits that rule it out."""
        steps = self._path.steps[: self._skip + hop] + onward.steps
        for last, place in self._places(steps, hop):
            for other, theirs in self._on_link.get(place, ()):
                rest = other.path.steps[self._skip + theirs + 1 :]
                joined, own = steps[: self._skip + last + 1] + rest, range(hop, last + 1)
                if self._keeps_to(limits, joined, hop):
                    detour = self._detour(joined, own, protects, limits, (other, theirs))
                    if isinstance(detour, Detour):
                        self._note(detour)
                        return None
        own = range(hop, sum(step.function is not None for step in steps))
        detour = self._detour(steps, own, protects, limits, None)
        if not isinstance(detour, Detour):
            return detour
        self._note(detour)
        return None

    def _detour(
        self,
        steps: tuple[Step, ...],
        own: range,
        protects: tuple[str, ...],
        limits: Limits,
        joins: tuple[Detour, int] | None,
    ) -> Detour | Limits:
        """The detour along these steps, or else limits that rule out what is in its way."""
        path = replace(self._path, steps=steps)
        first, last, steps = own[0], own[-1], steps[self._skip :]
        lane = self._lay(path, self.lane.hops[:first])
        for _, hop, ability in worse_than(self.lane, lane, self._found) if self._found else ():
            if hop >= first and ability is Ability.WRAP_TAGGED:
                return limits._replace(stowing=limits.stowing._replace(opened_by=self._stowers()))
            if hop >= first:
                return limits.barring(steps[hop])
        for hop, _ in breaches(self._network, lane):
            return limits.barring(steps[max(hop, first)])
        *headers, handed_over = (template.rewrite.leaving for template in lane.templates)
        if lane.exit.kind.hands_off and any(header.stows_tags for header in handed_over):
            # It would hand off a pseudowire that the working lane opened only for its own use.
            return limits._replace(stowing=limits.stowing._replace(at_the_source=True))

        rejoins = last
        marks = [*self.lane.marks[:first], *(next(self._new_marks) for _ in own[1:])]
        if joins is not None:
            other, theirs = joins
            others = self._headers if other.lane is self.lane else _headers_of(other.lane)
            if _forms(headers[last:]) != _forms(others[theirs:]):
                return limits.without(steps[last])
            marks += other.lane.marks[theirs:]
            rejoins += max(other.rejoins - theirs, 0)

        # A covered header got its number upstream, for the link where the working lane uncovers it.
        for header in (
            (x for x in self._headers[first - 1][1:] if not x.is_foreign) if first else ()
        ):
            mark = _uncovered_on(self._headers, header, first)
            link = _uncovered_on(headers, header, first)
            if link is None or mark is None:
                # One of the two may uncover it only to hand it over, with the agreed label.
                if link != mark:
                    return limits.barring(steps[len(headers) if link is None else link])
            elif not (lane.hops[link].move.wire and self.lane.hops[mark].move.wire):
                # In a tunnel it has a fixed number instead, which will do only in another.
                if lane.hops[link].move.wire or self.lane.hops[mark].move.wire:
                    return limits.without(steps[link])
            elif link < last and (_arc(steps[link]), mark) not in self._marks_on:
                marks[link] = mark
            elif marks[link] != mark:
                return limits.without(steps[link])
        return Detour(path, lane._replace(marks=tuple(marks)), own, rejoins, protects)

    def _stowers(self) -> frozenset[str]:
        switches = self._network.switch_with_dpid
        dpids = (dpid for dpid, each in self._found.items() if Ability.WRAP_TAGGED in each.lacks)
        return frozenset(switches[dpid].name for dpid in dpids if dpid in switches)

    def _lay(self, path: Path, before: tuple[Hop, ...]) -> Lane:
        """The working lane has decided the first hops."""
        _, _, source, destination = self._direction
        lane = lay_lane(self._network, path, source, destination, before)
        return fitted(lane, self._found, len(before)) if self._found else lane

    def _note(self, way: Detour) -> None:
        if way.protects:
            self.detours.append(way)
        steps, marks = way.path.steps[: self._skip + way.own.stop], way.lane.marks
        for hop, place in self._places(steps, way.forks):
            self._on_link.setdefault(place, []).append((way, hop))
            self._marks_on.add((_arc(steps[self._skip + hop]), marks[hop]))

    def _places(self, steps: Sequence[Step], first: int) -> Iterator[tuple[int, object]]:
        """For each hop from that one on which sends to a switch, the automaton's configuration."""
        tunnels = self._open_tunnels(steps)
        for index in range(self._skip + first, len(steps) - 1):
            step = steps[index]
            if step.link is not None and steps[index + 1].function is not None:
                opened = tunnels[index + 1] if self.query.confine_tunnels else ()
                yield index - self._skip, (step.link.name, step.node, step.stack, opened)

    def _open_tunnels(self, steps: Sequence[Step]) -> list[Domains]:
        """Before each step and after the last, where the frame's tunnels opened, if it matters."""
        if not self.query.confine_tunnels:
            return [()]
        opened = [(self.step(0).domain,) * (len(self._path.entering) - 1)]
        for step in steps:
            kind, before = step.function and step.function.kind, opened[-1]
            pushed = (*before, step.domain) if kind is Kind.ENCAP else before
            opened.append(before[:-1] if kind is Kind.DECAP else pushed)
        return opened

    def _keeps_to(self, limits: Limits, steps: Sequence[Step], hop: int) -> bool:
        """The search has seen to this for its own way, but not for the rest of another."""
        onward = [step for step in steps[self._skip + hop :] if step.link is not None]
        if any(step.link and not limits.closed.isdisjoint(step.link.names) for step in onward):
            return False
        if limits.max_delay_ms is not None and _delay(steps) > limits.max_delay_ms:
            return False
        if self.query.bandwidth_mbps is not None:
            load = limits.reserved_mbps.copy()
            add_load(load, steps, self.query.bandwidth_mbps)
            for step in onward:
                assert step.link is not None
                capacity = step.link.capacity_mbps
                if capacity is not None and max(map(load.__getitem__, step.arcs)) > capacity + 1e-9:
                    return False
        return not _waypoints_left(self.query.via, steps)


def _arc(step: Step) -> Arc:
    assert step.link is not None
    return step.link.name, step.node


def add_load(load: dict[Arc, float], steps: Sequence[Step], mbps: float) -> None:
    for arc in (arc for step in steps for arc in step.arcs):
        load[arc] = load.get(arc, 0) + mbps


def _delay(steps: Sequence[Step]) -> float:
    return round(sum(step.link.delay_ms for step in steps if step.link is not None), 9)


def _waypoints_left(via: tuple[str, ...], steps: Sequence[Step]) -> tuple[str, ...]:
    for step in steps if via else ():
        for name in step.names:
            via = via[1:] if via[:1] == (name,) else via
    return via


def _headers_of(lane: Lane) -> list[Headers]:
    """On each link between two of its hops."""
    return [template.rewrite.leaving for template in lane.templates[:-1]]


def _forms(links: list[Headers]) -> list[object]:
    """All but which hop pushed each header."""
    return [[(header.form, header[2:]) for header in headers] for headers in links]


def _uncovered_on(links: list[Headers], header: Header, first: int) -> int | None:
    return next((at for at in range(first, len(links)) if header in links[at][:1]), None)
