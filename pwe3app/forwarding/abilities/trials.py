"""The frames and actions that show whether a switch has an ability.

A trial is one packet-out, whose last action returns the frame to the controller. So it needs no
rule and no port, and no frame leaves the switch. It passes if the frame comes back byte for byte as
it is spelt out here.
"""

from typing import NamedTuple

from pwe3app.forwarding import recipes
from pwe3app.forwarding.abilities.ability import Ability
from pwe3app.forwarding.recipes import Recipe
from pwe3app.forwarding.rules import Action, Ethertype, Op
from pwe3app.forwarding.stamps import STAMP

_PAYLOAD = STAMP.ljust(46, b".")

_DST, _SRC = "025033000006", "025033000007"
_ADDRESSES = _DST + _SRC
# An IPv4 header for an experimental protocol, between documentation addresses.
_PACKET = "45000042 00000000 40fdf5bb c0000201 c0000202"
_IP = "0800" + _PACKET


class Trial(NamedTuple):
    sent: str
    """In hex, up to the payload."""
    actions: Recipe
    expected: str

    @property
    def frame(self) -> bytes:
        return bytes.fromhex(self.sent) + _PAYLOAD

    def is_passed_by(self, frame: bytes | None) -> bool:
        return frame == bytes.fromhex(self.expected) + _PAYLOAD


def _trial(sent: str, actions: Recipe, expected: str) -> Trial:
    """For a frame that keeps its addresses."""
    return Trial(_ADDRESSES + sent, actions, _ADDRESSES + expected)


def _tag(vlan: int, ethertype: int = Ethertype.VLAN) -> str:
    return f"{ethertype:04x}{vlan:04x}"


def _labels(*labels: int) -> str:
    """A whole stack, outermost first."""
    entries = [label << 12 | 0xFF for label in labels]
    entries[-1] |= 0x100
    return "8847" + "".join(f"{entry:08x}" for entry in entries)


def _push_tag(vlan: int, ethertype: int = Ethertype.VLAN) -> Recipe:
    return Action(Op.PUSH_VLAN, ethertype), Action(Op.SET_VLAN, vlan)


def _push_label(label: int) -> Recipe:
    return Action(Op.PUSH_MPLS, Ethertype.MPLS), Action(Op.SET_LABEL, label), recipes.FULL_TTL


def _pop_label(ethertype: int) -> Recipe:
    return (Action(Op.POP_MPLS, ethertype),)


def _open(ethertype: int | None = None, addressing: Recipe = recipes.ADDRESS_PLAINLY) -> Recipe:
    return (
        Action(Op.SAVE_ETH_SRC),
        *recipes.FORGET_CUSTOMER_LABELS[ethertype],
        *(Action(Op.ENCAP_MPLS), Action(Op.SET_LABEL, 20), recipes.FULL_TTL),
        *(Action(Op.ENCAP_ETHERNET), Action(Op.RESTORE_ETH_SRC), *addressing),
    )


def _wrapped(inner: str, eth_dst: int = recipes.PSEUDOWIRE_ETH_DST) -> str:
    return f"{eth_dst:012x}" + _SRC + _labels(20) + _ADDRESSES + inner


def _wrapping(inner: str, ethertype: int | None = None) -> Trial:
    return Trial(_ADDRESSES + inner, _open(ethertype), _wrapped(inner))


_POP_TAG = (Action(Op.POP_VLAN),)
_ONE_LABEL, _TWO_LABELS = _labels(20) + _PACKET, _labels(24, 20) + _PACKET
_PLAIN_TAGS = _tag(5) + _tag(6) + _IP
"""Without a priority, which the standard has a new tag inherit and Open vSwitch does not."""
_TWO_TAGS = _tag(0xA005) + _tag(6) + _IP
_BOTH_STOWED = recipes.STOWING_ETH_DST | 0x1006_B005
"""The two tags, each with the bit that says that it is there."""

TRIVIAL = _trial(_IP, (), _IP)
"""A switch that does not return this one cannot be asked anything."""

