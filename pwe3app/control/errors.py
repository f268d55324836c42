"""Why a request was refused. In every case it has left everything as it was."""


class Refused(Exception):
    """The message names the cause."""

    def about(self, service: str) -> "Refused":
        """The same refusal, for a request that concerns several services."""
        return type(self)(f"service '{service}': {self}")


class Invalid(Refused):
    """The request names something that the network does not have."""


class NotFound(Refused):
    """There is no such service, switch or link."""


class Conflict(Refused):
    """A name, port or VLAN belongs to another service."""


class Infeasible(Refused):
    """There is no path, or no capacity, tag or meter for one, even with everything up."""


class GaveUp(Infeasible):
    """A search reached its limit of work or time, so a path may exist."""


class RulesRefused(Refused):
    """A switch rejected a rule, and no path goes around it."""


class StoreError(Refused):
    """The store cannot be opened or written."""
