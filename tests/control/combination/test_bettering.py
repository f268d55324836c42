"""A service that can be better off gets there by itself."""

import tracemalloc

import pytest

from pwe3app.control.errors import Conflict
from pwe3app.control.planning import detours
from pwe3app.control.stepping import times
from pwe3app.forwarding.rules import Port
from pwe3app.model.end_table import EndTable
from pwe3app.model.reader import load_network
from pwe3app.model.service import End
from pwe3app.paths.errors import SearchGaveUp
from tests.control.combination.cases import across, create, plain, standing
from tests.control.detours.test_life import FAST
from tests.control.networks import BLUE, on_vlan, three_ways
from tests.control.upkeep.test_policy import carrying_throughout, set_links
from tests.control.world import World


@pytest.mark.parametrize("more", [{}, {"fast_reroute": True}], ids=str)
@pytest.mark.parametrize("how", ["cut", "drain"])
def test_a_repair_keeps_the_marks_of_a_leased_link_that_has_none_to_spare(more, how):
    world = World(plain(("s m", {"vlans": "100-101"}), "m t", "m t"))
    create(world, {"one": across(1, **more), "two": across(2, **more)})
    world.settle()
    (link,) = world.core.services["one"].active.circuit.route.link_names - {"l1"}
    world.store_stalls_until = world.now + 2 * (how == "cut")

    if how == "cut":
        world.set_link(link, False)
        world.run(1)
    else:
        carrying_throughout(world, "one")
        assert world.call(world.core.requests.drain(link)) == []

    for name in "one", "two":
        assert world.works(name)
        assert link not in world.core.services[name].active.circuit.route.link_names
    carrying_throughout(world, "one")
    world.run(5)
    world.restart()


@pytest.mark.parametrize("count", [2, 3])
def test_services_follow_a_switch_that_is_replaced_and_its_numbers_are_free_again(count):
    lease = {"vlans": "100-102"}
    world = World(plain(("s m", lease), ("m t", lease)))
    names = [f"s{vlan}" for vlan in range(1, count + 1)]
    create(world, {name: across(vlan) for vlan, name in enumerate(names, 1)})

    world.kill("m")
    world.boxes["m"].dpid = 9
    world.revive("m")
    world.network = load_network(plain(("s m", lease), ("m t", lease), dpids={"m": 9}))
    world.call(world.core.reload(world.network))
    world.run(10)
    world.put("s3", **across(3))

    assert standing(world, "s1", "s2", "s3") == [("up", True)] * 3


@pytest.mark.parametrize("far_end", ["t", "u"])
def test_two_diverse_services_part_from_a_path_that_crosses_both_disjoint_routes(far_end):
    world = World(
        plain("s a", "a b", "b t", "s c", "c d", "d b", "a e", "e f", "f t", "f u", "t u")
    )
    set_links(world, False, "l5", "l8")
    world.put("one", **across(1))
    world.put("two", **across(2, diverse_from=["one"]) | {"z": f"{far_end}:21"})
    assert standing(world, "one", "two") == [("degraded", True)] * 2
    carrying_throughout(world, "one")

    set_links(world, True, "l5", "l8")

    assert standing(world, "one", "two") == [("up", True)] * 2


@pytest.mark.parametrize(
    ("protect", "shared"), [("link", "link 'l1'"), ("node", "link 'l1', switch 'a'")]
)
def test_a_site_with_one_uplink_gets_a_backup_that_shares_only_that(protect, shared):
    world = World(plain("s a", "a b", "b t", "a c", "c t"))

    world.put("blue", **across(1, protect=protect))

    state, reason = world.status("blue")
    assert (state, reason.endswith(f"the one that it has shares {shared}")) == ("degraded", True)
    working, backup = world.via("blue"), world.via("blue", "backup")
    assert sorted([working, backup]) == [[*"sabt"], [*"sact"]]
    world.set_link("l3" if "b" in working else "l5", False)
    assert world.via("blue") == backup


def test_a_backup_shares_no_more_than_it_must_even_if_the_best_path_is_in_the_way():
    world = World(plain("s x", "x a", "a b", "b t", "x c", "c d", "d b", "a e", "e f", "f t"))

    world.put("blue", **across(1, protect="link"))

    assert world.status("blue").reason.endswith("the one that it has shares link 'l1'")


def test_a_backup_that_shares_a_link_gives_way_to_one_that_does_not():
    world = World(plain("s a", "a t", "a t", "s b", "b c", "c t"))
    set_links(world, False, "l5")
    world.put("blue", **across(1, protect="link"))
    assert (world.status("blue").state, world.via("blue", "backup")) == ("degraded", [*"sat"])

    set_links(world, True, "l5")

    assert (world.status("blue").state, world.via("blue", "backup")) == ("up", [*"sbct"])


def test_a_full_uplink_costs_the_backup_and_not_the_service():
    world = World(plain(("s a", {"vlans": "100"}), "a t", "a t"))

    world.put("blue", **across(1, protect="link"))

    assert standing(world, "blue") == [("degraded", True)]
    assert world.status("blue").reason.endswith("link l1 has run out of VLAN tags")


def test_a_search_for_a_detour_that_gave_up_is_made_again(world, monkeypatch):
    def give_up(*_):
        raise SearchGaveUp("the search gave up")

    with monkeypatch.context() as patch:
        patch.setattr(detours, "find_unstowed", give_up)
        world.put("blue", **FAST)
        world.run(1)
    assert world.status("blue").reason.endswith(": the search gave up")

    world.run(times.FIRST_RETRY + 1)
    assert world.status("blue").state == "up"


