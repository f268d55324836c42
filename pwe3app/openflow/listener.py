"""The OpenFlow port. It keeps room for switches, however many other connections come."""

import _socket
import resource
import socket
from contextlib import suppress
from typing import Any

import ryu.base.app_manager  # noqa: F401  Ryu's modules form a circle, which must start here.
from ryu.controller import controller
from ryu.lib import hub

from pwe3app.openflow.connection import LOG

HANDSHAKE_SECONDS = 30
_SPARE_FILES = 128
"""For the store and the API, which connections to this port must not starve."""
_MOST_FILES = 65536

Peer = tuple[Any, ...]


class Listener:
    """A connection is a *stranger* until it is admitted as a switch. Strangers give way."""

    def __init__(self) -> None:
        self._room = max(_raise_file_limit() - _SPARE_FILES, 1)
        self._open = 0
        self._strangers: dict[Peer, int] = {}
        """The file descriptor of each, the oldest first."""
        self._was_full = False

    def take_over_from_ryu(self) -> None:
        accept_for_ever = self._accept_for_ever

        class Server(hub.StreamServer):  # type: ignore[misc]
            def serve_forever(self) -> None:
                accept_for_ever(self)

        controller.StreamServer = Server

    def admitted(self, peer: Peer) -> None:
        self._strangers.pop(peer, None)

    def _accept_for_ever(self, server: Any) -> None:
        while True:
            connection, peer = server.server.accept()
            self._open += 1
            self._strangers[peer] = connection.fileno()
            hub.spawn(self._serve, server, connection, peer)
            if self._open > self._room:
                self._make_room()
            hub.sleep(0)

    def _make_room(self) -> None:
        if not self._was_full:
            self._was_full = True
            LOG.warning(
                "the OpenFlow port has %d connections, all that the limit of open files allows; "
                "closing those that are not switches",
                self._room,
            )
        self._hang_up(next(iter(self._strangers)))

    def _serve(self, server: Any, connection: socket.socket, peer: Peer) -> None:
        deadline = hub.spawn_after(HANDSHAKE_SECONDS, self._hang_up, peer)
        try:
            with suppress(OSError):  # The peer has gone before Ryu could set the socket up.
                server.handle(connection, peer)
        finally:
            deadline.cancel()
            connection.close()
            self._strangers.pop(peer, None)
            self._open -= 1
            self._was_full &= self._open > self._room // 2

    def _hang_up(self, peer: Peer) -> None:
        """By its descriptor, since TLS moves that into another socket object."""
        if (descriptor := self._strangers.pop(peer, None)) is None:
            return
        with suppress(OSError):
            borrowed = _socket.socket(fileno=descriptor)
            try:
                if borrowed.getpeername() == peer:  # Or the number was closed and used again.
                    borrowed.shutdown(socket.SHUT_RDWR)
            finally:
                borrowed.detach()


def _raise_file_limit() -> int:
    """The usual soft limit of 1,024 exists for programs that use ``select``, and we do not."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES)
    if soft < most:
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
    return max(soft, most)
