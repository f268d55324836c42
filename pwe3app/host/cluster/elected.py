"""A controller among several. It follows the store, and leads when etcd says so.

    standby --wins the election--> leader --etcd or a switch names a later one--> standby

A leader that merely cannot reach etcd goes on repairing. That is safe, because a successor fences
it out of the store by its lease and out of the switches by their roles.
"""

import gc
import time
from contextlib import suppress
from math import inf
from typing import Any

from eventlet import tpool
from ryu.lib import hub

from pwe3app.control.errors import Conflict, Refused, StoreError, Unavailable
from pwe3app.control.journal.entries import Kind, entry
from pwe3app.control.store import Stored
from pwe3app.host.cluster.company import Company
from pwe3app.host.cluster.lease import Lease
from pwe3app.host.cluster.mastery import Mastery
from pwe3app.host.cluster.own_file import OwnFile
from pwe3app.host.cluster.recovery import MUSTER_SECONDS, Recovery
from pwe3app.host.cluster.seat import VERSION, Standing
from pwe3app.host.runtime import Runtime, pause
from pwe3app.openflow.connection import LOG
from pwe3app.paths.engine import index
from pwe3app.storage.etcd.address import Address
from pwe3app.storage.etcd.client import Client
from pwe3app.storage.etcd.election import FORMAT_VERSION, Election, Member, Term, View
from pwe3app.storage.etcd.log import number_of
from pwe3app.storage.etcd.rows import digest_of
from pwe3app.storage.etcd.store import EtcdStore

_LOOK_SECONDS = 0.1
"""Asking notices a member of etcd that is cut off, where a watch on it would just stay silent."""
_CHORE_SECONDS = 0.5
_AFTER_A_REFUSAL_SECONDS = 2.0
_GIVE_WAY_SECONDS = 1.0
_CUT_OFF_SECONDS = 5.0
_ABSTAIN_SECONDS = 5.0
"""After it has handed the lead over. If no standby has taken it by then, it leads again."""
_FINISH_SECONDS = 0.3
"""How long the requests under way may put off a stop."""
_SETTLE_SECONDS = 0.3
"""How long requests wait for a new leader to read the switches. Later ones may be left pending."""