def test_a_service_without_room_costs_next_to_nothing_and_gets_it_at_once():
    world = World(three_ways(without=["far-b"], capacity_mbps=100))
    create(world, {f"s{vlan}": on_vlan(vlan, bandwidth_mbps=60) for vlan in (1, 2)})
    set_links(world, False, "lsr1")
    before = world.searches

    world.run(600)
    assert world.searches - before <= 2 * 600 / times.LONGEST_RETRY + 4

    world.call(world.core.requests.delete("s2"))
    world.run(0.1)
    assert world.works("s1")


def test_a_long_wait_to_revert_takes_one_timer(world):
    world.put("blue", **BLUE, revert_after_s=86_400)
    world.settle()
    before = len(world.core.scheduler._due)

    for turn in range(100):
        world.put("blue", **BLUE, revert_after_s=86_400 + turn)
        world.set_link("far-b", bool(turn % 2))
        world.core.port_changed(Port(1, 1), bool(turn % 2), world.now)
        world.run(0.3)

    assert len(world.core.scheduler._timers) <= before + 5
    assert len(world.core.scheduler._due) <= 3 * before + 20


def test_a_wide_set_of_vlans_takes_little_memory():
    table, everything = EndTable(), End(at="h", vlan="1-4094").selection
    tracemalloc.start()
    for port in range(400):
        table.add([(port, everything)], port)
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert used < 400 * 2000
    assert [holder for *_, holder in table.overlapping([(7, End(at="h", vlan=9).selection)])] == [7]


def test_each_service_of_a_batch_on_one_vlan_is_held_against_only_the_first(world, monkeypatch):
    seen, overlapping = [], EndTable.overlapping

    def counted(table, ends):
        for each in overlapping(table, ends):
            seen.append(each)
            yield each

    monkeypatch.setattr(EndTable, "overlapping", counted)
    with pytest.raises(Conflict, match=r"taken by service 's0'; and 298 more were refused"):
        create(world, {f"s{index}": on_vlan(5) for index in range(300)})

    assert len(seen) == 299


def test_a_risk_is_drained_as_all_that_have_it_now_and_after_a_reload():
    duct = {"risks": ["duct"]}
    links = [("s t", duct), ("s a", duct), "a t", "s b", "b c", "c t", "s d", "d e", "e f", "f t"]
    world = World(plain(*links))
    world.put("blue", **across(1))
    requests = world.core.requests
    assert [each.name for each in world.core.holdings.services_using("duct")] == ["blue"]
    carrying_throughout(world, "blue")

    assert world.call(requests.drain("duct")) == []

    assert world.via("blue") == [*"sbct"]
    told = [(x.link, x.reason) for x in world.core.journal.after(0) if x.kind == "drained"]
    assert told == [("l1", "it has the risk duct"), ("l2", "it has the risk duct")]
    with pytest.raises(Conflict, match="'l1' is drained with the risk 'duct'"):
        world.call(requests.undrain("l1"))
    links[4] = ("b c", duct)
    world.call(world.core.reload(load_network(plain(*links))))
    world.settle()
    assert world.via("blue") == [*"sdeft"]
    world.call(requests.undrain("duct"))
    world.call(requests.reroute("blue"))
    assert world.via("blue") == [*"st"]


def test_a_service_that_lacks_a_backup_for_want_of_links_ignores_freed_bandwidth():
    roomy = {"capacity_mbps": 10_000}
    world = World(plain(("s a", roomy), ("a t", roomy)))
    world.put("blue", **across(1, protect="link", bandwidth_mbps=10))
    world.put("other", **across(2, bandwidth_mbps=10))
    world.settle()
    searches = world.searches

    world.call(world.core.requests.delete("other"))
    world.run(100)

    assert (world.status("blue").state, world.searches) == ("degraded", searches)


def test_services_that_the_store_has_lost_are_named_as_their_rules_go(world):
    world.put("old", **on_vlan(1))
    world.put("deleted", **on_vlan(3))
    world.disconnect("pe1")
    world.call(world.core.requests.delete("deleted"))
    world.restart()
    backup = world.store.load(world.network)
    assert not world.core.journal.of_the_controller
    world.put("new", **on_vlan(2))

    world.store.replace(backup)
    world.restart()

    told = sorted(world.core.journal.of_the_controller, key=lambda event: event.switch)
    assert [(event.kind, event.switch) for event in told] == [
        ("state_lost", f"pe{n}") for n in "12"
    ]
    assert told[0].reason.startswith("switch pe1 carried 1 service that the store does not have")
    assert (told[0].reason.endswith("pe1:1"), world.works("old")) == (True, True)


def test_a_mark_that_unstored_rules_send_is_not_given_away_where_its_own_rule_is_lost():
    world, ports = World(plain("s t", ("s t", {"vlans": "100-199"}))), range(20, 24)
    world.set_link("l2", False)
    create(world, {f"s{port}": {"a": f"s:{port}", "z": f"t:{port}"} for port in ports})
    world.set_link("l2", True)
    world.settle()
    world.disk_is_full = True
    world.set_link("l1", False)
    world.settle()
    world.crash()
    world.disk_is_full = False
    world.boxes["t"].table.clear()
    joined = set()
    world.after_each_step = lambda: joined.update(
        (port, exit) for port in ports for _, exit, _ in world.reached_from(("s", port, None))
    )

    world.connect("s")
    world.connect("t")
    world.run(10)

    assert joined == {(port, port) for port in ports}
