"""Speeds and times as people type them: ``10G``, ``2,5 Gbps``, ``100 MB/s``, ``500 us``.

A field's name ends in its unit, and that is the unit of a bare number.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cache

_LONGEST = 80
_AMOUNT = re.compile(
    r"(?P<number>[-+]?[.,]?[0-9](?:[0-9.,_' ]*[0-9])?\.?)(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    r" ?(?P<unit>.*)"
)
_LOOK_ALIKES = str.maketrans("\N{MINUS SIGN}\N{RIGHT SINGLE QUOTATION MARK}", "-'")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = r"[-+]?[1-9][0-9]{0,2}(?:%s[0-9]{3})+"

_PREFIXES = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SPEED_UNIT = re.compile(
    r"(?P<prefix>[kmgt]?)(?P<binary>i?)"
    r"(?:(?P<what>b|bits?|bytes?)(?P<per_second>ps|/s|/sec)?|b?e|g|ge)?",
    re.IGNORECASE,
)
_BUNDLE = re.compile(r"([1-9][0-9]{0,2}) ?[xX\N{MULTIPLICATION SIGN}] ?(.+)")
_SONET = re.compile(r"(oc|stm)[- ]?([0-9]{1,3})c?(?: ?/ ?stm[- ]?[0-9]{1,3})?")
_SONET_MBPS = {"oc": Decimal("51.84"), "stm": Decimal("155.52")}
_SECONDS = {
    name: Decimal(seconds)
    for seconds, names in {
        "1e-9": "ns nsec",
        "1e-6": "us usec \N{GREEK SMALL LETTER MU}s \N{GREEK SMALL LETTER MU}sec microseconds",
        "1e-3": "ms msec millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "min mins minute minutes",
        "3600": "h hr hour hours",
    }.items()
    for name in names.split()
}


class BadAmount(ValueError):
    """Its message finishes a sentence that starts with the field's name."""


@dataclass(frozen=True, slots=True)
class Amount:
    """A number and its unit, both as they were written."""

    number: str
    exponent: str
    unit: str

    @classmethod
    def find(cls, text: str) -> "Amount | None":
        match = _AMOUNT.fullmatch(_plain(text)) if len(text) <= _LONGEST else None
        return cls(match["number"], match["exponent"] or "", match["unit"]) if match else None

    @property
    def doubtful_mark(self) -> str | None:
        """The mark of a number like 1,500, which may be a decimal mark or may group thousands."""
        match = _EITHER_WAY.fullmatch(self.number)
        return match[1] if match and not self.exponent else None

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark of whoever wrote this, if the number shows it."""
        marks = re.findall("[.,]", self.number)
        if not marks or self.doubtful_mark:
            return None
        return marks[-1] if marks.count(marks[-1]) == 1 else other_mark(marks[-1])

    def value(self, decimal_mark: str) -> Decimal | None:
        """None if the marks are in places where no country puts them."""
        whole, _, fraction = self.number.replace("_", "").partition(decimal_mark)
        grouping = f"[{other_mark(decimal_mark)}' ]"
        if re.fullmatch(_GROUPED % grouping, whole):
            whole = re.sub(grouping, "", whole)
        digits = f"{whole}.{fraction}"
        if not re.fullmatch(r"[-+]?[0-9]*\.[0-9]*", digits):
            return None
        return Decimal(digits + self.exponent)


@dataclass(frozen=True, slots=True)
class Measure:
    """What a field measures, and in which unit."""

    examples: str
    factor: Callable[[str], Decimal | None]
    """How many of the field's own unit make the given one. None if that is no such unit."""

    def has(self, unit: str) -> bool:
        try:
            return self.factor(unit) is not None
        except BadAmount:
            return False

    def read(self, text: str) -> float:
        """The amount in the field's unit. Raises BadAmount."""
        if len(text) > _LONGEST:
            raise BadAmount(f"must be a number like {self.examples}, not so long a text")
        times, text = 1, _plain(text)
        if self is SPEED and (sonet := _SONET.fullmatch(text.lower())):
            return float(_SONET_MBPS[sonet[1]] * int(sonet[2]))
        if self is SPEED and (bundle := _BUNDLE.fullmatch(text)):
            times, amount = int(bundle[1]), Amount.find(bundle[2])
        else:
            amount = Amount.find(text)
        if amount is not None and amount.doubtful_mark == ",":
            raise doubt(amount)
        value = amount.value(amount.decimal_mark or ".") if amount else None
        factor = self.factor(amount.unit) if amount and amount.unit else Decimal(1)
        if value is None or factor is None:
            raise BadAmount(f"must be a number like {self.examples}, not {text!r}")
        return float(times * value * factor)


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def doubt(amount: Amount) -> BadAmount:
    small, large = (amount.number.replace(amount.doubtful_mark or "", each) for each in (".", ""))
    return BadAmount(
        f"is ambiguous: '{amount.number}' may be {large} or {Decimal(small).normalize():f};"
        " write the one that you mean"
    )


def has_unit(text: str) -> bool:
    amount = Amount.find(text)
    return amount is None or bool(amount.unit)


def _plain(text: str) -> str:
    """Without the special spaces, signs and digits of word processors and spreadsheets."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_LOOK_ALIKES).split())


def _megabits(unit: str) -> Decimal | None:
    match = _SPEED_UNIT.fullmatch(unit.replace(" ", ""))
    if match is None or not (match["prefix"] or (match["what"] and not match["binary"])):
        return None
    what = match["what"] or ""
    if what == "B" and not match["per_second"]:
        raise BadAmount(f"is ambiguous: write {unit[0]}bit/s, or {unit}/s if you mean bytes")
    # In MBPS all is in capitals, so its B says nothing.
    is_bytes = what.lower().startswith("byte") or (what == "B" and match["per_second"] != "PS")
    is_binary = match["binary"] and what  # Not the i of Gig.
    scale = Decimal(1024 if is_binary else 1000) ** _PREFIXES[match["prefix"].lower()]
    return scale * (8 if is_bytes else 1) / 10**6


def _in_units_of(own: str) -> Callable[[str], Decimal | None]:
    def factor(unit: str) -> Decimal | None:
        seconds = _SECONDS.get(unit.lower())
        return seconds and seconds / _SECONDS[own]

    return factor


SPEED = Measure("100, 2.5G or 100 MB/s", _megabits)
DELAY = Measure("20, 2.5 ms or 500 us", _in_units_of("ms"))
WAIT = Measure("30, 30 s or 5 min", _in_units_of("s"))
_BY_ENDING = {"mbps": SPEED, "ms": DELAY, "s": WAIT}


@cache
def measure_of(field: str) -> Measure | None:
    return _BY_ENDING.get(field.rpartition("_")[2]) if "_" in field else None
