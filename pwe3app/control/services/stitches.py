"""A stitch as its requester holds it: what is wanted of each segment, and what was last heard.

``peers`` changes these objects. Anyone may read them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from pwe3app.control.services.reasons import Cause, Reason
from pwe3app.control.stepping.tasks import Lock, Signal
from pwe3app.control.stitch import Stitch, Visit
from pwe3app.model.peering.messages import Probing, Report
from pwe3app.model.segment import Phase
from pwe3app.model.service import ServiceSpec

NO_PEER = "it is no peer in the network file"


@dataclass(eq=False)
class Contact:
    """How things stand with one domain's controller."""

    domain: str
    is_own: bool = False
    silence: str | None = None
    """Why its news cannot be had."""
    failure: str | None = None
    """Why the last orders to it had no answer."""

    @property
    def trouble(self) -> str | None:
        cause = self.silence or self.failure
        return cause and f"domain {self.domain} does not answer: {cause}"


@dataclass(eq=False, slots=True)
class Part:
    id: str
    contact: Contact
    visit: Visit | None = None
    """None for a segment that is only known to be there."""
    phase: Phase | None = None
    """None once it is to be released."""
    probing: Probing | None = None
    report: Report | None = None
    said: int = 0
    answered: int = 0
    failed: int = 0
    """How often its order has changed, and which of those versions was last answered, or not."""
    is_under_way: bool = False
    heard: int = 0
    """The latest revision that the domain's news gave for it."""
    on_news: Callable[[], None] = lambda: None

    @property
    def is_answered(self) -> bool:
        return self.answered == self.said

    @property
    def is_awaited(self) -> bool:
        """Whether an answer may be about to come."""
        return self.said not in (self.answered, self.failed) and not self.contact.silence

    def has_reached(self, phase: Phase) -> bool:
        report = self.report
        return report is not None and not report.denial and report.phase.has_reached(phase)

    @property
    def is_down(self) -> bool:
        return self.report is not None and (self.report.state == "down" or bool(self.report.denial))

    @property
    def is_stuck(self) -> bool:
        return self.report is not None and (self.report.is_stuck or bool(self.report.denial))

    @property
    def complaint(self) -> str:
        if not self.is_answered and self.contact.trouble and not self.is_down:
            return self.contact.trouble
        reason = self.report and self.report.reason
        return f"domain {self.contact.domain}: {reason or 'it gives no reason'}"


@dataclass(eq=False)
class LiveStitch:
    stitch: Stitch
    parts: list[Part]
    news: Signal = field(default_factory=Signal)
    probing: Lock = field(default_factory=Lock)
    doubts: dict[str, int] = field(default_factory=dict)
    """As each segment last reported them."""
    is_stale: bool = False
    """Whether some domain's file now says otherwise of one of its borders."""

    @property
    def is_down(self) -> bool:
        return any(x.is_down for x in self.parts) or any(x.is_total for x in self.stitch.losses)

    def is_outdated(self, spec: ServiceSpec) -> bool:
        made_for = self.stitch.spec
        is_edited = made_for is not spec and made_for.circuit_fields() != spec.circuit_fields()
        return is_edited or self.is_stale

    def need(self, spec: ServiceSpec) -> Reason | None:
        """What no domain will put right by itself."""
        if not spec.enabled:
            return Reason(Cause.SWITCHED_OFF)
        if self.is_outdated(spec):
            return Reason(Cause.OUTDATED)
        if lost := next((x.contact for x in self.parts if x.contact.silence == NO_PEER), None):
            return Reason(Cause.FAULT, f"domain {lost.domain} is no peer any more")
        stuck = (x for x in self.parts if x.is_stuck and x.report)
        for part in sorted(stuck, key=lambda each: not each.is_down):
            if not spec.pinned or (part.report and part.report.denial):
                return Reason(Cause.FAULT, part.complaint)
        losses = () if spec.pinned else self.stitch.losses
        return Reason(Cause.LOSS, losses[0].reason) if losses else None
