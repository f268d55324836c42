"""A feasible path."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import groupby
from typing import Any, Literal

from pwe3app.model.functions import Function, Kind, Stack
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Link, Wire

Objective = Literal["hops", "adaptations", "cost", "delay"]


@dataclass(frozen=True, slots=True)
class Step:
    """One visit to a node."""

    node: str
    function: Function | None
    """None at a host."""
    stack: Stack
    """What leaves the node, or what the destination receives."""
    link: Link | None
    """The link to the next step. None at the last one."""
    domain: str | None = field(default=None, compare=False)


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
    """False if the path meets every constraint, but the search for a better one gave up."""
    wires: Mapping[str, Wire] = field(
        default_factory=lambda: BUILT_IN_PROTOCOLS, compare=False, repr=False
    )
    """The network's ``protocols``."""

    @property
    def links(self) -> tuple[Link, ...]:
        return tuple(step.link for step in self.steps if step.link is not None)

    @property
    def entering(self) -> Stack:
        """What the first node starts from, before its function."""
        first = self.steps[0]
        before = first.function and first.function.inverse().apply(first.stack)
        return before or first.stack

    @property
    def hops(self) -> int:
        return len(self.steps) - 1

    @property
    def adaptations(self) -> int:
        return sum(1 for step in self.steps if step.function and step.function.kind != Kind.PASS)

    @property
    def cost(self) -> float:
        return _decimal_sum(link.cost for link in self.links)

    @property
    def delay_ms(self) -> float:
        return _decimal_sum(link.delay_ms for link in self.links)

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
        outer = [*self.entering[1:], *(s.stack[-1] for s in self.steps if len(s.stack) > 1)]
        wires = {protocol: self.wires.get(protocol, Wire.MPLS) for protocol in outer}
        return {protocol: wire for protocol, wire in wires.items() if wire != protocol}

    def mirrored(self) -> "Path":
        """The way back over the same links. It is feasible if the query was ``co_routed``."""
        arrived_with = self.entering
        arrived_by = None
        steps = []
        for step in self.steps:
            undo = step.function and step.function.inverse()
            steps.append(Step(step.node, undo, arrived_with, arrived_by, step.domain))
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
            "steps": [
                {
                    "node": step.node,
                    "function": step.function and str(step.function),
                    "stack": list(step.stack),
                }
                for step in self.steps
            ],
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
        }


def _domains(steps: Iterable[Step]) -> tuple[str, ...]:
    return tuple(domain for domain, _ in groupby(step.domain for step in steps if step.domain))


def _decimal_sum(values: Iterable[float]) -> float:
    """Add numbers as they were written, so that 0.1 and 0.2 make 0.3."""
    total = sum(Decimal(str(value)) for value in values)
    return int(total) if total == int(total) else float(total)
