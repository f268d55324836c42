"""Random lanes, cut into the segments of several domains, and run on bytes."""

import os
import random
from dataclasses import replace
from itertools import pairwise, product

import pytest

from pwe3app.forwarding.abilities.fitting import fitted, shortfalls
from pwe3app.forwarding.abilities.warnings import warnings_of
from pwe3app.forwarding.borders import wrapping_out
from pwe3app.forwarding.compiler import compile_lane, headers_planned
from pwe3app.forwarding.marks import label_of
from pwe3app.forwarding.probing.reading import headers_seen
from pwe3app.forwarding.probing.samples import samples_for
from pwe3app.model.selection import Border, HandOff, selection_from
from pwe3app.model.wrapping import Layer, is_possible
from tests.forwarding.end_reference import fields_of, frames_at, lane_between_ends, owed, split
from tests.forwarding.pipeline import KERNEL, USERSPACE, forward
from tests.forwarding.test_ends import FINDINGS, carrier

SEEDS = range(int(os.environ.get("PWE3_SEEDS", "250")))
MIXES = pytest.mark.parametrize(
    "choices", [[USERSPACE], [KERNEL, KERNEL, USERSPACE]], ids=["user", "mixed"]
)


def in_domains(lane, found, rng):
    """Each border keeps the mark that the whole lane has on that link."""
    cuts = [at for at in range(1, len(lane.hops)) if rng.random() < 0.5]
    client, entry, segments = ("ethernet" if lane.frames else "ip",), lane.entry, []
    for start, stop in pairwise([0, *cuts, len(lane.hops)]):
        part = lane._replace(hops=lane.hops[start:stop], marks=lane.marks[start : stop - 1])
        if stop == len(lane.hops):
            segments.append(fitted(part._replace(entry=entry), found))
            break
        exit = Border(client, client, (), (), 0, 0, lane.marks[stop - 1], lane.exit.outline)
        part = fitted(part._replace(entry=entry, exit=exit), found)
        wrapping = wrapping_out(part)
        mark = exit.mark_out if wrapping[0].is_tag else label_of(exit.mark_out)
        segments.append(part._replace(exit=replace(exit, wrapping_out=wrapping, mark_out=mark)))
        entry = Border(client, client, wrapping, (), 0, mark, 0, lane.entry.outline)
    return segments


def cases(choices):
    for seed in SEEDS:
        lane, rng = lane_between_ends(seed), random.Random(seed)
        makes = {hop.dpid: rng.choice(choices) for hop in lane.hops}
        found = {dpid: FINDINGS[make] for dpid, make in makes.items()}
        segments = in_domains(lane, found, rng)
        leaving = segments[-1].templates[-1].rewrite.leaving
        if segments[1:] and not any(header.stows_tags for header in leaving):
            yield seed, lane, segments, makes, found


@MIXES
def test_segments_carry_what_the_whole_lane_owes(choices):
    arrived = 0
    for seed, lane, segments, makes, found in cases(choices):
        carriers = [carrier(each, makes) for each in segments]
        for frame in frames_at(lane.entry):
            left = frame
            for carry in carriers:
                left = left and carry(left)
            arrived += left is not None
            if (expected := owed(lane, frame)) is None and left is not None:
                assert lane.entry.layers, seed  # The last domain cannot tell that from a port.
                assert (left, [x for _, x in split(left)[1]]) == (frame[18:], [0]), seed
            elif left != expected:
                has_own_tag = len(split(frame[18 * bool(lane.entry.layers) :])[1]) > lane.entry.tags
                assert has_own_tag, (seed, frame.hex())
                assert any(shortfalls(x, found) or warnings_of([x], found) for x in segments), seed
    assert arrived > 2 * len(SEEDS)


