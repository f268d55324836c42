"""What answers say of a LAN alone."""

from pydantic import Field

from pwe3app.api.shapes.answer import Answer
from pwe3app.control.services.status import State
from pwe3app.model.service import End

_AS_WRITTEN = Field(description="As the service has it in its ends")


class EndState(Answer):
    end: str | End = _AS_WRITTEN
    switch: str
    state: State
    reason: str | None


class Address(Answer):
    mac: str
    end: str | End = _AS_WRITTEN
    switch: str


class Addresses(Answer):
    addresses: list[Address] = Field(description="Each as the switch of its end has it")
    switches: dict[str, int | None] = Field(
        description="How many each has, with those of other sites. Null if it could not be asked"
    )
    mac_limit: int
