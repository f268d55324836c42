"""What the core asks of the world, and the facts about a switch that it is told in return."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pwe3app.control.stepping.tasks import Future
from pwe3app.control.store import Stored
from pwe3app.forwarding.rules import CONTROLLER, Action, Entry, Key, Match, Op
from pwe3app.model.peer import Peer
from pwe3app.model.peering.calls import Question
from pwe3app.paths.query import Pause

GARBLED = "it lists its table in a form that cannot be read, so changes from outside go unnoticed"


class Disconnected(Exception):
    """Fails every command that waits on a switch when its control channel closes."""


class PeerFailed(Exception):
    """There is no usable answer, so the peer may or may not have acted."""


class PortFacts(NamedTuple):
    name: str
    speed_mbps: float | None = None
    is_blocked: bool = False
    """Set to drop frames, and yet live, so that no group turns them aside."""
    is_tunnel: bool = False
    """Or a patch port. It takes frames of any size, and what lies behind it may not."""


@dataclass(frozen=True)
class SwitchFacts:
    """What a switch says of itself as it connects."""

    ports_up: Mapping[int, bool]
    max_meters: int = 0
    description: str = ""
    actions: frozenset[Op] | None = None
    """None if the switch does not tell."""
    address: str = ""
    """Where its control channel comes from, as ``host:port``."""
    has_groups: bool = False
    """Whether fast-failover groups work on it, as far as its ports show so far."""
    rivals: tuple[str, ...] = ()
    """The addresses of other switches that have connected with the same dpid."""
    name: str = ""
    """What it calls itself. Like the names of its ports, that may be any text."""
    ports: Mapping[int, PortFacts] = field(default_factory=dict)
    is_garbled: bool = False
    """Whether the last listing of its table could not be read."""

    @property
    def is_ovs(self) -> bool:
        """Any other switch may crash on an action or a frame that it does not expect."""
        return "Open vSwitch" in self.description


class Change(NamedTuple):
    """An entry is added where ``old`` is None, and removed where ``new`` is None."""

    old: Entry | None
    new: Entry | None


class Counters(NamedTuple):
    packets: int = 0
    bytes: int = 0


class Frame(NamedTuple):
    port: int
    data: bytes
    as_received: bool = False
    """Handle it as if it had come in at the port, rather than send it out there."""
    actions: tuple[Action, ...] = ()
    """What the switch does to it first."""
    in_port: int = CONTROLLER
    """Where a frame that is sent out is said to come from."""


@dataclass(frozen=True)
class Write:
    """Make changes and confirm them by barrier. The reply names the refused ones, and why.

    With no changes, the reply says that the switch has dealt with all earlier commands.
    """

    dpid: int
    changes: list[Change]
    reply: Future[dict[Key, str]] = field(default_factory=Future)


@dataclass(frozen=True)
class Read:
    """List our rules, meters and groups on a switch, or else the rules of all apps.

    The reply is None if the listing is garbled.
    """

    dpid: int
    all_apps: bool = False
    only_if_changed: bool = False
    """The reply is then None too, if ours are what the last list and all writes since come to."""
    reply: Future[list[Entry] | None] = field(default_factory=Future)


@dataclass(frozen=True)
class Count:
    """Read the counters of one service's rules, or with no cookie those of all of ours."""

    dpid: int
    cookie: int | None
    reply: Future[dict[Match, Counters]] = field(default_factory=Future)


@dataclass(frozen=True)
class CountPorts:
    """The reply has, by port, what was sent (True) and received (False), as far as it is kept."""

    dpid: int
    reply: Future[dict[tuple[int, bool], Counters]] = field(default_factory=Future)


@dataclass(frozen=True)
class ReadAddresses:
    """The reply has the slot of each address that a LAN's bridge has learnt."""

    dpid: int
    lan: int
    reply: Future[dict[int, int]] = field(default_factory=Future)


@dataclass(frozen=True)
class CountAddresses:
    dpid: int
    lan: int
    reply: Future[int] = field(default_factory=Future)


@dataclass(frozen=True)
class Forget:
    """Remove these addresses from a LAN's bridge, or with None all."""

    dpid: int
    lan: int
    addresses: Collection[int] | None
    reply: Future[object] = field(default_factory=Future)


@dataclass(frozen=True)
class Inject:
    dpid: int
    frames: list[Frame]


@dataclass(frozen=True)
class Compute:
    """Run a long, pure job. Events go on meanwhile."""

    job: Callable[[Pause], Any]
    reply: Future[Any] = field(default_factory=Future)


@dataclass(frozen=True)
class Save:
    """Store the changes, all or none. The reply fails with StoreError."""

    changes: Stored
    reply: Future[None] = field(default_factory=Future)


@dataclass(frozen=True)
class Ask:
    """Call a peer's controller. The reply is its checked answer, or fails with PeerFailed."""

    domain: str
    peer: Peer
    question: Question
    seconds: float
    reply: Future[Any] = field(default_factory=Future)


@dataclass(frozen=True)
class Log:
    text: str
    is_warning: bool = False


@dataclass(frozen=True)
class Measure:
    what: Literal[
        "search_seconds", "failover_seconds", "reroute_seconds",
        "repaired_rules", "refused_rules", "internal_errors",
    ]  # fmt: skip
    amount: float


@dataclass(frozen=True)
class Bug:
    """Something raised where nobody waited for it. The core goes on."""

    error: Exception


ToSwitch = Write | Read | Count | CountPorts | ReadAddresses | CountAddresses | Forget
Command = ToSwitch | Inject | Compute | Save | Ask | Log | Measure | Bug
Send = Callable[[Command], None]
