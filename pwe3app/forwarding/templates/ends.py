"""What a lane does at a service's ends: which frames it lets in, and how they look as they leave.

The invariant is that a frame leaves looking as its own end's frames do, so that no neighbour on the
port takes it for one of theirs. That needs care only at an untagged end, where a tag of the
customer's own would come out on top. Such frames are dropped.
"""

from collections.abc import Iterator

from pwe3app.forwarding import recipes
from pwe3app.forwarding.rules import (
    FIRST_TABLE,
    PRIORITY,
    PRIORITY_TAGGED,
    SHARED_COOKIE,
    UNTAGGED,
    Action,
    Ethertype,
    Match,
    Op,
    Rule,
)
from pwe3app.forwarding.templates.blanks import (
    NEXT_HOP,
    NUMBER_IN,
    NUMBER_OUT,
    OUTER_VLAN_OUT,
    Actions,
    Blank,
    RuleTemplate,
    Table,
    fixed,
    later_rule,
)
from pwe3app.forwarding.templates.shape import Shape
from pwe3app.model.selection import HAND_OFF_ADDRESS
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.wrapping import COVERED_TAG

_VLAN_BITS = 12
_EXPLICIT_NULLS = (0, 2)
"""The labels that RFC 3032 reserves for IPv4 and IPv6."""
_TAG_TYPES = (Ethertype.VLAN, Ethertype.QINQ)
_MPLS_TYPES = (Ethertype.MPLS, Ethertype.MPLS_MULTICAST)

# While an edit replaces one kind of end by another, both kinds of rule are on the switch. So no two
# that could take the same frame have the same priority.
_ONE_VLAN_PRIORITY = PRIORITY + 2
_SHARED_PRIORITY = PRIORITY - _VLAN_BITS - 2


def entry_rules(shape: Shape, ip_type: int | None) -> Iterator[RuleTemplate]:
    """The frames that are let in, and what is done to each before the switch's function.

    A tag that does not travel along is not popped here, but where the function would pop one.
    """
    priority = _ONE_VLAN_PRIORITY + (ip_type is not None)
    relabel = ((Op.SET_VLAN, NUMBER_OUT),) if shape.carries_vlan and not shape.keeps_vlan_id else ()

    def rule(vlan: Blank, actions: Actions) -> RuleTemplate:
        return RuleTemplate(priority, vlan, ip_type, None, actions)

    if shape.entry.is_inner:
        yield RuleTemplate(PRIORITY, None, Ethertype.MPLS, None, ())
    elif shape.entry.hands_off:
        # The frame goes on as one of our own pseudowires would.
        own = (recipes.FULL_TTL, *recipes.ADDRESS_PLAINLY)
        yield RuleTemplate(priority + 1, fixed(UNTAGGED), Ethertype.MPLS, NUMBER_IN, own)
    elif shape.entry.tags:
        yield rule(NUMBER_IN, relabel)
    elif shape.takes_tagged:
        yield RuleTemplate(PRIORITY, None, None, None, ())
    else:
        yield rule(fixed(UNTAGGED), _push_tag(NUMBER_OUT) if shape.carries_vlan else ())
        if shape.frames or not shape.entry.hides_tags:
            yield rule(fixed(PRIORITY_TAGGED), relabel if shape.frames else (Action(Op.POP_VLAN),))
        # Many hosts look past a priority tag, and would take the next one for the frame's VLAN.
        for tag_type in _TAG_TYPES if shape.frames and not shape.exit.hides_tags else ():
            yield RuleTemplate(priority + 1, fixed(PRIORITY_TAGGED), tag_type, None, None)


def exit_actions(shape: Shape) -> Actions:
    """What ends the last hop's own rules, unless there is an ``exit_table``."""
    if shape.exit.border or guards_exit(shape):
        return ()
    if shape.exit.hands_off:
        return (Op.SET_ETH_DST, NEXT_HOP), Action(Op.SET_ETH_SRC, HAND_OFF_ADDRESS)
    if shape.carries_vlan:
        return _push_tag(OUTER_VLAN_OUT) if shape.tags_pushed_at_exit else ()
    if shape.exit.tags == 2:
        return () if exit_table(shape) else (*_push_tag(NUMBER_OUT), *_push_tag(OUTER_VLAN_OUT))
    return _push_tag(NUMBER_OUT) if shape.exit.tags else ()


