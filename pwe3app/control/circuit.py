"""One complete way to carry a service: a path and a lane in each direction."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from hashlib import blake2b
from itertools import pairwise
from typing import NamedTuple

from pwe3app.control.errors import Invalid
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Port, shared_port
from pwe3app.model.attachment import (
    BRIDGE_PORTS,
    INNER_PORTS,
    Attachment,
    Attachments,
    InvalidService,
    attach,
)
from pwe3app.model.network import Link, Network, Switch
from pwe3app.model.selection import BorderMark, HandOff, Selection
from pwe3app.model.service import ServiceSpec
from pwe3app.model.underlay import real_port
from pwe3app.paths.path import Path, Step
from pwe3app.paths.sharing import describe, shareable


class Route(NamedTuple):
    forward: Path
    reverse: Path

    @property
    def link_names(self) -> frozenset[str]:
        """With the spokes of any pair links."""
        return frozenset(name for path in self for link in path.links for name in link.names[:3])

    @property
    def weight(self) -> float:
        """What its objective counts, both ways together."""
        objective = self.forward.objective
        total = "delay_ms" if objective == "delay" else objective
        return float(sum(getattr(path, total) for path in self))


Detours = tuple[tuple[Detour, ...], tuple[Detour, ...]]
"""Those of the way there and those of the way back, each in the order of their forks."""
NO_DETOURS: Detours = ((), ())


def uncovered(route: Route, detours: Detours, *, switches: bool) -> list[str]:
    """The links, and perhaps the transit switches, that have no detour, once for each direction.

    What counts is the first time that a path comes to each, since frames get no further.
    """
    names = []
    for path, way in zip(route, detours, strict=True):
        steps = [step for step in path.steps if step.function is not None]
        protected = {each.forks: each.protects for each in way}
        met = {steps[0].node, steps[-1].node}
        for hop, (step, after) in enumerate(pairwise(steps)):
            assert step.link is not None
            for name in (step.link.name, after.node)[: 1 + switches]:
                if name not in met and name not in protected.get(hop, ()):
                    names.append(name)
                met.add(name)
    return names


def shared_risks(network: Network, detours: Detours, via: Sequence[str]) -> list[str]:
    """A clause for each detour that one risk would break along with what it protects."""
    clauses = []
    for each in (each for way in detours for each in way if network.at_risk):
        onward = each.path.steps[each.step_of(each.forks) :]
        used = {x.node for x in onward[1:]} | {x.link.name for x in onward if x.link}
        used -= shareable(network, *each.path.ends, via) | {onward[0].node}
        clauses += [
            f"detour round {describe(network, name)} shares its risk '{risk}'"
            for name in each.protects
            for risk in sorted(network.risks_of(name))
            if not used.isdisjoint(network.at_risk[risk])
        ]
    return clauses


class Access(NamedTuple):
    """A customer's port, and which of its frames belong to the service."""

    port: Port
    selection: Selection


