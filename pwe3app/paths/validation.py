"""Refusing a query that names something unknown, or has a value that makes no sense."""

import sys
from collections.abc import Collection, Sequence
from typing import get_args

from pwe3app.model.functions import Stack
from pwe3app.model.limits import MAX_WAYPOINTS
from pwe3app.model.network import Network
from pwe3app.model.typed.names import did_you_mean
from pwe3app.paths.errors import BeyondSummary, InvalidQuery
from pwe3app.paths.query import Objective, Query

_OBJECTIVES = get_args(Objective)


def check_query(network: Network, query: Query) -> None:
    for node in (query.source, query.destination):
        _check_name(node, "host or switch", network.hosts, network.switches)
        if node in network.underlays:
            raise InvalidQuery(f"'{node}' is an underlay, and a path ends at one of its members")
    check_constraints(network, query)
    if query.source_stack or query.destination_stack or query.sealed_layers:
        _check_stack(network, query, query.source, query.source_stack, query.opened_in)
        _check_stack(network, query, query.destination, query.destination_stack, query.closed_in)


def _check_stack(
    network: Network, query: Query, node: str, stack: Stack, domains: Sequence[str | None]
) -> None:
    if stack and node not in network.switches:
        raise InvalidQuery(f"'{node}' is a host, and only a switch can be given a stack")
    for protocol in stack:
        _check_name(protocol, "protocol", network.protocols)
    tunnels = len(stack[1:])
    if not 0 <= query.sealed_layers <= tunnels:
        raise InvalidQuery(f"the stack at '{node}' has no {query.sealed_layers} layers to seal")
    if domains and len(domains) != tunnels:
        raise InvalidQuery(f"the stack at '{node}' needs one domain for each of its tunnels")


def check_constraints(network: Network, query: Query) -> None:
    """Everything but the query's two ends."""
    check_choice("objective", query.objective, _OBJECTIVES)
    if query.protocol is not None:
        _check_name(query.protocol, "protocol", network.protocols)
    unknown = [x for x in query.avoid if x not in network.links and x not in network.switches]
    for name in sorted(unknown, key=str):
        if isinstance(name, str) and network.link_named(name):
            continue
        kinds = (network.switches, network.links, network.domains, network.at_risk)
        _check_crossed(network, name, network.avoidable_kinds, *kinds, in_avoid=True)
    if len(query.via) > MAX_WAYPOINTS:
        raise InvalidQuery(f"via takes at most {MAX_WAYPOINTS} names, not {len(query.via):,}")
    for name in query.via:
        _check_crossed(network, name, "switch or link", network.switches, network.links)
        if summary := network.foreign.get(name):
            raise BeyondSummary(
                f"the summary of domain '{summary.domain}' cannot tell which paths cross its "
                f"switch '{name}'; give a link that ends there in via instead"
            )
    if query.max_depth is not None:
        check_count("max_depth", query.max_depth)
    if query.mtu is not None:
        check_count("mtu", query.mtu)
    if (delay := query.max_delay_ms) is not None and not (_is_number(delay) and delay >= 0):
        raise InvalidQuery(f"max_delay_ms must be a number, 0 or more, not {delay!r}")
    if (mbps := query.bandwidth_mbps) is not None and not (_is_number(mbps) and mbps > 0):
        raise InvalidQuery(f"bandwidth_mbps must be a number above 0, not {mbps!r}")


def check_choice(key: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        hint = did_you_mean(str(value), choices)
        raise InvalidQuery(f"{key} must be one of {', '.join(choices)}, not {value!r}{hint}")


def check_count(key: str, value: int, most: int | None = None) -> None:
    whole = isinstance(value, int) and not isinstance(value, bool)
    if not whole or value < 1 or (most is not None and value > most):
        bounds = "1 or more" if most is None else f"from 1 to {most}"
        raise InvalidQuery(f"{key} must be a whole number, {bounds}, not {value!r}")


def _check_crossed(
    network: Network, name: str, what: str, *kinds: Collection[str], in_avoid: bool = False
) -> None:
    if isinstance(name, str) and (hint := network.about_pair(name, in_avoid=in_avoid)):
        raise InvalidQuery(f"no {what} is named '{name}'{hint}")
    if isinstance(name, str) and name in network.hosts and all(name not in x for x in kinds):
        raise InvalidQuery(f"'{name}' is a host, and paths never cross hosts: leave it out")
    try:
        _check_name(name, what, *kinds)
    except InvalidQuery as error:
        if not network.summaries:
            raise
        raise InvalidQuery(f"{error} (a summary names only its domain's borders)") from None


def _check_name(name: str, what: str, *kinds: Collection[str]) -> None:
    if not isinstance(name, str):
        raise InvalidQuery(f"the name of a {what} must be a string, not {name!r}")
    for kind in kinds:
        if name in kind:
            return
    hint = did_you_mean(name, (each for kind in kinds for each in kind))
    raise InvalidQuery(f"no {what} is named '{name}'{hint}")


def _is_number(value: float) -> bool:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return is_number and abs(value) <= sys.float_info.max
