"""A lane with detours, and its rules.

A detour is a whole lane from end to end. It has the working lane's hops up to its fork, then some
of its own, and then as a rule those of the working lane or of another detour, marks and all. So the
ordinary compiler gives its rules, and only its own hops need any.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pwe3app.forwarding.compiler import (
    LaneRules,
    compile_lane,
    entering,
    name_of_arrival,
    own_first_table,
    rules_by_hop,
)
from pwe3app.forwarding.forks import fork
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import FIRST_TABLE, Entry, Placed, Port, Rule, shared_port
from pwe3app.model.underlay import real_port
from pwe3app.paths.path import Path, Step

_OWN_METADATA = 1 << 29


class Detour(NamedTuple):
    path: Path
    lane: Lane
    own: range
    """The hops that have rules for it. The first is its fork."""
    rejoins: int
    """The hop that sends its frames back into the working lane, or else its last."""
    protects: tuple[str, ...]
    """The link after the fork, and the switch after that if the detour avoids it too."""
    fork_id: int = 0

    @property
    def forks(self) -> int:
        return self.own.start

    @property
    def steps(self) -> tuple[Step, ...]:
        """From its fork to the switch where it rejoins."""
        return self.path.steps[self.step_of(self.forks) : self.step_of(self.rejoins) + 1]

    @property
    def ports(self) -> list[Port]:
        """Those by which its frames leave a switch, until they meet the working lane's rules."""
        hops = self.lane.hops[self.own.start : self.rejoins + 1]
        return [shared_port(hop.dpid, hop.out_port) for hop in hops]

    def beside(self, working: Lane) -> "Detour":
        """For the lane of a service that differs only in the ports and VLANs of its ends."""
        hops, enters, leaves = self.lane.hops, working.hops[0].in_port, working.hops[-1].out_port
        if hops[0].in_port != enters:
            hops = (hops[0]._replace(in_port=enters), *hops[1:])
        if hops[-1].out_port != leaves and self.path.steps[-1].function is not None:
            hops = (*hops[:-1], hops[-1]._replace(out_port=leaves))
        lane = working._replace(hops=hops, marks=self.lane.marks)
        return self if lane == self.lane else self._replace(lane=lane)

    def step_of(self, hop: int) -> int:
        return hop + (self.path.steps[0].function is None)


def compile_with_detours(
    lane: Lane, detours: Sequence[Detour], cookie: int
) -> tuple[LaneRules, list[Placed]]:
    """The working lane's entries, its forks included, and then the detours' other rules."""
    if not detours:
        return compile_lane(lane, cookie), []
    by_hop, aside = entries_by_hop(lane, detours, cookie)
    first = lane.hops[0].dpid
    count = len(entering(lane, [each for each in by_hop[0] if isinstance(each, Rule)]))
    placed = [
        (x.dpid, each) for x, entries in zip(lane.hops, by_hop, strict=True) for each in entries
    ]
    meter: list[Placed] = [] if lane.meter is None else [(first, lane.meter)]
    groups_first = sorted(placed[count:], key=lambda each: isinstance(each[1], Rule))
    return LaneRules(placed[:count], meter + groups_first), aside


def entries_by_hop(
    lane: Lane, detours: Sequence[Detour], cookie: int
) -> tuple[list[Sequence[Entry]], list[Placed]]:
    """Each working hop's entries, those that frames meet first at the front, and then the rest."""
    working, later = rules_by_hop(lane, cookie), _LaterTables()
    for hop, rules in zip(lane.hops, working, strict=True):
        later.admit(hop.dpid, rules, 0)
    by_hop: list[Sequence[Entry]] = list(working)
    aside: list[Placed] = []
    for detour in detours:
        turning, *onward = rules_by_hop(detour.lane, cookie, detour.own)
        at, hops = detour.forks, detour.lane.hops
        turning = later.admit(hops[at].dpid, turning, detour.fork_id)
        ports = (real_port(lane.hops[at].out_port), real_port(hops[at].out_port))
        by_hop[at] = fork(working[at], turning, ports, detour.fork_id)
        for index, rules in enumerate(onward, at + 1):
            dpid = hops[index].dpid
            if rules[-1].match.table != FIRST_TABLE:
                rules = later.admit(
                    dpid, rules, name_of_arrival(detour.lane, index) | _OWN_METADATA
                )
            aside += [(dpid, rule) for rule in rules]
    return by_hop, aside


class _LaterTables:
    """Two hops that come by one link, or leave by one, name their later rules alike."""

    def __init__(self) -> None:
        self._rules: dict[tuple[int, int | None], list[Rule]] = {}

    def admit(self, dpid: int, rules: list[Rule], spare_metadata: int) -> list[Rule]:
        """A hop's rules, less those that are there already, or renamed if others are there."""
        table = own_first_table(rules)
        later = [rule for rule in rules if rule.match.table > table]
        if not later:
            return rules
        metadata = later[0].match.metadata
        present = self._rules.setdefault((dpid, metadata), later)
        if present is later:
            return rules
        if present == later:
            return rules[: -len(later)]

        def renamed(number: int | None) -> int | None:
            return spare_metadata if number == metadata else number

        return [
            rule._replace(
                match=rule.match._replace(metadata=renamed(rule.match.metadata)),
                continue_with=renamed(rule.continue_with),
            )
            for rule in rules
        ]
