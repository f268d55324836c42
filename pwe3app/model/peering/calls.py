"""Each question's route, and the reading of its answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import ValidationError

from pwe3app.model.peering.advert import AdvertAnswer, read_advert
from pwe3app.model.peering.messages import (
    Answer,
    News,
    Orders,
    Reports,
    Since,
    Traced,
    TraceOrder,
    as_plain_text,
)

Question = Orders | Since | TraceOrder | None
"""None asks for the advert."""


class Call(NamedTuple):
    method: str
    path: str
    """Under the API's prefix."""
    answer: type[Answer]
    finish: Callable[[Any], Any] = lambda answer: answer

    def read(self, body: bytes) -> Any:
        """Raises ValueError, whose message is fit to be shown."""
        try:
            return self.finish(self.answer.model_validate_json(body))
        except ValidationError as error:
            first = error.errors(include_url=False, include_input=False)[0]
            cause = ": ".join(filter(None, [".".join(map(str, first["loc"])), first["msg"]]))
        except (ValueError, RecursionError) as error:
            cause = str(error)
        raise ValueError(as_plain_text(f"its answer is malformed: {cause}"))


SUMMARY = Call("GET", "/peering/summary", AdvertAnswer, read_advert)
NEWS = Call("GET", "/peering/news", News)
SEGMENTS = Call("POST", "/peering/segments", Reports)
TRACE = Call("POST", "/peering/trace", Traced)
_BY_QUESTION: dict[type, Call] = {Since: NEWS, Orders: SEGMENTS, TraceOrder: TRACE}


def call_for(question: Question) -> Call:
    return _BY_QUESTION.get(type(question), SUMMARY)
