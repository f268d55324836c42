"""Why a request was refused. In every case it has left everything as it was."""

from collections.abc import Sequence


class Refused(Exception):
    """The message names the cause."""

    causes: Sequence[tuple[str, str]] = ()
    """Each service that is to blame and why, in a request that concerns several."""

    def about(self, service: str) -> "Refused":
        """The same refusal, for a request that concerns several services."""
        refusal = type(self)(f"service '{service}': {self}")
        refusal.causes = [(service, str(self))]
        return refusal

    def along_with(self, others: Sequence["Refused"]) -> "Refused":
        refusal = type(self)(f"{self}; and {len(others):,} more were refused" if others else self)
        refusal.causes = [cause for each in (self, *others) for cause in each.causes]
        return refusal


class Invalid(Refused):
    """The request names something that the network does not have."""


class NotFound(Refused):
    """There is no such service, switch or link."""


class Conflict(Refused):
    """A name, port or VLAN belongs to another service."""

    holder: str | None = None
    port: tuple[int, int] | None = None


class Stale(Refused):
    """The service is no longer as the request expected it."""


class Infeasible(Refused):
    """There is no path, or no capacity, tag or meter for one, even with everything up."""


class Scarce(Infeasible):
    """Others hold the bandwidth, tags, labels, meters or groups that it needs."""


class GaveUp(Infeasible):
    """A search reached its limit of work or time, so a path may exist."""


class RulesRefused(Refused):
    """A switch rejected a rule, and no path goes around it."""


class StoreError(Refused):
    """The store cannot be opened or written."""


class Unavailable(StoreError):
    """The store cannot be reached, or this controller does not lead.

    Alone among refusals, it can leave the change made, and its message then says so.
    """
