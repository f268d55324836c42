"""From an order's terms to a segment's settings, within what the requester was granted."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal

from pwe3app.model.attachment import ports_at
from pwe3app.model.framing import carries_frames
from pwe3app.model.limits import LABELS
from pwe3app.model.network import Network
from pwe3app.model.peer import Peer
from pwe3app.model.peering.messages import Denial, Order
from pwe3app.model.segment import BorderEnd, BorderFlow, Phase, SegmentSpec, may_end_at
from pwe3app.model.selection import VLAN_IDS
from pwe3app.model.service import End
from pwe3app.model.wrapping import is_possible, width_of, wires_of

Side = Literal[0, 1]
SIDES: tuple[Side, Side] = (0, 1)

_MOST_VERSIONS = 3
"""Of one segment at a time. They share its bandwidth, since one is to replace the others."""


class Denied(Exception):
    """Its words name nothing inside the domain. Those of the ``detail`` may."""

    def __init__(
        self, denial: Denial, reason: str, blames: Side | None = None, detail: str | None = None
    ) -> None:
        super().__init__(reason)
        self.denial, self.blames, self.detail = denial, blames, detail or reason


def spec_for(network: Network, requester: str | None, origin: int, order: Order) -> SegmentSpec:
    """Raises Denied."""
    terms = order.terms
    if requester not in (None, *network.peers):
        raise Denied(Denial.FORBIDDEN, "it does not have us as a peer")
    for side, end in zip(SIDES, terms.ends, strict=True):
        if not may_end_at(network, requester, end):
            what = "border" if isinstance(end, BorderEnd) else "end"
            raise Denied(Denial.FORBIDDEN, f"it has not granted the {what} at {end.at}", side)
    fields: dict[str, Any] = dict(terms)
    fields |= {} if requester is None else {"avoid": (), "via": (), "priority": 0}
    return SegmentSpec(
        **fields | _in_our_words(network, terms.protocol, terms.ends),
        requester=requester,
        origin=origin,
        id=order.id,
        phase=order.phase,
    )


def check_marks(network: Network, spec: SegmentSpec) -> None:
    """Those that the neighbours have chosen."""
    for side, end in zip(SIDES, spec.ends, strict=True):
        if isinstance(end, BorderEnd):
            link = network.border_links[ports_at(network, "", end.at)[0]]
            headers, mark = end.leaving.headers, end.leaving.mark
            usual, lease = (VLAN_IDS, link.vlans) if headers[0].is_tag else (LABELS, link.labels)
            numbers = range(mark, mark + width_of(headers, frames=carries_frames(spec.protocol)))
            if not all(each in usual and (lease is None or each in lease) for each in numbers):
                reason = f"its link at {end.at} does not allow the number {mark}"
                raise Denied(Denial.INFEASIBLE, reason, side)


class Allowance:
    """What one requester holds, against what it may."""

    def __init__(self, peer: Peer | None, held: Iterable[SegmentSpec]) -> None:
        self._peer = peer
        self._services: set[str] = set()
        self._versions: Counter[str] = Counter()
        self._mbps: dict[str, float] = {}
        self._total_mbps = 0.0
        for spec in held if peer else ():
            self.count(spec)

    def check(self, spec: SegmentSpec) -> None:
        if (peer := self._peer) is None:
            return
        if len(self._services) + (spec.service not in self._services) > peer.max_services:
            raise Denied(Denial.FORBIDDEN, f"it allows us only {peer.max_services:,} services")
        if self._versions[spec.account] >= _MOST_VERSIONS:
            raise Denied(Denial.UNAVAILABLE, "it still holds earlier versions of the segment")
        more, most = self._more_for(spec), peer.max_bandwidth_mbps
        if most is not None and more > 0 and self._total_mbps + more > most + 1e-6:
            left = max(most - self._total_mbps, 0)
            reason = f"it allows us {most:g} Mbit/s in all, of which {left:g} are left"
            raise Denied(Denial.FORBIDDEN, reason)

    def count(self, spec: SegmentSpec) -> None:
        self._services.add(spec.service)
        self._versions[spec.account] += 1
        self._total_mbps += (more := self._more_for(spec))
        self._mbps[spec.account] = self._mbps.get(spec.account, 0) + more

    def _more_for(self, spec: SegmentSpec) -> float:
        return max((spec.bandwidth_mbps or 0) - self._mbps.get(spec.account, 0), 0)


def unsettled(spec: SegmentSpec) -> SegmentSpec:
    """Without all that the reservation and the neighbours decide."""

    def open_end(end: End) -> End:
        if not isinstance(end, BorderEnd):
            return end
        arriving = end.arriving.model_copy(update={"mark": 0})
        return end.model_copy(
            update={"arriving": arriving, "leaving": BorderFlow(stack=end.leaving.stack)}
        )

    ends = {"a": open_end(spec.a), "z": open_end(spec.z)}
    return spec.model_copy(update=ends | {"phase": Phase.RESERVED, "enabled": False})


def _in_our_words(network: Network, client: str, ends: tuple[End, End]) -> dict[str, Any]:
    """A protocol that our file does not know stays covered, under the name of its wire."""
    borders = {key: x for key, x in zip("az", ends, strict=True) if isinstance(x, BorderEnd)}
    names = {} if client in network.protocols else {client: "ethernet"}
    for key, end in borders.items():
        (first, *layers), headers = end.arriving.stack, end.arriving.headers
        wires = wires_of(headers)
        is_sound = first == end.leaving.stack[0] == client and len(wires) == len(layers)
        if not (is_sound and is_possible(headers, frames=carries_frames(client))):
            reason = f"no switch makes the headers that are to arrive at {end.at}"
            raise Denied(Denial.INFEASIBLE, reason, SIDES[key == "z"])
        names |= {
            x: wire
            for x, wire in zip(layers, wires, strict=True)
            if network.protocols.get(x) != wire
        }
    stacks = [flow.stack for end in borders.values() for flow in (end.arriving, end.leaving)]
    sealed = max((at + 1 for x in stacks for at, name in enumerate(x) if name in names), default=0)

    def renamed(flow: BorderFlow) -> BorderFlow:
        return flow.model_copy(update={"stack": tuple(names.get(x, x) for x in flow.stack)})

    return {"protocol": names.get(client, client)} | {
        key: end.model_copy(
            update={"arriving": renamed(end.arriving), "leaving": renamed(end.leaving)}
            | {"sealed_layers": sealed}
        )
        for key, end in borders.items()
    }