@MIXES
def test_a_probe_leaves_a_domain_as_the_next_one_expects_it(choices):
    for seed, lane, segments, makes, _ in cases(choices):
        for one, other in pairwise(segments):
            assert is_possible(one.exit.wrapping_out, frames=lane.frames), seed
            assert selection_from(_as_json(one.exit.stored)) == one.exit
            ours, theirs = samples_for(one, 100), samples_for(other, 100)
            assert [x.expected for x in ours] == [x.sent for x in theirs], seed
        for each in segments:
            sample, *_ = samples_for(each, 100)
            left = carrier(each, makes)(sample.sent)
            if left is not None or not isinstance(lane.exit, HandOff):
                assert left[:6] + left[12:] == sample.expected[:6] + sample.expected[12:], seed


def _as_json(value):
    if isinstance(value, dict):
        return {key: _as_json(each) for key, each in value.items()}
    return [*map(_as_json, value)] if isinstance(value, tuple) else value


def forgeries(frame, rng):
    """The outermost header stays, since no other meets a rule. Anything may lie under it."""
    words = ["8100 0001", "8100 0008", "88a8 0007", "8100 0000", "0001 00ff", "0001 01ff", "8847"]
    for _ in range(25):
        at, word = rng.choice([16, 18, 20, 22, 30, 34]), bytes.fromhex(rng.choice(words))
        yield frame[:at] + word + frame[at + rng.choice([0, 0, len(word)]) :]
        yield frame[:at] + frame[at + 4 :]


def belongs_to(end, frame):
    """No rule can see a tag's type."""
    end, ids = fields_of(end), [x for _, x in split(frame.replace(b"\x88\xa8", b"\x81\x00"))[1]]
    if end.hand_off:
        return frame[12:17] == b"\x88\x47" + (end.hand_off.label_out << 4 | 1).to_bytes(3)
    if end.vlan == 0:
        return ids in ([], [0])
    own = [vlan for vlan in (end.vlan, end.inner_vlan) if vlan]
    return ids[: len(own)] == own and not (end.vlans and not (ids and ids[0] in end.vlans))


@MIXES
def test_nothing_that_a_neighbour_sends_gets_a_mark_or_an_end_that_is_not_its_own(choices):
    passed = 0
    for seed, _, (_, *segments), makes, _ in cases(choices):
        for lane in segments:
            rules = compile_lane(lane, 1)
            placed, sample = rules.ingress + rules.transit, samples_for(lane, 100)[0]
            for frame in forgeries(sample.sent, random.Random(seed)):
                for index, hop in enumerate(lane.hops):
                    arriving = lane.templates[index].rewrite.arriving[:1]
                    if index:
                        assert (
                            headers_seen(frame, arriving)[0].split()[1]
                            == (headers_planned(lane, index)[0].split()[1])
                        ), (seed, index)
                    table = [rule for dpid, rule in placed if dpid == hop.dpid]
                    if not (sent := forward(table, hop.in_port, frame, make=makes[hop.dpid])):
                        break
                    frame = sent[0][1]
                else:
                    passed += 1
                    if isinstance(lane.exit, Border):
                        (seen,) = headers_seen(frame, lane.templates[-1].rewrite.leaving[:1])
                        assert int(seen.split()[1]) == lane.exit.mark_out, seed
                    else:
                        assert belongs_to(lane.exit, frame), (seed, frame.hex())
    assert passed > len(SEEDS)


def test_headers_in_an_order_that_no_switch_makes_are_refused():
    forms = ["vlan", "label", "pseudowire"]
    possible = {
        (outer, inner, swapped)
        for outer, inner, swapped in product(forms, forms, [False, True])
        for layers in [(Layer(outer, 2), Layer(inner, 1))]
        if is_possible(layers[::-1] if swapped else layers, frames=True)
    }
    assert possible == {
        *(("vlan", "vlan", False), ("pseudowire", "vlan", False)),
        *(("vlan", "pseudowire", False), ("label", "pseudowire", False)),
    }
    assert is_possible((Layer("vlan", 1), Layer("label", 2)), frames=False)
    assert not is_possible((Layer("vlan", 1, is_absent=True),), frames=False)
    assert not is_possible((), frames=True)
