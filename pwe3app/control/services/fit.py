"""Whether a circuit's rules suit what its switches were last found to do."""

from typing import NamedTuple

from pwe3app.control.circuit import Circuit
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.forwarding.abilities.fitting import Extent, fitted, shortfalls


class Misfit(NamedTuple):
    reason: str
    is_total: bool = False
    """True if no frame gets through."""
    is_inherent: bool = False
    """True if only some frames are lost, and a new circuit on its route would lose them too."""


def misfit_of(circuit: Circuit, found: Found) -> Misfit | None:
    refitted = [
        hop.switch
        for lane in circuit.lanes
        for hop, better in zip(lane.hops, fitted(lane, found).hops, strict=True)
        if hop != better
    ]
    missed = [(each, lane) for lane in circuit.lanes for each in shortfalls(lane, found)[:1]]
    if missed:
        worst, lane = max(missed, key=lambda pair: pair[0].extent)
        if worst.extent is Extent.ALL:
            return Misfit(worst.describe(lane), is_total=True)
        if worst.extent is Extent.TAGGED:
            reason = f"{worst.describe(lane)}, so the customer's 802.1Q frames are lost"
            return Misfit(reason, is_inherent=not refitted)
    return Misfit(f"switch {refitted[0]} no longer needs to take tags off") if refitted else None