def exit_table(shape: Shape) -> Table:
    """For an exit that must look at the customer's frame, once all our headers are off it."""
    if guards_exit(shape):
        return _guard(shape)
    if not shape.frames or not shape.entry.hides_tags or shape.exit.border:
        return ()
    if not shape.exit.hides_tags and (shape.entry.tags or shape.entry.hands_off):
        # A switch that has just popped a tag shows the next one only by its ethertype.
        drops = (RuleTemplate(PRIORITY + 2, None, each, None, None) for each in _TAG_TYPES)
        return _if_untagged(()), *drops, RuleTemplate(PRIORITY - 1, None, None, None, None)
    if pushes_two_tags_on_any_frame(shape):
        # The switch's notes hold two tags, so on a tagged frame it must look again between the
        # pushes. It cannot do that on MPLS, and would lose the customer's tag.
        inner, outer = _push_tag(NUMBER_OUT), _push_tag(OUTER_VLAN_OUT)
        drops = (RuleTemplate(PRIORITY, None, each, None, None) for each in _MPLS_TYPES)
        twice = later_rule(None, *inner, *recipes.PARSE_AFRESH, *outer)
        return _if_untagged((*inner, *outer)), *drops, twice._replace(priority=PRIORITY - 1)
    return ()


def guards_exit(shape: Shape) -> bool:
    """Whether a tag that another domain has sent would say whose frame it is at the exit."""
    is_exposed = shape.carries_vlan or (shape.frames and not shape.exit.hides_tags)
    return is_exposed and bool(shape.entry.border) and not shape.exit.border


def _guard(shape: Shape) -> Table:
    """The switch has looked at the frame afresh, unless it is MPLS."""
    if shape.carries_vlan:
        relabel = () if shape.keeps_vlan_id else ((Op.SET_VLAN, NUMBER_OUT),)
        outer = _push_tag(OUTER_VLAN_OUT) if shape.tags_pushed_at_exit else ()
        return (RuleTemplate(PRIORITY, fixed(COVERED_TAG), None, None, (*relabel, *outer)),)
    drops = [RuleTemplate(PRIORITY + 3, None, each, None, None) for each in _TAG_TYPES]
    if shape.entry.tags:
        return _if_untagged(()), *drops
    priority_tagged = RuleTemplate(PRIORITY, fixed(PRIORITY_TAGGED), None, None, ())
    popped = shape.rewrites()[-1].popped
    for each in _MPLS_TYPES if popped and popped.stows_tags else ():  # A second tag would not show.
        drops.append(RuleTemplate(PRIORITY + 2, fixed(PRIORITY_TAGGED), each, None, None))
    return _if_untagged(()), priority_tagged, *drops


def pushes_two_tags_on_any_frame(shape: Shape) -> bool:
    return shape.frames and shape.tags_pushed_at_exit == 2


def shared_rules(port: int, outer_vlan: int) -> list[Rule]:
    """A rule sees one tag. These take the outer one off, for all the services inside it.

    The second is for a switch that sees the inner tag without being made to look again.
    """
    metadata, pop = port << 32 | 1 << 28 | outer_vlan, Action(Op.POP_VLAN)
    match = Match(FIRST_TABLE, _SHARED_PRIORITY, port, outer_vlan)
    hidden = match._replace(priority=_SHARED_PRIORITY + 1, ethertype=Ethertype.VLAN)
    return [
        Rule(hidden, (pop, *recipes.PARSE_AFRESH), SHARED_COOKIE, None, metadata),
        Rule(match, (pop,), SHARED_COOKIE, None, metadata),
    ]


def null_label_rules(port: int) -> list[Rule]:
    """For all hand-offs on a port. A router may leave an explicit null above their labels."""
    again = Action(Op.POP_MPLS, Ethertype.MPLS), Action(Op.RESUBMIT, FIRST_TABLE)
    match = Match(FIRST_TABLE, _SHARED_PRIORITY - 1, port, UNTAGGED, Ethertype.MPLS, bottom=0)
    return [Rule(match._replace(label=each), again, SHARED_COOKIE) for each in _EXPLICIT_NULLS]


def covering(match: Match, vlans: NumberSet) -> Iterator[Match]:
    """The fewest masked matches that take just these VLANs: at most 22 for a range."""
    for run in vlans.ranges:
        start = run.start
        while start < run.stop:
            bits = min((start & -start).bit_length(), (run.stop - start).bit_length()) - 1
            mask = (1 << _VLAN_BITS) - (1 << bits)
            priority = PRIORITY - bits if bits else match.priority
            yield match._replace(priority=priority, vlan=start, vlan_mask=mask if bits else None)
            start += 1 << bits


def _push_tag(vlan: Blank) -> Actions:
    return Action(Op.PUSH_VLAN, Ethertype.VLAN), (Op.SET_VLAN, vlan)


def _if_untagged(actions: Actions) -> RuleTemplate:
    return RuleTemplate(PRIORITY + 1, fixed(UNTAGGED), None, None, actions)
