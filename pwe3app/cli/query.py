"""What the commands that ask about paths share: their options, and a path as text."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import click

from pwe3app.cli.common import AnswerIsNo, BadInput, print_json, table
from pwe3app.model.names import counted

if TYPE_CHECKING:
    from pwe3app.paths.path import Path
    from pwe3app.paths.query import Query

_Command = TypeVar("_Command", bound=Callable[..., Any])

protocol_option = click.option(
    "--protocol", metavar="NAME", help="The client protocol at both ends. By default, any."
)
avoid_option = click.option(
    "--avoid", metavar="NAME", multiple=True, help="A switch, link or domain. May be repeated."
)

_CONSTRAINTS = (
    protocol_option,
    click.option(
        "--max-depth",
        type=int,
        metavar="N",
        help="The highest stack on any link, the client included.",
    ),
    click.option(
        "--installable",
        is_flag=True,
        help="Honour label limits, profiles and MTU, as the controller does.",
    ),
    click.option(
        "--mtu",
        type=int,
        metavar="BYTES",
        help="The client's payload. With --installable it is 1500 by default.",
    ),
    avoid_option,
    click.option("--max-delay-ms", type=float, metavar="MS", help="The longest delay, one way."),
    click.option(
        "--bandwidth-mbps",
        type=float,
        metavar="MBPS",
        help="The capacity needed for each crossing of a link.",
    ),
    click.option("--co-routed", is_flag=True, help="The way back must mirror the way there."),
    click.option(
        "--confine-tunnels", is_flag=True, help="Each tunnel opens and closes in one domain."
    ),
)


def constraint_options(command: _Command) -> _Command:
    """Each one is named after its field of Query."""
    for option in reversed(_CONSTRAINTS):
        command = option(command)
    return command


def objective_option(*choices: str) -> Callable[[_Command], _Command]:
    return click.option(
        "--objective",
        type=click.Choice(choices, case_sensitive=False),
        default="hops",
        show_default=True,
        help="What to minimise.",
    )


def make_query(source: str, destination: str, options: Mapping[str, Any]) -> "Query":
    from pwe3app.paths.query import Query

    return Query(source, destination, **{**options, "avoid": frozenset(options["avoid"])})


@contextmanager
def refusals(*, as_json: bool) -> Iterator[None]:
    """End the command as befits a query that gave no path."""
    from pwe3app.paths.errors import InvalidQuery, PathError

    try:
        yield
    except InvalidQuery as error:
        raise BadInput(error.reason) from None
    except PathError as error:
        if as_json:
            print_json(error.to_dict())
        raise AnswerIsNo(error.reason) from None


def describe_path(path: "Path") -> Iterator[str]:
    """Its figures, a row for each step, and what else an operator should know of it."""
    first, last = path.steps[0].node, path.steps[-1].node
    figures = [counted(path.hops, "hop"), counted(path.adaptations, "adaptation")]
    figures.append(f"cost {path.cost}")
    if path.delay_ms:
        figures.append(f"delay {path.delay_ms} ms")
    yield f"{first} to {last}: {', '.join(figures)}"
    yield ""
    rows = (
        (
            step.node,
            step.domain,
            str(step.function or ""),
            f"[{', '.join(step.stack)}]",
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
                f"{step.node} ({step.domain or 'no domain'})"
                for step in (path.steps[tunnel.opens], path.steps[tunnel.closes])
            )
            yield f"Tunnel across domains: {tunnel.inner} in {tunnel.outer}, {opens} to {closes}"
    for protocol, wire in path.emulated.items():
        yield f"Emulated: {protocol} rides as {wire}"
    if not path.proven_best:
        yield "Not proven best: it meets every constraint, but the search for a better gave up"
