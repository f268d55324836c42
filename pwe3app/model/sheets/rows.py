"""Finds the table in a CSV file: its encoding, its separator, its header and its rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from pwe3app.model.limits import MAX_SERVICES, MAX_VALUES
from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.text import decode, line_at, marked_encoding
from pwe3app.model.parsing.tree import too_many, too_many_values
from pwe3app.model.parsing.values import shown
from pwe3app.model.sheets.columns import REQUIRED, required_among
from pwe3app.model.sheets.titles import Titles

MAX_COLUMNS = 500
_SEPARATORS = ",;\t|"
_ROWS_ABOVE_HEADER = 100
_HEAD_CHARACTERS = 100_000
_SAMPLES = 1000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CODE_PAGES = {"cp1252": "Windows-1252", "mac_roman": "Mac Roman", "cp850": "DOS code page 850"}
"""Those of Excel's three kinds of CSV in western Europe and the Americas."""
_GARBLED = re.compile(
    r"[a-z][À-ÖØ-ÞŠŒŽŸ]|[^\x00-\x7f]{4}|ƒ"
    r"|[^\W\d][^\x00-\x7fÀ-ÖØ-öø-ÿŠŒŽšœžŸ\xa0\xad°ºª·´\u2019\u2013\u2014…/]+[^\W\d]"  # noqa: RUF001
    r"|Ã[\x80-\xbf]|[£¥¢¤¬³¹¼¾][^\W\d]"
)
"""What a word looks like in the wrong code page: a capital or a sign inside it, or no ASCII."""
_FOREIGN_WORD = re.compile(r"\w{0,30}[^\x00-\x7f]\w{0,30}")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, slots=True)
class Sheet:
    separator: str
    header: Row
    rows: list[Row]


def sheet_text(data: bytes, encoding: str | None, problems: Problems) -> str:
    """Excel marks no code page. A likely one is taken, with a note that shows the result."""
    if data.startswith(_WORKBOOKS):
        raise Unreadable("this is a workbook or an archive; save the sheet as CSV UTF-8")
    if encoding or marked_encoding(data) or _decoded(data, "utf-8") is not None:
        return decode(data, encoding or "utf-8")
    foreign = [match.start() for match in islice(re.finditer(rb"[\x80-\xff]", data), _SAMPLES)]
    sample = b" ".join(data[max(0, at - 30) : at + 30] for at in foreign)
    for code_page, name in _CODE_PAGES.items():
        words = _decoded(sample, code_page)
        if words is not None and not _GARBLED.search(words):
            word = _FOREIGN_WORD.findall(words)[0]
            problems.warn(
                f"the file is not UTF-8, so it was read as {name}, which gives {shown(word)};"
                " if that is wrong, name its --encoding",
                len(data[: foreign[0] + 1].splitlines()),
            )
            return decode(data, code_page)
    before = re.split("\ufffd", data.decode(errors="replace"), maxsplit=1)[0]
    raise Unreadable(
        "the file is not UTF-8, and its code page cannot be told; save it as CSV UTF-8,"
        " or name its --encoding, such as cp1250, cp1251 or shift_jis",
        line_at(before, len(before)),
    )


def looks_like_a_sheet(data: bytes, titles: Titles, required: Sequence[str]) -> bool:
    head = data[:_HEAD_CHARACTERS]
    text = head.decode(marked_encoding(head) or "latin-1", "replace")
    _, _, header = _best_header(text.replace("\r\n", "\n").replace("\r", "\n"), titles)
    return len(required_among(_fields_in(header, titles), required)) == len(required)


def find_table(text: str, titles: Titles) -> Sheet:
    """A title above the header, empty rows, comments and repeated headers are left out."""
    score, separator, header = _best_header(text, titles)
    if not score:
        raise Unreadable(
            "no row is a header: one needs the columns name, a and z, or a --map",
            1,
        )
    if len(header.cells) > MAX_COLUMNS:
        raise Unreadable(f"more columns than the limit of {MAX_COLUMNS}", header.line)
    if text.count(separator) + text.count("\n") > MAX_VALUES:
        raise too_many_values(None)
    below = text.split("\n", header.line - 1)[-1]
    rows: list[Row] = []
    for row in islice(_rows(below, separator, header.line, strict=True), 1, None):
        is_comment = len(row.cells) == 1 and row.cells[0].startswith("#")
        if row.cells and not is_comment and row.cells != header.cells:
            if len(rows) == MAX_SERVICES:
                raise too_many("services", row.line)
            rows.append(row)
    return Sheet(separator, header, rows)


def _decoded(data: bytes, encoding: str) -> str | None:
    with suppress(UnicodeDecodeError):
        return data.decode(encoding)
    return None


def _fields_in(row: Row, titles: Titles) -> set[str]:
    return {x.title for each in titles.known_in(row.cells[:MAX_COLUMNS]) for x in each or ()}


def _best_header(text: str, titles: Titles) -> tuple[int, str, Row]:
    """The first row with most of the required titles, how many that is, and its separator."""
    best, score = (0, ",", Row(1, [])), (0, 0)
    for separator in _SEPARATORS:
        rows = _rows(text[:_HEAD_CHARACTERS], separator, 1, strict=False)
        for row in islice(rows, _ROWS_ABOVE_HEADER):
            found = _fields_in(row, titles)
            required = len(required_among(found))
            if (required, len(found)) > score and len(row.cells) > 1:
                best, score = (required, separator, row), (required, len(found))
            if required == len(REQUIRED):
                return best
    return best


def _rows(text: str, separator: str, first_line: int, *, strict: bool) -> Iterator[Row]:
    """Each row with the line where it starts, and without the empty cells at its end."""
    # People align columns with spaces after a quote, which the csv module takes for an error.
    quoted_cell = re.compile(rf'(?<![^{separator}\n])( *+"(?:[^"]++|"")*+") *+')
    lines = io.StringIO(quoted_cell.sub(r"\1", text) if '" ' in text else text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for written in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        cause = "a quote in this row is not closed, or has text right after it"
        if "field limit" in str(error):
            cause = "a cell of this row is too long; is a quote not closed?"
        raise Unreadable(cause, line) from None
