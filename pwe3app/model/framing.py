"""What a protocol stack costs on a real link, and what a switch needs in order to build it.

The path search honours these facts and the flow rules rest on them, so they stand here once.
A stack's *layers* are its protocols above the client, and its *labels* are the layers whose wire
is MPLS. Every client but ``ip`` is carried as whole Ethernet frames.
"""

from pwe3app.model.functions import carries_frames as carries_frames
from pwe3app.model.network import Profile, Switch

OVS_MAX_LABELS = 3
"""Open vSwitch accepts a rule that pushes a fourth label, and then drops the frames."""

TAG_OR_LABEL_BYTES = 4
ETHERNET_BYTES = 14


def label_limit(switch: Switch) -> int:
    """The most labels that a frame may have as it enters or leaves the switch."""
    if switch.max_labels is None:
        return OVS_MAX_LABELS
    if switch.profile is Profile.OVS:
        return min(switch.max_labels, OVS_MAX_LABELS)
    return switch.max_labels


def can_change_labels(switch: Switch, *, frames: bool, before: int, after: int) -> bool:
    """Whether the switch has the actions that take a stack from one label count to the other.

    The first label over a frame comes with a new Ethernet header, which standard OpenFlow can
    neither add nor remove.
    """
    opens_or_closes_pseudowire = frames and (before == 0) != (after == 0)
    return switch.profile is Profile.OVS or not opens_or_closes_pseudowire


def header_bytes(*, frames: bool, layers: int, labels: int) -> int:
    """What a link between two switches carries on top of the client's MTU.

    A bare client still has one tag there: the one that tells services apart.
    """
    return TAG_OR_LABEL_BYTES * max(layers, 1) + (ETHERNET_BYTES if frames and labels else 0)
