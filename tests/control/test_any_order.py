"""Requests, cuts, reconnects, refusals and crashes in any order.

After every step of the world no service leaks into another and nothing is given out twice. Once
all is mended, the switches hold exactly what is wanted, and so does the store.
"""

import os
from collections import Counter
from functools import partial

import pytest

from pwe3app.control.errors import Refused
from pwe3app.control.planning import ledger
from pwe3app.forwarding.rules import COOKIE_PREFIX, key_of
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.networks import three_ways
from tests.control.world import World

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:30").split(":")))
CAPACITY = 100
NAMES = ["s0", "s1", "s2", "s3"]
CORE_LINKS = [link["name"] for link in three_ways()["links"][2:]]


def network_for(seed):
    """In every other one the way back cannot mirror the way there."""
    network = three_ways(capacity_mbps=CAPACITY)
    if seed % 2:
        network["links"][2]["oneway"] = True
    return network


class Run:
    def __init__(self, seed):
        self.seed = seed
        self.world = World(self.network(), seed)
        self.rng = self.world.rng
        self.world.after_each_step = self.check_safety
        self.open_requests = []
        self.may_be = {name: [None] for name in NAMES}
        """What each service may be, going by the answers that its requests got."""
        self.checked_writes = 0

    def network(self):
        return network_for(self.seed)

    def run(self):
        for _ in range(80):
            self.act()
        self.mend()

        self.check_settled()
        self.check_all_is_given_back()

    def random_spec(self, name):
        """Each service has VLANs of its own on shared ports, so that a leak shows."""
        rng, first = self.rng, 10 * NAMES.index(name) + 1
        return ServiceSpec(
            a={"at": rng.choice(["h1", "pe1:20"]), "vlan": first + rng.randrange(2)},
            z={"at": "h2", "vlan": first + rng.randrange(2)},
            protocol=rng.choice(["ethernet", "ip"]),
            protect=rng.choice(["none", "link", "node"]),
            bandwidth_mbps=rng.choice([None, 30, 60]),
            avoid=rng.choice([(), (), ("lsr",)]),
        )

    def submit(self, request, outcomes=None):
        """A service has one request open at a time here, which keeps its outcome knowable."""
        busy = {name for _, names in self.open_requests for name in names}
        if busy & set(outcomes or ()):
            return request.close()
        for name, spec in (outcomes or {}).items():
            self.may_be[name].append(spec)
        return self.open_requests.append((self.world.core.submit(request), outcomes or {}))

    def collect_answers(self):
        for answer, outcomes in [each for each in self.open_requests if each[0].done]:
            self.open_requests.remove((answer, outcomes))
            try:
                answer.result()
                self.may_be |= {name: [spec] for name, spec in outcomes.items()}
            except Refused:
                for name in outcomes if not self.world.core.saver.failure else ():
                    self.may_be[name].pop()

    def crash(self):
        self.collect_answers()
        self.open_requests.clear()
        self.world.crash()
        for name in self.world.boxes:
            if self.rng.random() < 0.9:
                self.world.connect(name)

    def act(self):
        world, rng = self.world, self.rng
        requests, name = world.core.requests, rng.choice(NAMES)
        switch, link = rng.choice(list(world.boxes)), rng.choice(CORE_LINKS)
        box, spec = world.boxes[switch], self.random_spec(name)
        several = {each: self.random_spec(each) for each in rng.sample(NAMES, 2)}
        actions = [
            (8, lambda: self.submit(requests.put(name, spec), {name: spec})),
            (2, lambda: self.submit(requests.create_all(several), several)),
            (2, lambda: self.submit(requests.delete(name), {name: None})),
            (2, lambda: self.submit(requests.reroute(name))),
            (1, lambda: self.submit(requests.drain(rng.choice([switch, link])))),
            (
                2,
                lambda: [
                    self.submit(requests.undrain(n)) for n in sorted(world.core.topology.drains)
                ],
            ),
            (1, lambda: self.submit(world.core.reload(load_network(self.network())))),
            (3, partial(world.set_link, link, False)),
            (5, partial(world.set_link, link, True)),
            (2, partial(world.disconnect, switch)),
            (1, partial(world.kill, switch)),
            (4, lambda: [world.revive(each) for each in world.boxes]),
            (1, lambda: setattr(box, "refuses", lambda entry: rng.random() < 0.5)),
            (3, lambda: setattr(box, "refuses", lambda entry: False)),
            (1, lambda: box.table and box.remove(rng.choice(list(box.table)))),
            (2, lambda: setattr(world, "disk_is_full", rng.random() < 0.3)),
            (2, self.crash),
            (3, lambda: world.run(rng.choice([0.3, 1, 4]))),
        ]
        weights, choices = zip(*actions, strict=True)
        rng.choices(choices, weights)[0]()
        for _ in range(rng.choice([0, 3, 10, 40])):
            world.step()
        self.collect_answers()

    def circuits(self):
        at_ports = self.world.core.holdings._at_port.values()
        return {each: None for users in at_ports for each in users}

    def check_safety(self):
        self.check_nothing_is_given_twice()
        if self.checked_writes != len(self.world.writes):
            self.checked_writes = len(self.world.writes)
            self.check_no_leak()

    def check_no_leak(self):
        for owner in range(len(NAMES)):
            for switch, port in ("pe1", 1), ("pe1", 20), ("pe2", 1):
                for vlan in 10 * owner + 1, 10 * owner + 2:
                    for far, _, far_vlan in self.world.reached_from((switch, port, vlan)):
                        assert far != switch
                        assert far_vlan // 10 == owner

    def check_nothing_is_given_twice(self):
        keys, held = Counter(), {}
        for each in self.circuits():
            keys.update((dpid, key_of(entry)) for dpid, entry in each.transit.entries)
            lanes, mbps = each.circuit.lanes, each.circuit.bandwidth_mbps or 0
            crossings = Counter((hop.switch, hop.out_port) for x in lanes for hop in x.hops[:-1])
            for port, times in crossings.items():
                shares = held.setdefault(port, Counter())
                shares[each.service.name] = max(shares[each.service.name], times * mbps)
        assert max(keys.values(), default=1) == 1
        assert all(shares.total() <= CAPACITY for shares in held.values())

    def mend(self):
        world = self.world
        world.disk_is_full = False
        for link in CORE_LINKS:
            world.set_link(link, True)
        for name, box in world.boxes.items():
            box.refuses = lambda entry: False
            world.revive(name)
        world.run(8)
        for name in sorted(world.core.topology.drains):
            world.call(world.core.requests.undrain(name))
        world.run(70, until=lambda: not world.core.topology.unusable_links)
        world.run(8)
        self.collect_answers()
        assert self.open_requests == []

    def check_settled(self):
        world, services = self.world, self.world.core.services
        wanted, records = set(), {}
        for name in NAMES:
            assert (services[name].spec if name in services else None) in self.may_be[name]
        for service in services:
            records[service.name] = service.record()
            assert service.retiring == service.clearing == []
            self.check_state(service)
            wanted.update(service.active.ingress.entries if service.active else ())
            for each in service.in_use:
                wanted.update(each.transit.entries, each.detour_rules.entries)

        installed = {
            (box.dpid, entry) for box in world.boxes.values() for entry in box.table.values()
        }
        assert {x for x in installed if getattr(x[1], "cookie", None) != COOKIE_PREFIX} == wanted
        assert world.store.load(world.network).services == records

    def check_state(self, service):
        state, reason = self.world.status(service.name)
        if service.active is None or "former ends" in (reason or ""):
            assert "bandwidth" in reason or "Mbit" in reason or "run out" in reason
        else:
            assert state == "up" or "backup" in reason or "changed" in reason
            assert self.world.works(service.name)

    def check_all_is_given_back(self):
        world, holdings = self.world, self.world.core.holdings
        for service in world.core.services:
            world.call(world.core.requests.delete(service.name))
        assert not any(pool.taken for pool in holdings._numbers._pools.values())
        assert not holdings.reserved_mbps()


@pytest.fixture
def few_numbers(monkeypatch):
    """So few that they are reused all the time."""
    monkeypatch.setattr(ledger, "TAG_MARKS", range(2, 8))
    monkeypatch.setattr(ledger, "LABEL_MARKS", range(1, 7))


@pytest.mark.usefixtures("few_numbers")
@pytest.mark.parametrize("seed", SEEDS)
def test_any_order_of_events(seed):
    Run(seed).run()
