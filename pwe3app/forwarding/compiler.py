"""From a lane to its flow rules: the templates of its shape, filled in with its numbers."""

from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b
from itertools import filterfalse
from typing import NamedTuple

from pwe3app.forwarding import bridge
from pwe3app.forwarding.addresses import address_of_port
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.marks import label_of
from pwe3app.forwarding.rules import (
    ALIGHTING_TABLE,
    ARRIVAL_TABLE,
    BOARDING_TABLE,
    DEPARTURE_TABLE,
    FIRST_TABLE,
    IN_PORT,
    Action,
    Match,
    Op,
    Placed,
    Rule,
    is_shared,
    shared_port,
)
from pwe3app.forwarding.templates import ends
from pwe3app.forwarding.templates.blanks import Blank
from pwe3app.forwarding.wire import Headers, Rewrite
from pwe3app.model.attachment import BRIDGE_PORTS, INNER_PORTS
from pwe3app.model.selection import BridgePort, Selection
from pwe3app.model.underlay import is_tunnel, real_port

_shared_action = lru_cache(maxsize=4096)(Action)
_make = tuple.__new__
"""Three times as fast as a named tuple's own constructor."""
_NO_MORE = None, None, b""


class LaneRules(NamedTuple):
    ingress: list[Placed]
    """The rules that let frames in. Until they are there, the others carry nothing."""
    transit: list[Placed]


def compile_lane(lane: Lane, cookie: int) -> LaneRules:
    by_hop = rules_by_hop(lane, cookie)
    hops = zip(lane.hops, by_hop, strict=True)
    placed: list[Placed] = [(hop.dpid, rule) for hop, rules in hops for rule in rules]
    ingress = len(entering(lane, by_hop[0]))
    meter: list[Placed] = [] if lane.meter is None else [(lane.hops[0].dpid, lane.meter)]
    return LaneRules(placed[:ingress], meter + placed[ingress:])


def entering(lane: Lane, first_hop: Sequence[Rule]) -> Sequence[Rule]:
    """Which of the first hop's rules are the ingress. They come before its others.

    A lane of one hop has no mark that would keep its later rules apart from its successor's.
    """
    if len(lane.hops) == 1:
        return first_hop
    table = own_first_table(first_hop)
    return [rule for rule in first_hop if rule.match.table <= table]


def own_first_table(rules: Sequence[Rule]) -> int:
    """Where a hop's rules begin, apart from any that it shares with other services."""
    return next(filterfalse(is_shared, rules)).match.table


def rules_by_hop(lane: Lane, cookie: int, only: range | None = None) -> list[list[Rule]]:
    """Each hop's rules. The first of them takes ordinary frames, or IPv4 in an IP service."""
    numbers, templates = _numbers(lane), lane.templates

    def value(blank: Blank) -> int:
        at, scale, plus = blank
        return numbers[at] * scale + plus

    by_hop = []
    for index in only or range(len(templates)):
        hop, template = lane.hops[index], templates[index]
        (first, *later), (constants, blanks, picks) = template.tables, template.palette
        # A switch drops what is sent back to where it came from, unless it is told so by name.
        in_port, out_port = lane.keyed_ports(index)
        output = _shared_action(Op.OUTPUT, IN_PORT if out_port == in_port > 0 else out_port)
        palette = (*constants, *[_shared_action(op, value(x)) for op, x in blanks], output)
        metadata = _metadata(lane, index, template.rewrite) if later else None
        meter = (
            lane.meter.id if index == 0 and lane.meter and not lane.is_from_bridge_to_end else None
        )
        start, port, name, bottom = _way_in(lane, index, in_port, template.rewrite)
        rules = []
        for (priority, vlan, ethertype, label, _, bit), pick in zip(first, picks[0], strict=True):
            tag, top, last = (
                vlan and value(vlan),
                label and value(label),
                bit if bottom is None else bottom,
            )
            fields = start, priority, port, tag, ethertype, top, name, None, None, last, *_NO_MORE
            if pick is None:
                rules.append(Rule(Match(*fields), (), cookie))
            else:
                rule = _make(Match, fields), pick(palette), cookie, meter, metadata, None
                rules.append(_make(Rule, rule))
        if index == 0:
            rules = _at_entry(lane, rules)
        for at, table in enumerate(later, start=1):
            number, onward = rules[-1].match.table + 1, metadata if at < len(later) else None
            for (priority, vlan, ethertype, label, _, bit), pick in zip(
                table, picks[at], strict=True
            ):
                some = (
                    number,
                    priority,
                    None,
                    vlan and value(vlan),
                    ethertype,
                    label and value(label),
                )
                match = _make(Match, (*some, metadata, None, None, bit, *_NO_MORE))
                if pick is None:
                    rules.append(Rule(match, (), cookie))
                else:
                    rules.append(_make(Rule, (match, pick(palette), cookie, None, onward, None)))
        if template.inspects and index == len(templates) - 1:
            rules = _at_exit(lane, rules)
        if hop.out_port >= INNER_PORTS:
            skip = _name_of(hop.out_port), ALIGHTING_TABLE if index else BOARDING_TABLE
            if hop.out_port >= BRIDGE_PORTS and isinstance(lane.exit, BridgePort):
                skip = bridge.name_of_arrival(lane.exit), ARRIVAL_TABLE
            rules = [
                Rule(x.match, x.actions[:-1], cookie, x.meter, *skip) if output in x.actions else x
                for x in rules
            ]
        by_hop.append(rules)
    return by_hop


