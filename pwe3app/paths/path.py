"""A feasible path."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import groupby
from typing import Any, Literal

from pwe3app.model.functions import Function, Kind, Stack
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Link, Wire
from pwe3app.model.summary import Offer
from pwe3app.model.underlay import CARRIED

Objective = Literal["hops", "adaptations", "cost", "delay"]


@dataclass(frozen=True, slots=True)
class Step:
    """One visit to a node, or one crossing of a foreign domain, which is then the ``node``."""

    node: str
    function: Function | None
    """None at a host, and in a foreign domain."""
    stack: Stack
    """What leaves the node, or what the destination receives."""
    link: Link | None
    """The link to the next step. None at the last one."""
    domain: str | None = field(default=None, compare=False)
    offer: Offer | None = None
    """What to ask of the foreign domain."""

    @property
    def names(self) -> tuple[str, ...]:
        """Its node, and then all that its link goes by."""
        return self.node, *(self.link.names if self.link else ())

    @property
    def arcs(self) -> list[tuple[str, str]]:
        """The links whose capacity its frames take, each with the node that they leave."""
        return [(x.name, node) for x, node in self.link.arcs_from(self.node)] if self.link else []

    def to_dict(self) -> dict[str, Any]:
        function = self.function and str(self.function)
        step: dict[str, Any] = {"node": self.node, "function": function, "stack": list(self.stack)}
        step |= {"underlay": self.link.underlay} if self.link and self.link.underlay else {}
        return step | {"offer": self.offer.to_dict()} if self.offer else step


@dataclass(frozen=True, slots=True)
class Tunnel:
    """An encapsulation and the decapsulation that undoes it, as indexes into a path's steps.

    A tunnel that the path starts or ends in is cut off at the first or the last step.
    """

    opens: int
    closes: int
    inner: str
    outer: str
    """As the tunnel opens. A conversion may change it on the way."""
    depth: int
    """The height of the stack inside it."""
    domains: tuple[str, ...]
    spans_domains: bool
    """Whether it closes in another domain than the one where it opens."""


@dataclass(frozen=True, slots=True)
class Path:
    objective: Objective
    steps: tuple[Step, ...]
    proven_best: bool = field(default=True, compare=False)
    """False if the path meets every constraint, but a better one may exist."""
    wires: Mapping[str, Wire] = field(
        default_factory=lambda: BUILT_IN_PROTOCOLS, compare=False, repr=False
    )
    """The network's ``protocols``."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the summaries of foreign domains leave open about it."""

    @property
    def ends(self) -> tuple[str, str]:
        """The source and the destination."""
        first, last = self.steps[0], self.steps[-1]
        return (
            first.offer.enter if first.offer else first.node,
            last.offer.leave if last.offer else last.node,
        )

    @property
    def offers(self) -> tuple[Offer, ...]:
        return tuple([step.offer for step in self.steps if step.offer])

    @property
    def links(self) -> tuple[Link, ...]:
        return tuple([step.link for step in self.steps if step.link is not None])

    @property
    def entering(self) -> Stack:
        """What the first node starts from, before its function."""
        first = self.steps[0]
        if first.offer:
            return first.stack[: -len(first.offer.gives)] + first.offer.takes
        before = first.function and first.function.inverse().apply(first.stack)
        return before or first.stack

    @property
    def hops(self) -> int:
        """An underlay is one more node on the way."""
        hubs = sum(1 for step in self.steps if step.link and step.link.legs)
        return len(self.steps) - 1 + hubs + sum(offer.hops for offer in self.offers)

    @property
    def depth(self) -> int:
        """The highest stack on the way."""
        heights = [len(self.entering)]
        for step in self.steps:
            hidden = step.offer.clearance.depth - len(step.offer.gives) if step.offer else 0
            heights.append(len(step.stack) + hidden)
        return max(heights)

    @property
    def adaptations(self) -> int:
        own = sum(1 for step in self.steps if step.function and step.function.kind != Kind.PASS)
        return own + sum(offer.adaptations for offer in self.offers)

    @property
    def cost(self) -> float:
        return _decimal_sum([each.cost for each in self.links + self.offers])

    @property
    def delay_ms(self) -> float:
        return _decimal_sum([each.delay_ms for each in self.links + self.offers])

    @property
    def domains(self) -> tuple[str, ...]:
        """The domains in the order in which the path enters them."""
        return _domains(self.steps)

    @property
    def tunnels(self) -> tuple[Tunnel, ...]:
        """In the order in which they open."""
        entering, last = self.entering, len(self.steps) - 1
        opened = [(0, entering[:depth]) for depth in range(2, len(entering) + 1)]
        spans = []
        for index, step in enumerate(self.steps):
            if step.function and step.function.kind is Kind.ENCAP:
                opened.append((index, step.stack))
            elif step.function and step.function.kind is Kind.DECAP:
                spans.append((*opened.pop(), index))
            elif step.offer:
                spans += [(*opened.pop(), index) for _ in step.offer.takes[1:]]
                depths = range(len(opened) + 2, len(step.stack) + 1)
                opened += ((index, step.stack[:depth]) for depth in depths)
        spans += ((*each, last) for each in opened)
        return tuple(
            Tunnel(
                opens=opens,
                closes=closes,
                inner=stack[-2],
                outer=stack[-1],
                depth=len(stack),
                domains=_domains(self.steps[opens : closes + 1]),
                spans_domains=self.steps[opens].domain != self.steps[closes].domain,
            )
            for opens, stack, closes in sorted(spans, key=lambda span: (span[0], len(span[1])))
        )

    @property
    def emulated(self) -> dict[str, Wire]:
        """The outer layers that have no OpenFlow form, each with the label or tag it rides as."""
        # At an end, IP outermost is that of a VXLAN device.
        ends = (
            x[1 : -1 if x[-1] == CARRIED else None] for x in (self.entering, self.steps[-1].stack)
        )
        on_cables = (x for x in self.steps if len(x.stack) > 1 and x.link and not x.link.legs)
        outer = [*(layer for end in ends for layer in end), *(x.stack[-1] for x in on_cables)]
        outer += (layer for step in self.steps if step.offer for layer in step.stack[1:])
        wires = {protocol: self.wires.get(protocol, Wire.MPLS) for protocol in outer}
        return {protocol: wire for protocol, wire in wires.items() if wire != protocol}

    def mirrored(self) -> "Path":
        """The way back over the same links. It is feasible if the query was ``co_routed``."""
        arrived_with = self.entering
        arrived_by = None
        steps = []
        for step in self.steps:
            undo = step.function and step.function.inverse()
            back = step.offer and step.offer.mirrored()
            steps.append(Step(step.node, undo, arrived_with, arrived_by, step.domain, back))
            arrived_with, arrived_by = step.stack, step.link
        return replace(self, steps=tuple(reversed(steps)))

    def to_dict(self) -> dict[str, Any]:
        """The path as JSON. ``links[i]`` joins ``steps[i]`` to the next step."""
        return {
            "feasible": True,
            "objective": self.objective,
            "hops": self.hops,
            "adaptations": self.adaptations,
            "cost": self.cost,
            "delay_ms": self.delay_ms,
            "proven_best": self.proven_best,
            "steps": [step.to_dict() for step in self.steps],
            "links": [link.name for link in self.links],
            "domains": list(self.domains),
            "tunnels": [
                {
                    "opens": tunnel.opens,
                    "closes": tunnel.closes,
                    "inner": tunnel.inner,
                    "outer": tunnel.outer,
                    "depth": tunnel.depth,
                    "domains": list(tunnel.domains),
                    "spans_domains": tunnel.spans_domains,
                }
                for tunnel in self.tunnels
            ],
            "emulated": {protocol: wire.value for protocol, wire in self.emulated.items()},
            **({"notes": list(self.notes)} if self.notes else {}),
        }


def _domains(steps: Iterable[Step]) -> tuple[str, ...]:
    named = [step.domain for step in steps if step.domain]
    return tuple([domain for domain, _ in groupby(named)]) if named else ()


def _decimal_sum(values: list[float]) -> float:
    """Add numbers as they were written, so that 0.1 and 0.2 make 0.3."""
    if not any(value % 1 for value in values):
        return sum(map(int, values))
    total = sum(Decimal(str(value)) for value in values)
    return int(total) if total == int(total) else float(total)
