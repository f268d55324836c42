"""Numbers for circuits that no switch will ever see."""

from collections.abc import Sequence

from pwe3app.control.planning.crossings import Crossing
from pwe3app.control.planning.ledger import Numbers
from pwe3app.forwarding.marks import LABEL_MARKS
from pwe3app.model.network import Network
from pwe3app.model.typed.number_set import NumberSet


class PlentifulLabels(Numbers):
    """Counts all but labels, which cannot run out where no link restricts them.

    Keeping them unique would take a fifth of the time, and could change no outcome.
    """

    def take_mark(
        self, network: Network, places: Sequence[Crossing], within: NumberSet | None = None
    ) -> int:
        return super().take_mark(network, places) if places[0].is_tag else LABEL_MARKS.start

    def count_mark(self, crossing: Crossing, mark: int, change: int) -> None:
        if crossing.is_tag:
            super().count_mark(crossing, mark, change)
