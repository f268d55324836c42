"""Suits a lane to what its switches were found to do, and tells what they still cannot."""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from pwe3app.forwarding.abilities.ability import Ability, Found
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Op
from pwe3app.forwarding.templates.ends import pushes_two_tags_on_any_frame
from pwe3app.forwarding.templates.hops import HopTemplate, templates
from pwe3app.forwarding.templates.shape import Shape
from pwe3app.forwarding.wire import Form, Headers, Move

_FOR_A_HAND_OFF = (
    "for a hand-off (give the other end a VLAN or 'untagged', or on that switch run "
    "'ovs-appctl dpif/set-dp-features BRIDGE add_mpls false')"
)


class Extent(IntEnum):
    """Which of a service's frames are lost without an ability. Each includes those above it."""

    RARE = 1
    TAGGED = 2
    """Those in which the customer has an 802.1Q tag."""
    ALL = 3


class Shortfall(NamedTuple):
    extent: Extent
    hop: int
    ability: Ability

    def describe(self, lane: Lane) -> str:
        text = f"switch {lane.hops[self.hop].switch} cannot {self.ability}"
        is_plain = self.ability is Ability.WRAP_TAGGED and lane.exit.kind.hands_off
        return f"{text} {_FOR_A_HAND_OFF}" if is_plain else text


def fitted(lane: Lane, found: Found, first: int = 0) -> Lane:
    """The lane with tags cleared just where they must be, from that hop on. Its marks still hold.

    A hop whose switch has not answered stays as it is, so a restart changes no rule.
    """
    known = [found[hop.dpid].lacks if hop.dpid in found else None for hop in lane.hops[first:]]
    lacks = (None,) * first + tuple(known)
    if not any(lacks) and not any(hop.move.clears_tags for hop in lane.hops):
        return lane
    shape = lane.shape
    better = _fitted_moves(shape, lacks)
    if better == shape.moves:
        return lane
    hops = (hop._replace(move=move) for hop, move in zip(lane.hops, better, strict=True))
    return lane._replace(hops=tuple(hops))


def shortfalls(lane: Lane, found: Found) -> list[Shortfall]:
    """What the lane's rules ask of switches that were found not to do it, the worst first."""
    lacking = [
        (index, findings.lacks)
        for index, hop in enumerate(lane.hops)
        if (findings := found.get(hop.dpid)) and findings.lacks
    ]
    if not lacking:
        return []
    needs = _needs(lane.shape)
    missed = (
        Shortfall(extent, index, ability)
        for index, lacks in lacking
        for ability, extent in needs[index].items()
        if ability in lacks
    )
    return sorted(missed, key=lambda each: -each.extent)


def worse_than(working: Lane, detour: Lane, found: Found) -> list[Shortfall]:
    """The detour's shortfalls that lose common frames, unless the working lane loses those too."""
    missed = [each for each in shortfalls(detour, found) if each.extent >= Extent.TAGGED]
    if missed and Extent.TAGGED in (each.extent for each in shortfalls(working, found)):
        return [each for each in missed if each.extent is Extent.ALL]
    return missed


@lru_cache(maxsize=4096)
def _fitted_moves(shape: Shape, lacks: tuple[frozenset[Ability] | None, ...]) -> tuple[Move, ...]:
    """What one hop clears is no longer in the next one's way, so they are decided in order."""
    moves, better = shape.moves, list(shape.moves)
    for index, lacking in enumerate(lacks):
        if lacking is not None and (lacking or moves[index].clears_tags):
            changes = shape._replace(moves=tuple(better)).rewrites()
            change = changes[index]
            # Another operator's router would not know to put stowed tags back.
            is_handed_off = shape.exit.hands_off and change.pushed in changes[-1].leaving
            may_stow = change.opens_pseudowire and not is_handed_off
            must_clear = (may_stow and Ability.WRAP_TAGGED in lacking) or (
                change.has_tag_in_the_way and Ability.LABEL_PAST_TAG in lacking
            )
            better[index] = moves[index]._replace(clears_tags=must_clear)
    return tuple(better)


