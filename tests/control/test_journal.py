"""The journal: its order, what it outlives, and what it may cost."""

import pytest

from pwe3app.control.changes.versions import Versions, version_of
from pwe3app.control.errors import RulesRefused, Stale, StoreError
from pwe3app.control.journal import journal
from pwe3app.control.stepping.commands import Save
from pwe3app.model.service import ServiceSpec
from tests.control.networks import BLUE, on_vlan, three_ways
from tests.control.world import World


def events(world, after=0, service=None):
    return world.core.journal.after(after, service)


def kinds(world, service):
    return [event.kind for event in events(world, service=service)]


def test_each_of_300_imported_services_is_created_before_it_is_up(world):
    specs = {f"s{n}": ServiceSpec(**on_vlan(n)) for n in range(1, 301)}

    world.call(world.core.requests.create_all(specs, "noc"))
    world.settle()

    history = world.core.journal.history
    assert {tuple(event.kind for event in history(name)) for name in specs} == {("created", "up")}
    ids = [event.id for event in events(world)]
    assert ids == sorted(set(ids))


def test_it_tells_who_changed_what_and_outlives_a_delete_and_a_restart(world):
    requests = world.core.requests
    world.call(requests.put("blue", ServiceSpec(**BLUE), "ann"))
    world.settle()
    world.call(requests.put("blue", ServiceSpec(**BLUE, mtu=1400), "bob"))
    world.call(requests.delete("blue", "cy"))
    world.restart()

    created, up, changed, deleted = events(world, service="blue")
    assert (created.actor, created.before, created.after) == ("ann", None, BLUE)
    assert (up.actor, up.after) == (None, {"state": "up"})
    assert (changed.actor, changed.before, changed.after) == ("bob", BLUE, BLUE | {"mtu": 1400})
    assert (deleted.actor, deleted.before, deleted.after) == ("cy", changed.after, None)
    world.put("blue", **BLUE)
    assert world.core.journal.history("blue")[0].id > deleted.id


def test_a_cut_comes_before_what_it_causes_and_each_state_is_entered_once():
    world = World(three_ways(without=["bridge1", "far-b"]))
    world.put("blue", **BLUE)
    world.settle()
    seen = world.core.journal.newest

    for is_up in (False, True):
        world.set_link("lsr1", is_up)
        world.settle()

    cut = "link lsr1 is down: port pe1:2 is down"
    told = [(event.kind, event.link or event.service) for event in events(world, seen)]
    assert [each for each in told if each[0] != "new_reason"] == [
        ("link_down", "lsr1"),
        ("down", "blue"),
        ("link_up", "lsr1"),
        ("up", "blue"),
    ]
    link_down, down, *_ = events(world, seen)
    assert (link_down.reason, down.reason, down.before) == (cut, cut, {"state": "up"})


def test_switches_drains_and_customers_links_are_in_it(world):
    seen = world.core.journal.newest
    world.disconnect("far1")
    world.connect("far1")
    world.settle()
    world.set_link("access1", False)
    for _ in range(2):
        world.call(world.core.requests.drain("lsr", "noc"))

    assert [(x.kind, x.link, x.switch, x.actor) for x in events(world, seen)] == [
        ("switch_down", None, "far1", None),
        ("switch_up", None, "far1", None),
        ("link_down", "access1", None, None),
        ("drained", None, "lsr", "noc"),
    ]


@pytest.mark.parametrize("seed", range(4))
def test_a_restart_is_no_news_but_a_switch_that_stays_away_is(seed):
    world = World(three_ways(), seed)
    world.put("blue", **BLUE, protect="link")
    world.settle()
    before = events(world)

    world.restart()
    assert events(world) == before

    world.boxes["far2"].is_dead = True
    world.restart()
    world.run(15)
    assert ("switch_down", "far2") in [(x.kind, x.switch) for x in events(world, before[-1].id)]


