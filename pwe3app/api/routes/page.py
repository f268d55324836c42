"""The page's files."""

import re
from pathlib import Path

from pwe3app.api.http.problems import Problem
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call

_FOLDER = Path(__file__).parents[2] / "page"
_PLAIN_NAME = re.compile(r"([\w-]{1,64}/){0,4}[\w-]{1,64}(\.\w{1,16}){1,3}", re.ASCII)
# Not from ``mimetypes``, which follows the machine's settings.
_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}


def get_file(call: Call) -> Reply:
    name = call.name or "index.html"
    file = _FOLDER / name
    if not (_PLAIN_NAME.fullmatch(name) and file.suffix in _MEDIA_TYPES and file.is_file()):
        raise Problem(404, "the page has no such file")
    return Reply(file.read_bytes(), media_type=_MEDIA_TYPES[file.suffix])
