"""Whether a circuit's rules suit what its switches were last found to do."""

from typing import NamedTuple

from pwe3app.control.circuit import Circuit
from pwe3app.forwarding.abilities.ability import Found
from pwe3app.forwarding.abilities.fitting import Loss, fitted, shortfalls


class Misfit(NamedTuple):
    reason: str
    is_total: bool = False
    """True if no frame gets through."""


def misfit_of(circuit: Circuit, found: Found) -> Misfit | None:
    missed = [(each, lane) for lane in circuit.lanes for each in shortfalls(lane, found)[:1]]
    if missed:
        worst, lane = max(missed, key=lambda pair: pair[0].loss)
        if worst.loss is Loss.ALL:
            return Misfit(worst.describe(lane), is_total=True)
        if worst.loss is Loss.TAGGED:
            return Misfit(f"{worst.describe(lane)}, so the customer's 802.1Q frames are lost")
    for lane in circuit.lanes:
        best = fitted(lane, found)
        for hop, better in zip(lane.hops, best.hops, strict=True) if best is not lane else ():
            if hop != better:
                return Misfit(f"switch {hop.switch} no longer needs to take tags off")
    return None
