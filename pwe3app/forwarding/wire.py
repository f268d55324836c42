"""Which real headers stand for the automaton's stack on each link.

Each layer of the model is one label or tag. Between switches a bare client gets a tag as well, so
that the outermost header is always the controller's. Labels take one of two forms:

- The first label over an Ethernet client is a pseudowire (RFC 4448): it goes in front of the whole
  frame, behind a new Ethernet header.
- Any other is a ``push_mpls``, which leaves the frame's Ethernet header, and the one tag that the
  switch saw on arrival, in front of the label.

Some switches cannot push or pop a label while the frame has a tag. Such a switch *clears* the tags
that are in its way. Ours hold nothing that the rules do not know, so they stay off the wire until
one is outermost again, and the switch there puts it back. The customer's are stowed in the
pseudowire's Ethernet header. So what is on a link depends only on the hops before it.

On an underlay the layer ``ip`` is the tunnel's own header, which the port puts on and takes off. So
it has none here, and gets its label only if it comes to be outermost on a cable.
"""

from collections.abc import Collection, Iterator, Sequence
from enum import StrEnum
from functools import cache
from itertools import takewhile
from typing import Any, NamedTuple, cast

from pwe3app.forwarding.rules import Ethertype
from pwe3app.model.framing import carries_frames
from pwe3app.model.functions import Kind
from pwe3app.model.network import Network, Wire
from pwe3app.model.underlay import CARRIED
from pwe3app.model.wrapping import Layer, Wrapping
from pwe3app.paths.path import Path, Step


class Form(StrEnum):
    VLAN = "vlan"
    QINQ = "qinq"
    LABEL = "label"
    PSEUDOWIRE = "pseudowire"

    @property
    def is_tag(self) -> bool:
        return self in _TAG_TYPES


_TAG_TYPES = {Form.VLAN: Ethertype.VLAN, Form.QINQ: Ethertype.QINQ}


class Header(NamedTuple):
    form: Form
    pushed_at: int
    """The index of the hop that pushed it, which tells equal forms apart."""
    delimiter: bool = False
    """True for the tag over a bare client, which is no layer of the model."""
    stows_tags: bool = False
    """True for a pseudowire whose destination address holds the customer's tags."""
    is_foreign: bool = False
    """True if it came covered from another domain. Then nothing vouches for it."""

    @property
    def ethertype(self) -> Ethertype:
        return _TAG_TYPES.get(self.form, Ethertype.MPLS)


Headers = tuple[Header, ...]
"""Outermost first."""


class Move(NamedTuple):
    """A function as the wire sees it: what it does, and how the protocol it gives is marked."""

    kind: Kind
    wire: Wire | None
    """None if the frame leaves by a tunnel."""
    clears_tags: bool = False


class Rewrite(NamedTuple):
    """What one switch does to the headers. Its function is at most one pop, and then one push."""

    arriving: Headers
    popped: Header | None
    pushed: Header | None
    leaving: Headers
    cleared: Headers = ()
    """The tags that it takes off, besides any that it pops, outermost first."""
    put_back: Header | None = None
    """A tag that was cleared here or earlier, and is now outermost."""

    @property
    def opens_pseudowire(self) -> bool:
        return self.pushed is not None and self.pushed.form is Form.PSEUDOWIRE

    @property
    def closes_pseudowire(self) -> bool:
        return self.popped is not None and self.popped.form is Form.PSEUDOWIRE

    @property
    def pushes_label(self) -> bool:
        return self.pushed is not None and self.pushed.form is Form.LABEL

    @property
    def pops_label(self) -> bool:
        return self.popped is not None and self.popped.form is Form.LABEL

    @property
    def uncovered(self) -> Header | None:
        """A foreign header that comes to light here."""
        top = self.leaving[0] if self.leaving else None
        return (
            top if top and top.is_foreign and top not in (self.arriving[0], self.put_back) else None
        )

    @property
    def has_tag_in_the_way(self) -> bool:
        """Of a plain label. A tag that gives way to the only label is gone before that comes."""
        is_tagged = bool(self.arriving) and self.arriving[0].form.is_tag
        is_alone = self.arriving == (self.popped,)
        return (self.pushes_label or self.pops_label) and is_tagged and not is_alone


_shared_move = cache(Move)


def move_of(network: Network, step: Step, *, to_a_tunnel: bool = False) -> Move:
    """The last step has no link that would say if it leads ``to_a_tunnel``."""
    assert step.function is not None
    if step.link.underlay if step.link else to_a_tunnel:
        return _shared_move(step.function.kind, None)
    return _shared_move(step.function.kind, network.protocols[step.function.gives])


def client_of(path: Path) -> str:
    return path.entering[0]


def wire_layout(
    network: Network, path: Path, clearing: Collection[int] = (), *, rides: bool = False
) -> list[Headers]:
    """For each step of the path, the controller's headers on the frame that leaves it.

    ``clearing`` has the steps, by index, whose switches clear tags. If it ``rides`` a transport,
    the first switch opens two layers and the last one closes both.
    """
    tunnelled, to_a_tunnel = (x[1:] == (CARRIED,) for x in (path.entering, path.steps[-1].stack))
    moves = [
        move_of(network, step, to_a_tunnel=to_a_tunnel)._replace(clears_tags=index in clearing)
        for index, step in enumerate(path.steps)
        if step.function is not None
    ]
    frames, taken_over = carries_frames(client_of(path)), len(path.entering) > 1
    taken_over &= not tunnelled
    if rides:
        opening = moves[0]._replace(wire=Wire.MPLS)
        moves = [opening, moves[0]._replace(clears_tags=False), *moves[1:], moves[-1]]
    changes = rewrites(moves, frames=frames, taken_over=taken_over, tunnelled=tunnelled)
    if rides:
        _, *inner, _, last = changes
        changes = iter([*inner, last])
    return [() if step.function is None else next(changes).leaving for step in path.steps]


