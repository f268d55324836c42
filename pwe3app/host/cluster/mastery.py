"""Makes the leader the master of each switch, and every other controller a slave."""

from collections.abc import Callable
from contextlib import suppress

from ryu.lib import hub

from pwe3app.control.errors import StoreError, Unavailable
from pwe3app.control.stepping.commands import Disconnected, Read
from pwe3app.forwarding.rules import COOKIE_PREFIX, Rule
from pwe3app.host.cluster.lease import Lease
from pwe3app.openflow import roles
from pwe3app.openflow.connection import LOG
from pwe3app.openflow.switch import Switch
from pwe3app.storage.etcd.election import Deposed, Term

_AGAIN_SECONDS = 2.0


class Mastery:
    """``term`` gives the term in which this controller may take switches, if there is one.

    ``on_outranked`` is told of a term that a switch has refused, and that etcd does not uphold.
    """

    def __init__(
        self,
        term: Callable[[], Term | None],
        lease: Lease,
        on_outranked: Callable[[Term, str], None],
    ) -> None:
        self.foreign: set[int] = set()
        """The switches that are left alone, since they carry services from some other state."""
        self._term = term
        self._lease = lease
        self._on_outranked = on_outranked
        self._changed = hub.Event()

    def look_again(self) -> None:
        changed, self._changed = self._changed, hub.Event()
        changed.set()

    def claim(self, switch: Switch) -> None:
        """Returns once this controller is its master, however long that takes."""
        connection, is_slave = switch.connection, False
        try:
            while connection.is_open:
                changed, term = self._changed, self._term()
                if term and self._is_ours(switch, term) and self._take(switch, term):
                    if self._term() is term:
                        return
                    is_slave = False
                if not is_slave:
                    roles.become_slave(connection)
                    is_slave = True
                changed.wait(_AGAIN_SECONDS)
        finally:
            self.foreign.discard(connection.dpid)
        raise Disconnected

    def _is_ours(self, switch: Switch, term: Term) -> bool:
        """A switch is adopted while it has no service, so all services on it later are known."""
        dpid = switch.connection.dpid
        with suppress(StoreError):
            if not term.has_adopted(dpid):
                rules = (each for each in switch.send(Read(dpid))() or () if isinstance(each, Rule))
                if any(rule.cookie != COOKIE_PREFIX for rule in rules):
                    self.foreign.add(dpid)
                    return False
                term.adopt(dpid)
            return True
        return False

    def _take(self, switch: Switch, term: Term) -> bool:
        connection = switch.connection
        try:
            # After a restore, a leader that still runs on the former etcd may have our generation.
            if connection.dpid not in term.mastered and self._lease.is_sure:
                theirs = roles.generation_of(connection)
                with suppress(Unavailable):
                    term.outrank(theirs)
            term.mastered.add(connection.dpid)
            while not roles.become_master(connection, term.generation):
                if not self._lease.is_sure:
                    raise Deposed
                term.outrank(roles.generation_of(connection))
        except StoreError:
            self._on_outranked(term, f"switch {connection.dpid:016x} has heard of a later leader")
            return False
        except roles.NoRoles as error:
            text = "switch %016x has no roles (%s), so it cannot refuse a former leader"
            LOG.warning(text, connection.dpid, error)
        return True
