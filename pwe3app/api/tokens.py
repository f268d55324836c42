"""The token file, which the controller and its client both read. No message quotes from it."""

import re
from enum import StrEnum
from typing import NamedTuple

from pwe3app.model.parsing.problems import Unreadable
from pwe3app.model.parsing.text import decode, read_bytes
from pwe3app.model.parsing.values import tidy

TOKEN = re.compile(r"[!-~]+")
"""What an Authorization header can carry."""

_SHORTEST_SAFE_TOKEN = 16
_LONGEST_LINE = 4096
_LONGEST_NAME = 64
_COMMENT = re.compile(r"(^|\s)#.*")
_ROLE = r"read[-_\s]?only|full"
_KEY = r"(?:name|peer)\s*="
_VALUE = rf""" "[^"]*" | '[^']*' | (?:(?![\s,;:|]+(?:(?:{_ROLE})\b|{_KEY})).)* """
# People separate the words as they would in a table. A sign is part of the token unless one of
# the known words follows it.
_TOKEN_AND_REST = re.compile(rf"(\S+?)(?:[\s,;:|]+((?:{_ROLE})\b.*|{_KEY}.*)|\s+(.*))?", re.I)
_OPTION = re.compile(
    rf"""(?:(?P<role>{_ROLE}) | name\s*=\s*(?P<name>{_VALUE}) | peer\s*=\s*(?P<peer>{_VALUE}))
         (?:[\s,;:|]+|$)""",
    re.IGNORECASE | re.VERBOSE,
)
_EXPECTED = "expected a token, alone or followed by 'read-only' and 'name=WHO', or 'peer=DOMAIN'"


class Role(StrEnum):
    FULL = "full"
    READ_ONLY = "read-only"
    PEER = "peer"


class Grant(NamedTuple):
    role: Role
    actor: str
    """Who the journal says has acted."""
    peer: str | None = None


class TokenFile(NamedTuple):
    grants: dict[str, Grant]
    warnings: list[str]


class BadTokenFile(ValueError):
    pass


def read_token_file(file: str) -> TokenFile:
    """Each line is ``TOKEN [read-only] [name=WHO]``, or ``TOKEN peer=DOMAIN``."""
    try:
        grants, doubts = _parse(decode(read_bytes(file)))
    except Unreadable as error:
        place = file if error.line is None else f"{file}:{error.line}"
        raise BadTokenFile(f"token file {place}: {error}") from None
    return TokenFile(grants, [f"token file {file}:{doubt}" for doubt in doubts])


def read_tokens(file: str) -> dict[str, Role]:
    return {token: grant.role for token, grant in read_token_file(file).grants.items()}


def _parse(text: str) -> TokenFile:
    grants: dict[str, Grant] = {}
    doubts = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > _LONGEST_LINE:
            raise Unreadable(f"the line is longer than {_LONGEST_LINE:,} characters", number)
        if not (parts := _TOKEN_AND_REST.fullmatch(_COMMENT.sub("", line).strip())):
            continue
        token = parts[1]
        role, name, peer = _options(parts[2] or parts[3] or "", number)
        if _OPTION.fullmatch(token) or _OPTION.fullmatch(parts[0]):
            raise Unreadable(_EXPECTED, number)
        if not TOKEN.fullmatch(token):
            raise Unreadable("a token can have only ASCII letters, digits and signs", number)
        first = grants.setdefault(token, Grant(role, name or f"token on line {number}", peer))
        if (first.role, first.peer) != (role, peer) or name not in (None, first.actor):
            raise Unreadable("this token is on an earlier line, with other access or name", number)
        if doubt := _doubt_about(token):
            doubts.append(f"{number}: {doubt}")
    if not grants:
        raise Unreadable("the file holds no token")
    return TokenFile(grants, doubts)


def _options(text: str, line: int) -> tuple[Role, str | None, str | None]:
    given: dict[str | None, str] = {}
    while text:
        option = _OPTION.match(text)
        if option is None or option.lastgroup in given:
            raise Unreadable(_EXPECTED, line)
        given[option.lastgroup], text = option[option.lastgroup or 0], text[option.end() :]
    role = Role.FULL if given.get("role", "full").lower() == "full" else Role.READ_ONLY
    name, peer = (_name(given[key], line) if key in given else None for key in ("name", "peer"))
    if peer and "role" in given:
        raise Unreadable("a peer's token opens only the routes for peers, and has no role", line)
    return Role.PEER if peer else role, name, peer and tidy(peer)


def _name(given: str, line: int) -> str:
    name = given.strip("\"',; ")
    # Or a misspelt 'read-only' would pass for a part of the name, and give full access.
    if given[:1] not in "\"'" and re.search(r"[\s,;|]", name):
        raise Unreadable('put a name of several words in quotes, as name="Night shift"', line)
    if not 0 < len(name) <= _LONGEST_NAME or not name.isprintable():
        raise Unreadable(f"a name must have 1 to {_LONGEST_NAME} printable characters", line)
    return name


def _doubt_about(token: str) -> str | None:
    if token[0] in "\"'`" and token[-1] == token[0]:
        return "the token is quoted, and the quotes count as a part of it"
    if re.search(r"[,;|]", token):
        return "the token has a separator in it, and what follows that counts as a part of it"
    if len(token) < _SHORTEST_SAFE_TOKEN:
        return f"the token is short; use {_SHORTEST_SAFE_TOKEN} random characters or more"
    return None
