"""How much a service has carried, from the counters of its ingress rules.

A rule that is rewritten keeps its counters, so most moves do not disturb them. One that is about to
be removed is read a last time. Only increases are added, so the totals never fall.
"""

from functools import partial

from pwe3app.control.services.service import Deployment, Service
from pwe3app.control.stepping.commands import Count, Counters, Disconnected, Send
from pwe3app.control.stepping.tasks import Future
from pwe3app.forwarding.compiler import compile_lane
from pwe3app.forwarding.rules import Key, key_of

RuleAt = tuple[int, Key]


async def count_traffic(send: Send, service: Service) -> bool:
    """Add to ``service.traffic`` what is new. False if a switch could not be asked."""
    if service.active is None:
        return False
    readings = [_read(send, service, *each) for each in enumerate(_ingresses(service.active))]
    return all([await reading for reading in readings])


def count_last_time(send: Send, leaving: Deployment) -> None:
    """Call this before its ingress is withdrawn, so that the switch hears of it in that order."""
    service, active = leaving.service, leaving.service.active
    successors = [] if active is None else active.ingress.entries
    staying = [(dpid, key_of(rule)) for dpid, rule in successors]
    if all((dpid, key_of(rule)) in staying for dpid, rule in leaving.ingress.entries):
        return
    for direction, rules in enumerate(_ingresses(leaving)):
        if going := [rule for rule in rules if rule not in staying]:
            _read(send, service, direction, going).when_done(partial(_forget, service, going))


def _ingresses(deployment: Deployment) -> list[list[RuleAt]]:
    compiled = (compile_lane(lane, deployment.service.cookie) for lane in deployment.circuit.lanes)
    return [[(dpid, key_of(rule)) for dpid, rule in each.ingress] for each in compiled]


def _read(send: Send, service: Service, direction: int, rules: list[RuleAt]) -> Future[bool]:
    command = Count(rules[0][0], service.cookie)
    was_read: Future[bool] = Future()

    def add() -> None:
        try:
            counters = command.reply.result()
        except Disconnected:
            return was_read.resolve(False)
        for match, now in counters.items():
            if (command.dpid, match) in rules:
                _add(service, direction, (command.dpid, match), now)
        return was_read.resolve(True)

    command.reply.when_done(add)
    send(command)
    return was_read


def _add(service: Service, direction: int, rule: RuleAt, now: Counters) -> None:
    before = service.counters_seen.get(rule, Counters())
    if now.packets < before.packets:  # Somebody removed the rule, and it was put back.
        before = Counters()
    service.counters_seen[rule] = now
    total = service.traffic[direction]
    service.traffic[direction] = Counters(
        total.packets + now.packets - before.packets,
        total.bytes + max(now.bytes - before.bytes, 0),
    )


def _forget(service: Service, rules: list[RuleAt]) -> None:
    for rule in rules:
        service.counters_seen.pop(rule, None)
