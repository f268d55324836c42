"""What the commands that ask about paths share: their options, and how they end without one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from pwe3app.cli.common import AnswerIsNo, BadInput, Command, one_of, print_json
from pwe3app.cli.typed import DELAY, SPEED, split_names

if TYPE_CHECKING:
    from pwe3app.model.network import Network
    from pwe3app.paths.query import Query

protocol_option = click.option(
    "--protocol", metavar="NAME", help="The client protocol at both ends. By default, any."
)
avoid_option = click.option(
    "--avoid", metavar="NAME,...", multiple=True, help="Switches, links, domains or risks."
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
    click.option("--max-delay-ms", type=DELAY, help="The longest delay, one way: 20, or 500us."),
    click.option(
        "--bandwidth-mbps",
        type=SPEED,
        help="The capacity needed for each crossing of a link: 100, or 10G.",
    ),
    click.option("--co-routed", is_flag=True, help="The way back must mirror the way there."),
    click.option(
        "--confine-tunnels", is_flag=True, help="Each tunnel opens and closes in one domain."
    ),
)


def constraint_options(command: Command) -> Command:
    """Each one is named after its field of Query."""
    for option in reversed(_CONSTRAINTS):
        command = option(command)
    return command


def objective_option(*choices: str) -> Callable[[Command], Command]:
    return click.option(
        "--objective",
        type=one_of(*choices),
        default="hops",
        show_default=True,
        help="What to minimise.",
    )


def make_query(
    network: "Network", source: str, destination: str, options: Mapping[str, Any]
) -> "Query":
    from pwe3app.paths.query import Query

    known = {*network.switches, *network.links, *network.domains, *network.at_risk}
    avoid = frozenset(split_names(options["avoid"], known))
    via = split_names(options.get("via", ()), known)
    return Query(source, destination, **{**options, "avoid": avoid, "via": via})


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
