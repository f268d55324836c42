"""Finds out by frames which rule forms each switch carries out, and keeps that up to date."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count

from pwe3app.control.stepping.commands import Disconnected, Frame, Inject, Log, Send, Write
from pwe3app.control.stepping.tasks import Scheduler, Signal
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.abilities import trials
from pwe3app.forwarding.abilities.ability import Ability, Findings, in_order
from pwe3app.forwarding.abilities.trials import Trial
from pwe3app.forwarding.rules import CONTROLLER
from pwe3app.model.network import Profile

EXAMINE_SECONDS = 15.0
_PATIENCE_SECONDS = (0.05, 0.1, 0.2, 0.4)
"""For each try, how long the other frames may lag behind the trivial one."""
_SILENCE_SECONDS = 0.5
_SILENT_TRIES = 2


class Examiner:
    """``on_change`` is given a switch whose answers are no longer what they were."""

    def __init__(
        self, scheduler: Scheduler, send: Send, topology: Topology, on_change: Callable[[int], None]
    ) -> None:
        self._scheduler = scheduler
        self._send = send
        self._topology = topology
        self._on_change = on_change
        self._serials = count(round(scheduler.now * 1e6))
        self._awaited: dict[int, Callable[[bytes], None]] = {}
        self._watches: dict[int, object] = {}

    def watch(self, dpid: int, on_first_answer: Callable[[int], None]) -> None:
        """Examine the switch now, and then from time to time until ``forget``."""
        self._watches[dpid] = watch = object()
        self._scheduler.start(self._keep_examining(dpid, watch, on_first_answer), urgent=True)

    def forget(self, dpid: int) -> None:
        """What was found still holds, since the switch goes on forwarding."""
        self._watches.pop(dpid, None)

    def caught(self, frame: bytes) -> bool:
        """False if the frame is not that of a trial."""
        serial = trials.serial_of(frame)
        if serial in self._awaited:
            self._awaited[serial](frame)
        return serial is not None

    async def examine(self, dpid: int, profile: Profile = Profile.OVS) -> Findings | None:
        """For any connected switch. None if it answers nothing. Raises Disconnected."""
        first = trials.STANDARD_TRIALS
        if profile is Profile.OVS:
            first = first | trials.PSEUDOWIRE_TRIALS
        found = await self._try(dpid, first)
        if found is None or Ability.LABEL_PAST_TAG not in found.lacks:
            return found
        more = await self._try(dpid, trials.CLEARING_TRIALS)
        return more and Findings(found.has | more.has, found.lacks | more.lacks)

    async def _keep_examining(
        self, dpid: int, watch: object, on_first_answer: Callable[[int], None]
    ) -> None:
        topology, is_first = self._topology, True
        with suppress(Disconnected):
            while self._watches.get(dpid) is watch:
                switch = topology.network.switch_with_dpid.get(dpid)
                found = await self.examine(dpid, switch.profile if switch else Profile.OPENFLOW13)
                if self._watches.get(dpid) is not watch:
                    return
                # A switch that has answered on this connection and is now silent is only busy.
                has_changed = (is_first or found is not None) and self._note(dpid, found)
                if is_first:
                    on_first_answer(dpid)
                elif has_changed:
                    self._on_change(dpid)
                # Switches connect together. Spread out, their trials hold nothing up.
                share = 1 - dpid * 0.618 % 0.5 if is_first else 1
                await self._scheduler.sleep(EXAMINE_SECONDS * share)
                await self._scheduler.after_bulk_work()
                is_first = False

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
                self._send(Log(text, is_warning=not is_harmless))
            for ability in in_order(lacked & found.has):
                self._send(Log(f"switch {name} can now {ability}"))
        return True

    async def _try(self, dpid: int, wanted: Mapping[Ability, list[Trial]]) -> Findings | None:
        """A switch may drop any frame on its way here. So news of a lack takes several tries.

        A try counts only if the trivial frame, which is sent last, comes back.
        """
        believed = self._topology.found.get(dpid, Findings()).lacks
        unproven = {trial for listed in wanted.values() for trial in listed}
        patience, silent_tries = list(_PATIENCE_SECONDS), 0

        def lacking() -> frozenset[Ability]:
            return frozenset(each for each in wanted if not unproven.isdisjoint(wanted[each]))

        while patience and unproven:
            listed = (trial for each in wanted.values() for trial in each if trial in unproven)
            passed = await self._send_trials(dpid, [*listed, trials.TRIVIAL], patience[0])
            unproven -= passed
            if trials.TRIVIAL not in passed:
                silent_tries += 1
                if silent_tries == _SILENT_TRIES:
                    return None
            elif lacking() <= believed:
                break
            else:
                del patience[0]
        return Findings(frozenset(wanted) - lacking(), lacking())

    async def _send_trials(self, dpid: int, sent: list[Trial], patience: float) -> set[Trial]:
        """Those that passed."""
        by_serial = {next(self._serials): trial for trial in sent}
        passed: set[Trial] = set()
        unanswered, news = set(by_serial), Signal()

        def take(frame: bytes) -> None:
            serial = trials.serial_of(frame) or 0
            unanswered.discard(serial)
            if by_serial[serial].is_passed_by(frame, serial):
                passed.add(by_serial[serial])
            news.fire()

        async def wait(seconds: float, is_over: Callable[[], bool]) -> None:
            alarm = self._scheduler.sleep(seconds)
            alarm.when_done(news.fire)
            await news.until(lambda: alarm.done or is_over())

        self._awaited.update(dict.fromkeys(by_serial, take))
        try:
            frames = [
                Frame(CONTROLLER, trial.frame(serial), actions=trial.actions)
                for serial, trial in by_serial.items()
            ]
            barrier = Write(dpid, [])
            self._send(Inject(dpid, frames))
            self._send(barrier)
            await barrier.reply  # Or a switch that is busy would seem silent.
            await wait(_SILENCE_SECONDS, lambda: trials.TRIVIAL in passed)
            await wait(patience, lambda: not unanswered or trials.TRIVIAL not in passed)
        finally:
            for serial in by_serial:
                del self._awaited[serial]
        return passed