class Elected:
    def __init__(self, file: OwnFile, address: Address, url: str) -> None:
        """Raises StoreError if etcd refuses. If it is only away, the controller waits for it."""
        client = Client(address)
        self._address = address
        self._file = file
        self._election = Election(client)
        self._store = EtcdStore(client, tpool.execute)
        self._lease = Lease(Election(Client(address)))
        self._mastery = Mastery(self._term_for_switches, self._lease, self._outranked)
        self.runtime = Runtime(file.network, self._store.save, self._mastery.claim)

        self._me = Member(url, file.digest, VERSION, format=FORMAT_VERSION)
        self._view = View()
        self._followed: str | None = None
        """The entry of the log that the core has got to, or None if it must start again."""
        self._has_state = self._is_stopping = False
        self._led_since = 0.0
        self._outdone_since: float | None = None
        self._has_met_a_leader = False
        self._company = Company()
        self._recovery: Recovery | None = None
        self._abstains_until = 0.0
        self._is_asked_to_resign = False
        self._trouble: str | None = None
        self._well_at = time.monotonic()
        self._threads: list[object] = []
        with suppress(Unavailable):
            self._election.look()

    def start(self) -> None:
        self.runtime.start()
        self._lease.start()
        self._threads = [hub.spawn(self._keep_up), hub.spawn(self._keep_doing_chores)]

    def stop(self) -> None:
        """Requests that come meanwhile are turned away untouched, so they can go to the next."""
        for thread in self._threads:
            hub.kill(thread)
        has_led, self._is_stopping = self.runtime.core.leads, True
        if self._trouble is None:
            self.runtime.stop(_FINISH_SECONDS)
        self._store.start_over()
        self.runtime.step_down()
        self._election.leave(self._me.lease)
        if has_led:
            hub.sleep(3 * _LOOK_SECONDS)  # Until the standbys have seen it, they relay to here.

    def hand_over(self) -> None:
        standing = self.standing()
        standbys = [each for each in standing.members if each is not standing.me and each.version]
        mine = len(self.runtime.switches.connected)
        if not standbys:
            raise Conflict("there is no standby to hand the lead to")
        if (most := max(each.switches for each in standbys)) < mine:
            raise Conflict(f"no standby has all {mine} switches yet; the best has {most}")
        self._is_asked_to_resign = True

    def standing(self) -> Standing:
        now, leader, is_settled = time.monotonic(), self._view.leader, True
        trouble = (self._trouble, now - self._well_at)
        if self._is_stopping:
            leader, trouble = None, ("this controller is stopping", inf)
        elif self.runtime.core.leads:
            leader = self._me
            has_switches = (
                now > self._led_since + _SETTLE_SECONDS or self.runtime.switches.are_all_ready
            )
            is_settled = has_switches and self._term_for_switches() is not None
        elif leader is not None and leader.url == self._me.url:  # It is about to lead, or has led.
            leader = None
        others = [each for each in self._view.members if each.url != self._me.url]
        members = tuple(sorted([self._me, *others], key=lambda each: each.url))
        return Standing("etcd", self._me, members, leader, is_settled, self._has_state, *trouble)

    def warnings(self) -> list[str]:
        standing, topology = self.standing(), self.runtime.core.topology
        found = [standing.trouble] if standing.trouble else self._company.warnings(self._me)
        if self._store.network is not None:
            found += (
                f"the network file of {member.url} is not the one in use; give every controller "
                "the same file, and run 'pwe3 reload' if it is a new one"
                for member in standing.members
                if member.network not in (None, digest_of(self._store.network))
            )
        url = self._address.url
        if foreign := sorted(map(topology.name_of, self._mastery.foreign)):
            found.append(
                f"these switches carry services that {url} does not know, and are left "
                f"alone: {', '.join(foreign)}. Bring the state over with 'pwe3 state copy', or "
                f"have the services removed with 'pwe3 state wipe-switches {url}'"
            )
        return found

    # One turn: look at the cluster, and act on what is seen

    def _keep_up(self) -> None:
        while True:
            seconds = _LOOK_SECONDS
            try:
                self._turn()
            except Exception as error:
                if not isinstance(error, StoreError):
                    LOG.exception("internal error; the controller goes on")
                if not isinstance(error, Unavailable):
                    seconds = _AFTER_A_REFUSAL_SECONDS
                self._trouble = str(error)
            else:
                self._well()
            self._lease.still_alive()
            hub.sleep(seconds)

    def _turn(self) -> None:
        written = number_of(self._store.head)
        view = self._election.look()
        if self._trouble is not None and not self._has_state:
            # etcd is just back. Others may know more than it does, and need a turn to say so.
            self._abstains_until = time.monotonic() + _AFTER_A_REFUSAL_SECONDS + MUSTER_SECONDS
        if number_of(view.head) < written and self._recovery is None:
            term = self._store.term
            generation = term.generation if term else self._view.generation
            self._recovery = Recovery(self._store, generation, view)
        self._view = view
        if all(member.lease != self._me.lease for member in view.members):
            self._join()
        self._company.see(view, self._me)
        self.runtime.core.services.format_obstacle = self._company.outdated
        if view.leader is not None and view.leader.url != self._me.url:
            self._has_met_a_leader = True
        if self._recovery is not None:
            self._recover(self._recovery, view)
        elif (term := self._store.term) is None:
            self._stand_by(view)
        elif self._is_asked_to_resign:
            self._resign(term)
        elif view.leader is None or view.leader.lease != term.lease:
            self._regain(term, view)
        elif self._is_outdone(view, _CUT_OFF_SECONDS):
            self._step_down("most switches reach another controller and not this one")
            self._election.leave(term.lease)

    def _join(self) -> None:
        try:
            lease = self._election.join(self._me).lease
        except StoreError:
            if not self._has_state:  # An etcd that is full takes no member, but can be read.
                self._follow()
            raise
        self._me = self._me._replace(lease=lease)
        self._lease.hold(lease)

    def _recover(self, recovery: Recovery, view: View) -> None:
        self._describe(ahead=recovery.rank)
        if recovery.is_too_late(view, self._me):
            loss = recovery.put_aside(self._address)
            if self._store.term is not None:
                self._step_down("another controller was elected")
            self._store.forget()
            self._followed = self._recovery = None
            self._describe(ahead=0, loss=loss or self._me.loss)
            return
        term = recovery.has_the_turn(view, self._me) and self._election.campaign(
            self._me.lease, view
        )
        if not term:
            raise Unavailable(f"etcd came back {recovery.what}; the state is being written back")
        term.outrank(recovery.generation)
        recovery.generation = term.generation
        switches = self.runtime.core.topology.network.switch_with_dpid
        term.adopt(*switches.keys() - self._mastery.foreign)
        self._store.write_back(term)
        self._recovery = None
        if self._store.term is None:
            self._follow()
            self._lead(term)
        self._store.term = term
        text = f"etcd came back {recovery.what}, and {self._me.url} has written its state back"
        text += ". Nothing was lost. To restore a backup on purpose, stop all controllers first"
        self._tell(Kind.STATE_RESTORED, text)
        self._describe(ahead=0)

    def _resign(self, term: Term) -> None:
        hub.sleep(_LOOK_SECONDS / 2)  # For the answer to pass a standby that relays it.
        self.runtime.stop(_FINISH_SECONDS)
        self._step_down("it was asked to hand the lead over")
        self._abstains_until = time.monotonic() + _ABSTAIN_SECONDS
        self._election.leave(term.lease)

    def _tell(self, kind: Kind, text: str) -> None:
        LOG.warning("%s", text)
        self.runtime.note(entry(kind, reason=text))

    def _is_outdone(self, view: View, seconds: float) -> bool:
        """Whether another member has had more than twice as many switches, for so long."""
        now, mine = time.monotonic(), len(self.runtime.switches.connected)
        if all(each.switches <= 2 * mine for each in view.members if each.url != self._me.url):
            self._outdone_since = None
            return False
        self._outdone_since = self._outdone_since or now
        return now > self._outdone_since + seconds

    def _well(self) -> None:
        if self._trouble is not None:
            LOG.info("etcd can be used again")
        self._trouble, self._well_at = None, time.monotonic()

    def _stand_by(self, view: View) -> None:
        """Only a controller that has caught up stands for election."""
        if view.head != self._followed:
            self._follow()
        if view.leader is not None:
            self._outdone_since = None
        elif time.monotonic() < self._abstains_until or any(x.ahead for x in view.members):
            return
        elif not self._is_outdone(view, _GIVE_WAY_SECONDS) and self._outdone_since:
            return  # That one would make a better leader, so it gets a head start.
        if term := self._election.campaign(self._me.lease, view):
            self._follow()  # The last leader may have written until this moment.
            self._lead(term)

    def _regain(self, term: Term, view: View) -> None:
        """Its lease has run out. If nobody has led since, all that it knows still holds."""
        is_mine = view.leader is not None and view.leader.lease == self._me.lease
        is_untouched = view.generation - is_mine == term.generation
        won = self._election.campaign(self._me.lease, view) if is_untouched else None
        if won is None:
            self._step_down("another controller was elected")
        elif self._store.term is term:
            self._store.term = won

    def _follow(self) -> None:
        try:
            stored, is_whole = self._store.news(self._file.network)
            self._well()
            network = self._store.network or self._file.network
            tpool.execute(index, network)
            core = self.runtime.new_core(network) if is_whole else self.runtime.core
            core.follow(stored, self._pause)
        except BaseException:
            self._start_over()
            raise
        self._followed, self._has_state = self._store.head, True
        if is_whole:
            self.runtime.core = core
            gc.collect()  # The core before it is full of circles.

    def _pause(self) -> None:
        self._lease.still_alive()
        pause()

    def _lead(self, term: Term) -> None:
        core, store = self.runtime.core, self._store
        try:
            store.term = term
            if store.network is None:
                store.save(Stored(network=core.topology.network))
        except StoreError:
            self._start_over()
            raise
        LOG.info("this controller leads, in generation %d", term.generation)
        self._led_since = time.monotonic()
        self.runtime.lead()
        self._mastery.look_again()
        if former := self._company.last_leader:
            self._company.last_leader = None
            self._tell(Kind.TOOK_OVER, f"{self._me.url} has taken over from {former}")
        if not self._has_met_a_leader and self._file.digest not in store.applied:
            hub.spawn(self._apply_own_file)
        self._has_met_a_leader = True

    def _apply_own_file(self) -> None:
        """Nobody was running, and the file is new. That is a restart after an edit."""
        try:
            self.runtime.run(self.runtime.core.reload(self._file.network, "network file"))
        except Refused as error:
            LOG.warning("the network file was not applied, and the stored one stays: %s", error)

    def _term_for_switches(self) -> Term | None:
        """After a freeze, it first asks etcd. Without an answer, the switches decide."""
        may_act = self.runtime.core.leads and (self._lease.is_sure or self._trouble is not None)
        return self._store.term if may_act else None

    def _outranked(self, term: Term, why: str) -> None:
        if self._store.term is term:
            self._step_down(why)

    def _step_down(self, why: str) -> None:
        LOG.warning("this controller no longer leads: %s", why)
        self._outdone_since, self._is_asked_to_resign = None, False
        self._start_over()
        self.runtime.step_down()

    def _start_over(self) -> None:
        self._store.start_over()
        self._followed = None

    # Work that must not hold up a turn

    def _keep_doing_chores(self) -> None:
        told: set[str] = set()
        prepared = shared = None
        while True:
            hub.sleep(_CHORE_SECONDS)
            failure = []
            try:
                self._describe_itself()
                if self._trouble is None:
                    self._store.tidy()
                if self.runtime.core.leads and self._trouble is None:
                    self._tell_of_losses()
                    if shared != (found := self.runtime.core.topology.found):
                        self._store.save(Stored(found=found))
                        shared = found
                elif prepared != (state := (self._followed, self.runtime.switches.connected)):
                    prepared = state
                    self.runtime.switches.prepare()
            except StoreError as error:
                failure = [] if isinstance(error, Unavailable) else [f"cannot tidy up: {error}"]
            except Exception:
                LOG.exception("internal error; the controller goes on")
            now = {*self.warnings(), *failure}
            for text in sorted(now - told):
                LOG.warning("%s", text)
            told = now

    def _tell_of_losses(self) -> None:
        for loss in {each.loss for each in self._view.members if each.loss}:
            if not self._is_in_the_journal(loss):
                self._tell(Kind.STATE_LOST, loss)

    def _is_in_the_journal(self, loss: str) -> bool:
        return any(x.reason == loss for x in self.runtime.core.journal.of_the_controller)

    def _describe_itself(self) -> None:
        self._file.look(digest_of(self.runtime.core.topology.network))
        loss, switches = self._me.loss, len(self.runtime.switches.connected)
        is_told = loss is not None and self._is_in_the_journal(loss)
        self._describe(network=self._file.digest, switches=switches, loss=None if is_told else loss)

    def _describe(self, **changes: Any) -> None:
        """What it says of itself is written again for as long as etcd has it otherwise."""
        self._me = me = self._me._replace(**changes)
        if any(each.lease == me.lease and each != me for each in self._view.members):
            self._election.describe(me)
