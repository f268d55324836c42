"""What a peer can and cannot do to a domain, as its requester or as its provider."""

import json
import os
import random

import pytest

from pwe3app.control.errors import Conflict, Infeasible
from pwe3app.control.stepping.times import RESERVATION
from pwe3app.model.peering.messages import Orders, Since
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.peers.federation import Federation
from tests.control.peers.networks import NORTH, SOUTH, across, four_domains
from tests.control.peers.test_stitching import domains_of
from tests.forwarding.pipeline import frame_of

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:2").split(":")))
PSEUDOWIRE = {"stack": ["ethernet", "mpls"], "headers": [{"form": "pseudowire", "level": 1}]}
BORDER = {"at": "e1:1", "arriving": PSEUDOWIRE, "leaving": PSEUDOWIRE, "beyond": "vlan"}


def granting(**grant):
    def amend(files):
        files["east"]["peers"]["west"] |= grant

    return Federation(four_domains(), amend=amend)


def order(federation, z, id_="x", by="west", phase="reserved", **terms):
    terms = {"service": id_, "protocol": "ethernet", "a": BORDER, "z": z} | terms
    orders = [{"id": id_, "phase": phase, "terms": terms}]
    east = federation["east"]
    return east.call(east.core.answer(by, Orders(version=1, origin=1, orders=orders))).reports[0]


@pytest.mark.parametrize(
    "end",
    [
        {"at": "e2:1", "vlan": 9},
        {"at": "e2:1", "vlan": "99-100"},
        {"at": "e2:1", "vlan": "untagged"},
        {"at": "e2:1"},
        {"at": "e2:21", "vlan": 10},
        {"at": "e2:2", "vlan": 10},
        {"at": "nowhere:1", "vlan": 10},
        {"at": "e1:2"},
        BORDER | {"at": "e2:1"},
        BORDER | {"at": "e1:3"},
    ],
)
def test_what_was_not_granted_is_like_what_does_not_exist(end):
    federation = granting(ends=[{"at": "h2", "vlan": "10-99"}])

    report = order(federation, end)

    what = "border" if "arriving" in end else "end"
    assert (report.denial, report.reason) == (
        "forbidden",
        f"it has not granted the {what} at {end['at']}",
    )
    assert order(federation, {"at": "e2:1", "vlan": 10}, "y").denial is None


@pytest.mark.parametrize(
    ("grant", "cause"),
    [
        ({"max_services": 1}, "only 1 services"),
        ({"max_bandwidth_mbps": 30}, "of which 10 are left"),
    ],
)
def test_a_peer_gets_only_its_share_and_can_change_what_it_has(grant, cause):
    west = granting(**grant)["west"]
    west.put("blue", **across(5, bandwidth_mbps=20))

    with pytest.raises(Infeasible, match=f"domain east: it allows us .*{cause}"):
        west.put("red", **across(6, bandwidth_mbps=20))
    west.put("blue", **across(5, bandwidth_mbps=30))


def test_a_reservation_is_listed_and_expires_and_is_not_another_peers_to_touch():
    federation = granting()
    east = federation["east"]
    order(federation, {"at": "e2:1", "vlan": 10})
    (segment,) = east.core.services
    assert (segment.peer, east.status(segment.name).state) == ("west", "pending")

    east.call(east.core.answer("north", Orders(version=1, origin=1, release=["x"])))
    taken = order(federation, {"at": "e2:1", "vlan": 10}, by="north")
    assert (taken.reason, list(east.core.services)) == ("VLAN 10 on e2:1 is taken", [segment])

    federation.cut_off.add("west")
    federation.run(RESERVATION + 1)
    assert list(east.core.services) == []


def test_no_frame_of_a_neighbours_reaches_another_service():
    """North sends whatever it likes, under every label that east has in use."""
    federation, rng = granting(), random.Random(0)
    east = federation["east"]
    federation["west"].put("blue", **across(5))
    federation["west"].put("red", **across(6, avoid=["north"]))
    east.put("local", a={"at": "h2", "vlan": 7}, z="e2:21", via=["e1"])
    labels = [x.match.label for box in east.boxes.values() for x in box.table.values()]
    numbers = [*{*filter(None, labels)}, 16]

    arrived = set()
    for _ in range(1500):
        tags = rng.choices(range(1, 9), k=rng.randrange(3))
        stack = rng.choices(numbers, k=rng.randint(1, 3))
        entries = (x << 12 | (at == len(stack)) << 8 | 64 for at, x in enumerate(stack, 1))
        outer = bytes.fromhex("0250330000010200000000098847")
        frame = outer + b"".join(x.to_bytes(4) for x in entries) + frame_of(0x0800, *tags)
        for switch, port, left in east.receive("e1", 1, frame):
            arrived.add((switch, port, int.from_bytes(left[14:16]) & 0xFFF))
    assert arrived == {("e2", 1, 5)}


