"""The test of requests and faults in any order, with fast reroute on most services."""

import os
from collections import Counter

import pytest

from pwe3app.control.services import protection
from pwe3app.forwarding.rules import key_of
from tests.control.detours.test_at_random import cut_unheard
from tests.control.test_any_order import CAPACITY, CORE_LINKS, Run, few_numbers  # noqa: F401

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:8").split(":")))


class RunWithDetours(Run):
    def random_spec(self, name):
        fields = {"fast_reroute": self.rng.random() < 0.8, "pinned": self.rng.random() < 0.2}
        return super().random_spec(name).model_copy(update=fields)

    def check_nothing_is_given_twice(self):
        super().check_nothing_is_given_twice()
        sets = [rules for each in self.circuits() for rules in (each.transit, each.detour_rules)]
        keys = Counter((dpid, key_of(entry)) for rules in sets for dpid, entry in rules.entries)
        assert max(keys.values(), default=1) == 1

    def check_state(self, service):
        state, reason = self.world.status(service.name)
        if "no detour" not in (reason or ""):
            super().check_state(service)
        if service.active and service.spec.fast_reroute and "former ends" not in (reason or ""):
            unprotected = protection.unprotected(self.world.core.topology, service)
            assert state != "up" or not unprotected
            for link in set(CORE_LINKS) - set(unprotected):
                with cut_unheard(self.world, [link]):
                    assert self.world.works(service.name)

    def check_settled(self):
        super().check_settled()
        actives = [each.active.circuit for each in self.world.core.services if each.active]
        for link in CORE_LINKS:
            load = Counter()
            for circuit in actives:
                for lane, detours in circuit.ways:
                    taken = next((x.lane for x in detours if link in x.protects), lane)
                    for hop in taken.hops[:-1]:
                        load[hop.switch, hop.out_port] += circuit.bandwidth_mbps or 0
            assert max(load.values(), default=0) <= CAPACITY


@pytest.mark.usefixtures("few_numbers")
@pytest.mark.parametrize("seed", SEEDS)
def test_any_order_of_events(seed):
    RunWithDetours(seed).run()
