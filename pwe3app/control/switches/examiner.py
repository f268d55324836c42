"""Finds out by frames which rule forms each switch carries out, and keeps that up to date."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Frame, Log
from pwe3app.control.stepping.scheduler import Priority, Task
from pwe3app.control.switches.probes import Inconclusive, Probe, Probes
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities import trials
from pwe3app.forwarding.abilities.ability import Ability, Findings, in_order
from pwe3app.forwarding.abilities.needs import needed_for
from pwe3app.forwarding.abilities.trials import Trial
from pwe3app.forwarding.rules import CONTROLLER
from pwe3app.model.network import Profile

_SILENT_TRIES = 2


@dataclass(eq=False)
class Examiner:
    _probes: Probes
    _topology: Topology
    _on_first_answer: Callable[[int], None]
    _on_change: Callable[[int], None]
    """Given a switch whose answers are no longer what they were."""
    _watches: dict[int, Task[None]] = field(default_factory=dict)

    def watch(self, dpid: int) -> None:
        """Examine the switch now, and then from time to time until ``forget``."""
        loop = partial(self._keep_examining, dpid)
        self._watches[dpid] = self._probes.scheduler.keep(loop, Priority.URGENT)

    def forget(self, dpid: int) -> None:
        """What was found still holds, since the switch goes on forwarding."""
        if dpid in self._watches:
            self._probes.scheduler.stop(self._watches.pop(dpid))

    async def examine(self, dpid: int, profile: Profile = Profile.OVS) -> Findings | None:
        """For any connected switch. None if it answers nothing."""
        first = trials.STANDARD_TRIALS
        if profile is Profile.OVS:
            first = first | trials.PSEUDOWIRE_TRIALS
        if dpid not in self._topology.ovs:
            return await self._examine_gently(dpid, first)
        found = await self._try(dpid, first)
        if found is None or Ability.LABEL_PAST_TAG not in found.lacks:
            return found
        more = await self._try(dpid, trials.CLEARING_TRIALS)
        return more and Findings(found.has | more.has, found.lacks | more.lacks)

    async def _examine_gently(
        self, dpid: int, allowed: Mapping[Ability, list[Trial]]
    ) -> Findings | None:
        """Only for what its functions need. The checks of its paths find out the rest."""
        network = self._topology.network
        switch = network.switch_with_dpid.get(dpid)
        needs = {
            x for each in (switch.functions if switch else ()) for x in needed_for(network, each)
        }
        wanted = {ability: each for ability, each in allowed.items() if ability in needs}
        # Some switches return no frame that is said to come from the controller.
        for in_port in [*self._topology.ports_of(dpid)[:1], CONTROLLER]:
            if found := await self._try(dpid, wanted, in_port):
                return found
        return None

    async def _keep_examining(self, dpid: int) -> None:
        topology, scheduler, silences = self._topology, self._probes.scheduler, 0
        for turn in count():
            switch = topology.network.switch_with_dpid.get(dpid)
            found = await self.examine(dpid, switch.profile if switch else Profile.OPENFLOW13)
            # A switch that has answered on this connection and is silent once is only busy.
            silences = 0 if found else silences + 1 + (turn == 0)
            has_changed = (turn == 0 or found is not None) and self._note(dpid, found)
            has_changed |= topology.note_silence(dpid, is_silent=silences > 1)
            if dpid not in topology.ready:
                self._on_first_answer(dpid)
            elif has_changed:
                self._on_change(dpid)
            scheduler.go_on_at(Priority.ROUTINE)
            # Switches connect together. Spread out, their trials hold nothing up.
            await scheduler.sleep(times.EXAMINE * (1 if turn else 1 - dpid * 0.618 % 0.5))
            await scheduler.give_way()

    def _note(self, dpid: int, found: Findings | None) -> bool:
        before = self._topology.found.get(dpid)
        if found == before:
            return False
        self._topology.examined(dpid, found)
        name = self._topology.name_of(dpid)
        if found is not None:
            lacked = before.lacks if before else frozenset()
            for ability in in_order(found.lacks - lacked):
                is_harmless = ability in found.worked_round
                text = f"switch {name} cannot {ability}" + ", which is worked round" * is_harmless
                self._probes.send(Log(text, is_warning=not is_harmless))
            for ability in in_order(lacked & found.has):
                self._probes.send(Log(f"switch {name} can now {ability}"))
        return True

    async def _try(
        self, dpid: int, wanted: Mapping[Ability, list[Trial]], in_port: int = CONTROLLER
    ) -> Findings | None:
        """A switch may drop any frame on its way here. So news of a lack takes several tries.

        A try counts only if the trivial frame, which is sent last, comes back.
        """
        believed = self._topology.found.get(dpid, Findings()).lacks
        listed = [*(trial for each in wanted.values() for trial in each), trials.TRIVIAL]
        probes = {
            x: Probe(Frame(CONTROLLER, x.frame, actions=x.actions, in_port=in_port)) for x in listed
        }
        lags, silent_tries = [each / 2 for each in times.ANSWER], 0
        with self._probes.volley(dpid, [*probes.values()]) as volley, suppress(Inconclusive):
            while True:
                is_back = await volley.fire(probes[trials.TRIVIAL], times.ANSWER[-1], lags[0])
                back = {
                    x: volley.arrivals[y][-1][1] for x, y in probes.items() if y in volley.arrivals
                }
                failed = {trial for trial in listed if not trial.is_passed_by(back.get(trial))}
                lacks = frozenset(each for each in wanted if not failed.isdisjoint(wanted[each]))
                silent_tries += not is_back
                if silent_tries == _SILENT_TRIES:
                    return None
                if is_back and (lacks <= believed or not (lags := lags[1:])):
                    return Findings(frozenset(wanted) - lacks, lacks)
        return self._topology.found.get(dpid)
