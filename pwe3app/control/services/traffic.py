"""How much a service has carried, from the counters of its ingress rules.

A rule that is rewritten keeps its counters, so most moves do not disturb them. One that is about to
be removed is read a last time. Only increases are added, so the totals never fall.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import count

from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Count, Counters, Disconnected, Send
from pwe3app.control.stepping.scheduler import Priority, Scheduler
from pwe3app.control.stepping.tasks import Future, Lock, Signal
from pwe3app.forwarding.compiler import own_first_table, rules_by_hop
from pwe3app.forwarding.rules import Key, Match, key_of

RuleAt = tuple[int, Key]
_Entering = tuple[Service, LiveCircuit, int]

_SERVICES_PER_SECOND = 200
"""A count of all reads whole tables, so the more services there are, the longer it has to last."""
_SWITCHES_AT_A_TIME = 3


class _Tally:
    def __init__(self) -> None:
        self.totals = [Counters(), Counters()]
        self._last_read: dict[RuleAt, Counters] = {}
        self._as_of: dict[tuple[int, int], int] = {}
        self._ingresses: tuple[LiveCircuit, list[list[RuleAt]]] | None = None

    def ingresses(self, live: LiveCircuit) -> list[list[RuleAt]]:
        if self._ingresses is None or self._ingresses[0] is not live:
            self._ingresses = live, _ingresses(live)
        return self._ingresses[1]

    def has_read(self, direction: int) -> bool:
        return any(each == direction for each, _ in self._as_of)

    def take(
        self, turn: int, direction: int, rules: list[RuleAt], counters: Mapping[Match, Counters]
    ) -> None:
        """A count that was asked for before one that is in already would look like a reset."""
        source = (direction, rules[0][0])
        if turn > self._as_of.get(source, -1):
            self._as_of[source] = turn
            for dpid, match in rules:
                if isinstance(match, Match) and match in counters:
                    self._add(direction, (dpid, match), counters[match])

    def _add(self, direction: int, rule: RuleAt, now: Counters) -> None:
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
    def __init__(
        self, scheduler: Scheduler, send: Send, way_in: Callable[[Service], LiveCircuit | None]
    ) -> None:
        """``way_in`` gives the circuit whose ingress counts a service's frames."""
        self._way_in = way_in
        self._scheduler = scheduler
        self._turns = count()
        self._counting: set[int] = set()
        self._counted = Signal()
        self._places = Lock(_SWITCHES_AT_A_TIME)
        self._fresh_until = 0.0
        self._send = send
        self._tallies: defaultdict[Service, _Tally] = defaultdict(_Tally)

    def totals(self, service: Service) -> list[Counters]:
        """The way there and the way back, as of the last count."""
        return self._tallies[service].totals if service in self._tallies else [Counters()] * 2

    def is_counted(self, service: Service, direction: int) -> bool:
        """Until then its total is 0, whatever it carried under an earlier controller."""
        return service in self._tallies and self._tallies[service].has_read(direction)

    async def count(self, *services: Service) -> bool:
        """Bring the totals up to date. False if a switch could not be asked."""
        ways_in = [(service, live) for service in services if (live := self._way_in(service))]
        readings = [self._read(*x, *each) for x in ways_in for each in enumerate(_ingresses(x[1]))]
        return all([await reading for reading in readings]) and len(ways_in) == len(services)

    async def count_all(self, registry: Iterable[Service]) -> None:
        """With one request to each switch where frames enter. A slow one is not waited for."""
        scheduler = self._scheduler
        await scheduler.give_way()
        if scheduler.now >= self._fresh_until:
            services = list(registry)
            lasts = max(times.COUNT_RULES, len(services) / _SERVICES_PER_SECOND)
            self._fresh_until = scheduler.now + lasts
            entering: dict[int, list[_Entering]] = defaultdict(list)
            async for service in scheduler.pace(services, at_a_time=200):
                if live := self._way_in(service):
                    for direction in (0, 1):
                        dpid = live.circuit.lanes[direction].hops[0].dpid
                        entering[dpid].append((service, live, direction))
            for dpid in entering.keys() - self._counting:
                self._counting.add(dpid)
                scheduler.start(self._count_switch(dpid, entering[dpid]), Priority.TIDYING)
        await scheduler.wait(self._counted, lambda: not self._counting, times.AWAIT_COUNT)

    def count_last_time(self, leaving: LiveCircuit) -> None:
        """Call this before its ingress is withdrawn, so that the switch hears of it in order."""
        service, active = leaving.service, leaving.service.active
        successors = [] if active is None else active.ingress.entries
        staying = [(dpid, key_of(rule)) for dpid, rule in successors]
        if all((dpid, key_of(rule)) in staying for dpid, rule in leaving.ingress.entries):
            return
        for direction, rules in enumerate(_ingresses(leaving)):
            if going := [rule for rule in rules if rule not in staying]:
                reading = self._read(service, leaving, direction, going)
                reading.when_done(partial(self._tallies[service].forget, going))

    def forget(self, service: Service) -> None:
        self._tallies.pop(service, None)

    async def _count_switch(self, dpid: int, entering: list[_Entering]) -> None:
        with suppress(Disconnected):
            async with self._places:
                await self._scheduler.give_way()
                command, turn = Count(dpid, None), next(self._turns)
                self._send(command)
                counters = await command.reply
            async for service, live, direction in self._scheduler.pace(entering):
                if self._way_in(service) is live:
                    tally = self._tallies[service]
                    tally.take(turn, direction, tally.ingresses(live)[direction], counters)
        self._counting.discard(dpid)
        self._counted.fire()

    def _read(
        self, service: Service, live: LiveCircuit, direction: int, rules: list[RuleAt]
    ) -> Future[bool]:
        command, tally = Count(rules[0][0], live.service.cookie), self._tallies[service]
        turn = next(self._turns)
        was_read: Future[bool] = Future()

        def add() -> None:
            try:
                counters = command.reply.result()
            except Disconnected:
                return was_read.resolve(False)
            tally.take(turn, direction, rules, counters)
            return was_read.resolve(True)

        command.reply.when_done(add)
        self._send(command)
        return was_read


def _ingresses(live: LiveCircuit) -> list[list[RuleAt]]:
    """A frame meets one rule of each of the first hop's tables, and is counted in the first."""
    ingresses: list[list[RuleAt]] = []
    for lane in live.circuit.lanes:
        (rules,) = rules_by_hop(lane, live.service.cookie, range(1))
        first, dpid = own_first_table(rules), lane.hops[0].dpid
        ingresses.append([(dpid, x.match) for x in rules if x.match.table == first])
    return ingresses