def rewrites(
    moves: Sequence[Move],
    *,
    frames: bool,
    taken_over: bool = False,
    arrival: Wrapping = (),
    goes_on: bool = False,
    tunnelled: bool = False,
) -> Iterator[Rewrite]:
    """Run the switches' functions, in order, on a client that enters bare.

    One that is ``taken_over`` enters in a pseudowire instead: another operator's, or a rider's.
    From another domain it has the headers of its ``arrival``. It ``goes_on`` if it leaves for one.
    One that is ``tunnelled`` enters at a VXLAN end.
    """
    whole = _entering(taken_over, arrival)
    absent = {header for header, layer in zip(whole, arrival, strict=False) if layer.is_absent}
    arriving = tuple(header for header in whole if header not in absent)
    uncleared = _uncleared(moves, frames, whole, goes_on, tunnelled)
    for move, (_, popped, pushed, whole, *_) in zip(moves, uncleared, strict=True):
        cleared = _in_the_way(arriving, popped, pushed) if move.clears_tags else ()
        absent.update(cleared)
        put_back = whole[0] if whole and whole[0] in absent else None
        absent.difference_update(whole[:1])
        leaving = tuple(header for header in whole if header not in absent)
        yield Rewrite(arriving, popped, pushed, leaving, cleared, put_back)
        arriving = leaving


def wrapping_after(
    moves: Sequence[Move], *, frames: bool, taken_over: bool, arrival: Wrapping, tunnelled: bool
) -> Wrapping:
    """With which the client leaves for another domain."""
    how = {"frames": frames, "taken_over": taken_over, "tunnelled": tunnelled}
    *_, last = rewrites(moves, arrival=arrival, goes_on=True, **how)
    entering = _entering(taken_over, arrival)
    *_, (_, _, _, whole, *_) = _uncleared(moves, frames, entering, True, tunnelled)
    levels = {header: level for level, header in enumerate(_layers_in(whole), 1)}
    return tuple(
        Layer(cast(Any, x.form.value), levels.get(x, 0), x.stows_tags, x not in last.leaving)
        for x in whole
    )


def _entering(taken_over: bool, arrival: Wrapping) -> Headers:
    if taken_over:
        return (Header(Form.PSEUDOWIRE, -1),)
    return tuple(
        Header(Form(x.form), x.level - len(arrival) - 1, not x.level, x.stows_tags, index > 0)
        for index, x in enumerate(arrival)
    )


def _layers_in(headers: Headers) -> list[Header]:
    """Innermost first, as the model has them."""
    return sorted((each for each in headers if not each.delimiter), key=lambda x: x.pushed_at)


def _in_the_way(arriving: Headers, popped: Header | None, pushed: Header | None) -> Headers:
    if popped is not None and not popped.form.is_tag:
        return arriving[: arriving.index(popped)]
    if pushed is None or pushed.form.is_tag:
        return ()
    staying = (header for header in arriving if header != popped)
    return tuple(takewhile(lambda header: header.form.is_tag, staying))


def _uncleared(
    moves: Sequence[Move], frames: bool, arriving: Headers, goes_on: bool, tunnelled: bool
) -> Iterator[Rewrite]:
    """The rewrites if every header stayed on the wire."""
    layers: list[Header | None] = [None] if tunnelled else [*_layers_in(arriving)]
    for hop, (kind, wire, clears_tags) in enumerate(moves):
        popped = arriving[0] if arriving and not layers else None
        if kind is Kind.DECAP:
            popped = layers.pop()
        elif kind is Kind.ENCAP:
            layers.append(None)
        # With its one pop spent, a switch sends the label that stood for IP into the tunnel too.
        top = layers[-1] if layers else None
        may_remark = wire is None or kind is Kind.CONVERT
        if top is not None and popped is None and may_remark and _wire_of(top) is not wire:
            popped, layers[-1] = top, None

        pushed = None
        if wire is None:
            pass
        elif layers and layers[-1] is None:
            if kind is Kind.DECAP and popped is not None and _wire_of(popped) is wire:
                layers[-1], popped = popped, None
            else:
                form = _form_over([each for each in layers if each], wire, frames)
                stows_tags = clears_tags and form is Form.PSEUDOWIRE
                layers[-1] = pushed = Header(form, hop, stows_tags=stows_tags)
        elif not layers and (goes_on or hop < len(moves) - 1):
            if popped is not None and popped.delimiter:
                popped = None
            else:
                pushed = Header(Form.VLAN, hop, delimiter=True)

        leaving = [header for header in arriving if header != popped]
        if pushed is not None:
            tag_in_sight = popped is None and bool(leaving) and leaving[0].form.is_tag
            leaving.insert(1 if pushed.form is Form.LABEL and tag_in_sight else 0, pushed)
        yield Rewrite(arriving, popped, pushed, tuple(leaving))
        arriving = tuple(leaving)


def _wire_of(header: Header) -> Wire:
    return Wire(header.form) if header.form.is_tag else Wire.MPLS


def _form_over(layers: Sequence[Header], wire: Wire, frames: bool) -> Form:
    if wire is not Wire.MPLS:
        return Form(wire)
    is_first_label = all(layer.form.is_tag for layer in layers)
    return Form.PSEUDOWIRE if frames and is_first_label else Form.LABEL
