"""A service as the controller holds it: what was asked for, and the circuits that carry it."""

from collections import Counter
from collections.abc import Callable, Collection
from enum import StrEnum
from typing import NamedTuple

from pwe3app.control.circuit import Access, Circuit
from pwe3app.control.planning.ledger import demand_of
from pwe3app.control.stepping.commands import Counters
from pwe3app.control.stepping.tasks import Lock, Signal
from pwe3app.control.store import Record
from pwe3app.control.switches.reconciler import RuleSet
from pwe3app.forwarding.compiler import compile_lane
from pwe3app.forwarding.rules import Key, Port, cookie_of
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.query import Arc

HISTORY_LENGTH = 50


class State(StrEnum):
    PENDING = "pending"
    UP = "up"
    DEGRADED = "degraded"
    DOWN = "down"


class Status(NamedTuple):
    state: State
    reason: str | None = None


class Happening(NamedTuple):
    time: float
    event: str
    reason: str | None


class Deployment:
    """A circuit on its way onto the switches, on them, or on its way off."""

    def __init__(
        self,
        service: "Service",
        circuit: Circuit,
        network: Network,
        on_progress: Callable[["Deployment"], None],
    ) -> None:
        self.service = service
        self.circuit = circuit
        self.demand = self.demand_in(network)
        hops = circuit.lanes[0].hops + circuit.lanes[1].hops
        ends = [(hop.dpid, port) for hop in hops for port in (hop.in_port, hop.out_port)]
        self.ports = tuple(map(Port._make, dict.fromkeys(ends)))
        self.port_fault: tuple[int, str | None] = (-1, None)
        """The topology's version when its ports were last looked at, and what was found."""
        self.is_dropped = False
        self.verdict: tuple[object, object, bool] = (None, None, False)
        """The network and request that its basis was last checked against, and the outcome."""

        def notify() -> None:
            on_progress(self)

        there, back = (compile_lane(lane, service.cookie) for lane in circuit.lanes)
        self.ingress = RuleSet(there.ingress + back.ingress, notify)
        self.transit = RuleSet(there.transit + back.transit, notify)

    def joins(self, accesses: Collection[Access]) -> bool:
        return all(access in accesses for access in self.circuit.accesses)

    def demand_in(self, network: Network) -> Counter[Arc]:
        return demand_of(network, self.circuit.lanes, self.circuit.bandwidth_mbps)


class Circuits(NamedTuple):
    active: Deployment | None = None
    standby: Deployment | None = None

    @property
    def present(self) -> list[Deployment]:
        return [each for each in self if each is not None]


class Intent(NamedTuple):
    """What a request is about to make of a service. It is stored first. No spec means deletion."""

    spec: ServiceSpec | None
    circuits: Circuits


class Service:
    def __init__(self, name: str) -> None:
        self.name = name
        self.cookie = cookie_of(name)
        self.lock = Lock()
        self.requests = 0
        self.progress = Signal()
        self.circuits = Circuits()
        self.retiring: list[Deployment] = []
        self.clearing: list[Deployment] = []
        """Dropped, but holding their numbers until the switches and the store have let go."""
        self.stored: Record | None = None
        self.being_stored: Record | None = None
        self.carrier: Deployment | None = None
        """The deployment whose ingress rules were the last to be confirmed."""
        self.forget()

    def forget(self) -> None:
        """Become a service that does not exist, or not yet."""
        self.spec: ServiceSpec | None = None
        self.claims: list[Access] | None = None
        """None while it has no ends: the network lacks them, or another service has them."""
        self.intent: Intent | None = None
        self.obstacle: Status | None = None
        """Why the last attempt to give it a better circuit came to nothing."""
        self.broken_since: float | None = None
        self.status = Status(State.PENDING)
        self.reported: Status | None = None
        self.history: list[Happening] = []
        self.traffic = [Counters(), Counters()]
        self.counters_seen: dict[tuple[int, Key], Counters] = {}

    @property
    def active(self) -> Deployment | None:
        return self.circuits.active

    @property
    def standby(self) -> Deployment | None:
        return self.circuits.standby

    def remember(self, happening: Happening) -> None:
        self.history.append(happening)
        del self.history[:-HISTORY_LENGTH]

    def could_restart_with(self, circuit: Circuit) -> bool:
        records = filter(None, (self.stored, self.being_stored))
        return any(
            each is circuit
            for record in records
            for each in (record.active, record.standby, *record.retiring)
        )

    def record(self) -> Record | None:
        spec, circuits = self.intent or (self.spec, self.circuits)
        if spec is None:
            return None
        active, standby = (
            None if each is None or each.is_dropped else each.circuit for each in circuits
        )
        leaving = [
            each for each in (*self.retiring, *self.circuits.present) if each not in circuits
        ]
        return Record(spec, active, standby, tuple(each.circuit for each in leaving))
