"""What a switch says of its ports."""

from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto.ofproto_v1_3_parser import OFPPort

from pwe3app.control.stepping.commands import PortFacts
from pwe3app.openflow import messages
from pwe3app.openflow.connection import Connection

_BLOCKED = ofp.OFPPC_NO_FWD | ofp.OFPPC_NO_RECV
_UNKNOWN_KBPS = 2**32 - 1


class Ports:
    """Ryu keeps the description of each, from the handshake and the switch's messages."""

    def __init__(self, connection: Connection) -> None:
        self.changes = 0
        """How many the switch has told of."""
        self._connection = connection
        self._reports_liveness = False
        self._has_had_one_up = False
        self._tunnels: frozenset[int] = frozenset()
        self._listing = b""

    @property
    def suit_groups(self) -> bool:
        """A group would send nothing through a port that is up and yet never live."""
        return self._reports_liveness or not self._has_had_one_up

    def is_up(self, port: Any) -> bool:
        """BFD clears LIVE without setting LINK_DOWN. But some switches never set LIVE at all."""
        is_live = bool(port.state & ofp.OFPPS_LIVE)
        self._reports_liveness |= is_live
        is_down = port.state & ofp.OFPPS_LINK_DOWN or port.config & (ofp.OFPPC_PORT_DOWN | _BLOCKED)
        self._has_had_one_up |= not is_down
        return not is_down and (is_live or not self._reports_liveness)

    def up(self) -> dict[int, bool]:
        ports = self._connection.datapath.ports
        self._reports_liveness |= any(port.state & ofp.OFPPS_LIVE for port in ports.values())
        return {number: self.is_up(port) for number, port in ports.items()}

    def facts_of(self, port: Any) -> PortFacts:
        speed = port.curr_speed / 1000 if 0 < port.curr_speed < _UNKNOWN_KBPS else None
        is_blocked = bool(port.config & _BLOCKED and port.state & ofp.OFPPS_LIVE)
        is_tunnel = speed is None and port.port_no in self._tunnels
        return PortFacts(messages.read_text(port.name), speed, is_blocked, is_tunnel)

    def facts(self) -> dict[int, PortFacts]:
        return {at: self.facts_of(port) for at, port in self._connection.datapath.ports.items()}

    def find_tunnels(self) -> None:
        """Blocks. In Open vSwitch, only a port with no device behind it counts no errors."""
        exchange = self._connection.ask([messages.PORT_COUNTERS_REQUEST, messages.BARRIER])
        body = b"".join(self._connection.wait(exchange).bodies)
        self._tunnels = messages.ports_without_error_counters(body)

    def read_again(self) -> dict[int, Any]:
        """Blocks. The ports whose messages were missed, with None for one that is gone."""
        changes, listing = self.changes, self._connection.query(ofp.OFPMP_PORT_DESC)
        if changes != self.changes or not listing or len(listing) % ofp.OFP_PORT_SIZE:
            return {}
        if listing == self._listing and not changes:
            return {}
        self._listing, self.changes = listing, 0
        places = range(0, len(listing), ofp.OFP_PORT_SIZE)
        listed = {port.port_no: port for port in (OFPPort.parser(listing, at) for at in places)}
        known, self._connection.datapath.ports = self._connection.datapath.ports, listed
        return {at: listed.get(at) for at in known | listed if known.get(at) != listed.get(at)}
