"""Prints the API's schemas as TypeScript, so that the page is checked against the real answers."""

import json
from typing import Any

import ryu.base.app_manager  # noqa: F401 (Ryu's modules import each other, and load only from here.)

from pwe3app.api.routes.table import description
from pwe3app.model.service import SETTINGS

_SIMPLE = {"integer": "number", "number": "number", "string": "string", "boolean": "boolean"}


def type_of(schema: dict[str, Any] | bool) -> str:
    match schema:
        case {"$ref": reference}:
            return str(reference).rpartition("/")[2].replace("-", "_")
        case {"const": value}:
            return json.dumps(value)
        case {"enum": values}:
            return " | ".join(map(json.dumps, values))
        case {"anyOf": forms} | {"oneOf": forms}:
            return " | ".join(map(type_of, forms))
        case {"type": "array", "items": item}:
            return f"({type_of(item)})[]"
        case {"properties": members}:
            # An answer has all its fields, even those that a request may leave out.
            fields = (f"{json.dumps(key)}: {type_of(each)};" for key, each in members.items())
            return f"{{ {' '.join(fields)} }}"
        case {"type": "object", "additionalProperties": value}:
            return f"Record<string, {type_of(value)}>"
        case {"type": [*names]}:
            return " | ".join(_SIMPLE[name] for name in names)
        case {"type": "null"}:
            return "null"
        case {"type": str(name)} if name in _SIMPLE:
            return _SIMPLE[name]
    return "unknown"


if __name__ == "__main__":
    print("declare namespace Api {")
    for name, schema in description(needs_token=False)["components"]["schemas"].items():
        print(f"  type {name.replace('-', '_')} = {type_of(schema)};")
    print(f"  type Setting = {type_of({'enum': SETTINGS})};\n}}")
