"""The protocols of a file, and the functions that name them."""

import re
from collections.abc import Mapping

from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Wire
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.problems import Problems
from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.typed.names import did_you_mean

PROTOCOL_KEYS = ("wire",)
FORMS = {
    "pass": "pass X",
    "encap": "encap X in Y",
    "decap": "decap X from Y",
    "adapt": "adapt X in Y",
    "convert": "convert X to Y",
}
_OTHER_NAMES = {"eth": "ethernet", "ipv4": "ip", "ipv6": "ip", "802.1q": "vlan", "802.1ad": "qinq"}
_wire = values.one_of(Wire)


def read_protocols(document: Entry) -> dict[str, Wire]:
    protocols = dict(BUILT_IN_PROTOCOLS)
    for name, entry in document.named("protocols", "protocol", protocol_name):
        entry.allow(PROTOCOL_KEYS)
        protocols[name] = entry.get("wire", _wire, protocols.get(name, Wire.MPLS))
        if name in tuple(Wire) and protocols[name] != name:
            entry.report("a built-in label or tag cannot have another wire", "wire")
    return protocols


def protocol_name(value: object) -> str:
    name = values.word(value)
    if re.search(r"[\s,]", name):
        raise BadValue(f"{shown(value)} must be one word, as functions name it")
    return name


def parse_functions(value: object) -> tuple[Function, ...]:
    """The function that a phrase stands for, or the two of ``adapt``."""
    if not isinstance(value, str):
        raise BadValue(f"a function must be text such as 'pass mpls', not {shown(value)}")
    verb, *rest = values.tidy(value).lower().split() or [""]
    match verb, rest:
        case "pass", [x]:
            return (Function(Kind.PASS, x, x),)
        case "encap", [x, "in", y]:
            return (Function(Kind.ENCAP, x, y),)
        case "decap", [x, "from", y]:
            return (Function(Kind.DECAP, y, x),)
        case "adapt", [x, "in", y]:
            return Function(Kind.ENCAP, x, y), Function(Kind.DECAP, y, x)
        case "convert", [x, "to", y]:
            return (Function(Kind.CONVERT, x, y),)
    if "," in value:
        raise BadValue(f"function {shown(value)} has a comma; put several functions in [ ]")
    if verb in FORMS:
        raise BadValue(f"function {shown(value)} must have the form '{FORMS[verb]}'")
    hint = did_you_mean(verb, FORMS) or f"; the forms are {', '.join(FORMS.values())}"
    raise BadValue(f"unknown function {shown(value)}{hint}")


class Vocabulary:
    """Parsers that accept only the protocols that the file knows."""

    def __init__(self, protocols: Mapping[str, Wire], problems: Problems) -> None:
        self._protocols = protocols
        self._problems = problems
        self._phrases: dict[str, tuple[Function, ...]] = {}

    def protocol(self, value: object) -> str:
        try:
            name = values.word(value)
        except BadValue as error:
            raise BadValue(f"a protocol {error}") from None
        if name in self._protocols:
            return name
        if name in _OTHER_NAMES:
            hint = f"; did you mean '{_OTHER_NAMES[name]}'?"
        else:
            hint = self._problems.suggest(name, self._protocols)
        raise BadValue(f"unknown protocol '{name}'{hint or '; declare it under protocols'}")

    def functions(self, value: object) -> tuple[Function, ...]:
        if isinstance(value, str) and value in self._phrases:
            return self._phrases[value]
        functions = parse_functions(value)
        for name in functions[0].protocols:
            self.protocol(name)
        self._phrases[str(value)] = functions
        return functions
