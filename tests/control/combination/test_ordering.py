"""Requests and repairs give a result that some order of them would give."""

from itertools import permutations

import pytest

from pwe3app.control.errors import Refused
from pwe3app.control.rehearsal.twin import Twin, snapshot
from pwe3app.control.switches.channel import Channel
from pwe3app.control.upkeep.attempt import Attempts
from pwe3app.model.service import ServiceSpec
from tests.control.combination.cases import create, standing
from tests.control.networks import BLUE, LSR, on_vlan, three_ways
from tests.control.upkeep.test_policy import carrying_throughout, set_links
from tests.control.world import World


def test_a_repair_waits_for_no_request_and_no_store(world):
    world.put("urgent", **on_vlan(1, priority=7))
    world.put("other", **on_vlan(2))
    world.store_stalls_until = world.now + 30
    edit = ServiceSpec(**on_vlan(1, priority=7, mtu=1400))
    answer = world.core.submit(world.core.requests.put("urgent", edit))
    world.run(1)

    world.set_link("lsr1", False)
    world.run(0.2)
    assert (answer.done, world.works("urgent"), world.works("other")) == (False, True, True)

    carrying_throughout(world, "urgent")
    world.run(35)
    assert (world.core.services["urgent"].spec, world.status("urgent").state) == (edit, "up")


def in_turn(requests, held):
    """The answers and the services' VLANs, if the requests are made one after the other."""
    answers = {}
    for index, (kind, vlans) in requests:
        after = {k: x for k, x in (held | vlans).items() if x}
        is_known = vlans.keys() <= held.keys()
        is_allowed = {"create": held.keys().isdisjoint(vlans), "delete": is_known, "put": True}[
            kind
        ]
        answers[index] = is_allowed and min(after.values(), default=1) > 0
        answers[index] &= len({*after.values()}) == len(after)
        held = after if answers[index] else held
    return answers, held


@pytest.mark.parametrize("seed", range(60))
def test_requests_at_the_same_time_give_what_some_order_of_them_gives(seed):
    world = World(three_ways(), seed, durations=True)
    rng, requests, held = world.rng, world.core.requests, {"a": 1, "b": 2}
    create(world, {name: on_vlan(vlan) for name, vlan in held.items()})

    def spec(vlan):  # One below zero takes its VLAN, and then turns out to have no path.
        return ServiceSpec(**on_vlan(abs(vlan), avoid=["pe2"] * (vlan < 0)))

    asked, answers = [], []
    for kind in rng.choices(["put", "put", "put", "create", "delete"], k=4):
        names = rng.sample("abc", 1 if kind == "delete" else rng.randint(1, 2))
        vlans = {x: 0 if kind == "delete" else rng.choice([1, 2, 3, 3, 4, -3]) for x in names}
        if kind == "delete":
            request = requests.delete(names[0])
        else:
            make = requests.put_all if kind == "put" else requests.create_all
            request = make({name: spec(vlan) for name, vlan in vlans.items()})
        asked.append((kind, vlans))
        answers.append(world.core.submit(request))
        world.run(rng.choice([0, 0, 0.002, 0.05]))
    world.run(20)

    def was_done(answer):
        try:
            answer.result()
        except Refused:
            return False
        return True

    services = {each.name: each.spec.ends[0].vlan for each in world.core.services}
    outcome = dict(enumerate(map(was_done, answers))), services
    assert outcome in [in_turn(order, held) for order in permutations(enumerate(asked))], asked
    assert all(map(world.works, services))


def test_a_writer_that_raises_is_logged_and_goes_on(world, monkeypatch):
    bugs, errors, confirm = [], [RuntimeError("once")], Channel._confirm
    world.on_bug = bugs.append

    def raise_once(*arguments):
        if errors:
            raise errors.pop()
        confirm(*arguments)

    monkeypatch.setattr(Channel, "_confirm", raise_once)
    world.put("blue", **BLUE)

    assert ([*map(str, bugs)], standing(world, "blue")) == (["once"], [("up", True)])


def test_a_step_of_upkeep_that_raises_is_logged_and_taken_later(world, monkeypatch):
    world.put("blue", **BLUE)
    bugs, start = [], Attempts.start
    world.on_bug = bugs.append
    fails_until = world.now + 1

    def raise_at_first(*arguments):
        if world.now < fails_until:
            raise RuntimeError("not yet")
        start(*arguments)

    monkeypatch.setattr(Attempts, "start", raise_at_first)
    set_links(world, False, "lsr1")
    world.run(5)

    assert ({*map(str, bugs)}, standing(world, "blue")) == ({"not yet"}, [("up", True)])


def test_the_copy_of_a_dry_run_stands_still(world):
    world.put("blue", **BLUE)
    taken = world.call(snapshot(world.core))

    set_links(world, False, "bridge1", "access1")

    with Twin(taken, lambda: None, lambda job: job(lambda: None)) as twin:
        assert twin.run(twin.core.requests.drain("lsr")) == []
        assert twin.core.upkeep.status(twin.core.services["blue"]).state == "up"


def test_a_dry_run_just_after_a_restart_waits_for_the_switches_as_the_request_would(world):
    world.put("blue", **BLUE)
    world.crash()
    for name in LSR:
        world.connect(name)
    answer = world.core.submit(snapshot(world.core))
    world.run(1)
    world.connect("bridge")
    world.run(4)

    with Twin(answer.result(), lambda: None, lambda job: job(lambda: None)) as twin:
        assert twin.run(twin.core.requests.drain("lsr")) == []
