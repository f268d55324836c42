"""The topologies that come with the topohub package."""

import os
from importlib.resources import files
from pathlib import Path

from pwe3app.model.parsing.problems import Unreadable
from pwe3app.model.typed.names import did_you_mean

_PREFIX = "topohub:"


def topohub_files() -> dict[str, Path]:
    """By names such as ``sndlib/germany50``."""
    data = Path(str(files("topohub"))) / "data"
    paths = sorted(data.rglob("*.json"))
    return {path.relative_to(data).as_posix().removesuffix(".json"): path for path in paths}


def locate(source: str) -> str:
    """The file that ``source`` is, or else that of the one topology whose name ends in it."""
    if os.path.exists(source):
        return source
    known = topohub_files()
    wanted = source.removeprefix(_PREFIX)
    matches = [name for name in known if f"/{name}".endswith(f"/{wanted}")] or [
        name for name in known if f"/{name}".lower().endswith(f"/{wanted}".lower())
    ]
    if len(matches) == 1:
        return str(known[matches[0]])
    if matches:
        raise Unreadable(f"topohub has several of this name: {', '.join(matches[:5])}")
    names = known if "/" in wanted else [name.rpartition("/")[2] for name in known]
    hint = "" if Path(wanted).suffix else did_you_mean(wanted, names)
    raise Unreadable(f"no such file, and no such topology in topohub{hint}")
