"""One connected switch: sends it messages, and waits for their replies in green threads."""

import logging
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ryu.controller.handler import DEAD_DISPATCHER
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser

from pwe3app.control.stepping.commands import Disconnected
from pwe3app.openflow.messages import (
    BARRIER,
    Message,
    multipart_body,
    multipart_request,
    read_error,
    read_packet_in,
)

LOG = logging.getLogger("pwe3app")

REPLY_SECONDS = 10.0
"""A switch that is silent for so long is disconnected, and synchronised anew when it is back."""
_IS_SLAVE = "OFPBRC_IS_SLAVE"
_ECHO_SECONDS = 3.0
_ECHO_LOOKS = 60
_READ_AHEAD_BYTES = 16384


@dataclass
class Exchange:
    """Messages that were sent together, and what came back."""

    xids: range
    bodies: list[bytes] = field(default_factory=list)
    errors: dict[int, str] = field(default_factory=dict)
    """By the index of the message."""
    is_complete: bool = False
    ended: Any = field(default_factory=hub.Event)


class Connection:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self.is_open = True
        self._awaited: dict[int, Exchange] = {}
        self.replies = 0
        self.on_demoted: Callable[[], None] = lambda: None
        """Called when the switch refuses a message because another controller is its master."""
        self.on_frame: Callable[[int, bytes], bool] = lambda port, frame: False
        """Given each packet-in. True if it was a probe, of which no other app need hear."""
        # Ryu's own queue blocks its caller when it is full, and one switch must not stall all.
        datapath._send_q_sem = hub.Semaphore(sys.maxsize)
        if datapath.send_q is not None:
            datapath.send_q.resize(None)
        datapath.pwe3_connection = self
        # Ryu would drop a slow switch whose buffers stay full for 5 s. We go by its answers.
        datapath.socket.settimeout(None)
        # It would also read each header and each body with a system call of its own.
        receive = datapath.socket.recv
        datapath.socket.recv = lambda size: receive(max(size, _READ_AHEAD_BYTES))

    def send(self, messages: Sequence[Message]) -> range:
        datapath = self.datapath
        first = datapath.xid + 1 if datapath.xid + len(messages) <= ofp.MAX_XID else 1
        xids = range(first, first + len(messages))
        datapath.xid = xids[-1]
        datapath.send(b"".join(map(Message.with_xid, messages, xids)))
        return xids

    def ask(self, messages: Sequence[Message]) -> Exchange:
        """Send the messages now. The last is one that the switch answers."""
        exchange = Exchange(self.send(messages))
        self._awaited |= dict.fromkeys(exchange.xids, exchange)
        return exchange

    def wait(self, exchange: Exchange) -> Exchange:
        """Raises Disconnected."""
        while self.is_open and not exchange.is_complete:
            replies = self.replies
            exchange.ended.wait(REPLY_SECONDS)
            if self.replies == replies and self.is_open:
                self.give_up(f"it did not answer for {REPLY_SECONDS:g} s")
        for xid in exchange.xids:
            self._awaited.pop(xid, None)
        if not exchange.is_complete or _IS_SLAVE in exchange.errors.values():
            raise Disconnected
        return exchange

    def query(self, kind: int) -> bytes:
        """Blocks. Empty if the switch does not know the request, whether or not it says so."""
        return b"".join(self.wait(self.ask([multipart_request(kind), BARRIER])).bodies)

    @contextmanager
    def closing_on_error(self) -> Iterator[None]:
        """After a message that cannot be written or read, only a new connection is sound."""
        try:
            yield
        except Disconnected:
            raise
        except Exception as error:
            self.give_up(f"a message could not be handled: {error!r}")
            raise Disconnected from error

    def give_up(self, reason: str) -> None:
        LOG.warning("closing switch %016x: %s", self.dpid, reason)
        self.close()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            for exchange in list(self._awaited.values()):
                exchange.ended.set()
            hang_up(self.datapath)

    def take(self, kind: int, xid: int, reply: bytes) -> bool:
        """False if the message is for another app."""
        if kind == ofp.OFPT_PACKET_IN:
            return self.on_frame(*read_packet_in(reply))
        if kind == ofp.OFPT_ERROR and read_error(reply) == _IS_SLAVE:
            self.on_demoted()
        if xid not in self._awaited:
            return False
        exchange = self._awaited[xid]
        index = xid - exchange.xids.start
        self.replies += 1
        is_last = index == len(exchange.xids) - 1
        if kind == ofp.OFPT_ERROR:
            exchange.errors[index] = read_error(reply)
        elif kind == ofp.OFPT_MULTIPART_REPLY:
            body, has_more = multipart_body(reply)
            exchange.bodies.append(body)
            is_last = is_last and not has_more
        elif kind == ofp.OFPT_ROLE_REPLY:
            exchange.bodies.append(reply[ofp.OFP_HEADER_SIZE :])
        if is_last:
            exchange.is_complete = True
            exchange.ended.set()
        return True


def address_of(datapath: Any) -> str:
    host, port = datapath.address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def hang_up(datapath: Any) -> None:
    """Ryu's own closing waits for the switch to agree, which a dead one never does."""
    with suppress(OSError):
        datapath.socket.shutdown(socket.SHUT_RDWR)
    hub.spawn(datapath.close)


def is_answering(datapath: Any) -> bool:
    """Blocks. Any reply will do, since a slow switch has the echo behind its other work."""

    def replies() -> int:
        return datapath.pwe3_connection.replies if hasattr(datapath, "pwe3_connection") else 0

    echo, before = ofproto_v1_3_parser.OFPEchoRequest(datapath), replies()
    datapath.unreplied_echo_requests.append(datapath.set_xid(echo))
    hub.spawn(datapath.send_msg, echo)
    for _ in range(_ECHO_LOOKS):  # Counted, so that a pause of our own is not held against it.
        if datapath.state == DEAD_DISPATCHER:
            break
        if echo.xid not in datapath.unreplied_echo_requests or replies() != before:
            return True
        hub.sleep(_ECHO_SECONDS / _ECHO_LOOKS)
    return False


def intercept_replies() -> None:
    """Take our probes and our replies before Ryu parses them, and leave it all others."""
    parsers = ofproto_v1_3_parser._MSG_PARSERS
    replies = (ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_ROLE_REPLY)
    for kind in (ofp.OFPT_ERROR, ofp.OFPT_PACKET_IN, *replies):
        parsers[kind] = partial(_parse, parsers[kind])


def _parse(
    ryu_parser: Callable[..., Any],
    datapath: Any,
    version: int,
    kind: int,
    length: int,
    xid: int,
    data: bytearray,
) -> Any:
    connection = getattr(datapath, "pwe3_connection", None)
    if connection is not None and connection.take(kind, xid, bytes(data)):
        return None
    return ryu_parser(datapath, version, kind, length, xid, data)
