"""Small stories in which features once failed together."""

import tracemalloc
from itertools import permutations

import pytest

from pwe3app.control.errors import Conflict, Refused
from pwe3app.control.planning import detours
from pwe3app.control.rehearsal.twin import Twin, snapshot
from pwe3app.control.services import protection
from pwe3app.control.stepping import times
from pwe3app.control.switches.channel import Channel
from pwe3app.forwarding.rules import Port
from pwe3app.model.end_table import EndTable
from pwe3app.model.reader import load_network
from pwe3app.model.service import End, ServiceSpec
from pwe3app.paths.errors import SearchGaveUp
from tests.control.detours.test_at_random import cut_unheard
from tests.control.detours.test_life import FAST, crossed
from tests.control.networks import BLUE, BRIDGE, LSR, on_vlan, three_ways
from tests.control.upkeep.test_policy import carrying_throughout, set_links
from tests.control.world import World


def without_labels(frame):
    return None if frame[12:14] == b"\x88\x47" else frame


def plain(*links, functions=("pass ethernet",), dpids=()):
    """Links are written "a b", or with more keys as ("a b", {...}). Link n has port n."""
    links = [(each, {}) if isinstance(each, str) else each for each in links]
    names = dict.fromkeys(name for pair, _ in links for name in pair.split())
    numbers = {name: dpid for dpid, name in enumerate(names, 1)} | dict(dpids)
    return {
        "version": 1,
        "switches": {name: {"dpid": numbers[name], "functions": [*functions]} for name in names},
        "links": [
            {"name": f"l{port}", "ends": [f"{name}:{port}" for name in pair.split()], **more}
            for port, (pair, more) in enumerate(links, 1)
        ],
    }


def across(vlan, **fields):
    return {"a": {"at": "s:20", "vlan": vlan}, "z": {"at": "t:20", "vlan": vlan}, **fields}


def create(world, specs):
    world.call(world.core.requests.create_all({k: ServiceSpec(**x) for k, x in specs.items()}))


def standing(world, *names):
    return [(world.status(name).state, world.works(name)) for name in names]


# No frame leaves at an end that is not its service's


@pytest.mark.parametrize("away", [["pe1"], ["pe1", "pe2"]])
@pytest.mark.parametrize("elsewhere", [("far1:20", "far2:20"), ("far1:20", "far2:99")])
def test_an_end_that_is_given_away_gets_no_more_frames_of_its_former_service(
    world, away, elsewhere
):
    world.put("one", **BLUE)
    for name in away:
        world.disconnect(name)
    world.put("one", a=elsewhere[0], z=elsewhere[1])

    world.put("two", a="pe1:20", z="h2")

    assert world.status("two").state == "pending"
    assert world.reached_from(("pe1", 1, None)) == world.reached_from(("pe2", 1, None)) == []


def test_with_no_switch_of_the_old_path_in_reach_the_new_service_waits_and_says_why():
    network = three_ways()
    network["links"].append({"ends": ["h2", "far2:3"], "cost": 9})
    world = World(network)
    world.put("one", **BLUE)
    for name in LSR:
        world.disconnect(name)
    world.call(world.core.requests.delete("one"))

    world.put("two", a="far1:20", z="h2")
    state, reason = world.status("two")
    assert (state, "still gets the frames of service 'one'" in reason) == ("pending", True)

    world.connect("lsr")
    world.settle()
    assert (world.status("two").state, world.reached_from(("pe1", 1, None))) == ("up", [])


# A state says what frames do


@pytest.mark.parametrize("has_another_way", [False, True])
def test_no_service_of_a_batch_is_up_on_a_link_that_drops_its_frames(has_another_way):
    world = World(three_ways(without=["far-a"] + ["bridge1"] * (not has_another_way)))
    world.filters["lsr", 2] = without_labels
    specs = {f"s{vlan}": on_vlan(vlan, mtu=1000 + vlan) for vlan in range(1, 31)}

    create(world, specs)

    assert set(standing(world, *specs)) == {("up", True) if has_another_way else ("down", False)}


def test_a_link_that_begins_to_drop_labels_is_noticed_and_left(world):
    world.put("blue", **BLUE)
    world.settle()

    world.filters["lsr", 2] = without_labels
    world.run(10)

    assert (world.via("blue"), standing(world, "blue")) == (BRIDGE, [("up", True)])


@pytest.mark.parametrize("has_another_way", [False, True])
def test_a_detour_that_loses_frames_is_no_protection(has_another_way):
    world = World(three_ways(without=["far-b"] * (not has_another_way)))
    world.filters["lsr", 2] = world.filters["pe2", 2] = without_labels

    world.put("blue", **FAST)

    unprotected = protection.unprotected(world.core.topology, world.core.services["blue"])
    assert (world.via("blue"), "lsr" in crossed(world)) == (BRIDGE, False)
    assert unprotected == ([] if has_another_way else ["bridge1", "bridge2"])
    with cut_unheard(world, ["bridge1"]):
        assert world.works("blue") == has_another_way == (world.status("blue").state == "up")


