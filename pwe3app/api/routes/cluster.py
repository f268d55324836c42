"""The routes about who leads."""

from typing import Literal

from pydantic import BaseModel, Field

from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call

Role = Literal["leader", "standby"]


class Member(BaseModel):
    url: str
    role: Role
    network: str | None = Field(description="A digest of its own network file")
    version: str | None
    switches: int = Field(description="How many are connected to it")
    self: bool = Field(description="Whether it is the one that was asked")


class Cluster(BaseModel):
    role: Role
    leader: str | None = Field(description="Without etcd, the last one that was known")
    members: list[Member]
    store: Literal["memory", "sqlite", "etcd"]
    warnings: list[str]


def get_cluster(call: Call) -> Reply:
    """Who leads, as the controller that is asked sees it."""
    seat = call.backend.seat
    standing = seat.standing()
    leader = standing.leader and standing.leader.url
    members = [
        {
            "url": member.url,
            "role": "leader" if member.url == leader else "standby",
            "network": member.network,
            "version": member.version,
            "switches": member.switches,
            "self": member is standing.me,
        }
        for member in standing.members
    ]
    return Reply(
        {
            "role": "leader" if standing.leads else "standby",
            "leader": leader,
            "members": members,
            "store": standing.store,
            "warnings": seat.warnings(),
        }
    )


class Leaving(BaseModel):
    leaving: str = Field(description="The URL of the controller that is handing the lead over")


def step_down(call: Call) -> Reply:
    """Hand the lead to a standby, within a second of the answer."""
    seat = call.backend.seat
    seat.hand_over()
    return Reply({"leaving": seat.standing().me.url}, 202)
