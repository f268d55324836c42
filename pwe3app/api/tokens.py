"""The token file, which the controller and its client both read. No message quotes from it."""

import re
from enum import StrEnum

from pwe3app.model.parsing.problems import Unreadable
from pwe3app.model.parsing.text import decode, read_bytes

TOKEN = re.compile(r"[!-~]+")
"""What an Authorization header can carry."""

_COMMENT = re.compile(r"(^|\s)#.*")


class Role(StrEnum):
    FULL = "full"
    READ_ONLY = "read-only"


class BadTokenFile(ValueError):
    pass


def read_tokens(file: str) -> dict[str, Role]:
    """Each line has a token, which gives full access unless ``read-only`` follows it."""
    try:
        return _tokens(decode(read_bytes(file)))
    except Unreadable as error:
        place = file if error.line is None else f"{file}:{error.line}"
        raise BadTokenFile(f"token file {place}: {error}") from None


def _tokens(text: str) -> dict[str, Role]:
    tokens: dict[str, Role] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := _COMMENT.sub("", line).split()):
            continue
        token, role = words[0], _role(" ".join(words[1:]) or Role.FULL)
        if role is None or _role(token):
            raise Unreadable("expected a token, alone or followed by 'read-only'", number)
        if not TOKEN.fullmatch(token):
            raise Unreadable("a token can have only ASCII letters, digits and signs", number)
        if tokens.setdefault(token, role) is not role:
            raise Unreadable("this token is on an earlier line, with other access", number)
    if not tokens:
        raise Unreadable("the file holds no token")
    return tokens


def _role(words: str) -> Role | None:
    letters = re.sub(r"[-_ ]", "", words.lower())
    return next((role for role in Role if letters == role.replace("-", "")), None)
