"""A file's bytes as text, however it was saved."""

import codecs
import re

from pwe3app.model.limits import MAX_FILE_BYTES
from pwe3app.model.parsing.problems import Unreadable

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Without a mark, the zero bytes around the first character tell, as the YAML standard has it.
_ZERO_PATTERNS = {
    rb"\0\0\0[^\0]": "utf-32-be",
    rb"[^\0]\0\0\0": "utf-32-le",
    rb"\0[^\0]": "utf-16-be",
    rb"[^\0]\0": "utf-16-le",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_END_OF_FILE_PADDING = "\x00\x1a"


def read_bytes(file: str) -> bytes:
    try:
        with open(file, "rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise Unreadable(f"cannot read the file: {error.strerror or error}") from None
    except ValueError as error:
        raise Unreadable(f"cannot read the file: {error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise Unreadable(f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return data


def decode(data: bytes, default_encoding: str = "utf-8") -> str:
    """The text, with plain newlines. A code page is never guessed."""
    if data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise Unreadable("the file is compressed; unpack it first")
    encoding = marked_encoding(data) or default_encoding
    try:
        text = _with_plain_newlines(data.decode(encoding))
    except UnicodeDecodeError as error:
        before = _with_plain_newlines(data[: error.start].decode(encoding, "replace"))
        raise Unreadable(
            f"byte 0x{data[error.start]:02X} is not valid {encoding.upper()}: the file's encoding"
            " may be a legacy code page such as Windows-1252; save it as UTF-8",
            line_at(before, len(before)),
        ) from None
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE_PADDING)
    if control := _CONTROL_CHARACTER.search(text):
        message = f"control character U+{ord(control[0]):04X} cannot be in a text file"
        raise Unreadable(message, line_at(text, control.start()))
    if not text.strip():
        raise Unreadable("the file is empty")
    return text


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def marked_encoding(data: bytes) -> str | None:
    by_mark = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    by_zeros = (name for pattern, name in _ZERO_PATTERNS.items() if re.match(pattern, data))
    return next(by_mark, None) or next(by_zeros, None)


def _with_plain_newlines(text: str) -> str:
    # A line that was converted to CRLF twice ends in CR CR LF.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
