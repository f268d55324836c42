"""One way to carry a service across domains: a segment in each, joined at their borders."""

from pwe3app.model.peering.messages import Figures, Terms
from pwe3app.model.segment import Lease
from pwe3app.model.service import Frozen, ServiceSpec


class Seam(Frozen):
    """A link between two domains."""

    name: str
    cost: float
    delay_ms: float
    mtu: int | None = None
    protocols: tuple[str, ...] | None = None
    leases: tuple[Lease, Lease] = (Lease(), Lease())
    """That of the domain before it, and of the one after."""


class Visit(Frozen):
    domain: str
    id: str
    terms: Terms
    figures: tuple[Figures, Figures]
    """There and back: as offered, and then as last reported."""
    seam: Seam | None = None
    """To the next."""


class SeamLoss(Frozen):
    seam: str
    reason: str
    way: int
    kinds: tuple[str, ...]
    is_total: bool


class Stitch(Frozen):
    spec: ServiceSpec
    """What it was made for."""
    visits: tuple[Visit, ...]
    is_open: bool = False
    is_replaced: bool = False
    losses: tuple[SeamLoss, ...] = ()
    removed_by: tuple[str, ...] = ()
    """The domains whose operators have removed a segment of the service, unasked."""

    @property
    def weight(self) -> float:
        """What its objective counts, both ways together."""
        seams = (x.seam for x in self.visits if x.seam)
        between = [Figures(hops=1, cost=x.cost, delay_ms=x.delay_ms) for x in seams] * 2
        inside = (each for visit in self.visits for each in visit.figures)
        return round(sum(each.weight(self.spec.objective) for each in (*between, *inside)), 9)
