"""Names with commas between them, for commands that have no network file to look them up in."""

from collections.abc import Mapping
from typing import Any

from pwe3app.cli.remote.client import ask
from pwe3app.cli.typed import split_names

_LISTS = ("avoid", "via", "diverse_from")


def with_lists_split(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A name may have a comma of its own, so the controller is asked which names it has."""
    lists = {key: fields[key] for key in _LISTS if any("," in x for x in fields.get(key) or ())}
    return {**fields, **{key: split_names(texts, _known(key)) for key, texts in lists.items()}}


def _known(field: str) -> set[str]:
    if field == "diverse_from":
        services = ask("GET", "services", query={"q": ",", "brief": True})["services"]
        return {each["name"] for each in services}
    topology = ask("GET", "topology")
    return {
        name
        for each in (*topology["switches"], *topology["links"])
        for name in (each["name"], each.get("domain"), *each.get("risks", ()))
        if name
    }
