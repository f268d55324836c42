"""OpenFlow's roles, by which a switch obeys one controller of several.

A switch refuses what a *slave* writes, and makes the master a slave when another takes its place.
It refuses a request whose generation is lower than one that it has seen. But a new connection may
write whatever it was told before, so nothing may be sent on one until it is the master.
"""

import struct
from contextlib import suppress

from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.openflow.connection import Connection
from pwe3app.openflow.messages import Message

_ROLE = struct.Struct("!I4xQ")


class NoRoles(Exception):
    """The switch does not know them. The message is its error."""


def become_master(connection: Connection, generation: int) -> bool:
    """False if the switch has seen a higher generation. Like the rest, it blocks."""
    return _ask(connection, ofp.OFPCR_ROLE_MASTER, generation) is not None


def become_slave(connection: Connection) -> None:
    """This request carries a generation too. The switch's own is safe to send back."""
    with suppress(NoRoles):
        while _ask(connection, ofp.OFPCR_ROLE_SLAVE, generation_of(connection)) is None:
            pass


def generation_of(connection: Connection) -> int:
    return _ask(connection, ofp.OFPCR_ROLE_NOCHANGE, 0) or 0


def _ask(connection: Connection, role: int, generation: int) -> int | None:
    """The switch's generation, or None if ours is stale."""
    request = Message(ofp.OFPT_ROLE_REQUEST, _ROLE.pack(role, generation))
    exchange = connection.wait(connection.ask([request]))
    if not exchange.errors:
        return int(_ROLE.unpack(exchange.bodies[0])[1])
    if exchange.errors[0] == "OFPRRFC_STALE":
        return None
    raise NoRoles(exchange.errors[0])
