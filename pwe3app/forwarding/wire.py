"""Which real headers stand for the automaton's stack on each link.

Each layer of the model is one label or tag. Between switches a bare client gets a tag as well, so
that the outermost header is always the controller's. Labels take one of two forms:

- The first label over an Ethernet client is a pseudowire (RFC 4448): it goes in front of the whole
  frame, behind a new Ethernet header.
- Any other is a ``push_mpls``, which leaves the frame's Ethernet header, and the one tag that the
  switch saw on arrival, in front of the label.
"""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from pwe3app.model.framing import carries_frames
from pwe3app.model.functions import Kind
from pwe3app.model.network import Network, Wire
from pwe3app.paths.path import Path, Step


class Form(StrEnum):
    VLAN = "vlan"
    QINQ = "qinq"
    LABEL = "label"
    PSEUDOWIRE = "pseudowire"

    @property
    def is_tag(self) -> bool:
        return self is Form.VLAN or self is Form.QINQ


class Header(NamedTuple):
    form: Form
    pushed_at: int
    """The index of the hop that pushed it, which tells equal forms apart."""
    delimiter: bool = False
    """True for the tag over a bare client, which is no layer of the model."""


Headers = tuple[Header, ...]
"""Outermost first."""


class Move(NamedTuple):
    """A function as the wire sees it: what it does, and how the protocol it gives is marked."""

    kind: Kind
    wire: Wire


class Rewrite(NamedTuple):
    """What one switch does to the headers: at most one pop, and then at most one push."""

    arriving: Headers
    popped: Header | None
    pushed: Header | None
    leaving: Headers


def move_of(network: Network, step: Step) -> Move:
    assert step.function is not None
    return Move(step.function.kind, network.protocols[step.function.gives])


def client_of(path: Path) -> str:
    first = path.steps[0]
    return first.stack[0] if first.function is None else first.function.takes


def wire_layout(network: Network, path: Path) -> list[Headers]:
    """For each step of the path, the controller's headers on the frame that leaves it."""
    moves = [move_of(network, step) for step in path.steps if step.function is not None]
    changes = rewrites(moves, frames=carries_frames(client_of(path)))
    return [() if step.function is None else next(changes).leaving for step in path.steps]


def rewrites(moves: Sequence[Move], *, frames: bool) -> Iterator[Rewrite]:
    """Run the switches' functions, in order, on a client that enters and leaves bare."""
    layers: list[Header] = []
    arriving: Headers = ()
    for hop, (kind, wire) in enumerate(moves):
        popped = arriving[0] if arriving and not layers else None
        remarks = kind is Kind.CONVERT and bool(layers) and _wire_of(layers[-1]) is not wire
        if kind is Kind.DECAP or remarks:
            popped = layers.pop()

        pushed = None
        if kind is Kind.ENCAP or remarks:
            pushed = Header(_form_over(layers, wire, frames), hop)
            layers.append(pushed)
        elif not layers and hop < len(moves) - 1:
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
