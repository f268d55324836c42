"""A service as the controller holds it: what was asked for, and the circuits that carry it.

A shared transport is one too, which the controller has asked for itself.

Anyone may read these objects, but each field is changed by one module, which is named beside it.
What only one module needs to know of a service, such as its counters, is kept in that module.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from pwe3app.control.circuit import Access, Circuit, Route, attach_or_refuse, bases_of, request_text
from pwe3app.control.services.fit import Misfit
from pwe3app.control.services.reasons import Reason
from pwe3app.control.services.stages import Stage
from pwe3app.control.services.stitches import LiveStitch
from pwe3app.control.services.verdict import Loss, Verdict
from pwe3app.control.stepping.tasks import Lock, Signal
from pwe3app.control.stitch import Stitch
from pwe3app.control.store import Record
from pwe3app.control.switches.table import RuleSet
from pwe3app.forwarding.bridge import bridge_rules
from pwe3app.forwarding.detours import compile_with_detours
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import (
    Placed,
    Port,
    cookie_of,
    cookie_of_transport,
    key_of,
    shared_port,
)
from pwe3app.forwarding.templates.ends import null_label_rules
from pwe3app.model.attachment import BRIDGE_PORTS, INNER_PORTS, Attachments
from pwe3app.model.lan import PART_PREFIX
from pwe3app.model.network import Network, Profile
from pwe3app.model.segment import SegmentSpec
from pwe3app.model.selection import Selection
from pwe3app.model.service import ServiceSpec
from pwe3app.model.transport import number_of_transport
from pwe3app.model.underlay import real_port
from pwe3app.paths.sharing import Element

_COMING = (Stage.RESERVED, Stage.INSTALLED)
_DROPPED = (Stage.CLEARING, Stage.FREED)


class Coverage(NamedTuple):
    flaws: Sequence[str | None] = ()
    """For each detour, those of the way there first, why the service should not count on it."""
    uncovered: Sequence[str] = ()
    """What has no sound detour, once for each direction."""
    risks: Sequence[str] = ()
    """A clause for each risk that a sound detour shares with what it protects."""


_UNJUDGED = Coverage()


class LiveCircuit:
    """A circuit of a service, with its rules and the stage that it has reached."""

    def __init__(
        self, service: "Service", circuit: Circuit, on_progress: Callable[["LiveCircuit"], None]
    ) -> None:
        self.service = service
        self.circuit = circuit
        self.rides = circuit.rides
        there, back = circuit.lanes
        self.ports = _real(there.ports + back.ports)
        beside = [port for way in circuit.detours for each in way for port in each.ports]
        self.all_ports = _real([*self.ports, *beside]) if beside else self.ports
        """Those of its detours too."""
        self.accesses = circuit.accesses
        hops = there.hops + back.hops
        self.dpids = tuple({hop.dpid: None for hop in hops})
        self.clears_tags = any(hop.move.clears_tags for hop in hops)

        def notify() -> None:
            on_progress(self)

        self.ingress, self.transit = RuleSet([], notify), RuleSet([], notify)
        self.detour_rules = RuleSet([], notify)
        """Those off its path, on which its frames depend only after a failure."""
        self.shared_rules: tuple[Placed, ...] = ()
        """Where it has kept another circuit's marks. They steer frames, so they go in last."""
        self.overwrites: Circuit | None = None
        """That other circuit."""

        self.gated: tuple[tuple[Selection, list[Placed]], ...] = ()
        """A segment's ingress rules at each end, until its phase lets frames in there."""
        self.is_opening = False
        """Whether some have been let in since its ingress was last confirmed."""

        # Changed by lifecycle.
        self.stage = Stage.RESERVED

        # Changed by rendezvous.
        self.escorts: tuple[RuleSet, ...] = ()
        """Rules for probes, which must not outlast it."""

        # Changed by the checks of paths.
        self.verdicts: tuple[Verdict, ...] = ()
        """One for each of its ``all_lanes``."""

        # Changed by health, which is asked the same far more often than the answers change.
        self.port_fault: tuple[int, Reason | None] = (-1, None)
        """The topology's version when its ports were last looked at, and what was found."""
        self.basis_check: tuple[object, object, bool] = (None, None, False)
        """The network and spec that its basis was last held against, and if it was outdated."""
        self.fit_check: tuple[object, Misfit | None] = (None, None)
        """The findings that its rules were last held against, and the outcome."""

        # Changed by protection and by detour_flaws, likewise.
        self.coverage: tuple[object, Coverage] = (None, _UNJUDGED)
        """The state of the network when its detours were last judged, and the outcome."""
        self.overlap_check: tuple[object, Sequence[Element]] = (None, ())
        """For a backup: the route that it was last held against, and what the two share."""
        self.detour_check: tuple[object, bool] = (None, False)
        """The network and findings that they were last held against, and if they were outdated."""

    def compile_rules(self, network: Network, beside: "LiveCircuit | None") -> None:
        """Left until it is installed, so that the switches can work on a batch's first rules."""
        for way in self.circuit.ways:
            rules, aside = compile_with_detours(*way, self.service.cookie)
            if isinstance(self.service.spec, SegmentSpec):
                self.gated += ((way[0].entry, rules.ingress),)
            else:
                self.ingress.entries += rules.ingress
            self.transit.entries += rules.transit + bridge_rules(way[0])
            self.detour_rules.entries += aside
        for dpid, port in {x.ports[0]: None for x in self.circuit.lanes if x.entry.kind.hands_off}:
            switch = network.switch_with_dpid.get(dpid)
            if switch and switch.profile is Profile.OVS:  # No other can look at a frame twice.
                self.ingress.entries += [(dpid, rule) for rule in null_label_rules(port)]
        if beside is not None:
            self.overwrites = beside.circuit
            theirs = {(at, key_of(x)) for rules in beside.rule_sets[1:] for at, x in rules.entries}
            for own in self.transit, self.detour_rules:
                self.shared_rules += tuple(x for x in own.entries if (x[0], key_of(x[1])) in theirs)
                own.entries = [each for each in own.entries if each not in self.shared_rules]

    def open_gates(self) -> bool:
        """As far as the segment's phase allows. False if that adds nothing to the ingress."""
        spec, before = self.service.spec, self.gated
        if before and isinstance(spec, SegmentSpec):
            self.gated = tuple(each for each in before if not spec.lets_in(each[0]))
            self.ingress.entries += [x for end, rules in before if spec.lets_in(end) for x in rules]
        self.is_opening |= self.gated != before
        return self.gated != before

    def take_over_shared_rules(self) -> bool:
        """False if it has none."""
        shared, self.shared_rules = self.shared_rules, ()
        self.transit.entries += shared
        return bool(shared)

    def forget_verdicts(self) -> None:
        """Or whether the next circuit on its route is checked would be up to the collector."""
        self.verdicts = ()

    @property
    def has_own_path(self) -> bool:
        """To check. A rider's is its transport's, and a LAN's end stays within its switch."""
        return not (self.rides or self.circuit.lanes[1].is_from_bridge_to_end)

    @property
    def is_entangled(self) -> bool:
        """Whether a probe might cross into another circuit, where no rule would catch it."""
        others = (each for each in self.service.circuits if not each.is_dropped)
        return bool(self.shared_rules) or any(each.overwrites is self.circuit for each in others)

    @property
    def losses(self) -> tuple[Loss, ...]:
        """Those of its path, there and back."""
        return self.verdicts[0].losses + self.verdicts[1].losses if self.verdicts else ()

    def losses_along(self, lane: Lane) -> tuple[Loss, ...]:
        if not any(each.losses for each in self.verdicts):
            return ()
        pairs = zip(self.circuit.all_lanes, self.verdicts, strict=True)
        return next((verdict.losses for each, verdict in pairs if each is lane), ())

    @property
    def rule_sets(self) -> tuple[RuleSet, ...]:
        return self.ingress, self.transit, self.detour_rules

    @property
    def is_dropped(self) -> bool:
        return self.stage in _DROPPED

    def joins(self, accesses: Collection[Access]) -> bool:
        return all(access in accesses for access in self.accesses)


