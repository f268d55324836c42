"""The rules for a sequence of functions, with blanks for ports, VLANs and marks.

Each switch matches the port and the outermost header, whose value is the lane's mark on that link.
A switch cannot rewrite a header that it has only just uncovered. So whoever covers a header first
gives it the mark that it will need when it comes to light again.

Stored services get their rules from here at every start, and a rule that differs is rewritten.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from pwe3app.forwarding.rules import PRIORITY, UNTAGGED, Ethertype, Op
from pwe3app.forwarding.wire import Form, Header, Headers, Move, Rewrite, rewrites

IP_ETHERTYPES = (Ethertype.IPV4, Ethertype.IPV6, Ethertype.ARP)
"""push_mpls overwrites the ethertype, so the label over an IP client has a value for each."""

_FIRST_LABEL = 16
_LABELS_PER_MARK = 4
LABEL_MARKS = range(1, (2**19 - _FIRST_LABEL) // _LABELS_PER_MARK)
"""Open vSwitch garbles IP in a SNAP frame as it pushes a label, into what reads as 0xAAAA0."""
TAG_MARKS = range(2, 4095)
"""VLAN 1 is left out, since many switches treat it as untagged."""

_PSEUDOWIRE_ETH_DST = 0x02_50_33_00_00_01


class Blank(NamedTuple):
    """Stands for ``numbers[position] * scale + offset``.

    A lane's numbers are its marks, then its VLAN in, its VLAN out, and a zero.
    """

    position: int
    scale: int = 1
    offset: int = 0


_VLAN_IN, _VLAN_OUT = Blank(-3), Blank(-2)


def _fixed(value: int) -> Blank:
    return Blank(-1, 0, value)


ActionTemplate = tuple[Op, Blank]


def _action(op: Op, value: int = 0) -> ActionTemplate:
    return op, _fixed(value)


_FULL_TTL = _action(Op.SET_MPLS_TTL, 255)
_ENCAP_MPLS = _action(Op.ENCAP_MPLS)

# On a frame that is already MPLS, Open vSwitch's encap(mpls) forgets the frame's labels and adds
# nothing usable. A second one then finds no label, and adds one at the bottom of a new stack. It
# forgets only under ethertype 0x8847, so a push and a pop, which cancel out and never reach the
# frame, first make it believe in that one.
_FORGET_CUSTOMER_LABELS: dict[int | None, tuple[ActionTemplate, ...]] = {
    None: (),
    Ethertype.MPLS: (_ENCAP_MPLS,),
    Ethertype.MPLS_MULTICAST: (
        _action(Op.PUSH_MPLS, Ethertype.MPLS),
        _action(Op.POP_MPLS, Ethertype.MPLS),
        _ENCAP_MPLS,
    ),
}


class Shape(NamedTuple):
    """All that a lane's rules depend on, apart from numbers."""

    moves: tuple[Move, ...]
    frames: bool
    has_vlan_in: bool
    has_vlan_out: bool
    keeps_vlan_id: bool


class RuleTemplate(NamedTuple):
    priority: int
    vlan: Blank | None
    ethertype: int | None
    label: Blank | None
    actions: tuple[ActionTemplate, ...]
    """Without the output, which ends the last rule that a frame meets."""


class HopTemplate(NamedTuple):
    rewrite: Rewrite
    arriving_values: tuple[Blank, ...]
    """Of the headers on an ordinary frame, or on IPv4 in an IP service."""
    first_table: tuple[RuleTemplate, ...]
    second_table: tuple[RuleTemplate, ...]
    """Opening a pseudowire takes three rules; here, they leave a single one to rewrite on a
    failover. And after closing one, Open vSwitch refuses a push in the same rule."""


@lru_cache(maxsize=4096)
def templates(shape: Shape) -> tuple[HopTemplate, ...]:
    changes = tuple(rewrites(shape.moves, frames=shape.frames))
    return tuple(_Hop(shape, changes, index).template() for index in range(len(changes)))


