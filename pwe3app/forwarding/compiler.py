"""From a lane to its flow rules: the templates of its shape, filled in with its numbers."""

from functools import lru_cache
from typing import NamedTuple

from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import (
    FIRST_TABLE,
    IN_PORT,
    Action,
    Match,
    Op,
    Placed,
    Rule,
)
from pwe3app.forwarding.templates import ActionTemplate, Blank
from pwe3app.forwarding.wire import Rewrite

_shared_action = lru_cache(maxsize=65536)(Action)


class LaneRules(NamedTuple):
    ingress: list[Placed]
    """The rules that let frames in. Until they are there, the others carry nothing."""
    transit: list[Placed]


def compile_lane(lane: Lane, cookie: int) -> LaneRules:
    by_hop = rules_by_hop(lane, cookie)
    hops = zip(lane.hops, by_hop, strict=True)
    placed: list[Placed] = [(hop.dpid, rule) for hop, rules in hops for rule in rules]
    ingress = sum(rule.match.table == FIRST_TABLE for rule in by_hop[0])
    meter: list[Placed] = [] if lane.meter is None else [(lane.hops[0].dpid, lane.meter)]
    return LaneRules(placed[:ingress], meter + placed[ingress:])


def rules_by_hop(lane: Lane, cookie: int) -> list[list[Rule]]:
    """Each hop's rules. The first of them takes ordinary frames, or IPv4 in an IP service."""
    numbers = _numbers(lane)

    def value(blank: Blank | None) -> int | None:
        return None if blank is None else numbers[blank[0]] * blank[1] + blank[2]

    def filled(actions: tuple[ActionTemplate, ...], *last: Action) -> tuple[Action, ...]:
        made = [_shared_action(op, numbers[at] * scale + plus) for op, (at, scale, plus) in actions]
        return (*made, *last)

    by_hop = []
    for index, (hop, template) in enumerate(zip(lane.hops, lane.templates, strict=True)):
        # A switch drops what is sent back to where it came from, unless it is told so by name.
        output = _shared_action(Op.OUTPUT, IN_PORT if hop.out_port == hop.in_port else hop.out_port)
        first, *later = template.tables
        metadata = _metadata(lane, index, template.rewrite) if later else None
        meter = lane.meter.id if index == 0 and lane.meter else None
        rules = []
        for priority, vlan, ethertype, label, actions in first:
            match = Match(FIRST_TABLE, priority, hop.in_port, value(vlan), ethertype, value(label))
            made = filled(actions) if later else filled(actions, output)
            rules.append(Rule(match, made, cookie, meter, metadata))
        for number, table in enumerate(later, start=FIRST_TABLE + 1):
            last, onward = ([output], None) if number == len(later) else ([], metadata)
            for priority, _, ethertype, _, actions in table:
                match = Match(number, priority, None, None, ethertype, None, metadata)
                rules.append(Rule(match, filled(actions, *last), cookie, None, onward))
        by_hop.append(rules)
    return by_hop


def headers_planned(lane: Lane, index: int) -> list[str]:
    """What an ordinary frame carries as it reaches a hop: ``vlan 7``, ``mpls 20``."""
    numbers, template = _numbers(lane), lane.templates[index]
    headers = zip(template.rewrite.arriving, template.arriving_values, strict=True)
    return [
        f"{header.form if header.form.is_tag else 'mpls'} {numbers[at] * scale + plus}"
        for header, (at, scale, plus) in headers
    ]


def _numbers(lane: Lane) -> tuple[int, ...]:
    return (*lane.marks, lane.vlan_in or 0, lane.vlan_out or 0, 0)


def _metadata(lane: Lane, index: int, change: Rewrite) -> int:
    """What names a hop in its later tables: a port, and the mark that is the lane's alone there."""
    hop = lane.hops[index]
    if change.closes_pseudowire:
        return hop.in_port << 32 | 1 << 31 | lane.marks[index - 1]
    return hop.out_port << 32 | change.leaving[0].form.is_tag << 30 | lane.marks[index]