def test_a_service_on_a_detour_is_down_while_the_rest_of_its_path_drops_its_frames():
    world = World(plain("s m", "s m", "m t", functions=["adapt ethernet in mpls", "pass ethernet"]))
    world.put("blue", **across(1, fast_reroute=True, pinned=True))
    (cut,) = world.core.services["blue"].active.circuit.route.link_names - {"l3"}
    set_links(world, False, cut)
    assert standing(world, "blue") == [("degraded", True)]

    world.filters["m", 3] = lambda frame: None if frame[12:14] == b"\x81\x00" else frame
    world.run(10)
    assert standing(world, "blue") == [("down", False)]

    world.filters.clear()
    world.run(10)
    assert standing(world, "blue") == [("degraded", True)]


def test_a_pinned_service_on_a_link_that_flaps_is_not_down_while_frames_flow(world):
    world.put("blue", **BLUE, pinned=True)
    for _ in range(6):
        world.set_link("lsr1", False)
        world.set_link("lsr1", True)
    world.settle()

    assert world.works("blue")
    assert world.status("blue") == ("degraded", "link lsr1 flaps, and the service is pinned")
    world.run(times.LONGEST_HOLD)
    assert world.status("blue").state == "up"


@pytest.mark.parametrize("from_the_start", [False, True])
def test_an_open_vswitch_that_returns_no_frame_is_not_taken_on_trust(from_the_start):
    world = World(three_ways(services={"blue": BLUE}), connect=False)
    box = world.boxes["pe1"]
    box.description, box.answers_trials = "Open vSwitch 3.1.0", not from_the_start
    world.restart()
    box.answers_trials = False
    world.run(3 if from_the_start else 3 * times.EXAMINE)

    state, reason = world.status("blue")
    assert (state, reason.startswith("switch pe1 returns no test frame")) == ("degraded", True)
    box.answers_trials = True
    world.run(times.EXAMINE + 3)
    assert world.status("blue").state == "up"


# A restart changes nothing that frames see


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("more", [{}, {"protect": "link"}, {"fast_reroute": True}], ids=str)
@pytest.mark.parametrize("is_silent", [False, True])
def test_a_repair_that_was_never_stored_goes_on_carrying_through_a_restart(seed, more, is_silent):
    world = World(three_ways(capacity_mbps=100), seed, durations=True)
    world.put("blue", **BLUE, bandwidth_mbps=10, **more)
    world.settle()
    world.disk_is_full = True
    if is_silent:
        world.lossy.update(world.network.links["lsr2"].ends)
    else:
        world.set_link("lsr2", False)
    world.run(6)
    carrying_throughout(world, "blue")

    world.crash()
    world.disk_is_full = False
    for name in world.rng.sample(list(world.boxes), len(world.boxes)):
        world.connect(name)
        world.run(0.4)
    world.run(15)

    assert (world.via("blue"), world.status("blue").state) == (BRIDGE, "up")
    world.after_each_step = lambda: None
    world.call(world.core.requests.delete("blue"))
    assert not any(pool.taken for pool in world.core.holdings._numbers._pools.values())


def test_new_settings_are_not_put_on_the_stored_path_of_a_service_that_is_astray(world):
    world.put("blue", **on_vlan(5, protocol="ip"))
    world.disk_is_full = True
    set_links(world, False, "lsr2")
    world.crash()
    world.disk_is_full = False
    world.set_link("lsr2", True)
    for name in LSR:
        world.connect(name)
    world.run(0.1)
    assert world.core.services["blue"].is_astray

    world.put("blue", **on_vlan(5, avoid=["lsr"]))
    assert world.status("blue").state == "pending"

    for name in world.boxes:
        world.connect(name)
    world.run(10)
    assert (world.via("blue"), standing(world, "blue")) == (BRIDGE, [("up", True)])


@pytest.mark.parametrize("early", [LSR, ["lsr"]])
def test_switching_off_cuts_the_rules_that_were_never_stored(world, early):
    world.put("blue", **BLUE)
    world.disk_is_full = True
    set_links(world, False, "lsr2")
    world.crash()
    world.disk_is_full = False
    for name in early:
        world.connect(name)
    world.run(0.1)
    assert world.works("blue")

    world.put("blue", **BLUE, enabled=False)
    for name in world.boxes:
        world.connect(name)
    world.run(10)

    assert standing(world, "blue") == [("disabled", False)]
    assert not any(pool.taken for pool in world.core.holdings._numbers._pools.values())


def test_a_link_that_was_closed_stays_closed_through_a_restart(world):
    world.put("blue", **FAST, pinned=True)
    world.lossy.update(world.network.links["lsr2"].ends)
    world.run(10)
    carrying_throughout(world, "blue")

    world.restart()
    world.run(10)
    world.after_each_step = lambda: None
    world.lossy.clear()
    world.run(5)

    assert world.status("blue").state == "up"


# Requests and repairs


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


# A service that can be better off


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
