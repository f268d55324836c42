"""What each kind of end owes a frame, spelt out on bytes. It shares no code with the compiler."""

import random
from types import SimpleNamespace

from pwe3app.forwarding.lane import Hop, Lane
from pwe3app.forwarding.wire import Move
from pwe3app.model.functions import Kind
from pwe3app.model.network import Wire
from pwe3app.model.selection import HandOff, Untagged, VlanSet, selection_from
from pwe3app.model.typed.number_set import NumberSet
from tests.forwarding.pipeline import frame_of

OUR_ADDRESS = bytes.fromhex("025033000008")
VLAN_SET = VlanSet(NumberSet.parse("7-9,96-127,300", range(1, 4095)))
HAND_OFFS = [HandOff(n, n + 111, 0x020000000099) for n in (777, 1_048_000)]
ENDS = [*map(selection_from, [None, 0, 7, 8, (7, 20), (8, 20), (8, 21)])]

_PAYLOAD = bytes.fromhex("00014140").ljust(50, b"U")
_TAGS = [(), (0xA000,), (0, 20), (6,), (0xA007,), (8,), (10,), (95,), (96,), (127,), (128,), (300,)]
_TAGS += [(7, 0x6014), (7, 21), (8, 20), (8, 21), (9, 20), (7, 20, 5), (8, 21, 7), (20, 7)]


def fields_of(end):
    """Only its numbers, so that nothing that its class works out is taken on trust."""
    numbers = {"vlan": None, "inner_vlan": None, "vlans": None, "hand_off": None}
    if isinstance(end, HandOff):
        return SimpleNamespace(**numbers | {"hand_off": end})
    own = {"vlan": 0} if isinstance(end, Untagged) else {x: getattr(end, x, None) for x in numbers}
    return SimpleNamespace(**numbers | own)


def pseudowire(frame, label, *, bottom=True, source=None):
    entry = label << 12 | bottom << 8 | 2
    return OUR_ADDRESS + (source or frame[6:12]) + b"\x88\x47" + entry.to_bytes(4) + frame


def frames_at(end):
    """Those that belong to the end, and those of its neighbours and of strangers."""
    frames = [frame_of(kind, *tags, payload=_PAYLOAD) for tags in _TAGS for kind in (0x800, 0x8847)]
    if not isinstance(end, HandOff):
        return frames
    label = end.label_in
    strays = [pseudowire(frames[0], label + 1), pseudowire(frames[0], label, bottom=False)]
    return [*(pseudowire(frame, label) for frame in frames[:12]), *strays, *frames[:8]]


def own_frame(end):
    """An IPv4 frame that belongs to the end."""
    end = fields_of(end)
    vlans = list(end.vlans)[-1:] if end.vlans else filter(None, (end.vlan, end.inner_vlan))
    frame = frame_of(0x800, *vlans)
    return pseudowire(frame, end.hand_off.label_in) if end.hand_off else frame


def split(frame):
    """The addresses, each tag's priority and ID, and the rest."""
    tags, at = [], 12
    while frame[at : at + 2] == b"\x81\x00":
        tags.append((frame[at + 2] >> 5, int.from_bytes(frame[at + 2 : at + 4]) & 0xFFF))
        at += 4
    return frame[:12], tags, frame[at:]


def owed(lane, frame):
    """The frame as it must leave the lane's exit, or None if it must not."""
    entry, exit = fields_of(lane.entry), fields_of(lane.exit)
    if entry.hand_off:
        if frame[12:17] != b"\x88\x47" + (entry.hand_off.label_in << 4 | 1).to_bytes(3):
            return None
        frame = frame[18:]
    addresses, tags, rest = split(frame)
    ids = [vlan for _, vlan in tags]
    own = [vlan for vlan in (entry.vlan, entry.inner_vlan) if vlan]
    if ids[: len(own)] != own or (entry.vlans and not (ids and ids[0] in list(entry.vlans))):
        return None
    if entry.vlan == 0 and ids[:1] not in ([], [0]):
        return None

    wanted = [(0, vlan) for vlan in (exit.vlan, exit.inner_vlan) if vlan]
    names = len(own) or len(tags[:1]) * (entry.vlan == 0 and (bool(wanted) or not lane.frames))
    if names and wanted and lane.frames:
        wanted[-1] = (tags[names - 1][0], wanted[-1][1])
    tags = tags[names:]
    if not lane.frames and (tags or rest[:2] != b"\x08\x00"):
        return None
    may_keep_priority_tag = not own and not entry.hand_off
    if exit.vlan == 0 and [vlan for _, vlan in tags] not in ([], [0] * may_keep_priority_tag):
        return None

    tagged = (b"\x81\x00" + (priority << 13 | vlan).to_bytes(2) for priority, vlan in wanted + tags)
    frame = addresses + b"".join(tagged) + rest
    if agreed := exit.hand_off:
        label = (agreed.label_out << 12 | 0x1FF).to_bytes(4)
        return agreed.next_hop.to_bytes(6) + OUR_ADDRESS + b"\x88\x47" + label + frame
    return frame


def lane_between_ends(seed):
    """Random ends, joined by random functions that start and finish as those ends need."""
    rng = random.Random(seed)
    frames = rng.random() < 0.8
    ends = rng.choices(ENDS + HAND_OFFS * frames, k=2)
    if frames and rng.random() < 0.1:
        ends = [VLAN_SET, VLAN_SET]
    stack, goal = ([Wire.MPLS] if end in HAND_OFFS else [] for end in ends)
    moves, busy = [], rng.choice([1, 1, 2, 3, 5])
    while len(moves) < busy or stack != goal:
        wire = rng.choice(list(Wire))
        choices = [(Kind.PASS, stack), *[(Kind.DECAP, stack[:-1])] * 2 * bool(stack)]
        choices += [(Kind.CONVERT, [*stack[:-1], wire])] * bool(stack)
        choices += [(Kind.ENCAP, [*stack, wire])] * 3 * (len(moves) < busy or not stack)
        kind, after = rng.choice(choices)
        if after.count(Wire.MPLS) <= 3:
            stack = after
            moves.append(Move(kind, wire))
    hops = tuple(Hop(f"s{at}", at, 1, rng.choice([1, 2]), move) for at, move in enumerate(moves))
    return Lane(hops, frames, *ends, tuple(rng.sample(range(16, 4000), len(hops) - 1)))
