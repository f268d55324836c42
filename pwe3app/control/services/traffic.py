"""How much a service has carried, from the counters of its ingress rules.

A rule that is rewritten keeps its counters, so most moves do not disturb them. One that is about to
be removed is read a last time. Only increases are added, so the totals never fall.
"""

from collections import defaultdict
from functools import partial

from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.stepping.commands import Count, Counters, Disconnected, Send
from pwe3app.control.stepping.tasks import Future
from pwe3app.forwarding.compiler import compile_lane
from pwe3app.forwarding.rules import Key, key_of

RuleAt = tuple[int, Key]


class _Tally:
    def __init__(self) -> None:
        self.totals = [Counters(), Counters()]
        self._last_read: dict[RuleAt, Counters] = {}

    def add(self, direction: int, rule: RuleAt, now: Counters) -> None:
        before = self._last_read.get(rule, Counters())
        if now.packets < before.packets:  # Somebody removed the rule, and it was put back.
            before = Counters()
        self._last_read[rule] = now
        total = self.totals[direction]
        self.totals[direction] = Counters(
            total.packets + now.packets - before.packets,
            total.bytes + max(now.bytes - before.bytes, 0),
        )

    def forget(self, rules: list[RuleAt]) -> None:
        for rule in rules:
            self._last_read.pop(rule, None)


class Traffic:
    def __init__(self, send: Send) -> None:
        self._send = send
        self._tallies: defaultdict[Service, _Tally] = defaultdict(_Tally)

    def totals(self, service: Service) -> list[Counters]:
        """The way there and the way back, as of the last count."""
        return (self._tallies.get(service) or _Tally()).totals

    async def count(self, service: Service) -> bool:
        """Bring the totals up to date. False if a switch could not be asked."""
        if service.active is None:
            return False
        readings = [self._read(service, *each) for each in enumerate(_ingresses(service.active))]
        return all([await reading for reading in readings])

    def count_last_time(self, leaving: LiveCircuit) -> None:
        """Call this before its ingress is withdrawn, so that the switch hears of it in order."""
        service, active = leaving.service, leaving.service.active
        successors = [] if active is None else active.ingress.entries
        staying = [(dpid, key_of(rule)) for dpid, rule in successors]
        if all((dpid, key_of(rule)) in staying for dpid, rule in leaving.ingress.entries):
            return
        for direction, rules in enumerate(_ingresses(leaving)):
            if going := [rule for rule in rules if rule not in staying]:
                reading = self._read(service, direction, going)
                reading.when_done(partial(self._tallies[service].forget, going))

    def forget(self, service: Service) -> None:
        self._tallies.pop(service, None)

    def _read(self, service: Service, direction: int, rules: list[RuleAt]) -> Future[bool]:
        command, tally = Count(rules[0][0], service.cookie), self._tallies[service]
        was_read: Future[bool] = Future()

        def add() -> None:
            try:
                counters = command.reply.result()
            except Disconnected:
                return was_read.resolve(False)
            for match, now in counters.items():
                if (command.dpid, match) in rules:
                    tally.add(direction, (command.dpid, match), now)
            return was_read.resolve(True)

        command.reply.when_done(add)
        self._send(command)
        return was_read


def _ingresses(live: LiveCircuit) -> list[list[RuleAt]]:
    compiled = (compile_lane(lane, live.service.cookie) for lane in live.circuit.lanes)
    return [[(dpid, key_of(rule)) for dpid, rule in each.ingress] for each in compiled]
