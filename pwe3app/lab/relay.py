"""Makes a port inside the sandbox reachable from the machine's own loopback address."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from pwe3app.lab.errors import LabError
from pwe3app.launch import LOOPBACK


class Relay:
    def __init__(self, connect: Callable[[], socket.socket], port: int = 0) -> None:
        """Port 0 takes any free one."""
        try:
            self._listener = socket.create_server((LOOPBACK, port))
        except OSError as error:
            raise LabError(f"cannot listen on port {port}: {error.strerror}") from error
        self.port: int = self._listener.getsockname()[1]
        self._connect = connect
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)  # Unlike close, this wakes the accepting thread.
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client, suppress(OSError), self._connect() as server:
            requests = threading.Thread(target=_copy, args=[client, server], daemon=True)
            requests.start()
            _copy(server, client)
            requests.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
