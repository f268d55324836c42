"""Refusing a query that names something unknown, or has a value that makes no sense."""

import sys
from collections.abc import Collection
from typing import get_args

from pwe3app.model.names import did_you_mean
from pwe3app.model.network import Network
from pwe3app.paths.errors import InvalidQuery
from pwe3app.paths.query import Objective, Query

_OBJECTIVES = get_args(Objective)


def check_query(network: Network, query: Query) -> None:
    for node in (query.source, query.destination):
        _check_name(node, "host or switch", network.hosts, network.switches)
    check_constraints(network, query)


def check_constraints(network: Network, query: Query) -> None:
    """Everything but the query's two ends."""
    check_choice("objective", query.objective, _OBJECTIVES)
    if query.protocol is not None:
        _check_name(query.protocol, "protocol", network.protocols)
    unknown = [x for x in query.avoid if x not in network.links and x not in network.switches]
    for name in sorted(unknown, key=str):
        if name in network.hosts and name not in network.domains:
            raise InvalidQuery(f"'{name}' is a host, and paths never cross hosts: leave it out")
        kinds = (network.switches, network.links, network.domains)
        _check_name(name, "switch, link or domain", *kinds)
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
