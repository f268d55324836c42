"""Makes a port inside the sandbox reachable from the machine's own loopback address."""

import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from pwe3app.lab.errors import LabError
from pwe3app.launch import LOOPBACK


class Relay:
    def __init__(self, connect: Callable[[], socket.socket], ports: Sequence[int]) -> None:
        """Listens on the first of the ports that is free. Port 0 stands for any."""
        self._listener = _listen(ports)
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


def _listen(ports: Sequence[int]) -> socket.socket:
    for port in ports:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, port))
    raise LabError(f"port {ports[-1]} is in use")


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
