"""What the API and the app know of this controller's place among the others."""

from importlib.metadata import version
from typing import Literal, NamedTuple, Protocol

from pwe3app.host.runtime import Runtime
from pwe3app.storage.etcd.election import Member

VERSION = version("pwe3app")


class Standing(NamedTuple):
    store: Literal["memory", "sqlite", "etcd"]
    me: Member
    members: tuple[Member, ...]
    leader: Member | None
    """As far as is known. Without etcd, it is the last one that was."""
    is_settled: bool = True
    """False for the moment in which a leader takes up the switches, or doubts that it leads."""
    has_state: bool = True
    """Whether it has read the store at least once."""
    trouble: str | None = None
    """Why the store cannot be read just now."""
    trouble_seconds: float = 0

    @property
    def leads(self) -> bool:
        return self.leader == self.me


class Seat(Protocol):
    runtime: Runtime

    def start(self) -> None: ...

    def stop(self) -> None:
        """Store what is left, and let the next controller in."""

    def hand_over(self) -> None:
        """Have a standby take the lead in a moment. Raises Conflict if none can."""

    def standing(self) -> Standing: ...

    def warnings(self) -> list[str]: ...
