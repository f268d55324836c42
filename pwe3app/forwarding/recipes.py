"""Runs of actions that do one job each. Rules are made of them, and so are a switch's trials.

Most exist because of how Open vSwitch works. It does not carry a rule's actions out one by one. It
applies them to its notes of the frame, and hands the datapath the difference, labels before tags.
It sees one tag, and notices the next only when the datapath has parsed the frame afresh.
"""

from pwe3app.forwarding.rules import Action, Ethertype, Op

Recipe = tuple[Action, ...]

FULL_TTL = Action(Op.SET_MPLS_TTL, 255)
CLOSE_PSEUDOWIRE = (Action(Op.DECAP_ETHERNET), Action(Op.DECAP_MPLS))
PSEUDOWIRE_ETH_DST = 0x02_50_33_00_00_01
ADDRESS_PLAINLY = (Action(Op.SET_ETH_DST, PSEUDOWIRE_ETH_DST),)

# On a frame that is already MPLS, encap(mpls) forgets the frame's labels and adds nothing usable. A
# second one then finds no label, and adds one at the bottom of a new stack. It forgets only under
# ethertype 0x8847, so a push and a pop, which cancel out and never reach the frame, first make it
# believe in that one.
FORGET_CUSTOMER_LABELS: dict[int | None, Recipe] = {
    None: (),
    Ethertype.MPLS: (Action(Op.ENCAP_MPLS),),
    Ethertype.MPLS_MULTICAST: (
        Action(Op.PUSH_MPLS, Ethertype.MPLS),
        Action(Op.POP_MPLS, Ethertype.MPLS),
        Action(Op.ENCAP_MPLS),
    ),
}

PARSE_AFRESH = (
    Action(Op.PUSH_MPLS, Ethertype.MPLS),
    Action(Op.POP_MPLS, Ethertype.IPV4),
    Action(Op.SAVE_TAG),
    Action(Op.RESTORE_TAG),
)
"""Changes nothing. But whatever reads a field after the last label went has the frame parsed again.
It is not for a frame that is seen to be MPLS, whose own labels would go too."""

COMMIT = (
    Action(Op.SAVE_ETH_SRC),
    Action(Op.SAVE_ETH_DST),
    Action(Op.DECAP_ETHERNET),
    Action(Op.ENCAP_ETHERNET),
    Action(Op.RESTORE_ETH_DST),
    Action(Op.RESTORE_ETH_SRC),
)
"""Changes nothing on an untagged frame, but the datapath gets all earlier actions first."""

DROP_ANY_TAG = (Action(Op.PRESUME_TAG), Action(Op.POP_VLAN))
"""A bare pop_vlan is refused in a rule that does not match on a tag."""

# Linux keeps a frame's outer tag apart from its bytes, and will not put such a frame behind a new
# Ethernet header. So a pseudowire can *stow* the customer's tags in the destination address of that
# header: 0a:50, the inner tag, and the outer tag, with zeros for one that is not there. That costs
# no bytes and none of the three labels.
STOWED_TAGS = 2
STOWING_ETH_DST = 0x0A_50_00_00_00_00
KEEP_ANY_TAG = (Action(Op.SAVE_TAG), *DROP_ANY_TAG)
STOW_KEPT_TAGS = (
    Action(Op.SET_ETH_DST, STOWING_ETH_DST),
    Action(Op.RESTORE_INNER_STOWED),
    Action(Op.RESTORE_OUTER_STOWED),
)
KEEP_STOWED_TAGS = (Action(Op.SAVE_OUTER_STOWED), Action(Op.SAVE_INNER_STOWED))
PUT_BACK_KEPT_TAGS = (
    Action(Op.RESTORE_TAG),
    Action(Op.PUSH_VLAN, Ethertype.VLAN),
    Action(Op.RESTORE_TAG),
)