STANDARD_TRIALS: dict[Ability, list[Trial]] = {
    Ability.PUSH_TAG: [_trial(_IP, _push_tag(5), _tag(5) + _IP)],
    Ability.PUSH_QINQ: [_trial(_IP, _push_tag(5, Ethertype.QINQ), _tag(5, Ethertype.QINQ) + _IP)],
    Ability.SET_TAG: [_trial(_tag(5) + _IP, (Action(Op.SET_VLAN, 7),), _tag(7) + _IP)],
    Ability.POP_TAG: [_trial(_tag(5) + _IP, _POP_TAG, _IP)],
    Ability.SECOND_TAG: [_trial(_tag(5) + _IP, _push_tag(7), _tag(7) + _tag(5) + _IP)],
    Ability.THIRD_TAG: [_trial(_PLAIN_TAGS, _push_tag(7), _tag(7) + _PLAIN_TAGS)],
    Ability.PUSH_LABEL: [_trial(_IP, _push_label(20), _ONE_LABEL)],
    Ability.SET_LABEL: [_trial(_ONE_LABEL, (Action(Op.SET_LABEL, 24),), _labels(24) + _PACKET)],
    Ability.POP_LABEL: [_trial(_ONE_LABEL, _pop_label(Ethertype.IPV4), _IP)],
    Ability.SECOND_LABEL: [_trial(_ONE_LABEL, _push_label(24), _TWO_LABELS)],
    Ability.THIRD_LABEL: [_trial(_TWO_LABELS, _push_label(28), _labels(28, 24, 20) + _PACKET)],
    Ability.LABEL_PAST_TAG: [
        _trial(_PLAIN_TAGS, _push_label(20), _tag(5) + _labels(20) + "0006" + _IP),
        _trial(_tag(5) + _TWO_LABELS, _pop_label(Ethertype.MPLS), _tag(5) + _ONE_LABEL),
    ],
}

CLEARING_TRIALS: dict[Ability, list[Trial]] = {
    Ability.CLEAR_TAGS: [
        _trial(
            _tag(5) + _TWO_LABELS,
            (*_POP_TAG, *recipes.COMMIT, *_pop_label(Ethertype.MPLS), *_push_tag(7)),
            _tag(7) + _ONE_LABEL,
        ),
        _trial(
            _TWO_TAGS,
            (*_POP_TAG, *recipes.PARSE_AFRESH, *recipes.DROP_ANY_TAG, *_push_label(20)),
            _ONE_LABEL,
        ),
    ]
}
"""These use Open vSwitch's actions. It gets them whatever its profile, if it needs them."""

PSEUDOWIRE_TRIALS: dict[Ability, list[Trial]] = {
    Ability.INNER_TAG: [
        _trial(_TWO_TAGS, (*_POP_TAG, *recipes.PARSE_AFRESH, *recipes.DROP_ANY_TAG), _IP)
    ],
    Ability.OPEN_PSEUDOWIRE: [_wrapping(_IP)],
    Ability.CLOSE_PSEUDOWIRE: [
        Trial(_wrapped(_TWO_TAGS), recipes.CLOSE_PSEUDOWIRE, _ADDRESSES + _TWO_TAGS)
    ],
    Ability.WRAP_TAGGED: [_wrapping(_TWO_TAGS)],
    Ability.WRAP_LABELLED: [_wrapping(_labels(24) + _PACKET, Ethertype.MPLS)],
    Ability.STOW_TAGS: [
        Trial(
            _ADDRESSES + _TWO_TAGS,
            (
                *(*recipes.KEEP_ANY_TAG, *recipes.PARSE_AFRESH, *recipes.KEEP_ANY_TAG),
                *_open(addressing=recipes.STOW_KEPT_TAGS),
            ),
            _wrapped(_IP, _BOTH_STOWED),
        )
    ],
    Ability.UNSTOW_TAGS: [
        Trial(
            f"{_BOTH_STOWED:012x}" + _SRC + _IP,
            recipes.KEEP_STOWED_TAGS + recipes.PUT_BACK_KEPT_TAGS,
            f"{_BOTH_STOWED:012x}" + _SRC + _TWO_TAGS,
        ),
        _trial(_tag(5) + _IP, recipes.PARSE_AFRESH + _push_tag(7), _tag(7) + _tag(5) + _IP),
    ],
}
"""Only for a switch of profile ``ovs``."""