def test_the_owner_can_remove_a_segment_but_not_change_it():
    federation = granting()
    west, north = federation["west"], federation["north"]
    west.put("blue", **across())
    (segment,) = north.core.services
    with pytest.raises(Conflict, match="is a segment that peer west has set up"):
        north.put(segment.name, a="n1:20", z="n3:20")

    north.call(north.core.requests.delete(segment.name, "ann"))
    federation.run(70)

    assert (domains_of(federation), federation.works("blue")) == (SOUTH, True)
    assert "domain north: its operator has removed the segment" in "".join(west.lines)
    west.call(west.core.requests.reroute("blue"))
    assert domains_of(federation) == NORTH


def test_a_grant_that_is_taken_away_takes_its_segments_along():
    federation = granting()
    west = federation["west"]
    west.put("blue", **across())

    federation.files["east"]["peers"]["west"]["ends"] = []
    federation.reload("east")
    federation.run(5)

    assert ("east" in federation.segments(), federation.works("blue")) == (False, False)
    state, reason = west.status("blue")
    assert (state, "east has not granted us" in reason) == ("down", True)


def test_a_requester_goes_round_a_domain_that_has_dropped_it():
    federation = granting()
    west, north = federation["west"], federation["north"]
    west.put("blue", **across())

    del federation.files["north"]["peers"]["west"]
    federation.reload("north")
    assert "north" not in federation.segments()
    federation.run(5)

    assert (domains_of(federation), west.status("blue")) == (SOUTH, ("up", None))
    news = north.call(north.core.answer("west", Since()))
    assert (news.segments, news.hopes, federation.works("blue")) == ((), 0, True)


def spoilt(rng, value):
    """One value somewhere in it is replaced, or left out."""
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if rng.random() < 0.1:
            del value[key]
        else:
            value[key] = spoilt(rng, value[key])
        return value
    texts = ["", "w1", "e1:1", "west", "open", "down", "gone", "mpls", "vlan", "\x1b[2J\n" * 999]
    return rng.choice([None, True, False, 0, 1, 3, 4096, -1, 2**52, 1e300, [], {}, *texts])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lying_peer_harms_only_what_crosses_it(seed):
    federation = Federation(four_domains(), seed)
    west, rng = federation["west"], federation.rng
    west.put("safe", **across(4, avoid=["north"]))

    def tamper(domain, _, text):
        is_lying = domain == "north" and rng.random() < 0.4
        return json.dumps(spoilt(rng, json.loads(text))) if is_lying else text

    federation.tamper = tamper
    for round_ in range(20):
        if round_ % 3 == 0:  # Its summary is fetched again.
            federation["north"].call(
                federation["north"].core.reload(load_network(federation.files["north"]))
            )
        west.core.submit(
            west.core.requests.put("blue", ServiceSpec(**across(5, mtu=1000 + round_)))
        )
        federation.run(0.6)
        assert (west.status("safe").state, federation.works("safe")) == ("up", True)
    assert all(line.isprintable() and len(line) < 2000 for line in west.lines)


def test_a_peer_that_never_answers_holds_up_nothing_else():
    federation = granting()
    west = federation["west"]
    west.put("local", a={"at": "h1", "vlan": 9}, z="w1:21", via=["w2"])
    federation.tamper = lambda domain, question, text: None if type(question) is Orders else text
    stuck = west.core.submit(west.core.requests.put("blue", ServiceSpec(**across(5))))
    federation.run(0.5)

    began = federation.now
    federation.set_link("w", False)
    west.put("other", a={"at": "h1", "vlan": 8}, z="w1:22", via=["w2"])
    west.call(west.core.requests.drain("w"))

    assert (federation.now - began < 1, stuck.done, federation.works("local")) == (
        True,
        False,
        True,
    )
