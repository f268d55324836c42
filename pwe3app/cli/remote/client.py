"""What the commands that talk to a running controller share: where it is, and how to ask it."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode, urlsplit

import click

from pwe3app.cli.common import AnswerIsNo, BadInput, Command
from pwe3app.launch import API_PORT, API_PREFIX, LOOPBACK

if TYPE_CHECKING:
    from urllib.request import OpenerDirector

_DEFAULT_URL = f"http://{LOOPBACK}:{API_PORT}"
_CHOICE_SECONDS = 2
_READ_SECONDS = 30
_CHANGE_SECONDS = 600
_ANSWER_IS_NO = (409, 412, 422)
_OF_A_PROXY = {
    413: "takes no request of this size; in nginx, raise client_max_body_size",
    502: "got no answer from the controller; a change may or may not have been made",
    503: "has no controller to ask",
    504: "stopped waiting for the controller; a change may or may not have been made",
}
_HOW_TO_GIVE_A_TOKEN = "Give the token in PWE3_TOKEN, or name a file that has it with --token-file"


class NoAnswer(BadInput):
    """No controller answered, so it is not known whether a change was made."""


def _remember(context: click.Context, option: click.Parameter, value: str | None) -> None:
    if value is not None:
        context.meta[f"pwe3.{option.name}"] = value


def controller_options(command: Command) -> Command:
    """They may stand before or after a subcommand, so ``ask`` finds them in the context."""
    options = {
        ("--token-file", "FILE"): "A file with the token. Also PWE3_TOKEN, or PWE3_TOKEN_FILE.",
        ("--url", "URL"): f"One or more, with commas. Also PWE3_URL; by default {_DEFAULT_URL}.",
    }
    for (flag, metavar), text in options.items():
        command = click.option(
            flag, metavar=metavar, help=text, expose_value=False, callback=_remember
        )(command)
    return command


def ask(
    method: str,
    *route: str,
    query: Mapping[str, Any] | None = None,
    body: object = None,
    headers: Mapping[str, str] | None = None,
) -> Any:
    """The controller's answer. A refusal, or the lack of a controller, ends the command."""
    from http.client import HTTPException
    from urllib.request import Request

    if not all(route):
        raise BadInput("the name must not be empty")
    url = _url()
    given = {key: value for key, value in (query or {}).items() if value is not None}
    segments = (quote(each, safe=":", errors="surrogateescape") for each in route)
    parameters = urlencode(given, doseq=True, errors="surrogateescape")
    target = f"{url}{API_PREFIX}/{'/'.join(segments)}?{parameters}".removesuffix("?")
    data = None if body is None else json.dumps(body, separators=(",", ":")).encode()
    request = Request(target, data, dict(headers or {}), method=method)
    if data is not None:
        request.add_header("Content-Type", "application/json")
    if token := _token():
        request.add_header("Authorization", f"Bearer {token}")
    try:
        seconds = _READ_SECONDS if method == "GET" else _CHANGE_SECONDS
        with _opener(url).open(request, timeout=seconds) as response:
            return _answer(url, response.status, response.read())
    except (OSError, HTTPException, UnicodeError) as error:
        raise _unreachable(url, method, error) from None


def _setting(name: str) -> str | None:
    given: str | None = click.get_current_context().meta.get(f"pwe3.{name}")
    return given


def _url() -> str:
    listed = (_setting("url") or os.environ.get("PWE3_URL") or "").replace(",", " ").split()
    urls = [_checked(each) for each in listed or [_DEFAULT_URL]]
    return _choose(urls) if urls[1:] else urls[0]


def _choose(urls: list[str]) -> str:
    """The leader, or else the first that answers. So no change is sent to a frozen controller."""
    from http.client import HTTPException
    from urllib.request import Request

    headers = {"Authorization": f"Bearer {token}"} if (token := _token()) else {}
    answering, causes = [], []
    for url in urls:
        request = Request(f"{url}{API_PREFIX}/cluster", headers=headers)
        try:
            with _opener(url).open(request, timeout=_CHOICE_SECONDS) as response:
                answer = json.load(response)
            if answer.get("role") == "leader":
                return url
            answering.append(url)
        except (ValueError, AttributeError):
            causes.append(f"{url}: it is not a pwe3 controller")
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            causes.append(f"{url}: {getattr(cause, 'strerror', None) or cause}")
    if not answering:
        raise NoAnswer(f"cannot reach any controller ({'; '.join(causes)})")
    return answering[0]


