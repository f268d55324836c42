"""The rules of a LAN's bridge, which learns addresses without the controller.

A bridge's port has a *slot*. Metadata holds the LAN's number, the slot that a frame came by, and
the one that it is to leave by, or 0 while that is not known. A frame goes through these tables:

| Table | Does |
| --- | --- |
| Arrival | Looks the source up, and has it learnt. Then looks the destination up |
| Learning | Tells an address that is new, has moved or has stayed. The limit holds for new ones |
| Learnt | The switch's own rules, one for each address. Each sets the slot to leave by |
| Dispatch | Floods a frame without a slot. Drops one that would go back, or from pair to pair |
| Flooding | Copies the frame for each slot of a block. A vacant slot's copy meets no rule |
| Departure | The first table of the lanes that leave the bridge |

No rule lists the ports, so each port brings all the rules that it needs, and changes no other's.
"""

from functools import cache
from typing import NamedTuple

from pwe3app.forwarding import recipes
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import (
    ARRIVAL_TABLE,
    DEPARTURE_TABLE,
    DISPATCH_TABLE,
    FLOODING_TABLE,
    LEARNING_TABLE,
    LEARNT_TABLE,
    PRIORITY,
    SHARED_COOKIE,
    UNTAGGED,
    Action,
    Ethertype,
    Learning,
    Match,
    Op,
    Placed,
    Rule,
)
from pwe3app.model.selection import END_SLOTS, PAIR_SLOTS, BridgePort

TABLES = range(ARRIVAL_TABLE, FLOODING_TABLE + 1)
_LAN, _FROM, _TO = 0xFFFF_FFFF << 32, 0xFF00, 0xFF
_IS_BRIDGE = 1 << 24
_FROM_A_GROUP = 1 << 16
"""Such a source is not learnt, or it would draw the group's frames to one end."""
_IS_KNOWN, _IS_PAIR = END_SLOTS.start, PAIR_SLOTS.start
_BLOCK = 8


class Tallies(NamedTuple):
    """The rules of one end whose counters tell of trouble."""

    new: Match
    """It also takes the frames of the switch's other ports, unless another end's does."""
    moved: Match


def name_of_departure(port: BridgePort) -> int:
    return port.lan << 32 | _IS_BRIDGE | port.slot


def name_of_arrival(port: BridgePort) -> int:
    return port.lan << 32 | _IS_BRIDGE | port.slot << 8


def lan_of(match: Match) -> int | None:
    """For a rule in one of these tables. None if it serves all bridges."""
    return (match.metadata or 0) >> 32 if (match.metadata_mask or 0) & _LAN else None


def bridge_rules(lane: Lane) -> list[Placed]:
    """Those that a lane needs if it starts at a bridge. Those that drop are written first."""
    if not isinstance(port := lane.entry, BridgePort):
        return []
    rules = [_block(port.slot - port.slot % _BLOCK)]
    if port.is_an_end:
        going_back = _rule(_at(DISPATCH_TABLE, 2, port.slot * 0x101, _FROM | _TO))
        rules += (going_back, *_of_all_bridges(), *_learning(port))
        unknown = _at(DISPATCH_TABLE, 2, name_of_arrival(port), _LAN | _FROM | _TO)
        flood = _rule(unknown, *_flooding(END_SLOTS), *_flooding(PAIR_SLOTS))
        rules.append(flood._replace(meter=lane.meter and lane.meter.id))
    return [(lane.hops[0].dpid, rule) for rule in rules]


def tallies_of(port: BridgePort) -> Tallies:
    """Each end has a copy of what the bridge needs once, so each has a priority of its own."""
    named, asked = name_of_arrival(port), _LAN | _FROM_A_GROUP | _IS_KNOWN
    return Tallies(
        _at(LEARNING_TABLE, END_SLOTS.index(port.slot), named, asked),
        _at(LEARNING_TABLE, len(END_SLOTS), named | _IS_KNOWN, asked | _FROM),
    )


def _learning(port: BridgePort) -> list[Rule]:
    """At its limit a switch would not even renew an address, or follow it."""
    new, moved = tallies_of(port)
    named, asked = name_of_arrival(port), _LAN | _FROM_A_GROUP
    known = new._replace(metadata=port.lan << 32 | _IS_KNOWN)
    stayed = _at(LEARNING_TABLE, len(END_SLOTS) + 1, named | port.slot, asked | _FROM | _TO)
    limited, freely = (
        Action(Op.LEARN, Learning(port.lan, limit, port.mac_age_s).number)
        for limit in (port.mac_limit, 0)
    )
    return [_rule(new, limited), *(_rule(match, freely) for match in (known, moved, stayed))]


@cache
def _of_all_bridges() -> tuple[Rule, ...]:
    look_up, forget = Action(Op.RESUBMIT, LEARNT_TABLE), Action(Op.SET_SLOT, 0)
    arriving = (
        *map(Action, (Op.SAVE_ETH_DST, Op.SAVE_ETH_SRC, Op.RESTORE_ETH_DST)),
        look_up,
        *map(Action, (Op.RESTORE_ETH_DST, Op.SAVE_GROUP_BIT, Op.NOTE_GROUP_BIT)),
        Action(Op.RESUBMIT, LEARNING_TABLE),
        *(forget, look_up),
        Action(Op.FORGET_PORT),  # Or no frame could go to another VLAN of its own port.
        Action(Op.RESUBMIT, DISPATCH_TABLE),
    )
    hidden_tags = (
        Match(ARRIVAL_TABLE, PRIORITY + 1, vlan=UNTAGGED, ethertype=each)
        for each in (Ethertype.VLAN, Ethertype.QINQ)
    )
    from_a_pair = _IS_PAIR << 8
    return (
        _rule(_at(DISPATCH_TABLE, 1, from_a_pair | _IS_PAIR, from_a_pair | _IS_PAIR)),
        _rule(Match(ARRIVAL_TABLE, PRIORITY), *arriving),
        *(_rule(match, *recipes.PARSE_AFRESH, *arriving) for match in hidden_tags),
        _rule(_at(DISPATCH_TABLE, 2, from_a_pair, from_a_pair | _TO), *_flooding(END_SLOTS)),
        _rule(
            Match(DISPATCH_TABLE, PRIORITY),
            *(Action(Op.FORGET_SOURCE), Action(Op.RESUBMIT, DEPARTURE_TABLE)),
        ),
    )


@cache
def _flooding(slots: range) -> tuple[Action, ...]:
    onward = Action(Op.RESUBMIT, FLOODING_TABLE)
    return tuple(x for first in slots[::_BLOCK] for x in (Action(Op.SET_SLOT, first), onward))


@cache
def _block(first: int) -> Rule:
    copies = (Action(Op.COPY, slot) for slot in range(first, first + _BLOCK))
    return _rule(_at(FLOODING_TABLE, 0, first, _TO), *copies)


def _at(table: int, rank: int, metadata: int, mask: int) -> Match:
    return Match(table, PRIORITY + rank, metadata=metadata & mask, metadata_mask=mask)


def _rule(match: Match, *actions: Action) -> Rule:
    return Rule(match, actions, SHARED_COOKIE)
