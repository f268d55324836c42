"""What a traffic check found, as values."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pwe3app.lab.frames import Captured
from pwe3app.model.functions import Stack


class Outcome(NamedTuple):
    test: str
    result: Literal["passed", "failed", "skipped"]
    detail: str


def judged(test: str, fault: str | None, success: str) -> Outcome:
    return Outcome(test, "failed", fault) if fault else Outcome(test, "passed", success)


class Crossing(NamedTuple):
    """One link of a path, with what should be on it and what was."""

    link: str
    sender: str
    receiver: str
    function: str | None
    stack: Stack
    captured: list[Captured] | None
    """Innermost first. None if the probe was not seen there, or did not look as predicted."""
    fault: str | None
    clears_tags: bool
    """Whether the sender takes tags off to get at a label."""
    tunnel: str | None = None
    """On an underlay, what was seen round those headers: ``vxlan 7``."""

    def to_dict(self) -> dict[str, Any]:
        headers = None if self.captured is None else [each._asdict() for each in self.captured]
        return self._asdict() | {"captured": headers}


@dataclass
class Findings:
    """For one service."""

    name: str
    state: str
    reason: str | None
    warnings: list[str] = field(default_factory=list)
    forward: list[Crossing] = field(default_factory=list)
    reverse: list[Crossing] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)

    @property
    def carries_traffic(self) -> bool:
        return self.state in ("up", "degraded")

    @property
    def passed(self) -> bool:
        return self.carries_traffic and all(each.result != "failed" for each in self.outcomes)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "passed": self.passed,
            "state": self.state,
            "reason": self.reason,
            "warnings": self.warnings,
            "tests": [each._asdict() for each in self.outcomes],
            "forward": [each.to_dict() for each in self.forward],
            "reverse": [each.to_dict() for each in self.reverse],
        }
