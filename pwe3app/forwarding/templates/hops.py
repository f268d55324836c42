"""The rules for a sequence of functions, with blanks for ports, VLANs and marks.

Each switch matches the port and the outermost header, whose value is the lane's mark on that link.
A switch cannot rewrite a header that it has only just uncovered. So whoever covers a header first
gives it the mark that it will need when it comes to light again. That does not hold across domains:
such a header has a fixed number, and whoever uncovers it checks that in a further table.

A hop has one table, or several in a row. It needs another wherever the next step depends on what
the last one uncovered.

Stored services get their rules from here at every start, and a rule that differs is rewritten.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from pwe3app.forwarding import recipes
from pwe3app.forwarding.rules import PRIORITY, UNTAGGED, Action, Ethertype, Op
from pwe3app.forwarding.templates import ends
from pwe3app.forwarding.templates.blanks import (
    BORDER_IN,
    BORDER_OUT,
    NUMBER_IN,
    NUMBER_OUT,
    OWN_SOURCE,
    Actions,
    ActionTemplate,
    Blank,
    Palette,
    RuleTemplate,
    Table,
    fixed,
    later_rule,
    palette_of,
)
from pwe3app.forwarding.templates.shape import Shape
from pwe3app.forwarding.wire import Form, Header, Headers, Rewrite
from pwe3app.model.wrapping import COVERED_LABEL, COVERED_TAG

IP_ETHERTYPES = (Ethertype.IPV4, Ethertype.IPV6, Ethertype.ARP)
"""push_mpls overwrites the ethertype, so the label over an IP client has a value for each."""
_NO_TAG = fixed(UNTAGGED)


class HopTemplate(NamedTuple):
    rewrite: Rewrite
    arriving_values: tuple[Blank, ...]
    """Of the headers on an ordinary frame, or on IPv4 in an IP service."""
    tables: tuple[Table, ...]
    """A frame meets one rule of each, in this order."""
    palette: Palette
    inspects: bool
    """Whether it checks something that another domain has sent, once it has uncovered that."""


class _Removal(NamedTuple):
    """How one tag comes off, and the ethertype that shows it while another is still in front."""

    ethertype: int
    recipe: recipes.Recipe


@lru_cache(maxsize=4096)
def templates(shape: Shape) -> tuple[HopTemplate, ...]:
    changes = shape.rewrites()
    return tuple(_Hop(shape, changes, index).template() for index in range(len(changes)))


class _Hop:
    def __init__(self, shape: Shape, changes: tuple[Rewrite, ...], index: int) -> None:
        self.shape = shape
        self.changes = changes
        self.index = index
        self.is_last = index == len(changes) - 1
        self.change = change = changes[index]
        self.arriving, self.popped, self.pushed, self.leaving, *_ = change
        self.stows = self.pushed is not None and self.pushed.stows_tags
        self.commits = shape.moves[index].clears_tags and change.has_tag_in_the_way

    def template(self) -> HopTemplate:
        removals = [_Removal(tag.ethertype, recipes.DROP_ANY_TAG) for tag in self.change.cleared]
        removals += [_Removal(Ethertype.VLAN, recipes.KEEP_ANY_TAG)] * self._stowed_tags
        at_once: recipes.Recipe = ()
        if removals and not self._pops_tag:
            removal = removals.pop(0)
            at_once = (Action(Op.POP_VLAN),) if self.change.cleared else removal.recipe

        last = tuple(self._last_table(after_removals=bool(removals)))
        first = tuple(
            rule
            for ip_type in self._ip_types(pushes=not last)
            for rule in self._first_rules(ip_type, at_once, pushes=not last)
        )
        at_exit = ends.exit_table(self.shape) if self.is_last else ()
        inspects = bool(self.change.uncovered) or (self.is_last and ends.guards_exit(self.shape))
        checks = [self._second_look(), self._inspection()] if inspects else []
        tables = (first, *map(_removal_table, removals), *filter(None, [last, *checks, at_exit]))
        ordinary = None if self.shape.frames else IP_ETHERTYPES[0]
        values = tuple(self._value(header, self.index - 1, ordinary) for header in self.arriving)
        return HopTemplate(self.change, values, tables, palette_of(tables), inspects)

    @property
    def _stowed_tags(self) -> int:
        return recipes.STOWED_TAGS if self.stows else 0

    @property
    def _pops_tag(self) -> bool:
        if self.popped is not None:
            return self.popped.form.is_tag
        return self._is_at_a_customer and self.shape.entry.tags > 0 and not self.shape.carries_vlan

    @property
    def _is_at_a_customer(self) -> bool:
        return self.index == 0 and not self.shape.entry.border

    def _ip_types(self, *, pushes: bool) -> tuple[int | None, ...]:
        """The client's ethertypes if the first table must tell them apart, or else just None."""
        outermost = self.arriving[0] if self.arriving else None
        # Another domain may have put a tag of its own under the one that we take off.
        is_bared = self.shape.entry.border and self._pops_tag and not self.arriving[1:]
        tells_apart = not self.shape.frames and (
            self._is_at_a_customer
            or is_bared
            or _hides_ip_type(outermost, self.arriving)
            or _hides_ip_type(self.popped, self.arriving)
            or (pushes and _hides_ip_type(self.pushed, self.leaving))
        )
        return IP_ETHERTYPES if tells_apart else (None,)

    def _first_rules(
        self, ip_type: int | None, clearing: recipes.Recipe, *, pushes: bool
    ) -> Iterator[RuleTemplate]:
        actions = (*self._remark(ip_type), *clearing, *self._pop(ip_type))
        actions += tuple(self._push(ip_type)) if pushes else ()
        if not self._is_at_a_customer:
            yield self._transit_rule(ip_type, actions)
            return
        for rule in ends.entry_rules(self.shape, ip_type):
            yield rule if rule.actions is None else rule._replace(actions=rule.actions + actions)

    def _transit_rule(self, ip_type: int | None, actions: Actions) -> RuleTemplate:
        if not self.arriving:  # Its tunnel's key is all that marks it.
            return RuleTemplate(PRIORITY, None, ip_type, None, actions)
        if self._is_a_riders(self.arriving[0]):
            return RuleTemplate(PRIORITY, None, Ethertype.MPLS, None, actions)
        outermost = self._value(self.arriving[0], self.index - 1, ip_type)
        if not self.arriving[0].form.is_tag:
            bottom = None if self.index else _bottom_bit(self.arriving)
            return RuleTemplate(PRIORITY, _NO_TAG, Ethertype.MPLS, outermost, actions, bottom)
        if self.popped is not None and self.popped.form is Form.LABEL:
            label = self._value(self.popped, self.index - 1, ip_type)
            return RuleTemplate(PRIORITY, outermost, Ethertype.MPLS, label, actions)
        return RuleTemplate(PRIORITY, outermost, ip_type, None, actions)

    def _last_table(self, *, after_removals: bool) -> Iterator[RuleTemplate]:
        """The rules that push, unless those of the first table do."""
        if self.change.opens_pseudowire:
            # That takes three rules. Here, they leave a single one to rewrite on a failover.
            for ethertype, forget in recipes.FORGET_CUSTOMER_LABELS.items():
                save = () if self.shape.has_own_source else (Action(Op.SAVE_ETH_SRC),)
                yield later_rule(ethertype, *save, *forget, *self._push(None))
        elif self.change.closes_pseudowire:
            yield from self._after_closing()
        elif after_removals:
            is_typed = _hides_ip_type(self.pushed, self.leaving)
            for ip_type in IP_ETHERTYPES if is_typed else (None,):
                yield later_rule(ip_type, *self._push(ip_type))

    def _after_closing(self) -> Iterator[RuleTemplate]:
        """Open vSwitch refuses a push in the rule that closes a pseudowire."""
        assert self.popped is not None
        push = tuple(self._push(None))
        unstow = recipes.PUT_BACK_KEPT_TAGS if self.popped.stows_tags else ()
        if unstow and (push or (self.is_last and self.shape.exit.is_bridge)):
            # Its notes hold two tags, so it must look again before it pushes a third.
            yield later_rule(None, *unstow, *recipes.PARSE_AFRESH, *push)
            for ethertype in Ethertype.MPLS, Ethertype.MPLS_MULTICAST:
                yield later_rule(ethertype, *unstow, *push)
        elif unstow or push:
            yield later_rule(None, *unstow, *push)

    def _second_look(self) -> Table:
        """Where the switch would not yet see the frame's tags as they now are."""
        if self._pops_tag and not (self.leaving and not self.leaving[0].form.is_tag):
            hidden = (
                later_rule(x, *recipes.PARSE_AFRESH) for x in (Ethertype.VLAN, Ethertype.QINQ)
            )
            return *hidden, later_rule(None)
        if self.popped is not None and self.popped.stows_tags:
            labelled = map(later_rule, (Ethertype.MPLS, Ethertype.MPLS_MULTICAST))
            return later_rule(None, *recipes.PARSE_AFRESH), *labelled
        return ()

    def _inspection(self) -> Table:
        """A foreign header gets a mark of ours only if it is what was agreed."""
        if (top := self.change.uncovered) is None:
            return ()
        if top.form.is_tag:
            return (
                RuleTemplate(PRIORITY, fixed(COVERED_TAG), None, None, (self._set(top, None),)),
            )
        ip_types = IP_ETHERTYPES if _hides_ip_type(top, self.leaving) else (None,)
        return tuple(
            RuleTemplate(
                *(PRIORITY, _NO_TAG, Ethertype.MPLS, fixed(COVERED_LABEL + offset)),
                *((self._set(top, ip_type),), _bottom_bit(self.leaving)),
            )
            for offset, ip_type in enumerate(ip_types)
        )

    def _remark(self, ip_type: int | None) -> Iterator[ActionTemplate]:
        """Rewrite the header that the frame arrived with, if that stays."""
        is_ours = self.arriving and not self._is_a_riders(self.arriving[0])
        if is_ours and self.arriving[0] not in (self.popped, *self.change.cleared):
            yield self._set(self.arriving[0], ip_type)

    def _is_a_riders(self, header: Header) -> bool:
        return self.shape.entry.is_inner and header.pushed_at < 0

    def _pop(self, ip_type: int | None) -> Iterator[ActionTemplate]:
        if self._pops_tag:
            yield Action(Op.POP_VLAN)
        elif self.popped is not None and self.popped.form is Form.PSEUDOWIRE:
            yield from recipes.KEEP_STOWED_TAGS if self.popped.stows_tags else ()
            yield from recipes.CLOSE_PSEUDOWIRE
        elif self.popped is not None:
            beneath = self.arriving[self.arriving.index(self.popped) + 1 :]
            yield from recipes.COMMIT if self.commits else ()
            yield Action(Op.POP_MPLS, beneath[0].ethertype if beneath else ip_type or 0)

    def _push(self, ip_type: int | None) -> Iterator[ActionTemplate]:
        pushed = self.pushed
        if pushed is not None and pushed.form is Form.PSEUDOWIRE:
            yield from (Action(Op.ENCAP_MPLS), self._set(pushed, ip_type), recipes.FULL_TTL)
            yield Action(Op.ENCAP_ETHERNET)
            own = self.shape.has_own_source
            yield (Op.SET_ETH_SRC, OWN_SOURCE) if own else Action(Op.RESTORE_ETH_SRC)
            yield from recipes.STOW_KEPT_TAGS if self.stows else recipes.ADDRESS_PLAINLY
        elif pushed is not None and pushed.form is Form.LABEL:
            # The first label on a frame commits by itself.
            yield from recipes.COMMIT if self.commits and pushed != self.leaving[-1] else ()
            yield Action(Op.PUSH_MPLS, Ethertype.MPLS)
            yield from (self._set(pushed, ip_type), recipes.FULL_TTL)

        if tag := pushed if pushed is not None and pushed.form.is_tag else self.change.put_back:
            yield from (Action(Op.PUSH_VLAN, tag.ethertype), self._set(tag, ip_type))
        if self.is_last:
            yield from ends.exit_actions(self.shape)

    def _set(self, header: Header, ip_type: int | None) -> ActionTemplate:
        op = Op.SET_VLAN if header.form.is_tag else Op.SET_LABEL
        return op, self._value(header, self.index, ip_type)

    def _value(self, header: Header, link: int, ip_type: int | None) -> Blank:
        """The header's number on a link: the mark of the next link where it is outermost."""
        shape = self.shape
        if link < 0 and not shape.entry.border:
            return NUMBER_IN
        headers = self.changes[link].leaving if link >= 0 else self.changes[0].arriving
        typed = ip_type is not None and _hides_ip_type(header, headers)
        offset = IP_ETHERTYPES.index(ip_type) if typed else 0
        covered = fixed((COVERED_TAG if header.form.is_tag else COVERED_LABEL) + offset)
        if header != headers[0] and header.is_foreign:
            return covered
        if link < 0:
            return BORDER_IN._replace(offset=offset)
        links = range(link, len(self.changes))
        next_on_top = next((at for at in links if header in self.changes[at].leaving[:1]), None)
        if next_on_top is None:  # It leaves the domain covered, or is a label under a tag.
            return covered
        if shape.moves[next_on_top].wire is None:  # The mark of that link is a tunnel's key.
            return covered
        if next_on_top == links[-1]:
            return BORDER_OUT._replace(offset=offset) if shape.exit.border else NUMBER_OUT
        if header.form.is_tag:
            return Blank(next_on_top)
        return Blank(len(self.changes) - 1 + next_on_top, offset=offset)


def _removal_table(removal: _Removal) -> Table:
    """The second rule is for a frame without the tag, and for a switch that sees it already."""
    return (
        later_rule(removal.ethertype, *recipes.PARSE_AFRESH, *removal.recipe),
        later_rule(None, *removal.recipe),
    )


def _bottom_bit(headers: Headers) -> int:
    """Of the first, which is a label."""
    return int(headers[0].form is Form.PSEUDOWIRE or not headers[1:] or headers[1].form.is_tag)


def _hides_ip_type(header: Header | None, headers: Headers) -> bool:
    """Whether this is a label that sits directly on the client."""
    return header is not None and header.form is Form.LABEL and header == headers[-1]
