"""Random stacks of layers, compiled and run on bytes."""

import random

import pytest

from pwe3app.forwarding.compiler import compile_lane, headers_planned
from pwe3app.forwarding.lane import Hop, Lane
from pwe3app.forwarding.probing.reading import headers_seen
from pwe3app.forwarding.probing.samples import samples_for
from pwe3app.forwarding.rules import Op, cookie_of
from pwe3app.forwarding.wire import Move
from pwe3app.model.framing import header_bytes
from pwe3app.model.functions import Kind
from pwe3app.model.network import Wire
from pwe3app.model.selection import WHOLE_PORT, selection_from
from pwe3app.openflow.codec import ACTION_TYPES
from tests.forwarding.pipeline import TPIDS, forward, frame_of

IP_TYPES = (0x0800, 0x86DD, 0x0806)
ONE_LABEL = bytes.fromhex("00014140")


def random_moves(rng):
    """Functions that start and end on a bare client, and the layers after each."""
    moves, layers, stack = [], [], []
    busy = rng.randint(1, 9)
    while len(moves) < busy or stack:
        kinds = [Kind.PASS, Kind.CONVERT] + [Kind.DECAP] * 2 * bool(stack)
        kind = rng.choice(kinds + [Kind.ENCAP] * 3 * (len(moves) < busy))
        wire = rng.choice(list(Wire))
        after = {
            Kind.PASS: stack,
            Kind.ENCAP: [*stack, wire],
            Kind.DECAP: stack[:-1],
            Kind.CONVERT: stack and [*stack[:-1], wire],
        }[kind]
        if after.count(Wire.MPLS) <= 3:
            stack = after
            moves.append(Move(kind, wire))
            layers.append(stack)
    return moves, layers


def random_lane(seed, frames):
    rng = random.Random(seed)
    moves, layers = random_moves(rng)
    hops = tuple(Hop(f"s{at}", at, 1, rng.choice([1, 2]), move) for at, move in enumerate(moves))
    vlans = map(selection_from, rng.choices([None, 7, 8], k=2))
    marks = tuple(rng.sample(range(2, 4000), len(hops) - 1))
    return Lane(hops, frames, *vlans, marks), layers


def carry(lane, frame):
    """The frame as it leaves each hop, for as long as it does."""
    rules = compile_lane(lane, cookie_of("test"))
    seen = []
    for hop in lane.hops:
        table = [rule for dpid, rule in rules.ingress + rules.transit if dpid == hop.dpid]
        sent = forward(table, hop.in_port, frame)
        if not sent:
            break
        ((port, frame),) = sent
        assert port == hop.out_port
        seen.append(frame)
    return seen


def tagged(frame, vlan, priority=0):
    tag = b"" if vlan is None else b"\x81\x00" + (priority << 13 | vlan).to_bytes(2)
    return frame[:12] + tag + frame[12:]


def outermost_number(frame):
    if frame[12:14] in TPIDS:
        return int.from_bytes(frame[14:16]) & 0xFFF
    assert frame[12:14] == b"\x88\x47"
    return (int.from_bytes(frame[14:18]) >> 12) // 4 - 4


ETHERNET_FRAMES = [
    frame_of(0x1234),
    frame_of(0x0800, 5),
    frame_of(0x0800, 0xA005, 6),
    frame_of(0x88CC),
    frame_of(0x8847, payload=ONE_LABEL),
    frame_of(0x8848, payload=ONE_LABEL),
    frame_of(0x8847, 9, payload=bytes(4) + ONE_LABEL),
]


@pytest.mark.parametrize("frames", [True, False], ids=["ethernet", "ip"])
def test_frames_arrive_intact_under_the_lanes_own_marks(frames):
    for seed in range(250):
        lane, layers = random_lane(seed, frames)
        carries_tag = frames and None not in (lane.entry.stored, lane.exit.stored)
        for frame in ETHERNET_FRAMES if frames else map(frame_of, IP_TYPES):
            *between, delivered = carry(lane, tagged(frame, lane.entry.stored, priority=5))

            assert delivered == tagged(frame, lane.exit.stored, priority=5 * carries_tag), seed
            assert tuple(map(outermost_number, between)) == lane.marks, seed
            growth = [len(each) - len(frame) - 4 * carries_tag for each in between]
            assert growth == [
                header_bytes(frames=frames, layers=len(stack), labels=stack.count(Wire.MPLS))
                for stack in layers[:-1]
            ], seed


@pytest.mark.parametrize("frames", [True, False], ids=["ethernet", "ip"])
def test_a_probe_carries_the_headers_that_a_trace_expects(frames):
    for seed in range(200):
        lane, _ = random_lane(seed, frames)
        probe = samples_for(lane, 1500)[0].sent
        for index, frame in enumerate([probe, *carry(lane, probe)[:-1]]):
            seen = headers_seen(frame, lane.templates[index].rewrite.arriving)
            assert seen == headers_planned(lane, index), seed


def test_only_the_two_ends_of_a_pseudowire_need_vendor_actions():
    for seed in range(200):
        for frames in True, False:
            lane, layers = random_lane(seed, frames)
            has_label = [False] + [Wire.MPLS in stack for stack in layers]
            ends = {
                at for at in range(len(layers)) if frames and has_label[at] != has_label[at + 1]
            }
            rules = compile_lane(lane, 0)
            assert ends == {
                dpid
                for dpid, rule in rules.ingress + rules.transit
                if rule.match.table or any(op not in ACTION_TYPES for op, _ in rule.actions)
            }


def test_an_ip_service_takes_in_nothing_else():
    lane, _ = random_lane(1, frames=False)
    lane = lane._replace(entry=WHOLE_PORT)

    assert carry(lane, frame_of(0x0800))
    assert not carry(lane, frame_of(0x1234))
    assert not carry(lane, frame_of(0x0800, 7))
    assert not carry(lane, frame_of(0x8847, payload=ONE_LABEL))


def test_an_ethernet_service_has_one_ingress_rule_to_rewrite_on_failover():
    moves = [Move(Kind.ENCAP, Wire.MPLS), Move(Kind.DECAP, Wire.MPLS)]
    hops = tuple(Hop(f"s{at}", at, 1, 2, move) for at, move in enumerate(moves))

    rules = compile_lane(Lane(hops, frames=True, marks=(1,)), 0)

    assert len(rules.ingress) == 1
    assert any(op is Op.ENCAP_MPLS for _, rule in rules.transit for op, _ in rule.actions)
