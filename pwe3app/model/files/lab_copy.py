"""The copy of a network file in which a lab has filled in the dpids and ports that it built.

The copy names its original, so that an edit of the original reaches the lab's controller.
"""

import json
import os
from contextlib import suppress
from pathlib import Path

from pwe3app.model.errors import Problem
from pwe3app.model.files.writer import network_to_yaml
from pwe3app.model.network import Network
from pwe3app.model.numbering import numbered_like
from pwe3app.model.reader import load_with_warnings

_FIRST_KEY = "x-numbered-copy-of: "


def numbered_copy(network: Network, original: os.PathLike[str] | None) -> str:
    source = f"{_FIRST_KEY}{json.dumps(os.path.abspath(original))}\n" if original else ""
    return source + network_to_yaml(network)


def load_current(file: str) -> tuple[Network, list[Problem]]:
    """The file's network and warnings. A lab's copy gives its original, with its own numbers."""
    network, warnings = load_with_warnings(file)
    if (original := _original_of(file)) is None:
        return network, warnings
    edited, warnings = load_with_warnings(original)
    return numbered_like(edited, network), warnings


def folder_of(file: str) -> Path:
    """That to which the names of files in it are relative."""
    return Path(_original_of(file) or file).absolute().parent


def _original_of(file: str) -> str | None:
    with suppress(OSError, ValueError), open(file, encoding="utf-8") as stream:
        if stream.read(len(_FIRST_KEY)) == _FIRST_KEY:
            return str(json.loads(stream.readline()))
    return None
