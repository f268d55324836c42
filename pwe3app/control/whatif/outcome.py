"""What one failure comes to, once the controller has done all that it can."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pwe3app.control.whatif.failures import Failure
from pwe3app.paths.causes.additions import Addition

Cause = Literal[
    "end", "disconnected", "pinned", "capacity", "delay", "function", "constraint", "other"
]


class Why(NamedTuple):
    cause: Cause
    reason: str
    full_links: tuple[str, ...] = ()
    """Those without room for it, on the way that it would otherwise take."""
    fastest_ms: float | None = None
    """Of the paths that are left, where that is too slow."""


class Casualty(NamedTuple):
    service: str
    is_protected: bool
    why: Why


class Remedy(NamedTuple):
    additions: tuple[Addition, ...]
    saves: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        add = [{"switch": switch, "function": str(each)} for switch, each in self.additions]
        return {"add": add, "saves": list(self.saves)}


@dataclass
class Outcome:
    failure: Failure
    lost: list[Casualty] = field(default_factory=list)
    unprotected: dict[str, str] = field(default_factory=dict)
    """The services that still run but have lost a backup or detour for good, and why."""
    degraded: dict[str, str] = field(default_factory=dict)
    """Those that are worse off in some other way, such as sharing a link with a partner."""
    moved: dict[str, list[str]] = field(default_factory=dict)
    """The links of each new working path, from end a."""
    full_links: list[str] = field(default_factory=list)
    remedy: Remedy | None = None

    def note_loss(self, service: str, is_protected: bool, why: Why) -> None:
        """Whatever else was noted of a LAN's other parts is beside the point."""
        self.lost.append(Casualty(service, is_protected, why))
        for lesser in self.unprotected, self.degraded, self.moved:
            lesser.pop(service, None)

    @property
    def avoidable(self) -> list[Casualty]:
        """All losses but those of a service's own end, which no path can make up for."""
        return [loss for loss in self.lost if loss.why.cause != "end"]

    @property
    def gravity(self) -> tuple[int, ...]:
        """By which failures are ranked."""
        protected = sum(loss.is_protected for loss in self.avoidable)
        return len(self.avoidable), protected, len(self.lost), len(self.unprotected)

    def to_dict(self) -> dict[str, Any]:
        return {
            "failed": [part._asdict() for part in self.failure.parts],
            "lost": [
                {"service": name, "protected": protected, "cause": why.cause, "reason": why.reason}
                for name, protected, why in self.lost
            ],
            "lose_protection": _listed(self.unprotected, "reason"),
            "degraded": _listed(self.degraded, "reason"),
            "over_delay_limit": [
                {"service": name, "delay_ms": why.fastest_ms}
                for name, _, why in self.lost
                if why.cause == "delay"
            ],
            "out_of_capacity": self.full_links,
            "moved": _listed(self.moved, "links"),
            "remedy": self.remedy and self.remedy.to_dict(),
        }


def single_points_of_failure(outcomes: list[Outcome]) -> list[Outcome]:
    """Those that lose a service, the gravest first."""
    losing = (outcome for outcome in outcomes if outcome.lost)
    return sorted(losing, key=lambda outcome: outcome.gravity, reverse=True)


def _listed(by_service: dict[str, Any], key: str) -> list[dict[str, Any]]:
    return [{"service": name, key: value} for name, value in by_service.items()]
