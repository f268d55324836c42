"""What a domain tells one peer of itself: its summary, its border links, and that peer's ends."""

from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, Field

from pwe3app.model.attachment import MAX_PORT
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.limits import MAX_METRIC, MAX_PROTOCOLS
from pwe3app.model.network import LinkEnd
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.problems import Problems
from pwe3app.model.peering.messages import Answer
from pwe3app.model.segment import Lease, Protocol, Vlans
from pwe3app.model.selection import VLAN_IDS
from pwe3app.model.summaries.summary_file import read_summary
from pwe3app.model.summary import Summary
from pwe3app.model.typed.number_set import NumberSet

MAX_OFFERS = 20_000
_MOST_ENTRIES = 10_000

_Name = Annotated[str, AfterValidator(values.name)]
_Port = Annotated[int, Field(ge=1, le=MAX_PORT)]
_Metric = Annotated[float, Field(ge=0, le=MAX_METRIC)]


class BorderLink(Answer):
    switch: _Name
    port: _Port
    far_domain: _Name
    far_switch: _Name
    far_port: _Port | None = None
    cost: _Metric = 1
    delay_ms: _Metric = 0
    mtu: int | None = Field(default=None, ge=68, le=65535)
    protocols: tuple[Protocol, ...] | None = Field(default=None, max_length=MAX_PROTOCOLS)
    lease: Lease = Lease()

    @property
    def at(self) -> str:
        return str(LinkEnd(self.switch, self.port))


class GrantedEnd(Answer):
    switch: _Name
    port: _Port
    host: _Name | None = None
    vlan: Vlans | None = Field(default=None, description="Null for all the port's frames")

    @property
    def at(self) -> str:
        return str(LinkEnd(self.switch, self.port))

    @property
    def vlans(self) -> NumberSet | None:
        return None if self.vlan is None else NumberSet.parse(self.vlan, VLAN_IDS)


class AdvertAnswer(Answer):
    version: Literal[1]
    summary: dict[str, Any] = Field(description="In the format of pwe3 publish")
    links: tuple[BorderLink, ...] = Field(max_length=_MOST_ENTRIES)
    ends: tuple[GrantedEnd, ...] = Field(max_length=_MOST_ENTRIES)


class Advert(NamedTuple):
    summary: Summary
    links: tuple[BorderLink, ...]
    ends: tuple[GrantedEnd, ...]


def read_advert(answer: AdvertAnswer) -> Advert:
    """Raises ValueError."""
    for key, most in (
        ("offers", MAX_OFFERS),
        ("protocols", MAX_PROTOCOLS),
        ("borders", _MOST_ENTRIES),
    ):
        if isinstance(listed := answer.summary.get(key), list | dict) and len(listed) > most:
            raise ValueError(f"its summary has more {key} than the limit of {most:,}")
    try:
        with Problems(None) as problems:
            summary = read_summary(Entry(answer.summary, "", None, problems))
    except InvalidNetwork as error:
        raise ValueError(f"in its summary, {error.problems[0].message}") from None
    if {x.switch for x in answer.links}.union(x.switch for x in answer.ends) - {*summary.borders}:
        raise ValueError("a link or an end is at no border of its summary")
    return Advert(summary, answer.links, answer.ends)
