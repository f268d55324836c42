"""From a lane to its flow rules.

Each switch matches the port and the outermost header, whose value is the lane's mark on that link.
A switch cannot rewrite a header that it has only just uncovered. So whoever covers a header first
gives it the mark that it will need when it comes to light again.

Stored services get their rules from here at every start, and a rule that differs is rewritten.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import (
    FIRST_TABLE,
    IN_PORT,
    SECOND_TABLE,
    UNTAGGED,
    Action,
    Ethertype,
    Match,
    Op,
    Placed,
    Rule,
)
from pwe3app.forwarding.wire import Form, Header, Headers, Rewrite

PRIORITY = 40000

IP_ETHERTYPES = (Ethertype.IPV4, Ethertype.IPV6, Ethertype.ARP)
"""push_mpls overwrites the ethertype, so the label over an IP client has a value for each."""

_FIRST_LABEL = 16
_LABELS_PER_MARK = 4
LABEL_MARKS = range(1, (2**19 - _FIRST_LABEL) // _LABELS_PER_MARK)
"""Open vSwitch garbles IP in a SNAP frame as it pushes a label, into what reads as 0xAAAA0."""
TAG_MARKS = range(2, 4095)
"""VLAN 1 is left out, since many switches treat it as untagged."""

_PSEUDOWIRE_ETH_DST = 0x02_50_33_00_00_01
_FULL_TTL = Action(Op.SET_MPLS_TTL, 255)
_ENCAP_MPLS = Action(Op.ENCAP_MPLS)

# On a frame that is already MPLS, Open vSwitch's encap(mpls) forgets the frame's labels and adds
# nothing usable. A second one then finds no label, and adds one at the bottom of a new stack. It
# forgets only under ethertype 0x8847, so a push and a pop, which cancel out and never reach the
# frame, first make it believe in that one.
_FORGET_CUSTOMER_LABELS: dict[int | None, tuple[Action, ...]] = {
    None: (),
    Ethertype.MPLS: (_ENCAP_MPLS,),
    Ethertype.MPLS_MULTICAST: (
        Action(Op.PUSH_MPLS, Ethertype.MPLS),
        Action(Op.POP_MPLS, Ethertype.MPLS),
        _ENCAP_MPLS,
    ),
}


class LaneRules(NamedTuple):
    ingress: list[Placed]
    """The rules that let frames in. Until they are there, the others carry nothing."""
    transit: list[Placed]


def compile_lane(lane: Lane, cookie: int) -> LaneRules:
    rules = LaneRules([], [])
    if lane.meter is not None:
        rules.transit.append((lane.hops[0].dpid, lane.meter))
    for index, hop_rules in enumerate(rules_by_hop(lane, cookie)):
        for rule in hop_rules:
            lets_in = index == 0 and rule.match.table == FIRST_TABLE
            (rules.ingress if lets_in else rules.transit).append((lane.hops[index].dpid, rule))
    return rules


def rules_by_hop(lane: Lane, cookie: int) -> list[list[Rule]]:
    """Each hop's rules. The first of them takes ordinary frames, or IPv4 in an IP service."""
    rewrites = lane.rewrites
    return [list(_HopCompiler(lane, rewrites, at).rules(cookie)) for at in range(len(rewrites))]


def headers_planned(lane: Lane, index: int) -> list[str]:
    """What an ordinary frame carries as it reaches a hop: ``vlan 7``, ``mpls 20``."""
    hop = _HopCompiler(lane, lane.rewrites, index)
    ip_type = None if lane.frames else IP_ETHERTYPES[0]
    return [
        f"{header.form if header.form.is_tag else 'mpls'} {hop.value(header, index - 1, ip_type)}"
        for header in hop.arriving
    ]