@dataclass(frozen=True, slots=True)
class Circuit:
    route: Route
    lanes: tuple[Lane, Lane]
    bandwidth_mbps: float | None
    basis: str
    """A digest of the request and of the parts of the network that the circuit was built on."""
    detours: Detours = NO_DETOURS
    detour_basis: str = ""
    """Likewise of the parts that its detours cross."""

    @property
    def ways(self) -> list[tuple[Lane, tuple[Detour, ...]]]:
        """Each direction's lane, with its detours."""
        return [(self.lanes[0], self.detours[0]), (self.lanes[1], self.detours[1])]

    @property
    def rides(self) -> int:
        """The number of the transport that is its only link, or else 0."""
        port = self.lanes[0].hops[0].out_port
        return port - INNER_PORTS if INNER_PORTS <= port < BRIDGE_PORTS else 0

    @property
    def all_lanes(self) -> list[Lane]:
        """There and back, and then those of the detours."""
        return [*self.lanes, *(each.lane for way in self.detours for each in way)]

    def steered_hops(self, lane: Lane) -> list[int]:
        """Where a probe must be told its way: at forks, and on a detour off its own hops."""
        for working, detours in self.ways:
            if lane.hops == working.hops:
                return [each.forks for each in detours]
        (own,) = {x.own[1:] for way in self.detours for x in way if x.lane.hops == lane.hops}
        return [hop for hop in range(len(lane.hops)) if hop not in own]

    def detours_of(self, lane: Lane) -> tuple[Detour, ...]:
        return self.detours[self.lanes.index(lane)]

    @property
    def accesses(self) -> tuple[Access, ...]:
        found: list[tuple[int, int, Selection]] = []
        for lane, detours in self.ways:
            first = lane.hops[0]
            found.append((first.dpid, first.in_port, lane.entry))
            # A detour may reach a host by another of its links.
            for way in lane, *[x.lane for x in detours if x.own.stop == len(x.lane.hops)]:
                found.append((way.hops[-1].dpid, way.hops[-1].out_port, way.exit))
        ends = (
            (shared_port(at, real_port(port)), end.claims) for at, port, end in dict.fromkeys(found)
        )
        return tuple([Access(port, each) for port, claims in ends for each in claims])


def attach_or_refuse(network: Network, spec: ServiceSpec) -> Attachments:
    try:
        return attach(network, spec)
    except InvalidService as error:
        raise Invalid(f"{error.field}: {error}") from None


def accesses_of(network: Network, *ends: Attachment) -> list[Access]:
    """The ports of those ends that the controller can address."""
    return [
        Access(Port(dpid, port.port), each)
        for end in ends
        for port in end.ports
        if port.port is not None and (dpid := network.switches[port.node].dpid) is not None
        for each in _claims_at(end.selection, is_border=port in network.border_links)
    ]


def _claims_at(end: Selection, *, is_border: bool) -> tuple[Selection, ...]:
    """No peer may have us send the label that a hand-off on the same link sends."""
    if is_border and isinstance(end, HandOff):
        return end, BorderMark(end.label_out, is_tag=False, is_sent=True)
    return end.claims


def request_text(spec: ServiceSpec, ends: Attachments) -> str:
    """The service's own part of a basis."""
    text = spec.model_dump_json(exclude_defaults=True, exclude=set(spec.other_fields))
    return f"{text}\n{ends.client}"


class Bases:
    """Tells whether anything that a circuit rests on has changed, in one version of the network.

    The digests are stored. Changing what goes into them makes every stored service plan again.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._facts_of = cache(self._facts)

    def of(self, request: str, route: Route) -> str:
        return self._digest([request], route.forward.steps + route.reverse.steps)

    def of_detours(self, detours: Detours) -> str:
        steps = [step for way in detours for each in way for step in each.steps]
        return self._digest([], steps) if steps else ""

    def _digest(self, parts: list[str], steps: Iterable[Step]) -> str:
        for step in steps:
            parts.append(self._facts_of(step.node))
            if step.link is not None:
                parts.append(self._facts_of(step.link.name))
        return blake2b("\n".join(parts).encode(), digest_size=8).hexdigest()

    def _facts(self, name: str) -> str:
        network = self._network
        facts: list[object] = [name]
        if name in network.switches:
            facts += self._switch_facts(network.switches[name])
        elif link := network.link_named(name):
            facts += _link_facts(link)
        elif name in network.hosts:
            facts += network.hosts[name].protocols
        return json.dumps([*facts, *sorted(network.risks_of(name))])

    def _switch_facts(self, switch: Switch) -> list[object]:
        wires = self._network.protocols
        functions = sorted((str(each), wires[each.gives]) for each in switch.functions)
        return [switch.dpid, switch.domain, switch.profile, switch.max_labels, functions]


bases_of = lru_cache(maxsize=2)(Bases)
"""For the network in use, and for the one that a reload is checking."""


def _link_facts(link: Link) -> list[object]:
    protocols = None if link.protocols is None else sorted(link.protocols)
    return [link.ends, link.oneway, link.delay_ms, link.capacity_mbps, link.mtu, protocols]
