"""Has the planner's searches run outside the core, and remembers their answers."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

from pwe3app.control.circuit import Route
from pwe3app.control.errors import GaveUp, Infeasible
from pwe3app.control.planning.planner import Conditions, Plan, Planner
from pwe3app.control.stepping.commands import Compute, Send
from pwe3app.model.attachment import Attachments
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.errors import PathError, SearchGaveUp
from pwe3app.paths.query import Pause

T = TypeVar("T")

_MOST_ANSWERS_KEPT = 5000


class Question(NamedTuple):
    spec: ServiceSpec
    ends: Attachments
    conditions: Conditions


class Searches:
    """For one version of the network. Every method may raise Infeasible."""

    def __init__(self, network: Network, send: Send) -> None:
        self._planner = Planner(network)
        self._send = send
        self._answers: dict[Hashable, Any] = {}

    async def plan(self, question: Question) -> Plan | None:
        return await self._ask(self._planner.plan, question)

    async def backup_for(self, working: Route, question: Question) -> Route | None:
        return await self._ask(self._planner.backup_for, question, working)

    async def ideal(self, question: Question) -> Route:
        return await self._ask(self._planner.ideal, question)

    async def _ask(self, search: Callable[..., T], question: Question, *first: Route) -> T:
        """Services that differ only in their ports and VLANs share one search, and its paths."""
        spec, ends, conditions = question
        job = partial(search, *first, spec, conditions)
        if spec.bandwidth_mbps is not None:
            return await self._run(job)
        where = [(end.node, end.vlan is None) for end in (ends.a, ends.z)]
        how = [value for name, value in vars(spec).items() if name not in ("a", "z")]
        key = (search, *first, *where, *how, conditions.unusable, conditions.shunned)
        if key in self._answers:
            return cast(T, self._answers[key])
        answer = await self._run(job)
        if len(self._answers) >= _MOST_ANSWERS_KEPT:
            self._answers.clear()
        self._answers[key] = answer
        return answer

    async def _run(self, job: Callable[[Pause], T]) -> T:
        command = Compute(job)
        self._send(command)
        try:
            return cast(T, await command.reply)
        except SearchGaveUp as error:
            raise GaveUp(error.reason) from None
        except PathError as error:
            raise Infeasible(error.reason) from None
