"""Changes to some of a service's settings, as a JSON merge patch (RFC 7396) gives them."""

from collections.abc import Iterator, Mapping
from typing import Any

from pwe3app.model.parsing.tree import is_empty
from pwe3app.model.service import OF_A_LAN, ServiceSpec

_DEEPEST_SETTING = 3


def patched(spec: ServiceSpec | None, patch: Mapping[str, Any]) -> object:
    """The settings as a request would give them. ``{"a": {"vlan": 7}}`` keeps the end's place."""
    settings = spec.model_dump(mode="json", exclude_defaults=True) if spec else {}
    # A list of ends takes the place of a and z, and they take its place.
    replaced: tuple[str, ...] = ("a", "z") if patch.get("ends") else ()
    if patch.get("a") and patch.get("z") and "ends" in settings and not replaced:
        replaced = ("ends", *OF_A_LAN)
    settings = {key: value for key, value in settings.items() if key not in replaced}
    for key in "az":
        if isinstance(settings.get(key), str) and isinstance(patch.get(key), Mapping):
            settings[key] = {"at": settings[key]}
    return _merged(settings, patch, _DEEPEST_SETTING)


def _merged(target: object, patch: object, depth: int) -> object:
    if not isinstance(patch, Mapping) or not depth:
        return patch
    merged = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        merged[key] = _merged(merged.get(key), value, depth - 1)
        if is_empty(value) or (value and merged[key] == {}):  # So goes a hand-off, field by field.
            del merged[key]
    return merged


def settings_reset(old: ServiceSpec, new: ServiceSpec) -> list[str]:
    """Those that go back to their defaults, as a sheet's columns are called."""
    kept = set(_titles(new.model_dump(mode="json", exclude_defaults=True)))
    return [x for x in _titles(old.model_dump(mode="json", exclude_defaults=True)) if x not in kept]


def _titles(settings: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _titles(value, "tag:" if key == "tags" else f"{prefix}{key}_")
        else:
            yield prefix[:-1] if key == "at" and prefix != "tag:" else prefix + key
