"""A path as lines for a terminal."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from pwe3app.cli.common import table
from pwe3app.model.typed.names import counted

if TYPE_CHECKING:
    from pwe3app.model.summary import Offer
    from pwe3app.paths.path import Path


def figures(hops: int, adaptations: int, cost: float, delay_ms: float) -> str:
    delay = f", delay {delay_ms} ms" if delay_ms else ""
    return f"{counted(hops, 'hop')}, {counted(adaptations, 'adaptation')}, cost {cost}{delay}"


def stack_text(stack: Iterable[str]) -> str:
    return f"[{', '.join(stack)}]"


def emulations(wires: Mapping[str, str]) -> Iterator[str]:
    return (f"Emulated: {protocol} rides as {wire}" for protocol, wire in wires.items())


def describe_offer(offer: "Offer") -> str:
    takes, gives = (stack_text(["..", *stack]) for stack in (offer.takes, offer.gives))
    ends = f"enter at {offer.enter} with {takes}, leave at {offer.leave} with {gives}"
    return f"{ends}: {figures(*offer.figures)}"


def describe_path(path: "Path") -> Iterator[str]:
    """Its figures, a row for each step, and what else an operator should know of it."""
    first, last = path.ends
    yield f"{first} to {last}: {figures(path.hops, path.adaptations, path.cost, path.delay_ms)}"
    yield ""
    rows = (
        (
            step.node,
            step.domain,
            f"cross from {step.offer.enter} to {step.offer.leave}"
            if step.offer
            else str(step.function or ""),
            stack_text(step.stack),
            step.link.name if step.link else None,
        )
        for step in path.steps
    )
    yield from table(("NODE", "DOMAIN", "FUNCTION", "STACK", "LINK"), rows)
    if notes := list(_notes(path)):
        yield ""
        yield from notes


def _notes(path: "Path") -> Iterator[str]:
    if path.domains:
        yield f"Domains: {', '.join(path.domains)}"
    for tunnel in path.tunnels:
        if tunnel.spans_domains:
            opens, closes = (
                step.node if step.offer else f"{step.node} ({step.domain or 'no domain'})"
                for step in (path.steps[tunnel.opens], path.steps[tunnel.closes])
            )
            yield f"Tunnel across domains: {tunnel.inner} in {tunnel.outer}, {opens} to {closes}"
    yield from emulations(path.emulated)
    for offer in path.offers:
        yield f"Ask of {offer.domain}: {describe_offer(offer)}"
    for note in path.notes:
        yield f"Note: {note}"
    if not path.proven_best and not path.notes:
        yield "Not proven best: it meets every constraint, but the search for a better gave up"
