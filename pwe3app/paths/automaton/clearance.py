"""The room that a crossing of a domain leaves, over whatever lies beneath its layers."""

from operator import ge

from pwe3app.model.framing import TAG_OR_LABEL_BYTES, header_bytes
from pwe3app.model.summary import Clearance, Room

_PSEUDOWIRE_BYTES = header_bytes(frames=True, layers=1, labels=1) - TAG_OR_LABEL_BYTES


def room_over(clearance: Clearance, height: int, labels: int) -> Room:
    """With this many protocols beneath the crossing's own, of which so many are labels."""
    if height == 0:
        return clearance.bare
    room, headers = clearance.wrapped, TAG_OR_LABEL_BYTES * (height - 1)
    # Over a label the pseudowire is open all the way, so that no switch opens or closes it.
    frame_mtu = room.packet_mtu - _PSEUDOWIRE_BYTES if labels else room.frame_mtu
    return Room(
        max(room.labels - labels, -1),
        frame_mtu - headers,
        room.packet_mtu - headers,
        room.carries_frames or labels > 0,
    )


def counted_from_below(clearance: Clearance, is_label: bool) -> Clearance:
    """The same crossing, described from one protocol further in."""
    rooms = room_over(clearance, 1, 0), room_over(clearance, 2, is_label)
    return Clearance(clearance.depth + 1, *rooms)


def covers(one: Clearance, other: Clearance) -> bool:
    """Whether the first fits wherever the other does."""
    rooms = map(ge, one.bare + one.wrapped, other.bare + other.wrapped)
    return one.depth <= other.depth and all(rooms)
