"""The controller's reading of its network file, at the start and at each reload."""

from pwe3app.model.errors import Problem
from pwe3app.model.files.lab_copy import load_current
from pwe3app.model.network import Network
from pwe3app.paths.engine import index


def load_indexed(file: str) -> tuple[Network, list[Problem]]:
    """The network, ready for queries, and the file's warnings. Raises InvalidNetwork."""
    network, warnings = load_current(file)
    index(network)
    return network, warnings