@lru_cache(maxsize=4096)
def _needs(shape: Shape) -> tuple[Mapping[Ability, Extent], ...]:
    hops = zip(shape.moves, templates(shape), strict=True)
    needs = tuple(dict(_needs_of_hop(shape, move, template)) for move, template in hops)
    if shape.entry.tags == 2 and not shape.entry.border:
        needs[0][Ability.INNER_TAG] = Extent.ALL
    if pushes_two_tags_on_any_frame(shape):
        needs[-1][Ability.INNER_TAG] = Extent.TAGGED
    return needs


_NEEDED_FOR = {
    Op.SET_VLAN: Ability.SET_TAG,
    Op.POP_VLAN: Ability.POP_TAG,
    Op.SET_LABEL: Ability.SET_LABEL,
}


def _needs_of_hop(
    shape: Shape, move: Move, template: HopTemplate
) -> Iterator[tuple[Ability, Extent]]:
    change = template.rewrite
    ops = [op for table in template.tables for rule in table for op, _ in rule.actions or ()]
    if Op.PUSH_VLAN in ops and change.leaving and not change.leaving[0].form.is_tag:
        yield Ability.PUSH_TAG, Extent.ALL  # The tag that an untagged frame gets at the entry.
    elif Op.PUSH_VLAN in ops:
        yield from _needs_to_push_tag(shape, change.leaving)
    if change.pushes_label:
        depth = len(list(takewhile(lambda each: not each.form.is_tag, _from_label(change.leaving))))
        yield Ability.PUSH_LABEL, Extent.ALL
        for ability in (Ability.SECOND_LABEL, Ability.THIRD_LABEL)[: depth - 1]:
            yield ability, Extent.ALL
    is_tag_next = change.leaving[0].form.is_tag if change.leaving else shape.carries_vlan
    if template.inspects and is_tag_next and change.popped and change.popped.form.is_tag:
        yield Ability.INNER_TAG, Extent.ALL
    if change.pops_label:
        yield Ability.POP_LABEL, Extent.ALL
    if change.has_tag_in_the_way:
        yield Ability.CLEAR_TAGS if move.clears_tags else Ability.LABEL_PAST_TAG, Extent.ALL
    if change.opens_pseudowire:
        yield Ability.OPEN_PSEUDOWIRE, Extent.ALL
        if move.clears_tags:
            yield Ability.STOW_TAGS, Extent.ALL
        else:
            extent = _extent_at(1, _sure_tags(shape, change.leaving[1:]))
            # Where the end itself selects by tag, a further tag is the exception.
            is_rare = extent is Extent.TAGGED and (shape.entry.tags or not shape.entry.hides_tags)
            yield Ability.WRAP_TAGGED, Extent.RARE if is_rare else extent
        yield Ability.WRAP_LABELLED, Extent.RARE
    if change.popped is not None and change.closes_pseudowire:
        yield Ability.CLOSE_PSEUDOWIRE, Extent.ALL
        if change.popped.stows_tags:
            yield Ability.UNSTOW_TAGS, Extent.ALL
    yield from ((ability, Extent.ALL) for op, ability in _NEEDED_FOR.items() if op in ops)


def _needs_to_push_tag(shape: Shape, leaving: Headers) -> Iterator[tuple[Ability, Extent]]:
    """With no header of ours left, the tag is the one that the customer gets."""
    is_qinq = bool(leaving) and leaving[0].form is Form.QINQ
    yield Ability.PUSH_QINQ if is_qinq else Ability.PUSH_TAG, Extent.ALL
    beneath = leaving[1:]
    sure = _sure_tags(shape, beneath) if leaving else max(shape.exit.tags - 1, 0)
    may_have_more = shape.frames and all(header.form.is_tag for header in beneath)
    for count, ability in enumerate((Ability.SECOND_TAG, Ability.THIRD_TAG), start=1):
        if sure >= count or may_have_more:
            yield ability, _extent_at(count, sure)


def _sure_tags(shape: Shape, headers: Headers) -> int:
    """How many tags in a row every frame of the service has, from the first of these headers."""
    ours = len(list(takewhile(lambda header: header.form.is_tag, headers)))
    return ours + (shape.carries_vlan and ours == len(headers))


def _extent_at(tags: int, sure: int) -> Extent:
    """Which frames have so many tags."""
    return Extent(max(min(Extent.ALL + sure - tags, Extent.ALL), Extent.RARE))


def _from_label(headers: Headers) -> Headers:
    return headers[1:] if headers[0].form.is_tag else headers
