"""Has the planner's searches run outside the core, and remembers their answers."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar, cast

from pwe3app.control.circuit import NO_DETOURS, Route
from pwe3app.control.errors import GaveUp, Infeasible
from pwe3app.control.planning.detours import Planned
from pwe3app.control.planning.narrowing import AS_FILED, Narrowing, on_filed_links
from pwe3app.control.planning.obstacles import search_round_obstacles
from pwe3app.control.planning.planner import Conditions, Planner
from pwe3app.control.stepping.commands import Compute, Send
from pwe3app.model.attachment import Attachments
from pwe3app.model.lan import is_at_a_bridge, way_to_the_bridge
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.errors import PathError, SearchGaveUp
from pwe3app.paths.query import Barred, Pause

T = TypeVar("T")

_MOST_ANSWERS_KEPT = 5000
_NOT_ASKED = ("a", "z", "lan")


class Question(NamedTuple):
    network: Network
    spec: ServiceSpec
    ends: Attachments
    conditions: Conditions

    def under(self, **changes: Any) -> "Question":
        """The same question, under conditions that differ in these fields."""
        return self._replace(conditions=replace(self.conditions, **changes))


class Searches:
    """Every method may raise Infeasible. Answers are kept until another network is asked about."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._planner: Planner | None = None
        self._answers: dict[Hashable, Any] = {}

    async def plan(self, question: Question) -> tuple[Route, ...]:
        return await self._ask(Planner.plan, question)

    async def backup_for(self, working: Route, question: Question) -> Route | None:
        return await self._ask(Planner.backup_for, question, working)

    async def why_no_pair(self, question: Question) -> str:
        return await self._ask(Planner.why_no_pair, question)

    async def ideal(self, question: Question) -> Route:
        return await self._ask(Planner.ideal, question)

    async def nearest_backup(self, working: Route, question: Question) -> Route | None:
        return await self._ask(Planner.nearest_backup, question, working)

    async def nearest_pair(
        self, routes: tuple[Route, ...], question: Question
    ) -> tuple[Route, ...]:
        return await self._ask(Planner.nearest_pair, question, *routes)

    async def detours(self, working: Route, question: Question) -> Planned:
        """A service is not held up for the want of them."""
        _, spec, _, conditions = question
        job = partial(self._planner_for(question).detours, working, spec, conditions)
        try:
            return await self._remembered(job, question, Planner.detours, working)
        except GaveUp as error:
            return Planned(NO_DETOURS, str(error))

    async def _ask(self, search: Callable[..., T], question: Question, *first: Route) -> T:
        network, spec, ends, conditions = question
        is_narrowed = conditions.narrowing != AS_FILED
        planner = self._planner_for(question)
        if is_at_a_bridge(ends):
            planner = Planner(way_to_the_bridge(planner.network, ends))
            conditions = replace(
                conditions, unusable=conditions.unusable & planner.network.links.keys()
            )
        plain = partial(search, planner, *first, spec)

        def job(pause: Pause) -> T:
            def without(barred: Barred) -> T:
                answer = plain(replace(conditions, barred=barred), pause)
                return cast(T, _refiled(answer, network)) if is_narrowed else answer

            return search_round_obstacles(without, network, ends, dict(conditions.obstacles))

        return await self._remembered(job, question, search, *first)

    def _planner_for(self, question: Question) -> Planner:
        network, narrowing = question.network, question.conditions.narrowing
        if self._planner is None or self._planner.network is not network:
            self._planner, self._answers = Planner(network), {}
        return self._planner if narrowing == AS_FILED else _narrowed_planner(network, narrowing)

    async def _remembered(
        self, job: Callable[[Pause], T], question: Question, *what: Hashable
    ) -> T:
        """Services that differ only in their ports and VLANs share one search, and its paths."""
        _, spec, ends, conditions = question
        if spec.bandwidth_mbps is not None:
            return await compute(self._send, job)
        where = [(end.node, end.selection.kind) for end in (ends.a, ends.z)]
        how = [value for name, value in spec.circuit_fields().items() if name not in _NOT_ASKED]
        key = (*what, *where, *how, conditions)
        answers = self._answers  # The network may be another by the time that the search ends.
        if key in answers:
            return cast(T, answers[key])
        answer = await compute(self._send, job)
        if len(answers) >= _MOST_ANSWERS_KEPT:
            answers.clear()
        if not (isinstance(answer, Planned) and answer.gave_up):
            answers[key] = answer
        return answer


async def compute(send: Send, job: Callable[[Pause], T]) -> T:
    """Raises Infeasible."""
    send(command := Compute(job))
    try:
        return cast(T, await command.reply)
    except SearchGaveUp as error:
        raise GaveUp(error.reason) from None
    except PathError as error:
        raise Infeasible(error.reason) from None


@lru_cache(maxsize=8)
def _narrowed_planner(network: Network, narrowing: Narrowing) -> Planner:
    return Planner(narrowing.of(network))


def _refiled(answer: Any, network: Network) -> Any:
    """A search's route or routes, over the links as the file has them."""
    if isinstance(answer, Route):
        return on_filed_links(answer, network)
    return answer and tuple(on_filed_links(route, network) for route in answer)
