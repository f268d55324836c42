"""What the requester of a service across domains can count on."""

import os
import random
import re
from copy import deepcopy
from dataclasses import replace

import pytest

from pwe3app.control.errors import Conflict, Infeasible, Invalid
from pwe3app.control.planning.queries import service_queries
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.peering.messages import Orders
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.engine import find_path
from tests.control.peers.federation import Federation
from tests.control.peers.networks import NORTH, SOUTH, across, four_domains
from tests.lab.random_networks import random_network

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:6").split(":")))


@pytest.fixture
def federation():
    return Federation(four_domains())


def domains_of(federation, name="blue"):
    return [part.contact.domain for part in federation["west"].core.services[name].stitch.parts]


def holding(domains, *names):
    return {domain: list(names) for domain in domains}


def losing_no_frame(federation, name="blue"):
    def check():
        assert federation.works(name)

    federation.after_each_step = check


@pytest.mark.parametrize("seed", SEEDS)
def test_any_nesting_crosses_any_domains_by_the_best_path_of_the_whole_network(seed):
    source, rng = random_network(seed, trails=1), random.Random(seed)
    for switch in source["switches"].values():
        switch |= {"domain": rng.choice(["one", "two", "three"]), "profile": "ovs"}
    whole = with_dpids_and_ports(load_network(source))
    federation = Federation(network_to_mapping(whole), seed)

    for domain, services in federation.asked.items():
        for name, spec in services.items():
            federation[domain].call(federation[domain].core.requests.put(name, spec))
            assert federation[domain].status(name) == ("up", None)
            assert federation.works(name, domain)
            query = service_queries(whole, whole.services[name])[0]
            best, mirrored = (find_path(whole, replace(query, co_routed=x)) for x in (False, True))
            service, key = federation[domain].core.services[name], spec.objective
            if live := service.stitch:
                seams = len(live.parts) - 1 if key == "hops" else 0
                got = seams + sum(getattr(x.figures[0], key) for x in live.stitch.visits)
                assert getattr(best, key) <= got <= getattr(mirrored, key) or not spec.is_abroad(
                    None
                )


@pytest.mark.parametrize(
    ("fields", "by_link", "expected"),
    [
        ({}, {}, NORTH),
        ({"avoid": ["north"]}, {}, SOUTH),
        ({"mtu": 1500}, {"ne": {"mtu": 1500}}, SOUTH),
        ({"mtu": 1500}, {"n_short": {"mtu": 1500}, "n_a": {"mtu": 1500}}, SOUTH),
        ({"max_delay_ms": 6}, {"n_short": {"delay_ms": 9}, "n_a": {"delay_ms": 9}}, SOUTH),
        ({"bandwidth_mbps": 50}, {x: {"capacity_mbps": 10} for x in ("n_short", "n_a")}, SOUTH),
    ],
)
def test_a_constraint_holds_from_end_to_end(fields, by_link, expected):
    federation = Federation(four_domains(**by_link))

    federation["west"].put("blue", **across(**fields))

    assert (domains_of(federation), federation.works("blue")) == (expected, True)
    assert federation.segments() == holding(expected, "blue")


@pytest.mark.parametrize(
    ("fields", "kind", "cause"),
    [
        (across(bandwidth_mbps=101), Infeasible, "bandwidth"),
        (across(max_delay_ms=4), Infeasible, "delay"),
        (across(avoid=["north", "south"]), Infeasible, "avoid"),
        (across(transport="shared"), Invalid, "cannot ride a shared transport"),
        (across() | {"z": {"domain": "east", "at": "e2:21"}}, Infeasible, "has not granted us"),
        (across() | {"z": {"domain": "eats", "at": "h2"}}, Invalid, "did you mean 'east'"),
        (across(7) | {"a": {"at": "h1", "vlan": 8}}, Conflict, "east: VLAN 7 on e2:1 is taken"),
    ],
)
def test_a_refusal_has_its_cause_and_leaves_nothing(federation, fields, kind, cause):
    federation["east"].put("theirs", a={"at": "h2", "vlan": 7}, z={"at": "e2:22"}, enabled=False)

    with pytest.raises(kind, match=cause):
        federation["west"].put("blue", **fields)

    assert (federation.segments(), list(federation["west"].core.services)) == ({}, [])


def test_a_domain_mends_its_own_cut_with_the_requester_cut_off(federation):
    federation["west"].put("blue", **across())
    federation.cut_off.add("west")

    federation.set_link("n-short", False)
    federation.run(10)

    assert federation.works("blue")
    state, reason = federation["west"].status("blue")
    assert (state, "domain north: its controller does not answer" in reason) == ("degraded", True)


@pytest.mark.parametrize("cuts", [["wn"], ["ne"], ["n-short", "n-a"]])
def test_the_requester_goes_round_what_no_domain_can_mend(federation, cuts):
    federation["west"].put("blue", **across(revert_after_s=5))

    for link in cuts:
        federation.set_link(link, False)
    federation.run(2)
    assert (domains_of(federation), federation.works("blue")) == (SOUTH, True)

    losing_no_frame(federation)
    for link in cuts:
        federation.set_link(link, True)
    federation.run(15)
    assert (domains_of(federation), federation.segments().keys()) == (NORTH, {*NORTH})


@pytest.mark.parametrize(
    ("port", "cause"),
    [(("n3", 2), "domain (north|east): .*link at (n3:2|e1:1)"), (("e1", 3), "domain east: ")],
)
def test_silent_loss_shows_at_the_requester_with_its_domain(federation, port, cause):
    federation["west"].put("blue", **across(avoid=["south"]))

    federation.home_of(port[0]).lossy.add(port)
    federation.run(8)

    state, reason = federation["west"].status("blue")
    assert state == "down"
    assert re.match(cause, reason), reason


