"""Which services wait for which change, so that the others cost nothing when it comes."""

from collections.abc import Container, Iterable

from pwe3app.control.services.reasons import Change
from pwe3app.control.services.service import Service
from pwe3app.control.upkeep.chart import Chart

_BETTER = frozenset((Change.NETWORK, Change.BANDWIDTH, Change.PEERS))


class Listeners:
    def __init__(self) -> None:
        self._waiting: dict[Change, dict[Service, None]] = {x: {} for x in Change}

    def enrol(self, service: Service, chart: Chart, *, awaits_switches: bool) -> None:
        """For all that could bring its next step sooner."""
        awaited = [*(self._waiting if chart.attempt else chart.awaits if chart.tried else ())]
        awaited += _BETTER if chart.revert_after_s is not None else ()
        awaited += [Change.ONE_MORE_SWITCH] * chart.was_placed_early
        self._set(service, awaited + [Change.ALL_SWITCHES] * awaits_switches)

    def forget(self, service: Service) -> None:
        self._set(service, ())

    def take(self, change: Change) -> Iterable[Service]:
        """Each hears of it once, until it enrols again."""
        waiting, self._waiting[change] = self._waiting[change], {}
        return waiting

    def _set(self, service: Service, awaited: Container[Change]) -> None:
        for change, waiting in self._waiting.items():
            if change in awaited:
                waiting[service] = None
            elif waiting:
                waiting.pop(service, None)


def note_news(chart: Chart, change: Change, now: float) -> None:
    chart.news |= {change}
    if change is Change.ONE_MORE_SWITCH and chart.was_placed_early:
        chart.was_placed_early, chart.may_do_better = False, True
    if change in _BETTER and chart.revert_after_s is not None:
        chart.revert_at = min(chart.revert_at, max(now + chart.revert_after_s, chart.rests_until))