def _way_in(
    lane: Lane, index: int, in_port: int, change: Rewrite
) -> tuple[int, int | None, int | None, int | None]:
    """A hop's first table, and the port, the metadata and the label's bottom bit to match there.

    An inner port is a table and a value of metadata. A rider's label is always the last and the
    transport's never, so none of the customer's own is taken for either.
    """
    hop = lane.hops[index]
    if hop.in_port < INNER_PORTS:
        closes_transport = INNER_PORTS <= hop.out_port < BRIDGE_PORTS and change.popped is not None
        return FIRST_TABLE, in_port, None, 0 if index and closes_transport else None
    if index == 0 and isinstance(lane.entry, BridgePort):
        return DEPARTURE_TABLE, None, bridge.name_of_departure(lane.entry), None
    name = _name_of(hop.in_port)
    return (ALIGHTING_TABLE, None, name, 1) if index else (BOARDING_TABLE, None, name, None)


@lru_cache(maxsize=4096)
def _name_of(port: int) -> int:
    """The port as metadata. The lower half is left for a mark."""
    if is_tunnel(port):  # No two lanes in all the network have one key.
        return real_port(port) << 32 | 1 << 25
    return (port - INNER_PORTS) << 32 | 1 << 26 if port >= INNER_PORTS else port << 32


def headers_planned(lane: Lane, index: int) -> list[str]:
    """What an ordinary frame carries as it reaches a hop: ``vlan 7``, ``mpls 20``."""
    numbers, template = _numbers(lane), lane.templates[index]
    headers = zip(template.rewrite.arriving, template.arriving_values, strict=True)
    return [
        f"{header.form if header.form.is_tag else 'mpls'} {numbers[at] * scale + plus}"
        for header, (at, scale, plus) in headers
    ]


def _at_entry(lane: Lane, rules: list[Rule]) -> list[Rule]:
    """What a template cannot say of the first rules, since it depends on the end's numbers."""
    entry, outer = lane.entry, lane.entry.outer
    if entry.kind.hands_off:
        return [rule._replace(match=rule.match._replace(bottom=1)) for rule in rules]
    if not isinstance(outer, int):
        blocks = ((x, ends.covering(x.match, outer)) for x in rules)
        return (
            [x._replace(match=m) for x, matches in blocks for m in matches] if entry.tags else rules
        )
    if entry.tags < 2:
        return rules
    shared = ends.shared_rules(lane.hops[0].in_port, outer)
    table, metadata = FIRST_TABLE + 1, shared[0].continue_with
    moved = (x._replace(match=x.match._replace(table=table, metadata=metadata)) for x in rules)
    return [*shared, *moved]


def _at_exit(lane: Lane, rules: list[Rule]) -> list[Rule]:
    """Likewise of the last, which lets out only the VLANs of a set."""
    *others, last = rules
    if isinstance(vlans := lane.exit.outer, int) or not lane.exit.tags:
        return rules
    return others + [last._replace(match=each) for each in ends.covering(last.match, vlans)]


def _numbers(lane: Lane) -> tuple[int, ...]:
    """In the order that ``blanks`` names them."""
    source = address_of_port(shared_port(lane.hops[0].dpid, 0))
    at_the_ends = (lane.entry.number_in, *lane.exit.numbers_out)
    agreed = lane.entry.border_marks[0], lane.exit.border_marks[1]
    return (*lane.marks, *map(label_of, lane.marks), *agreed, source, *at_the_ends, 0)


def _metadata(lane: Lane, index: int, change: Rewrite) -> int:
    """What names a hop in its later tables: a port, and the mark that is the lane's alone there."""
    hop, is_last = lane.hops[index], index == len(lane.marks)
    if index > 0 and (change.closes_pseudowire or is_last):
        return name_of_arrival(lane, index) | 1 << 31
    if not is_last:
        return _name_of(hop.out_port) | _is_under_a_tag(change.leaving) << 30 | lane.marks[index]
    # With no link between its ends it has no mark, and goes by a digest of all that it is.
    text = f"({hop[1:]!r}, {lane.frames}, {_spelt(lane.entry)}, {_spelt(lane.exit)})"
    digest = blake2b(text.encode(), digest_size=8)
    return int.from_bytes(digest.digest()) & ~(0xF << 28) | 1 << 27


def name_of_arrival(lane: Lane, index: int) -> int:
    """The port and the mark that a hop's frames come by."""
    is_tag = _is_under_a_tag(lane.templates[index].rewrite.arriving)
    return _name_of(lane.hops[index].in_port) | is_tag << 30 | lane.marks[index - 1]


def _is_under_a_tag(headers: Headers) -> bool:
    return bool(headers) and headers[0].form.is_tag


def _spelt(end: Selection) -> str:
    """Stored services have rules that go by a digest of this very text."""
    vlan, inner = (*end.delimiters, None, None)[:2]
    vlan = vlan if end.hides_tags else 0
    vlans = end.outer if end.tags > len(end.delimiters) else None
    agreed = end if end.layers or end.kind.border else None
    return f"Selection(vlan={vlan}, inner_vlan={inner}, vlans={vlans!r}, hand_off={agreed!r})"