def test_a_border_that_rewrites_frames_is_never_up(federation):
    def to_another_label(frame):
        return frame[:15] + bytes([frame[15] ^ 1]) + frame[16:] if frame[12] == 0x88 else frame

    federation["north"].filters["n3", 2] = to_another_label
    federation["west"].put("blue", **across(avoid=["south"]))

    state, reason = federation["west"].status("blue")
    assert (state, federation.segments()) == ("pending", {})
    assert "from domain north to east" in reason


def test_changes_lose_no_frame(federation):
    west = federation["west"]
    west.put("blue", **across(5))
    losing_no_frame(federation)

    for fields in {"bandwidth_mbps": 90}, {"bandwidth_mbps": 80, "avoid": ["north"]}, {}:
        west.put("blue", **across(5, **fields))
        assert federation.segments() == holding(domains_of(federation), "blue")
    federation["north"].call(federation["north"].core.requests.drain("ne"))
    federation.run(3)

    assert (domains_of(federation), west.status("blue").state) == (SOUTH, "up")


def test_each_domain_protects_its_own_segment(federation):
    federation["west"].put("blue", **across(protect="link", fast_reroute=True))

    (segment,) = federation["north"].core.services
    assert (segment.backup is not None, any(segment.active.circuit.detours)) == (True, True)
    assert federation["west"].status("blue").reason.startswith("domain east: ")


def test_a_batch_is_all_or_nothing_in_a_few_calls(federation):
    west = federation["west"]
    specs = {f"v{n}": ServiceSpec(**across(n)) for n in range(1, 41)}
    federation.calls.clear()

    west.call(west.core.requests.create_all(specs))

    to_east = [
        x for a, z, x in federation.calls if (a, z) == ("west", "east") and type(x) is Orders
    ]
    assert len(to_east) <= 10
    assert all(west.status(name).state == "up" for name in specs)
    before = deepcopy(federation.segments())
    dear = {f"w{n}": ServiceSpec(**across(n, bandwidth_mbps=60)) for n in (201, 202)}
    with pytest.raises(Infeasible, match="bandwidth"):
        west.call(west.core.requests.create_all(dear))
    federation.run(1)
    assert federation.segments() == before


@pytest.mark.parametrize("victim", NORTH)
@pytest.mark.parametrize("request_", ["create", "change", "delete"])
def test_all_agree_whenever_a_controller_dies(federation, victim, request_):
    west, dying = federation["west"], federation[victim]
    for moment in range(0, 90, 15):
        if request_ != "create":
            west.put("blue", **across())
        requests, changed = west.core.requests, ServiceSpec(**across(mtu=1400))
        west.core.submit(
            requests.delete("blue") if request_ == "delete" else requests.put("blue", changed)
        )
        federation.run(moment / 1000)
        dying.restart()
        federation.run(4)

        if "blue" in west.core.services:
            assert (west.status("blue").state, federation.works("blue")) == ("up", True), moment
            assert federation.segments() == holding(domains_of(federation), "blue"), moment
            west.call(west.core.requests.delete("blue"))
        assert federation.segments() == {}, moment


def test_a_requester_with_a_new_store_removes_nothing_until_it_is_told_to(federation):
    west = federation["west"]
    west.put("blue", **across(5))
    west.put("red", **across(6))
    west.store = type(west.store)(None)
    west.restart()
    federation.run(8)
    assert federation.segments() == holding(["north", "east"], "blue", "red")

    west.put("blue", **across(5))
    for domain in "north", "east":
        west.call(west.core.peers.release_strays(domain))

    assert (federation.segments(), federation.works("blue")) == (
        holding(NORTH, "blue"),
        True,
    )


@pytest.mark.parametrize("domain", ["west", "north"])
def test_a_lease_in_either_file_holds_and_a_new_one_renumbers(federation, domain):
    federation["west"].put("blue", **across())
    losing_no_frame(federation)

    for lease in range(100, 104), range(200, 204):
        federation.link_in_file(domain, "wn")["labels"] = f"{lease[0]}-{lease[-1]}"
        federation.reload(domain)
        federation.run(5)

        border = federation["west"].core.services["blue"].stitch.stitch.visits[0].terms.z
        assert {border.arriving.mark, border.leaving.mark} <= {*lease}
        assert (domains_of(federation), federation["west"].status("blue")) == (NORTH, ("up", None))


def test_a_border_that_becomes_too_slow_is_left(federation):
    federation["west"].put("blue", **across(max_delay_ms=8))
    federation.link_in_file("east", "ne")["delay_ms"] = 50
    federation.reload("east")
    federation.run(5)

    assert (domains_of(federation), federation["west"].status("blue")) == (SOUTH, ("up", None))


@pytest.mark.parametrize(
    ("edit", "kind", "cause"),
    [
        (lambda file: file["peers"].pop("north"), Conflict, "has a segment in domain north"),
        (lambda file: file["switches"]["w2"].update(functions=[]), Infeasible, "blue"),
    ],
)
def test_a_file_that_would_strand_a_service_is_refused(federation, edit, kind, cause):
    federation["west"].put("blue", **across())
    edit(federation.files["west"])
    with pytest.raises(kind, match=cause):
        federation.reload("west")

    assert federation.works("blue")


def test_a_file_can_rename_a_service_and_disabling_holds_once_it_is_answered(federation):
    for name in "blue", "navy":
        federation.files["west"]["services"] = {name: across(10)}
        federation.reload("west")
        federation.run(10)
    assert (federation.segments(), federation.works("navy")) == (holding(NORTH, "navy"), True)

    west = federation["west"]
    west.call(west.core.requests.put("navy", ServiceSpec(**across(10, enabled=False))))
    assert federation.segments() == {}