def _real(ports: Iterable[Port]) -> tuple[Port, ...]:
    """A tunnel also depends on the port that it shares with all the switch's others.

    A bridge's port counts, since a rider between two of those has no other to be found by.
    """
    real = [port for port in dict.fromkeys(ports) if not INNER_PORTS <= port.number < BRIDGE_PORTS]
    shared = {shared_port(x.dpid, real_port(x.number)): None for x in real if x.number < 0}
    return (*real, *(port for port in shared if port not in real))


class _Attached(NamedTuple):
    network: Network
    spec: ServiceSpec
    ends: Attachments
    request: str


class Service:
    def __init__(self, name: str) -> None:
        self.name = name
        self.number = number_of_transport(name)
        """Above 0 for a shared transport."""
        self.is_inner = "/" in name
        """True for a transport, a LAN's part or a segment of our own, which no list shows."""
        self.cookie = cookie_of_transport(self.number) if self.number else cookie_of(name)
        self.turn = Lock()
        """Requests for one service take turns. No repair ever waits for this."""
        self.version = 0
        """Rises when its settings or its circuits in use change, which outdates any plan."""
        self.progress = Signal()
        """Fired whenever a switch has answered for one of its circuits."""

        # Changed by registry.
        self.spec: ServiceSpec | None = None
        """None for a service that does not exist yet, or no longer."""
        self.claims: list[Access] | None = None
        """None while it has no ends: the network lacks them, or another service has them."""

        self.holder = self.account = name
        """Under which names it holds its ends, and its bandwidth."""

        self._attached: _Attached | None = None

        # Changed by the stitcher.
        self.stitches: tuple[LiveStitch, ...] = ()
        self.stitch: LiveStitch | None = None
        """The one that carries it across domains. Circuits go with it only during a change."""

        # Changed by lifecycle.
        self.circuits: tuple[LiveCircuit, ...] = ()
        """All that are not freed yet, oldest first."""
        self.active: LiveCircuit | None = None
        self.backup: LiveCircuit | None = None
        self.carrier: LiveCircuit | None = None
        """The circuit whose ingress rules were the last to be confirmed, so where frames go."""

        # Changed by leftovers.
        self.is_astray = False
        """Its frames are let in by rules that an earlier controller wrote and did not store."""

        # Changed by upkeep's attempts.
        self.holds_riders_back = False
        """Of a transport that cannot leave a bad path: its riders might do better without it."""

        # Changed by bridges.
        self.looping: tuple[str, ...] = ()
        """The ends of a LAN to which addresses keep moving."""
        self.full_at: tuple[str, ...] = ()
        """The switches on which it has all the addresses that it may."""

        # Changed by the builder.
        self.switchings = 0
        """How many operations are moving its frames to other circuits, and may yet undo that."""

    def raise_version(self) -> None:
        self.version += 1

    def attach(self, network: Network, spec: ServiceSpec) -> Attachments:
        """Its ends under these settings. Raises Invalid."""
        return self._under(network, spec).ends

    def basis(self, network: Network, spec: ServiceSpec, route: Route) -> str:
        """That of a circuit which was built on this route now. Raises Invalid."""
        return bases_of(network).of(self._under(network, spec).request, route)

    def _under(self, network: Network, spec: ServiceSpec) -> _Attached:
        """The last answer is kept, so that a repair need not work it out."""
        known = self._attached
        if known is None or known.network is not network or known.spec is not spec:
            ends = attach_or_refuse(network, spec)
            self._attached = known = _Attached(network, spec, ends, request_text(spec, ends))
        return known

    def runs_between(self, ends: Collection[Access]) -> bool:
        return self.active is not None and len(ends) == 2 and self.active.joins(ends)

    @property
    def in_use(self) -> list[LiveCircuit]:
        """The active circuit and then the backup, as far as it has them."""
        return [*filter(None, (self.active, self.backup))]

    @property
    def rides(self) -> int:
        """The number of the transport that carries its frames, or else 0."""
        return self.active.rides if self.active else 0

    @property
    def is_part(self) -> bool:
        return self.name.startswith(PART_PREFIX)

    @property
    def is_lan(self) -> bool:
        return self.spec is not None and self.spec.is_lan

    @property
    def peer(self) -> str | None:
        """The requester, if this is a peer's segment."""
        return self.spec.requester if isinstance(self.spec, SegmentSpec) else None

    @property
    def own_path(self) -> LiveCircuit | None:
        """The active circuit, unless that leaves the path to a transport."""
        return None if self.rides else self.active

    @property
    def coming(self) -> list[LiveCircuit]:
        return [each for each in self.circuits if each.stage in _COMING]

    @property
    def retiring(self) -> list[LiveCircuit]:
        return [each for each in self.circuits if each.stage is Stage.RETIRING]

    @property
    def clearing(self) -> list[LiveCircuit]:
        return [each for each in self.circuits if each.stage is Stage.CLEARING]

    def record(self) -> Record | None:
        return self.record_with(self.spec, self.in_use)

    def record_with(
        self, spec: ServiceSpec | None, in_use: list[LiveCircuit], stitch: Stitch | None = None
    ) -> Record | None:
        """What the store must hold for the service to have that spec and use those circuits."""
        if spec is None:
            return None
        kept = [None if each.is_dropped else each.circuit for each in in_use]
        active, backup, *_ = *kept, None, None
        leaving = [each for each in (*self.retiring, *self.in_use) if each not in in_use]
        passed = all(x.verdicts and all(y.has_passed for y in x.verdicts[:2]) for x in in_use)
        detours_passed = all(y.has_passed for x in in_use for y in x.verdicts[2:])
        retiring = tuple(each.circuit for each in leaving)
        stitches = (*(each.stitch for each in self.stitches), *filter(None, [stitch]))
        return Record(spec, active, backup, retiring, passed, detours_passed, stitches)