class _Hop:
    def __init__(self, shape: Shape, changes: tuple[Rewrite, ...], index: int) -> None:
        self.shape = shape
        self.changes = changes
        self.index = index
        self.arriving, self.popped, self.pushed, self.leaving = changes[index]
        # An Ethernet service between two VLANs carries the tag, so that its priority survives.
        self.carries_vlan = shape.frames and shape.has_vlan_in and shape.has_vlan_out

    def template(self) -> HopTemplate:
        second = tuple(self._second_table())
        first = tuple(self._first_table(each, pushes=not second) for each in self._ip_types())
        ordinary = None if self.shape.frames else IP_ETHERTYPES[0]
        values = tuple(self._value(header, self.index - 1, ordinary) for header in self.arriving)
        return HopTemplate(self.changes[self.index], values, first, second)

    def _ip_types(self) -> tuple[int | None, ...]:
        """The client's ethertypes if this hop must tell them apart, or else just None."""
        outermost = self.arriving[0] if self.arriving else None
        tells_apart = not self.shape.frames and (
            self.index == 0
            or _hides_ip_type(outermost, self.arriving)
            or _hides_ip_type(self.popped, self.arriving)
            or _hides_ip_type(self.pushed, self.leaving)
        )
        return IP_ETHERTYPES if tells_apart else (None,)

    def _first_table(self, ip_type: int | None, *, pushes: bool) -> RuleTemplate:
        actions = (*self._remark(ip_type), *self._pop(ip_type))
        actions += tuple(self._push(ip_type)) if pushes else ()
        if self.index == 0:
            whole_port = None if self.shape.frames else _fixed(UNTAGGED)
            vlan = _VLAN_IN if self.shape.has_vlan_in else whole_port
            # While an edit replaces one kind of end by another, both kinds of rule are there.
            priority = PRIORITY + 2 * (vlan is not None) + (ip_type is not None)
            return RuleTemplate(priority, vlan, ip_type, None, actions)

        outermost = self._value(self.arriving[0], self.index - 1, ip_type)
        if not self.arriving[0].form.is_tag:
            return RuleTemplate(PRIORITY, _fixed(UNTAGGED), Ethertype.MPLS, outermost, actions)
        if self.popped is not None and self.popped.form is Form.LABEL:
            label = self._value(self.popped, self.index - 1, ip_type)
            return RuleTemplate(PRIORITY, outermost, Ethertype.MPLS, label, actions)
        return RuleTemplate(PRIORITY, outermost, ip_type, None, actions)

    def _second_table(self) -> Iterator[RuleTemplate]:
        if _is_pseudowire(self.pushed):
            for ethertype, forget in _FORGET_CUSTOMER_LABELS.items():
                actions = (_action(Op.SAVE_ETH_SRC), *forget, *self._push(None))
                yield RuleTemplate(PRIORITY + bool(ethertype), None, ethertype, None, actions)
        elif _is_pseudowire(self.popped) and (actions := tuple(self._push(None))):
            yield RuleTemplate(PRIORITY, None, None, None, actions)

    def _remark(self, ip_type: int | None) -> Iterator[ActionTemplate]:
        """Rewrite the header that the frame arrived with, if that stays."""
        if self.index == 0:
            if self.carries_vlan and not self.shape.keeps_vlan_id:
                yield Op.SET_VLAN, _VLAN_OUT
        elif self.arriving[0] != self.popped:
            yield self._set(self.arriving[0], ip_type)

    def _pop(self, ip_type: int | None) -> Iterator[ActionTemplate]:
        if self.popped is None:
            if self.index == 0 and self.shape.has_vlan_in and not self.carries_vlan:
                yield _action(Op.POP_VLAN)
        elif self.popped.form is Form.PSEUDOWIRE:
            yield from (_action(Op.DECAP_ETHERNET), _action(Op.DECAP_MPLS))
        elif self.popped.form is Form.LABEL:
            beneath = self.arriving[self.arriving.index(self.popped) + 1 :]
            yield _action(Op.POP_MPLS, _ethertype(beneath[0]) if beneath else ip_type or 0)
        else:
            yield _action(Op.POP_VLAN)

    def _push(self, ip_type: int | None) -> Iterator[ActionTemplate]:
        if self.pushed is None:
            if not self.leaving and self.shape.has_vlan_out and not self.carries_vlan:
                yield from (_action(Op.PUSH_VLAN, Ethertype.VLAN), (Op.SET_VLAN, _VLAN_OUT))
        elif self.pushed.form is Form.PSEUDOWIRE:
            yield from (_ENCAP_MPLS, self._set(self.pushed, ip_type), _FULL_TTL)
            # The new header repeats the source address, by which a trace knows its probes.
            yield from (_action(Op.ENCAP_ETHERNET), _action(Op.RESTORE_ETH_SRC))
            yield _action(Op.SET_ETH_DST, _PSEUDOWIRE_ETH_DST)
        elif self.pushed.form is Form.LABEL:
            yield _action(Op.PUSH_MPLS, Ethertype.MPLS)
            yield from (self._set(self.pushed, ip_type), _FULL_TTL)
        else:
            yield _action(Op.PUSH_VLAN, _ethertype(self.pushed))
            yield self._set(self.pushed, ip_type)

    def _set(self, header: Header, ip_type: int | None) -> ActionTemplate:
        op = Op.SET_VLAN if header.form.is_tag else Op.SET_LABEL
        return op, self._value(header, self.index, ip_type)

    def _value(self, header: Header, link: int, ip_type: int | None) -> Blank:
        """The header's number on a link: the mark of the next link where it is outermost."""
        links = range(link, len(self.changes) - 1)
        next_on_top = next((at for at in links if self.changes[at].leaving[0] == header), None)
        if header.form.is_tag:
            assert next_on_top is not None
            return Blank(next_on_top)
        typed = ip_type is not None and _hides_ip_type(header, self.changes[link].leaving)
        first = _FIRST_LABEL + (IP_ETHERTYPES.index(ip_type) if typed else 0)
        if next_on_top is None:  # A label under a tag never is, and needs no mark.
            return _fixed(first)
        return Blank(next_on_top, _LABELS_PER_MARK, first)


def _is_pseudowire(header: Header | None) -> bool:
    return header is not None and header.form is Form.PSEUDOWIRE


def _hides_ip_type(header: Header | None, headers: Headers) -> bool:
    """Whether this is a label that sits directly on the client."""
    return header is not None and header.form is Form.LABEL and header == headers[-1]


def _ethertype(header: Header) -> int:
    return {Form.VLAN: Ethertype.VLAN, Form.QINQ: Ethertype.QINQ}.get(header.form, Ethertype.MPLS)
