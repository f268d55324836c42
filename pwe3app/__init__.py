"""Pseudowires across networks whose switches speak different protocols."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pwe3app.model.errors import InvalidNetwork
    from pwe3app.model.network import Network
    from pwe3app.paths.errors import (
        InvalidQuery,
        NoFeasiblePath,
        PathError,
        PathTooLong,
        SearchGaveUp,
    )
    from pwe3app.paths.path import Path
    from pwe3app.paths.public import disjoint_paths, load_network, shortest_path, shortest_paths

__all__ = [
    "InvalidNetwork",
    "InvalidQuery",
    "Network",
    "NoFeasiblePath",
    "Path",
    "PathError",
    "PathTooLong",
    "SearchGaveUp",
    "disjoint_paths",
    "load_network",
    "shortest_path",
    "shortest_paths",
]

_HOMES = ("model.errors", "model.network", "paths.errors", "paths.public")


def _import_on_first_use(name: str) -> object:
    """Every command imports this package, and most need none of it."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    homes = (vars(import_module(f"{__name__}.{home}")) for home in _HOMES)
    globals()[name] = next(home[name] for home in homes if name in home)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __getattr__ = _import_on_first_use
