"""JSON text to a tree."""

import json
import re

from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.tree import Items, Table, TreeBuilder, too_deep

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[][{}\n]|[^][{},:\s]+')
_LONGEST_INTEGER = 100


class NotJson(Unreadable):
    pass


def looks_like_json(text: str) -> bool:
    return text.lstrip().startswith(("{", "[", "//", "/*"))


def parse_json(text: str, problems: Problems) -> object:
    """The standard library judges the syntax. It keeps no lines, so the tree comes from tokens."""
    tree = TreeBuilder(text, problems)
    _check_syntax(text)
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == '"':
            tree.scalar(json.loads(token) if "\\" in token else token[1:-1], line)
        elif token == "\n":
            line += 1
        elif token in "{[":
            tree.start(Table() if token == "{" else Items(), line)
        elif token in "}]":
            tree.end()
        else:
            tree.scalar(_literal(token), line)
    return tree.documents[0]


def _literal(token: str) -> object:
    if len(token) > _LONGEST_INTEGER:
        return float(token)
    # Some tools write every number with a point, ids too.
    whole = token.removesuffix(".0")
    return int(whole) if whole.isdecimal() else json.loads(token)


def _check_syntax(text: str) -> None:
    try:
        json.loads(text, parse_int=len, object_pairs_hook=len)
    except RecursionError:
        raise too_deep(None) from None
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        rest = text[error.pos : error.pos + 2]
        if rest.startswith(("]", "}")) and text[: error.pos].rstrip().endswith(","):
            cause = "a trailing comma is not allowed"
        elif rest.startswith(("//", "/*", "#")):
            cause = "comments are not allowed"
        raise NotJson(f"invalid JSON at column {error.colno}: {cause}", error.lineno) from None
