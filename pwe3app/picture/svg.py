"""SVG elements that are safe for any text, and a guess at the room that text takes."""

import re
from unicodedata import east_asian_width
from xml.etree.ElementTree import Element, SubElement

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_LABEL = 24


def add(
    parent: Element, tag: str, text: str | None = None, /, **attributes: str | float
) -> Element:
    """``font_size`` becomes font-size, and ``class_`` becomes class."""
    element = SubElement(parent, tag)
    for key, value in attributes.items():
        written = _xml_text(value) if isinstance(value, str) else f"{value:g}"
        element.set(key.rstrip("_").replace("_", "-"), written)
    element.text = text and _xml_text(text)
    return element


def _xml_text(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)


def shortened(name: str) -> str:
    """Keeps both ends, where names that are alike tend to differ."""
    if len(name) <= _LONGEST_LABEL:
        return name
    return f"{name[: _LONGEST_LABEL - 9]}…{name[-8:]}"


def text_width(text: str, font_size: float) -> int:
    """Enough for the wider sans-serif fonts. The viewer's own is not known."""
    return round(font_size * sum(map(_ems, text)))


def _ems(character: str) -> float:
    if character in "mwMW@%…" or east_asian_width(character) in "WF":
        return 1
    if character in " iljtfr.,:'-":
        return 0.4
    return 0.76 if character.isupper() else 0.65
