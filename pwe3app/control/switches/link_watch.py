"""Whether a link between two switches works, going by its ports, its probes and its past."""

from pwe3app.control.stepping import times
from pwe3app.forwarding.probing.links import Cover
from pwe3app.forwarding.rules import Port
from pwe3app.model.network import Link

MISSED_ROUNDS = 3
_ROUNDS_TO_CLOSE = MISSED_ROUNDS + 2
"""By then the services that can leave a silent link have left it."""
FLAPS_ALLOWED = 3


class LinkWatch:
    def __init__(self, link: Link, ports: tuple[Port, Port], *, is_border: bool = False) -> None:
        self.link = link
        self.ports = ports
        self.is_border = is_border
        """Its second port is another domain's, whose rules echo our probes."""
        self.fault: str | None = None
        """Why frames do not cross it."""
        self.is_held = False
        """It works, but has failed so often that no new path is to use it yet."""
        self.miscabled: str | None = None
        self.ever_heard = False
        self.mtu: int | None = None
        """As measured. None until then, and for a link that takes all that can be sent."""
        self.is_measured = False
        self.lost_covers: list[Cover] = []
        """The headers under which probes were lost while bare ones crossed."""
        self.held_until, self.hold_timer = 0.0, -1
        self._miscabled_at = 0.0
        self._unanswered = dict.fromkeys(self.senders, 0)
        self._failures: list[float] = []

    @property
    def senders(self) -> tuple[Port, ...]:
        if not self.link.probe:
            return ()
        return self.ports[:1] if self.link.oneway or self.is_border else self.ports

    @property
    def trouble(self) -> str | None:
        held = f"link {self.link.name} is down: it is held down, because it flaps"
        return held if self.is_held else self.fault

    @property
    def is_doubtful(self) -> bool:
        return self._missed > 1

    @property
    def must_be_closed(self) -> bool:
        """A link that has fallen silent may have been plugged into a customer's port."""
        if self.link.legs:  # A tunnel leads to its address, or nowhere.
            return False
        return self.miscabled is not None or (self.ever_heard and self._missed > _ROUNDS_TO_CLOSE)

    @property
    def _missed(self) -> int:
        return max(self._unanswered.values()) if self._unanswered else 0

    def opposite(self, port: Port) -> Port:
        return self.ports[port == self.ports[0]]

    def sent(self, sender: Port) -> None:
        self._unanswered[sender] += 1

    def heard(self, *senders: Port) -> None:
        self.ever_heard = True
        self._unanswered.update((each, 0) for each in senders if each in self._unanswered)

    def cabled(self, wrongly: str | None, now: float) -> None:
        """``wrongly`` says what is cabled to what, and is None if that is as in the file."""
        if wrongly is not None:
            self.miscabled, self._miscabled_at = wrongly, now
        elif now > self._miscabled_at + times.DOUBT:
            self.miscabled = None

    def presume(self, *, silent: bool) -> None:
        self._unanswered = dict.fromkeys(self.senders, (MISSED_ROUNDS + 1) * silent)

    def presume_closed(self) -> None:
        """An earlier controller closed it, and so it stays until a probe finds it right."""
        self.ever_heard = True
        self._unanswered = dict.fromkeys(self.senders, _ROUNDS_TO_CLOSE + 1)

    def judge(self, port_fault: str | None, now: float) -> bool:
        """Bring ``fault`` and ``is_held`` up to date, and say whether they changed."""
        silent = self._missed > MISSED_ROUNDS
        cause = port_fault or self.miscabled or ("it carries no probes" if silent else None)
        if cause and not self.fault:
            self._failures = [at for at in self._failures if at > now - times.FLAP_WINDOW]
            self._failures.append(now)
        elif self.fault and not cause and len(self._failures) >= FLAPS_ALLOWED:
            doublings = min(len(self._failures) - FLAPS_ALLOWED, 8)
            self.held_until = now + min(times.FIRST_HOLD * 2**doublings, times.LONGEST_HOLD)
        before = self.fault, self.is_held
        self.fault = cause and f"link {self.link.name} is down: {cause}"
        self.is_held = cause is None and now < self.held_until
        return (self.fault, self.is_held) != before
