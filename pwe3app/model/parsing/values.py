"""Single values as people write them. Each parser takes text or a Python value."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import TypeVar

from pwe3app.model.limits import MAX_DPID, MAX_NAME_LENGTH
from pwe3app.model.parsing.tree import Plain
from pwe3app.model.typed.names import did_you_mean
from pwe3app.model.typed.units import BadAmount, Measure

T = TypeVar("T")
Choice = TypeVar("Choice", bound=StrEnum)

NOT_IN_NAMES = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}(?<!_)")
_REAL = re.compile(r"[-+]?([0-9]{1,40}(\.[0-9]{0,40})?|\.[0-9]{1,40})([eE][-+]?[0-9]{1,3})?")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_HEX_DPID = re.compile(
    r"0x([0-9a-f]{1,32})|(?:dpid:|of:)?([0-9a-f]{16})|((?:[0-9a-f]{2}[:-]){5,7}[0-9a-f]{2})"
)
_LONGEST_SHOWN = 60


class BadValue(ValueError):
    """Its message finishes a sentence that starts with the value's key."""


def shown(value: object) -> str:
    """A value as an error quotes it: short, and on one line."""
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    if value is None or value == "":
        return "empty"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    text = str(value)
    text = text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."
    return repr(text) if isinstance(value, str) else text


def tidy(text: str) -> str:
    """One spelling for texts that look alike: composed accents, and nothing invisible."""
    if text.isascii():
        return str(text).strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def name(value: object, longest: int = MAX_NAME_LENGTH) -> str:
    if type(value) is int and abs(value) <= MAX_DPID:
        return str(value)
    if not isinstance(value, str):
        quotes = "; put it in quotes" if isinstance(value, bool | float) else ""
        raise BadValue(f"must be text, not {shown(value)}{quotes}")
    text = tidy(value)
    if not text:
        raise BadValue("must not be empty")
    if len(text) > longest:
        raise BadValue(f"{shown(text)} is longer than the limit of {MAX_NAME_LENGTH} characters")
    if NOT_IN_NAMES.search(text):
        raise BadValue(f"{shown(text)} must not contain control characters")
    return text


def word(value: object) -> str:
    """A name whose letter case does not matter."""
    return name(value).lower()


def one_of(choices: type[Choice]) -> Callable[[object], Choice]:
    by_word = {each.value: each for each in choices}

    def parse(value: object) -> Choice:
        text = word(value)
        if text not in by_word:
            hint = did_you_mean(text, by_word)
            raise BadValue(f"must be {' or '.join(by_word)}, not {shown(value)}{hint}")
        return by_word[text]

    return parse


def truth(value: object) -> bool:
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and tidy(value).lower() in _TRUTH:
        return _TRUTH[tidy(value).lower()]
    raise BadValue(f"must be true or false, not {shown(value)}")


def number(low: float, high: float, *, above: bool = False) -> Callable[[object], float]:
    """Whole numbers come back as int, so that sums of costs stay exact."""

    def parse(value: object) -> float:
        result = _number(value)
        if result < 0 <= low:
            raise BadValue(f"must not be negative, but is {shown(result)}")
        if above and result == low:
            raise BadValue(f"must be above {low}")
        if not low <= result <= high:
            raise BadValue(f"must be from {low:,} to {high:,}, not {shown(result)}")
        return int(result) if result == int(result) else result

    return parse


def integer(low: int, high: int) -> Callable[[object], int]:
    in_range = number(low, high)

    def parse(value: object) -> int:
        result = in_range(value)
        if not isinstance(result, int):
            raise BadValue(f"must be a whole number, not {result}")
        return result

    return parse


def in_units(measure: Measure, parse: Callable[[object], T]) -> Callable[[object], T]:
    """``parse`` is given a number in the measure's own unit, whichever one was written."""

    def convert(value: object) -> T:
        if isinstance(value, str) and not (_INTEGER.fullmatch(value) or _REAL.fullmatch(value)):
            try:
                value = measure.read(value)
            except BadAmount as error:
                raise BadValue(str(error)) from None
        return parse(value)

    return convert


def _number(value: object) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    hint = ""
    if isinstance(value, str):
        text = tidy(value).replace("\N{MINUS SIGN}", "-")
        if _INTEGER.fullmatch(text):
            return int(text.replace("_", ""))
        if _REAL.fullmatch(text):
            return float(text)
        if re.match(r"[-+]?[0-9]", text):
            hint = "; write it like 1500 or 2.5, with no unit or separator"
    raise BadValue(f"must be a number, not {shown(value)}{hint}")


def dpid(value: object) -> int:
    result = _dpid_in_text(value) if isinstance(value, str) else value
    if not isinstance(result, int) or isinstance(result, bool):
        raise BadValue(
            "must be a decimal number, 0x and hex digits, 16 hex digits, or bytes with colons,"
            f" not {shown(value)}"
        )
    if not 0 <= result <= MAX_DPID:
        raise BadValue(f"must fit in 64 bits and not be negative, unlike {shown(value)}")
    return result


def _dpid_in_text(value: str) -> int | None:
    text = tidy(value).lower()
    # Sixteen bare digits could be either base, and so could a number padded to another length.
    is_bare = type(value) is Plain and re.fullmatch("[1-9][0-9]{15}", text)
    if is_bare or re.fullmatch("0[0-9]{7,14}", text):
        if int(text) != int(text, 16):
            raise BadValue(
                f"{text} is ambiguous: write 0x{text} if it is hex,"
                f" or {int(text):#x} if it is decimal"
            )
    elif hexadecimal := _HEX_DPID.fullmatch(text):
        return int(re.sub("[:-]", "", "".join(hexadecimal.groups(""))), 16)
    return int(text.replace("_", "")) if _INTEGER.fullmatch(text) else None