class _HopCompiler:
    def __init__(self, lane: Lane, rewrites: tuple[Rewrite, ...], index: int) -> None:
        self.lane = lane
        self.rewrites = rewrites
        self.index = index
        self.hop = lane.hops[index]
        self.arriving, self.popped, self.pushed, self.leaving = rewrites[index]
        # An Ethernet service between two VLANs carries the tag, so that its priority survives.
        self.carries_vlan = lane.frames and None not in (lane.vlan_in, lane.vlan_out)

    def rules(self, cookie: int) -> Iterator[Rule]:
        meter = self.lane.meter.id if self.index == 0 and self.lane.meter else None
        for ip_type in self._ip_types():
            match = self._match(ip_type)
            unwrap = (*self._remark(ip_type), *self._pop(ip_type))
            wrap = (*self._push(ip_type), *self._output())
            metadata = self._metadata()
            if metadata is None:
                yield Rule(match, unwrap + wrap, cookie, meter)
                continue
            yield Rule(match, unwrap, cookie, meter, continue_with=metadata)
            opens = self.pushed is not None and self.pushed.form is Form.PSEUDOWIRE
            for ethertype, forget in _FORGET_CUSTOMER_LABELS.items() if opens else [(None, ())]:
                priority = PRIORITY + (ethertype is not None)
                second = Match(SECOND_TABLE, priority, ethertype=ethertype, metadata=metadata)
                save = (Action(Op.SAVE_ETH_SRC),) if opens else ()
                yield Rule(second, save + forget + wrap, cookie)

    def _ip_types(self) -> tuple[int | None, ...]:
        """The client's ethertypes if this hop must tell them apart, or else just None."""
        outermost = self.arriving[0] if self.arriving else None
        tells_apart = not self.lane.frames and (
            self.index == 0
            or _hides_ip_type(outermost, self.arriving)
            or _hides_ip_type(self.popped, self.arriving)
            or _hides_ip_type(self.pushed, self.leaving)
        )
        return IP_ETHERTYPES if tells_apart else (None,)

    def _match(self, ip_type: int | None) -> Match:
        port = self.hop.in_port
        if self.index == 0:
            vlan = self.lane.vlan_in or (None if self.lane.frames else UNTAGGED)
            # While an edit replaces one kind of end by another, both kinds of rule are there.
            priority = PRIORITY + 2 * (vlan is not None) + (ip_type is not None)
            return Match(FIRST_TABLE, priority, port, vlan, ip_type)

        outermost = self.arriving[0]
        value = self.value(outermost, self.index - 1, ip_type)
        if not outermost.form.is_tag:
            return Match(FIRST_TABLE, PRIORITY, port, UNTAGGED, Ethertype.MPLS, value)
        if self.popped is not None and self.popped.form is Form.LABEL:
            label = self.value(self.popped, self.index - 1, ip_type)
            return Match(FIRST_TABLE, PRIORITY, port, value, Ethertype.MPLS, label)
        return Match(FIRST_TABLE, PRIORITY, port, value, ip_type)

    def _remark(self, ip_type: int | None) -> Iterator[Action]:
        """Rewrite the header that the frame arrived with, if that stays."""
        if self.index == 0:
            if self.carries_vlan and self.lane.vlan_out != self.lane.vlan_in:
                yield Action(Op.SET_VLAN, self.lane.vlan_out or 0)
        elif self.arriving[0] != self.popped:
            yield self._set(self.arriving[0], ip_type)

    def _pop(self, ip_type: int | None) -> Iterator[Action]:
        if self.popped is None:
            if self.index == 0 and self.lane.vlan_in is not None and not self.carries_vlan:
                yield Action(Op.POP_VLAN)
        elif self.popped.form is Form.PSEUDOWIRE:
            yield Action(Op.DECAP_ETHERNET)
            yield Action(Op.DECAP_MPLS)
        elif self.popped.form is Form.LABEL:
            beneath = self.arriving[self.arriving.index(self.popped) + 1 :]
            yield Action(Op.POP_MPLS, _ethertype(beneath[0]) if beneath else ip_type or 0)
        else:
            yield Action(Op.POP_VLAN)

    def _push(self, ip_type: int | None) -> Iterator[Action]:
        if self.pushed is None:
            if self._tags_for_customer():
                yield Action(Op.PUSH_VLAN, Ethertype.VLAN)
                yield Action(Op.SET_VLAN, self.lane.vlan_out or 0)
        elif self.pushed.form is Form.PSEUDOWIRE:
            yield from (_ENCAP_MPLS, self._set(self.pushed, ip_type), _FULL_TTL)
            # The new header repeats the source address, by which a trace knows its probes.
            yield from (Action(Op.ENCAP_ETHERNET), Action(Op.RESTORE_ETH_SRC))
            yield Action(Op.SET_ETH_DST, _PSEUDOWIRE_ETH_DST)
        elif self.pushed.form is Form.LABEL:
            yield Action(Op.PUSH_MPLS, Ethertype.MPLS)
            yield from (self._set(self.pushed, ip_type), _FULL_TTL)
        else:
            yield Action(Op.PUSH_VLAN, _ethertype(self.pushed))
            yield self._set(self.pushed, ip_type)

    def _output(self) -> Iterator[Action]:
        # A switch drops what is sent back to where it came from, unless it is told so by name.
        turns_back = self.hop.out_port == self.hop.in_port
        yield Action(Op.OUTPUT, IN_PORT if turns_back else self.hop.out_port)

    def _tags_for_customer(self) -> bool:
        return not self.leaving and self.lane.vlan_out is not None and not self.carries_vlan

    def _metadata(self) -> int | None:
        """What names this hop in the second table, if it needs one.

        Opening a pseudowire takes three rules; in the second table they leave a single rule to
        rewrite on a failover. After closing one, Open vSwitch refuses a push in the same rule.
        """
        if self.pushed is not None and self.pushed.form is Form.PSEUDOWIRE:
            return self.hop.out_port << 32 | self.lane.marks[self.index]
        closes = self.popped is not None and self.popped.form is Form.PSEUDOWIRE
        if closes and (self.pushed is not None or self._tags_for_customer()):
            return self.hop.in_port << 32 | 1 << 31 | self.lane.marks[self.index - 1]
        return None

    def _set(self, header: Header, ip_type: int | None) -> Action:
        op = Op.SET_VLAN if header.form.is_tag else Op.SET_LABEL
        return Action(op, self.value(header, self.index, ip_type))

    def value(self, header: Header, link: int, ip_type: int | None) -> int:
        """The header's number on a link: the mark of the next link where it is outermost."""
        mark = 0  # A label under a tag never is, and needs no mark.
        for later in range(link, len(self.lane.marks)):
            if self.rewrites[later].leaving[0] == header:
                mark = self.lane.marks[later]
                break
        if header.form.is_tag:
            return mark
        typed = ip_type is not None and _hides_ip_type(header, self.rewrites[link].leaving)
        offset = IP_ETHERTYPES.index(ip_type) if typed else 0
        return _FIRST_LABEL + mark * _LABELS_PER_MARK + offset


def _hides_ip_type(header: Header | None, headers: Headers) -> bool:
    """Whether this is a label that sits directly on the client."""
    return header is not None and header.form is Form.LABEL and header == headers[-1]


def _ethertype(header: Header) -> int:
    return {Form.VLAN: Ethertype.VLAN, Form.QINQ: Ethertype.QINQ}.get(header.form, Ethertype.MPLS)
