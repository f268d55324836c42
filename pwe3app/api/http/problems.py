"""Every way in which a request fails, as an RFC 9457 problem document."""

from collections.abc import Collection, Mapping, Sequence
from http import HTTPStatus
from typing import Any

from pydantic import ValidationError

from pwe3app.api.limits import MAX_LISTED_ERRORS
from pwe3app.control import errors
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.errors import Problem as FileProblem
from pwe3app.model.service import SERVICE_NAME_PATTERN, End
from pwe3app.model.typed.names import did_you_mean

MEDIA_TYPE = "application/problem+json"

_STATUS_OF_REFUSAL = {
    errors.Invalid: 400,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.Stale: 412,
    errors.Infeasible: 422,
    errors.RulesRefused: 502,
    errors.StoreError: 507,
    errors.Unavailable: 503,
}
_LONGEST_QUOTE = 60


class Problem(Exception):
    def __init__(
        self,
        status: int,
        detail: str,
        *,
        errors: Sequence[Mapping[str, object]] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.errors = errors
        self.headers = headers or {}

    def to_dict(self) -> dict[str, object]:
        document: dict[str, object] = {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": str(self),
        }
        return document | {"errors": list(self.errors)} if self.errors else document


def refused(error: errors.Refused) -> Problem:
    listed = [{"service": service, "detail": detail} for service, detail in error.causes]
    status = next(_STATUS_OF_REFUSAL[x] for x in type(error).__mro__ if x in _STATUS_OF_REFUSAL)
    return Problem(status, str(error), errors=listed)


def for_outsiders(problem: Problem) -> Problem:
    """What is wrong with this controller may name its files and its fellows."""
    if problem.status < HTTPStatus.INTERNAL_SERVER_ERROR:
        return problem
    return Problem(503, "the controller cannot do that just now", headers={"Retry-After": "2"})


def bad_file(error: InvalidNetwork) -> Problem:
    detail = _summary([str(problem) for problem in error.problems])
    return Problem(
        400, f"the network file was not applied: {detail}", errors=placed(error.problems)
    )


def placed(problems: Sequence[FileProblem]) -> list[dict[str, object]]:
    return [{"detail": each.message, "file": each.file, "line": each.line} for each in problems]


def malformed(error: ValidationError, keys: Collection[str], about: str = "") -> Problem:
    """``keys`` are those that the model knows, and ``about`` says which part of a batch it was."""
    listed = [_explain(each, keys) for each in error.errors()[:MAX_LISTED_ERRORS]]
    return Problem(400, about + _summary([each["detail"] for each in listed]), errors=listed)


def quoted(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def _summary(details: Sequence[str], most: int = 5) -> str:
    rest = f"; and {len(details) - most} more" if details[most:] else ""
    return "; ".join(details[:most]) + rest


def _explain(error: Mapping[str, Any], keys: Collection[str]) -> dict[str, str]:
    place = [str(part)[:_LONGEST_QUOTE] for part in error["loc"]]
    field, given = ".".join(place), error["input"]
    match error["type"]:
        case "extra_forbidden":
            known = End.model_fields if place[1:] else keys
            hint = did_you_mean(place[-1], known) or f"; the keys are {', '.join(known)}"
            return {"field": field, "detail": f"unknown key {quoted(field)}{hint}"}
        case "missing":
            return {"field": field, "detail": f"{field} is missing"}
        case "amount":
            return {"field": field, "detail": f"{field} {error['msg']}"}
        case "model_type":
            rule = "must be a JSON object"
        case "tuple_type":
            rule = "must be a list"
        case "string_unicode":
            rule = "must be valid Unicode"
        case "string_pattern_mismatch" if error["ctx"]["pattern"] == SERVICE_NAME_PATTERN:
            rule = "must have no '/', no control character and no space at either end"
        case _:
            should = error["msg"].partition(" should ")[2].partition(", unable")[0]
            rule = f"must {should.replace(' after validation', '')}" if should else error["msg"]
    if isinstance(given, str | int | float):
        rule += f", not {quoted(given) if isinstance(given, str) else str(given)[:30].lower()}"
    return {"field": field, "detail": f"{field or 'the entry'} {rule}"}
