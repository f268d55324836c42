"""The functions that ``import pwe3app`` offers."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any, TypedDict, Unpack

from pwe3app.model import reader
from pwe3app.model.network import Network
from pwe3app.model.typed.names import did_you_mean
from pwe3app.paths.causes.diagnosis import causes
from pwe3app.paths.engine import Engine, find_disjoint_pair, find_path, find_paths, index
from pwe3app.paths.path import Path
from pwe3app.paths.query import Disjoint, Objective, Query


class Constraints(TypedDict, total=False):
    protocol: str | None
    installable: bool
    mtu: int | None
    avoid: Iterable[str]
    max_delay_ms: float | None
    bandwidth_mbps: float | None
    co_routed: bool
    confine_tunnels: bool
    via: Iterable[str]
    diverse_from: Path | Iterable[Path]


def load_network(source: str | os.PathLike[str] | Mapping[str, Any]) -> Network:
    """Read a network from a YAML or JSON file, or from a mapping, and index it for queries.

    Raises InvalidNetwork, which lists every error.
    """
    network = reader.load_network(source)
    index(network)
    return network


def shortest_path(
    network: Network,
    source: str,
    destination: str,
    objective: Objective = "hops",
    max_depth: int | None = None,
    engine: Engine = "fast",
    *,
    diagnose: bool = False,
    **constraints: Unpack[Constraints],
) -> Path:
    """The best feasible path between two hosts or switches.

    >>> network = load_network("topologies/paper.yaml")
    >>> [step.node for step in shortest_path(network, "S", "D").steps]
    ['S', 'U', 'V', 'W', 'D']

    The time is polynomial at any depth. ``max_delay_ms`` and ``bandwidth_mbps`` make the problem
    NP-hard, and then the work is bounded: see the path's ``proven_best``.

    Raises NoFeasiblePath if it is proven that there is none; with ``diagnose`` its ``reason``
    gives the cause. Raises SearchGaveUp if the work ran out first, PathTooLong if the path cannot
    be written out, and InvalidQuery for an unknown name or a bad value.
    """
    query = _query(network, source, destination, objective, max_depth, constraints)
    with causes(network, query) if diagnose else nullcontext():
        return find_path(network, query, engine=engine)


def shortest_paths(
    network: Network,
    source: str,
    destination: str,
    k: int,
    objective: Objective = "hops",
    max_depth: int | None = None,
    *,
    diagnose: bool = False,
    **constraints: Unpack[Constraints],
) -> list[Path]:
    """The k best distinct paths, best first, or all if there are fewer.

    None of them has a loop that could be cut out. Raises as ``shortest_path`` does.
    """
    query = _query(network, source, destination, objective, max_depth, constraints)
    with causes(network, query) if diagnose else nullcontext():
        return find_paths(network, query, k)


def disjoint_paths(
    network: Network,
    source: str,
    destination: str,
    disjoint: Disjoint = "link",
    objective: Objective = "hops",
    max_depth: int | None = None,
    *,
    diagnose: bool = False,
    **constraints: Unpack[Constraints],
) -> tuple[Path, Path]:
    """The two link- or node-disjoint paths with the least total, the better one first.

    They share no risk either. They may share access links, waypoints and the switches at the
    ends. Raises as ``shortest_path`` does.
    """
    query = _query(network, source, destination, objective, max_depth, constraints)
    with causes(network, query) if diagnose else nullcontext():
        return find_disjoint_pair(network, query, disjoint)


def _query(
    network: Network,
    source: str,
    destination: str,
    objective: Objective,
    max_depth: int | None,
    constraints: Constraints,
) -> Query:
    if not isinstance(network, Network):
        raise TypeError(f"expected a network from load_network, not {type(network).__name__}")
    fields: dict[str, Any] = dict(constraints)
    for name in fields:
        if name not in Constraints.__optional_keys__:
            hint = did_you_mean(name, Constraints.__optional_keys__)
            raise TypeError(f"unexpected keyword argument '{name}'{hint}")
    for name, collection in (("avoid", frozenset), ("via", tuple), ("diverse_from", tuple)):
        if name in fields:
            given = fields[name]
            fields[name] = collection([given] if isinstance(given, str | Path) else given or ())
    for other in fields.get("diverse_from", ()):
        if not isinstance(other, Path):
            raise TypeError(f"diverse_from takes paths, as shortest_path gives them, not {other!r}")
    return Query(source, destination, objective, max_depth=max_depth, **fields)
