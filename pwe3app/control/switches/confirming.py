"""What takes the reconciler's place in a dry run."""

from dataclasses import dataclass
from functools import partial

from pwe3app.control.stepping.scheduler import Priority
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet


@dataclass(eq=False)
class Confirming(Reconciler):
    """Every rule is confirmed as soon as it is wanted, and none is kept or sent."""

    _connected: set[int]

    def want(self, rules: RuleSet, priority: Priority | None = None) -> None:
        rules.wanted = True

    def withdraw(self, rules: RuleSet, priority: Priority | None = None) -> None:
        rules.wanted = False

    def is_connected(self, dpid: int) -> bool:
        return dpid in self._connected

    def connect(self, dpid: int, name: str) -> None:
        self._connected.add(dpid)
        self._scheduler.later(0, partial(self._on_ready, dpid))
