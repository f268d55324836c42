"""Which parts a LAN should have, and what their states come to."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from itertools import count

from pwe3app.control.errors import Invalid, Refused
from pwe3app.control.services.reasons import Cause
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.services.status import BEING_CHECKED, State, Status
from pwe3app.model.attachment import InvalidService
from pwe3app.model.lan import PartSpec, number_for, part_name, parts_of
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec

_RUNNING = (State.UP, State.DEGRADED)
_MOST_NAMED = 3


def wanted_parts(
    registry: Registry,
    network: Network,
    name: str,
    spec: ServiceSpec | None,
    besides: Container[str] = (),
) -> dict[str, PartSpec | None]:
    """By name, with None for those that are to go. Raises Invalid.

    ``besides`` has the names of the parts that other LANs are about to get.
    """
    present = {part.name: own for part, own in registry.parts_of(name)}
    wanted: dict[str, PartSpec | None] = dict.fromkeys(present)
    if spec is None or not spec.is_lan:
        return wanted

    def is_free(number: int) -> bool:
        first = part_name(number, 0)
        return not (number in registry.lans or first in besides or registry.find(first))

    own = (part.z.bridge.lan for part in present.values())
    unused = filter(is_free, (each % 2**31 for each in count(number_for(name))))
    number = next(own if present else unused)
    try:
        return wanted | parts_of(network, name, spec, number, present.values())
    except InvalidService as error:
        raise Invalid(f"{error.field}: {error}") from None


def as_the_lans(refusal: Refused, part: PartSpec) -> Refused:
    return type(refusal)(f"{part}: {refusal}")


def status_of_lan(lan: Service, parts: Mapping[PartSpec, Status]) -> Status:
    """It is degraded as long as any two of its ends reach each other."""
    ailing = {part: status for part, status in parts.items() if status.state is not State.UP}
    if lan.spec and not lan.spec.enabled:
        is_off = all(status.state is State.DISABLED for status in parts.values())
        return Status(State.DISABLED if is_off else State.DEGRADED, Cause.SWITCHED_OFF.value)
    if not parts:
        return Status(State.PENDING, "waiting for its ends")
    troubles = {part: status for part, status in ailing.items() if status is not BEING_CHECKED}
    clauses = _clauses(parts, troubles) if troubles else []
    if lan.looping:
        where = _listed(lan.looping)
        clauses.append(f"the customer's network has a loop: addresses keep moving to {where}")
    if not clauses:
        return BEING_CHECKED if ailing else Status(State.UP)
    broken = {part for part, status in troubles.items() if status.state not in _RUNNING}
    is_down = any(troubles[part].state is State.DOWN for part in broken)
    otherwise = State.DOWN if is_down else State.PENDING
    return Status(State.DEGRADED if _carries(parts, broken) else otherwise, "; ".join(clauses))


def _carries(parts: Mapping[PartSpec, Status], broken: Container[PartSpec]) -> bool:
    running = [part for part in parts if part not in broken]
    ends_at = Counter(part.z.at for part in running if not part.is_pair)
    pairs = (part.ends for part in running if part.is_pair)
    return max(ends_at.values(), default=0) > 1 or any(
        ends_at[a.at] and ends_at[z.at] for a, z in pairs
    )


def _clauses(parts: Mapping[PartSpec, Status], troubles: Mapping[PartSpec, Status]) -> list[str]:
    """First the sites that reach no other. What is wrong there goes without saying."""
    broken = [part for part, status in troubles.items() if status.state not in _RUNNING]
    lost = Counter(end.at for part in broken if part.is_pair for end in part.ends)
    sites: dict[str, list[str]] = {}
    for part in parts:
        if not part.is_pair:
            sites.setdefault(part.z.at, []).append(part.ends[0].at)
    cut_off = [site for site in sites if 0 < lost[site] == len(sites) - 1 and len(sites) > 2]
    clauses = []
    for site in cut_off[:_MOST_NAMED]:
        cause = next(troubles[x].reason for x in broken if x.is_pair and _is_at(x, [site]))
        clauses.append(f"site {site} ({_listed(sites[site])}) is cut off: {cause}")
    others = [part for part in troubles if not _is_at(part, cut_off)]
    others.sort(key=lambda part: (troubles[part].state in _RUNNING, part.is_pair))
    shown = others[: _MOST_NAMED - len(clauses)]
    clauses += [f"{part}: {troubles[part].reason}" for part in shown]
    more = len(others) + len(cut_off) - len(clauses)
    return clauses + [f"and {more:,} more"] * bool(more)


def _is_at(part: PartSpec, sites: Container[str]) -> bool:
    return part.z.at in sites or (part.is_pair and part.ends[0].at in sites)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * bool(names[_MOST_NAMED:])