def _checked(text: str) -> str:
    if "@" in text or "?" in text:
        raise BadInput(f"the URL must hold no credentials and no query. {_HOW_TO_GIVE_A_TOKEN}")
    with suppress(ValueError):
        parts = urlsplit(text if "://" in text else f"http://{text}")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            path = parts.path.rstrip("/").removesuffix(API_PREFIX)
            return f"{parts.scheme}://{parts.netloc}{path}"
    raise BadInput(f"'{text}' is not a URL like {_DEFAULT_URL}")


def _token() -> str | None:
    from pwe3app.api.tokens import TOKEN, BadTokenFile, Role, read_tokens

    file = _setting("token_file")
    if file is None and (token := os.environ.get("PWE3_TOKEN", "").strip()):
        if not TOKEN.fullmatch(token):
            raise BadInput("PWE3_TOKEN can have only ASCII letters, digits and signs")
        return token
    if not (file := file or os.environ.get("PWE3_TOKEN_FILE")):
        return None
    try:
        tokens = read_tokens(file)
    except BadTokenFile as error:
        raise BadInput(str(error)) from None
    return min(tokens, key=lambda token: list(Role).index(tokens[token]))


def _opener(url: str) -> "OpenerDirector":
    """It follows no redirect, which would take the token along, and raises for no status."""
    from urllib.request import HTTPHandler, HTTPSHandler, OpenerDirector, ProxyHandler

    opener = OpenerDirector()
    opener.add_handler(HTTPHandler())
    opener.add_handler(HTTPSHandler())
    if not _is_local(urlsplit(url).hostname or ""):
        opener.add_handler(ProxyHandler())
    return opener


def _is_local(host: str) -> bool:
    from ipaddress import ip_address

    try:
        return ip_address(host).is_loopback or ip_address(host).is_unspecified
    except ValueError:
        return host == "localhost"


def _answer(url: str, status: int, content: bytes) -> Any:
    if status == 204:
        return None
    document = None
    with suppress(ValueError):
        document = json.loads(content)
    if not isinstance(document, dict) or (status >= 300 and "detail" not in document):
        if cause := _OF_A_PROXY.get(status):
            raise NoAnswer(f"the proxy at {url} {cause} (HTTP status {status})")
        raise NoAnswer(f"what answers at {url} is not a pwe3 controller (HTTP status {status})")
    if status < 300:
        return document
    detail = document["detail"]
    if status == 401:
        raise BadInput(f"{detail}. {_HOW_TO_GIVE_A_TOKEN}")
    if places := [each for each in document.get("errors", ()) if "file" in each]:
        from pwe3app.model.errors import Problem

        lines = (str(Problem(each["detail"], each["line"], each["file"])) for each in places)
        raise BadInput("\n".join(["the network file was not applied", *lines]))
    refusal = AnswerIsNo(detail) if status in _ANSWER_IS_NO or status >= 500 else BadInput(detail)
    refusal.faults = document.get("errors", ())
    raise refusal


def _unreachable(url: str, method: str, error: Exception) -> NoAnswer:
    from urllib.error import URLError

    if isinstance(error, URLError):
        cause = getattr(error.reason, "strerror", None) or error.reason
        return NoAnswer(
            f"cannot reach the controller at {url}: {cause}. "
            "Start it with 'pwe3 serve', or say where it is with --url or PWE3_URL"
        )
    what = "did not answer in time" if isinstance(error, TimeoutError) else "broke off its answer"
    doubt = "" if method == "GET" else "; the request may or may not have been carried out"
    return NoAnswer(f"the controller at {url} {what}{doubt}")
