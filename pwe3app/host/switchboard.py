"""The connected switches, and which of them the core may hear of and reach."""

import random
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ryu.lib import hub

from pwe3app.control.controller import Controller
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import GARBLED, Disconnected
from pwe3app.forwarding.rules import Port
from pwe3app.openflow.admission import Admission
from pwe3app.openflow.connection import LOG, Connection, intercept_replies
from pwe3app.openflow.listener import Listener
from pwe3app.openflow.switch import Switch

_DEMOTED_SECONDS = 0.1


class Switchboard:
    """``claim`` blocks until this controller may write to a switch.

    The core has a switch only from then on, and only until the switch or the store names another
    leader. ``core`` gives the present one, and ``wake`` is called after each event for it.
    """

    def __init__(
        self,
        claim: Callable[[Switch], None],
        core: Callable[[], Controller],
        now: Callable[[], float],
        wake: Callable[[], None],
    ) -> None:
        self._core = core
        self._now = now
        self._wake = wake
        self._claim = claim
        self._connected: dict[int, Switch] = {}
        self.claimed: dict[int, Switch] = {}
        """Of those, the ones that are claimed."""
        self._listener = Listener()
        self._admission = Admission(self._listener.admitted, self._rivals_changed)

    def take_over_from_ryu(self) -> None:
        """Call this before Ryu starts to listen."""
        self._listener.take_over_from_ryu()
        self._admission.take_over_from_ryu()
        intercept_replies()

    def let_all_go(self) -> None:
        for switch in list(self.claimed.values()):
            self._claim_again(switch)

    @property
    def connected(self) -> list[Switch]:
        return list(self._connected.values())

    @property
    def are_all_ready(self) -> bool:
        """Whether the core is ready for each switch that is connected, or was under control."""
        topology, journal = self._core().topology, self._core().journal
        return not any(
            dpid in self._connected or journal.state_of(switch=switch.name) == "up"
            for dpid, switch in topology.network.switch_with_dpid.items()
            if dpid not in topology.ready
        )

    def prepare(self) -> None:
        """Do now, as a standby, what would slow down the first reading of their tables."""
        for switch in self.connected:
            if not self._core().leads:
                switch.table.expect(self._core().reconciler.wanted_on(switch.connection.dpid))

    def switch_arrived(self, datapath: Any) -> None:
        if earlier := self._connected.get(datapath.id):
            self.switch_left(earlier.connection.datapath)
        self._connected[datapath.id] = switch = Switch(Connection(datapath))
        switch.connection.on_demoted = partial(self._claim_again, switch, _DEMOTED_SECONDS)
        switch.connection.on_frame = partial(self._take_frame, datapath)
        switch.table.on_listing = partial(self._listed, switch)
        hub.spawn(self._introduce, switch)
        hub.spawn(self._keep_reading_ports, switch)

    def switch_left(self, datapath: Any) -> None:
        self._admission.closed(datapath)
        switch = self._connected.get(datapath.id)
        if switch is not None and switch.connection.datapath is datapath:
            del self._connected[datapath.id]
            switch.connection.close()
            self._let_go(switch)

    def port_changed(self, datapath: Any, port: Any, *, is_gone: bool) -> None:
        if self._is_current(datapath):
            switch = self.claimed[datapath.id]
            switch.ports.changes += 1
            self._take_port(switch, port.port_no, None if is_gone else port)

    def _take_port(self, switch: Switch, number: int, port: Any) -> None:
        """With None for a port that was removed."""
        core, dpid, ports = self._core(), switch.connection.dpid, switch.ports
        place, could_fail_over = Port(dpid, number), switch.can_fail_over
        is_new = number not in core.topology.facts[dpid].ports
        core.topology.port_described(place, port and ports.facts_of(port))
        core.port_changed(place, port and ports.is_up(port), self._now())
        # No port was live or up as it connected, so only now is it clear what its ports mean.
        if switch.can_fail_over != could_fail_over:
            for each, is_up in ports.up().items():
                core.port_changed(Port(dpid, each), is_up, self._now())
            core.groups_work(dpid, switch.can_fail_over)
        if is_new and port and switch.table.is_ovs and not port.curr_speed:
            hub.spawn(self._find_tunnels, switch)
        self._wake()

    def _find_tunnels(self, switch: Switch) -> None:
        with suppress(Disconnected):
            switch.ports.find_tunnels()
            self._amend(switch, ports=switch.ports.facts())

    def _keep_reading_ports(self, switch: Switch) -> None:
        """A switch may fail to tell of a change."""
        connection = switch.connection
        with suppress(Disconnected), connection.closing_on_error():
            while connection.is_open:
                hub.sleep(times.AUDIT * random.uniform(0.5, 1))
                missed = switch.ports.read_again() if self._is_current(connection.datapath) else {}
                for number, port in missed.items() if self._is_current(connection.datapath) else ():
                    self._take_port(switch, number, port)

    def _listed(self, switch: Switch, is_garbled: bool) -> None:
        topology, dpid = self._core().topology, switch.connection.dpid
        if dpid in topology.facts and topology.facts[dpid].is_garbled != is_garbled:
            self._amend(switch, is_garbled=is_garbled)
            if is_garbled:
                LOG.warning("switch %s: %s", topology.name_of(dpid), GARBLED)

    def _amend(self, switch: Switch, **facts: Any) -> None:
        if self._is_current(switch.connection.datapath):
            self._core().topology.amend(switch.connection.dpid, **facts)

    def _take_frame(self, datapath: Any, number: int, frame: bytes) -> bool:
        core, port = self._core(), Port(datapath.id, number)
        due = core.next_due
        is_ours = self._is_current(datapath) and core.frame_received(port, frame, self._now())
        if core.next_due != due:
            self._wake()
        return is_ours

    def _is_current(self, datapath: Any) -> bool:
        switch = self.claimed.get(datapath.id)
        return switch is not None and switch.connection.datapath is datapath

    def _introduce(self, switch: Switch) -> None:
        connection = switch.connection
        with suppress(Disconnected), connection.closing_on_error():
            while True:
                self._claim(switch)
                core = self._core()
                switch.table.expect(core.reconciler.wanted_on(connection.dpid))
                facts = switch.learn_facts()
                if core.leads:  # Or it was deposed meanwhile, and must become a slave.
                    break
            if self._connected.get(connection.dpid) is switch:
                self.claimed[connection.dpid] = switch
                core.switch_connected(connection.dpid, facts, self._now())
                self._rivals_changed(connection.dpid)
                self._wake()

    def _claim_again(self, switch: Switch, after_seconds: float = 0) -> None:
        if self._let_go(switch):
            hub.spawn_after(after_seconds, self._introduce, switch)

    def _let_go(self, switch: Switch) -> bool:
        """False if the core did not have it."""
        dpid = switch.connection.dpid
        if self.claimed.get(dpid) is not switch:
            return False
        del self.claimed[dpid]
        if self._core().leads:
            self._core().switch_disconnected(dpid, self._now())
            self._wake()
        return True

    def _rivals_changed(self, dpid: int) -> None:
        self._core().topology.amend(dpid, rivals=self._admission.rivals_of(dpid))
