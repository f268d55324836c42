"""An end in a few words, where a list of them has no room for fields: ``pe1:9 vlan 5 inner 7``."""

import re
from collections.abc import Mapping
from typing import Any

_WORDS = re.compile(
    r"(?P<at>.+?)\s+(?:(?:vlan\s+)?(?P<untagged>untagged)"
    r"|vlan\s*(?P<vlan>[0-9]{1,9})(?:\s+inner\s*(?P<inner_vlan>[0-9]{1,9}))?)",
    re.IGNORECASE,
)
_LONGEST = 300


def in_fields(text: str) -> str | dict[str, object]:
    """Text without such words is a host or a port."""
    if len(text) > _LONGEST or not (found := _WORDS.fullmatch(text.strip())):
        return text
    tags = {key: int(found[key]) for key in ("vlan", "inner_vlan") if found[key]}
    return {"at": found["at"], **(tags or {"vlan": "untagged"})}


def in_words(end: str | Mapping[str, Any]) -> str | None:
    """None unless ``in_fields`` reads the same end from them."""
    if isinstance(end, str):
        return end if in_fields(end) == end else None
    vlan, inner = end.get("vlan"), end.get("inner_vlan")
    text = f"{end['at']} {'vlan ' * isinstance(vlan, int)}{vlan}" + f" inner {inner}" * bool(inner)
    return text if in_fields(text) == end else None
