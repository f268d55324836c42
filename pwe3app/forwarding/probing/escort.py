"""The rules that take a probe into a lane, and out again before it can reach a customer.

They are copies of the lane's own rules that apply to one source address alone. A hop needs them if
it lets frames in, so that a probe is neither counted nor metered and can test a lane that is not in
use yet; if it would write over that address; if it is *steered*, as a fork is, where a group would
choose its way; or if the probe ends there. At every other hop the probe meets the very rules
that the customer's frames meet.
"""

from collections.abc import Collection, Iterator

from pwe3app.forwarding.compiler import rules_by_hop
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import (
    CONTROLLER,
    COOKIE_PREFIX,
    FIRST_TABLE,
    Action,
    Op,
    Placed,
    Rule,
)
from pwe3app.model.attachment import INNER_PORTS

_HIGHEST_PRIORITY = 0xFFFF
_TO_CONTROLLER = Action(Op.OUTPUT, CONTROLLER)


def escort_rules(
    lane: Lane, goal: int, address: int, steered: Collection[int] = ()
) -> list[Placed]:
    """The probe is caught as it reaches the hop ``goal``, or else as it would leave the last.

    With a goal beyond that, it crosses the border, and is for the next domain to catch.
    """
    placed: list[Placed] = []
    for index, rules in enumerate(rules_by_hop(lane, COOKIE_PREFIX)[: goal + 1]):
        is_last = index == len(lane.hops) - 1
        if index == 0 and lane.hops[0].in_port >= INNER_PORTS:  # Nothing takes a probe there.
            rules = [_from_the_first_table(rule, rules[0].match.table) for rule in rules]
        if index == goal:
            entering = (rule.match for rule in rules if rule.match.table == rules[0].match.table)
            rules = [Rule(match, (_TO_CONTROLLER,), COOKIE_PREFIX) for match in entering]
        elif not (index == 0 or is_last or index in steered or any(map(_sets_source, rules))):
            continue
        instead = {} if is_last and not lane.exit.kind.border else {Op.SET_ETH_SRC: address}
        instead |= {Op.OUTPUT: CONTROLLER} if is_last and goal <= len(lane.hops) else {}
        placed += ((lane.hops[index].dpid, rule) for rule in _copies(rules, address, instead))
    return placed


def _from_the_first_table(rule: Rule, start: int) -> Rule:
    match = rule.match._replace(table=FIRST_TABLE + rule.match.table - start)
    if rule.match.table == start:
        match = match._replace(in_port=CONTROLLER, metadata=None)
    return rule._replace(match=match)


def _sets_source(rule: Rule) -> bool:
    return any(action.op is Op.SET_ETH_SRC for action in rule.actions)


def _copies(rules: list[Rule], address: int, instead: dict[Op, int]) -> Iterator[Rule]:
    """In later tables, the copies go by metadata of their own."""

    def own(metadata: int | None) -> int | None:
        return None if metadata is None else metadata ^ (1 << 63 | address)

    first = rules[0].match.table
    lift = _HIGHEST_PRIORITY - max(x.match.priority for x in rules if x.match.table == first)
    for match, actions, _, _, onward, skips_to in rules:
        if match.table == first:
            match = match._replace(priority=match.priority + lift, eth_src=address)
        else:
            match = match._replace(metadata=own(match.metadata))
        actions = tuple(Action(x.op, instead[x.op]) if x.op in instead else x for x in actions)
        if skips_to and Op.OUTPUT in instead:
            yield Rule(match, (*actions, _TO_CONTROLLER), COOKIE_PREFIX)
        else:
            onward = onward if skips_to else own(onward)
            yield Rule(match, actions, COOKIE_PREFIX, None, onward, skips_to)
