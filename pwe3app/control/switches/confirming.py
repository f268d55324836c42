"""What takes the reconciler's place in a dry run."""

from collections.abc import Callable, Iterable
from functools import partial

from pwe3app.control.stepping.commands import Send
from pwe3app.control.stepping.tasks import Scheduler
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet


class Confirming(Reconciler):
    """Every rule is confirmed as soon as it is wanted, and none is kept or sent."""

    def __init__(
        self,
        scheduler: Scheduler,
        send: Send,
        on_ready: Callable[[int], None],
        ready: Iterable[int],
    ) -> None:
        super().__init__(scheduler, send, on_ready)
        self._connected = set(ready)

    def want(self, rules: RuleSet, *, urgent: bool = False) -> None:
        rules.wanted = True

    def withdraw(self, rules: RuleSet) -> None:
        rules.wanted = False

    def is_connected(self, dpid: int) -> bool:
        return dpid in self._connected

    def connect(self, dpid: int, name: str) -> None:
        self._connected.add(dpid)
        self._scheduler.later(0, partial(self._on_ready, dpid))
