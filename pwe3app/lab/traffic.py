"""Ping and TCP between two hosts' own IP stacks. Each returns what went wrong, or None."""

import random
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

from pwe3app.lab.lab import Lab

_IP_AND_ICMP_BYTES = 28
_PING_SECONDS = 3
_TCP_SECONDS = 10


def ping(lab: Lab, source: str, destination: str, size: int) -> str | None:
    """One answer to IP packets of this size, which may not be fragmented."""
    options = f"-n -q -c 1 -i 0.2 -w {_PING_SECONDS} -M do -s {size - _IP_AND_ICMP_BYTES}"
    command = ["ping", *options.split(), lab.node(destination).IP()]
    with lab.inside(source):
        done = subprocess.run(command, capture_output=True, text=True)
    return None if done.returncode == 0 else done.stderr.strip() or f"no answer from {destination}"


def tcp_echo(lab: Lab, source: str, destination: str, size: int) -> str | None:
    """So many bytes there, and the same bytes back."""
    content = random.randbytes(size)
    try:
        with lab.inside(destination):
            listener = socket.create_server((lab.node(destination).IP(), 0))
        with listener, ThreadPoolExecutor(1) as helper:
            listener.settimeout(_TCP_SECONDS)
            with lab.inside(source):
                client = socket.create_connection(listener.getsockname(), _TCP_SECONDS)
            with client:
                helper.submit(_echo, listener, size)
                client.sendall(content)
                echoed = _read(client, size)
    except OSError as error:
        return f"{source} to {destination}: {error.strerror or error}"
    return None if echoed == content else f"{len(echoed):,} bytes came back, not those sent"


def _echo(listener: socket.socket, size: int) -> None:
    server, _ = listener.accept()
    with server:
        server.settimeout(_TCP_SECONDS)
        server.sendall(_read(server, size))


def _read(connection: socket.socket, size: int) -> bytes:
    with connection.makefile("rb") as stream:
        return stream.read(size)
