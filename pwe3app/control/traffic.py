"""How much a service has carried, from the counters of its ingress rules."""

from contextlib import suppress

from pwe3app.control.commands import Count, Counters, Disconnected
from pwe3app.control.fabric import Fabric
from pwe3app.control.service import Service
from pwe3app.forwarding.compiler import rules_by_hop
from pwe3app.forwarding.rules import FIRST_TABLE, Key, key_of


async def count_traffic(fabric: Fabric, service: Service) -> bool:
    """Add to ``service.traffic`` what is new. False if a switch could not be asked.

    A rule that is rewritten keeps its counters, so most moves do not disturb them. One that was
    removed and added again starts from zero, and only increases are added: totals never fall.
    """
    active = service.active
    if active is None:
        return False
    answered = 0
    for direction, lane in enumerate(active.circuit.lanes):
        first = lane.hops[0]
        if first.dpid not in fabric.topology.ready:
            continue
        command = Count(first.dpid, service.cookie)
        fabric.send(command)
        with suppress(Disconnected):
            counters = await command.reply
            answered += 1
            for rule in rules_by_hop(lane, service.cookie)[0]:
                if rule.match.table == FIRST_TABLE and rule.match in counters:
                    _add(service, direction, (first.dpid, rule.match), counters[rule.match])
    in_use = {(dpid, key_of(rule)) for dpid, rule in active.ingress.entries}
    service.counters_seen = {at: seen for at, seen in service.counters_seen.items() if at in in_use}
    return answered == len(active.circuit.lanes)


def _add(service: Service, direction: int, rule: tuple[int, Key], now: Counters) -> None:
    before = service.counters_seen.get(rule, Counters())
    if now.packets < before.packets:
        before = Counters()
    service.counters_seen[rule] = now
    total = service.traffic[direction]
    service.traffic[direction] = Counters(
        total.packets + now.packets - before.packets,
        total.bytes + max(now.bytes - before.bytes, 0),
    )
