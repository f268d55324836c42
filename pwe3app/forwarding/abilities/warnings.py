"""The rarer kinds of frame that a service is known to lose or alter: which, where, and the cure."""

from collections.abc import Iterable, Iterator

from pwe3app.forwarding.abilities.ability import Ability, Found
from pwe3app.forwarding.abilities.fitting import Extent, shortfalls
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.templates.ends import pushes_two_tags_on_any_frame

_STOWING = (
    "Switch {switch} cannot put a tagged frame into a pseudowire, so it carries the tags apart. "
    "It may lose or alter frames with an 802.1ad tag, with {too_many}, with a tag's drop-eligible "
    "bit set, or with MPLS under two tags. To carry them, run 'ovs-appctl dpif/set-dp-features "
    "BRIDGE add_mpls false' on {switch}, which is slower and lasts until Open vSwitch restarts."
)
_TWO_PUSHES = (
    "Switch {switch} drops MPLS frames that have a tag of the customer's own, since it cannot put "
    "both of the end's tags on those. To carry them, give the other end a VLAN."
)
_OF_SHORTFALL = {
    Ability.WRAP_TAGGED: (
        "Switch {switch} loses frames that still have a tag once the end's own is off, since it "
        "cannot put those into the plain pseudowire that a hand-off needs. To carry them, run "
        "'ovs-appctl dpif/set-dp-features BRIDGE add_mpls false' on {switch}, or give its bridge "
        "datapath_type=netdev."
    ),
    Ability.THIRD_TAG: (
        "Switch {switch} may lose or alter frames in which the customer has two or more tags. "
        "To carry them, run 'ovs-vsctl set Open_vSwitch . other_config:vlan-limit=1' on {switch}, "
        "or let the service avoid it."
    ),
    Ability.WRAP_LABELLED: (
        "Switch {switch} loses or alters the customer's own MPLS frames as it opens the "
        "pseudowire. To carry them, run Open vSwitch 3.1 on {switch}, or let the service avoid it."
    ),
}


def warnings_of(lanes: Iterable[Lane], found: Found) -> list[str]:
    return list(dict.fromkeys(text for lane in lanes for text in _warnings(lane, found)))


def _warnings(lane: Lane, found: Found) -> Iterator[str]:
    for index, hop in enumerate(lane.hops):
        if hop.move.clears_tags and lane.templates[index].rewrite.opens_pseudowire:
            own = ", counting the service's own" if lane.shape.carries_vlan else ""
            yield _STOWING.format(switch=hop.switch, too_many=f"more than two tags{own}")
    if pushes_two_tags_on_any_frame(lane.shape):
        yield _TWO_PUSHES.format(switch=lane.hops[-1].switch)
    for extent, index, ability in shortfalls(lane, found):
        if extent is Extent.RARE:
            yield _OF_SHORTFALL[ability].format(switch=lane.hops[index].switch)