@pytest.mark.parametrize("steps", range(0, 60, 4))
def test_whenever_it_crashes_a_change_and_its_event_are_both_there_or_neither(steps):
    world = World(three_ways(), seed=steps)
    world.core.submit(world.core.requests.put("blue", ServiceSpec(**BLUE)))
    for _ in range(steps):
        world.step()
    seen = world.core.journal.newest
    world.now += 1

    world.restart()

    assert ("blue" in world.core.services) == ("created" in kinds(world, "blue"))
    world.put("red", a="pe1:20", z="pe2:20")
    assert "created" in [event.kind for event in events(world, seen, "red")]


def test_a_full_disk_hides_no_fault_and_records_no_refused_change(world):
    world.disk_is_full = True
    with pytest.raises(StoreError):
        world.put("blue", **BLUE)
    world.set_link("lsr1", False)
    world.settle()
    assert (kinds(world, "blue"), events(world)[-1].kind) == ([], "link_down")

    world.disk_is_full = False
    world.settle()

    assert world.store.load(world.network).events == events(world)


def test_no_event_appears_behind_one_that_a_reader_has_seen(world):
    read = []
    world.after_each_step = lambda: read.extend(events(world, read[-1].id if read else 0))
    world.core.submit(world.core.requests.put("blue", ServiceSpec(**BLUE)))
    world.run(until=lambda: any(isinstance(job, Save) for job in world.jobs))

    world.set_link("far-b", False)
    read.extend(events(world, read[-1].id))
    world.settle()

    assert read == events(world)
    assert [event.kind for event in read[-3:]] == ["created", "link_down", "up"]


def test_a_change_that_a_switch_refuses_at_the_last_moment_is_shown_as_undone(world):
    world.boxes["pe1"].refuses = lambda rule: rule.match.in_port == 1

    with pytest.raises(RulesRefused):
        world.put("blue", **BLUE)

    first, *_, last = events(world, service="blue")
    assert (first.kind, last.kind) == ("created", "deleted")
    assert last.reason.startswith("rolled back: switch pe1 refused")


def test_a_failover_waits_for_neither_the_journal_nor_the_store(world):
    world.put("blue", **BLUE, protect="link")
    world.settle()
    world._finish = lambda job: None

    world.set_link("lsr1", False)
    assert kinds(world, "blue") == ["created", "up"]
    world.run(until=lambda: world.works("blue") and kinds(world, "blue")[2:])

    assert kinds(world, "blue")[2] == "failed_over"
    assert "failed_over" not in [event.kind for event in world.store.load(world.network).events]


def test_the_oldest_events_go_from_memory_and_from_the_store(world, monkeypatch):
    monkeypatch.setattr(journal, "MOST_EVENTS", 50)
    world.put("old", a="pe1:20", z="pe2:20")
    for number in range(200):
        world.put("blue", **BLUE, description=f"edit {number}")
    world.settle()

    assert 50 <= len(events(world)) < 150
    assert (kinds(world, "old"), events(world)[-1].after["description"]) == ([], "edit 199")
    assert world.store.load(world.network).events == events(world)


def test_a_description_touches_no_rule_even_where_a_better_path_has_come(world):
    world.set_link("lsr1", False)
    world.put("blue", **BLUE, protect="link")
    world.set_link("lsr1", True)
    world.settle()
    circuits = world.core.services["blue"].in_use
    world.writes.clear()

    world.put("blue", **BLUE, protect="link", description="ACME", tags={"sla": "gold"})
    assert world.core.services["blue"].in_use == circuits
    world.restart()

    assert (world.writes, world.status("blue").state) == ([], "up")
    assert world.core.services["blue"].spec.tags == {"sla": "gold"}


def test_a_version_is_checked_once_the_request_before_it_has_finished(world):
    world.put("blue", **BLUE)
    read, requests = Versions({version_of(ServiceSpec(**BLUE))}), world.core.requests

    world.core.submit(requests.put("blue", ServiceSpec(**BLUE, mtu=1400), "ann", read))
    with pytest.raises(Stale, match="ann changed mtu"):
        world.call(requests.put("blue", ServiceSpec(**BLUE, mtu=1300), "bob", read))

    assert world.core.services["blue"].spec.mtu == 1400
