"""Single cells, written so that a spreadsheet leaves them alone, and read as it saves them."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.typed.ends import in_fields, in_words
from pwe3app.model.typed.units import Amount, BadAmount, doubt, other_mark

_FORMULA = r"[-=+@\uff0d\uff1d\uff0b\uff20].*"
_NUMBER = r"(?!(?:0|[1-9][0-9]{0,10})\Z)[.,]?[0-9][0-9.,]*(?:e[-+]?[0-9]+|%)?"
_DATE = r"(?:[0-9]{1,2}|[0-9]{4})(?:[-/:][0-9]{1,2}){1,2}|(?:[0-9]{1,2}[-/]){1,2}[0-9]{4}"
_MONTH = (
    "jan(?:v|uary?)?|ene|feb(?:ruary?)?|f[eé]vr?|m[aä]r(?:ch|[sz])?|mrz|apr(?:il)?|a[bv]r|ma[iy]|mei"
    "|jun[ei]?|jul[iy]?|jui[ln]|aug(?:ust)?|ago|août|sept?(?:ember)?|o[ck]t(?:ober)?|nov(?:ember)?"
    "|d[eéi][cz](?:ember)?"
)
_SIGNS = r"[-\s\d()+\u2212.,:/%$¢£¤¥\u20a0-\u20c0]*+"
_WORD = rf"{_MONTH}|(?<=[\d\s])[ap]m|(?<=\d\s)[ap]|(?<=\d)[tz]|r\$|chf|kr"
_FORMATTED = rf"(?=.*\d)(?![-\d,]+\Z){_SIGNS}(?:(?:{_WORD}){_SIGNS}){{0,3}}"
"""Dates with a month's name, times, fractions, sums of money, and debts in brackets."""
_GETS_ALTERED = re.compile(
    f"'*(?:{_FORMULA}|{_NUMBER}|{_DATE}|{_FORMATTED}|true|false)", re.I | re.DOTALL
)
_BETWEEN_ITEMS = re.compile(r"[,;\n]")
_TRUTHS = {
    word: truth
    for truth, words in {
        "true": "x wahr vrai verdadero verdadeiro vero waar sant sand tosi prawda pravda igaz"
        " истина ja oui si sí sì sim \N{CHECK MARK} \N{HEAVY CHECK MARK}",
        "false": "falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis"
        " ложь nein nee nej non não",
    }.items()
    for word in words.split()
}
NOTHING = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na", "null"}
"""What people put in a cell to say that it is empty."""


def guarded(text: str) -> str:
    """An apostrophe goes before text that would be taken for a formula, a number or a date."""
    return f"'{text}" if _GETS_ALTERED.fullmatch(text) else text


def unguarded(cell: str) -> str:
    if as_formula := re.fullmatch('="([^"]*)"', cell):  # How other programs protect 007.
        return as_formula[1]
    return cell[1:] if cell.startswith("'") and _GETS_ALTERED.fullmatch(cell) else cell


def truth(cell: str) -> str:
    """A spreadsheet saves a truth value in its own language."""
    return _TRUTHS.get(cell.lower(), cell)


def list_text(items: list[str]) -> str:
    is_plain = all(list_items(item) == [item] and item.lower() not in NOTHING for item in items)
    return ", ".join(items) if is_plain else json.dumps(items, ensure_ascii=False)


def list_items(cell: str) -> list[object]:
    """With commas between them, or else as JSON, for names that have commas of their own."""
    if cell.startswith("["):
        items = _json(cell)
        if isinstance(items, list):
            return items
        cell = cell.removeprefix("[").removesuffix("]")
    return [item.strip() for item in _BETWEEN_ITEMS.split(cell) if item.strip()]


def ends_text(ends: list[Any]) -> str:
    words = [in_words(end) or "" for end in ends]
    text = ", ".join(words)
    return text if end_items(text) == ends else json.dumps(ends, ensure_ascii=False)


def end_items(cell: str) -> list[object]:
    """``h1, h2 vlan 20``, or JSON."""
    if isinstance(items := _json(cell), list):
        return items
    return [in_fields(str(each)) for each in list_items(cell)]


def mapping_items(cell: str) -> dict[str, object]:
    """``key=value; key=value``, or JSON."""
    if isinstance(mapping := _json(cell), dict):
        return mapping
    between = "[;\n]" if re.search("[;\n]", cell) or cell.count("=") == 1 else ","
    pairs = [
        re.split("=" if "=" in each else ":", each, maxsplit=1) for each in re.split(between, cell)
    ]
    if cell.startswith("{") or any(len(pair) == 2 and not pair[0].strip() for pair in pairs):
        raise BadValue(f"must be like 'customer=Acme; site=Lyon', not {shown(cell)}")
    return {key.strip(): "".join(value).strip() for key, *value in pairs if key.strip()}


def _json(cell: str) -> object:
    with suppress(ValueError, RecursionError):
        return json.loads(cell)
    return None


class Numbers:
    """Reads the numbers of one sheet. Only 1,500 and 1.500 can mean two things."""

    def __init__(self, cells: Iterable[str], separator: str, decimal_mark: str | None) -> None:
        marks = {amount.decimal_mark for amount in map(Amount.find, cells) if amount} - {None}
        self._certain = decimal_mark or (marks.pop() if len(marks) == 1 else None)
        self._usual = "," if separator == ";" else "."
        self.assumed: str | None = None
        """The first number that was read by the custom of the sheet's separator alone."""

    def plain(self, cell: str) -> str:
        """The cell with its number as a program would write it, and its unit as it was."""
        amount = Amount.find(cell)
        value = amount and amount.value(amount.decimal_mark or self._mark(amount))
        if amount is None or value is None:
            return cell
        return f"{value} {amount.unit}".strip()

    def whole(self, cell: str) -> str:
        """A whole number without the marks that its cell's format gave it."""
        amount = Amount.find(cell)
        if amount is None or amount.unit or amount.exponent:
            return cell
        grouping = amount.doubtful_mark
        if grouping is None or (grouping == self._certain and amount.number.endswith("000")):
            value = amount.value(amount.decimal_mark or self._certain or ".")
        else:
            value = amount.value(other_mark(grouping))
        has_fraction = value is None or value != value.to_integral_value()
        return cell if has_fraction else str(int(value or 0))

    def wholes(self, cell: str) -> str:
        """Here a comma may also stand between two numbers."""
        if re.fullmatch("[1-4],[1-9][0-9]{2}", cell):
            meanings = f"{cell.replace(',', '')} for one number, or {cell.replace(',', ', ')}"
            raise BadAmount(f"is ambiguous: write {meanings} for two")
        return cell if re.search(", ?[1-9]", cell) else self.whole(cell)

    def _mark(self, amount: Amount) -> str:
        if self._certain or not amount.doubtful_mark:
            return self._certain or "."
        # Left to itself, a spreadsheet ends no fraction in a zero, and speeds are round numbers.
        if amount.doubtful_mark == self._usual and not amount.number.endswith("0"):
            return self._usual
        if amount.doubtful_mark != self._usual and amount.number.endswith("00"):
            self.assumed = self.assumed or amount.number
            return self._usual
        raise BadAmount(f"{doubt(amount)}, or name the sheet's --decimal-mark")
