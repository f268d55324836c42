"""Connections that the controller opens itself. Each blocks only its green thread."""

import socket
import ssl
from http.client import HTTPConnection

from eventlet import tpool


def connection_to(host: str, port: int, tls: ssl.SSLContext | None) -> HTTPConnection:
    """Raises OSError."""
    connection = HTTPConnection(host, port)
    connection.default_port = 443 if tls else 80  # For the Host header.
    link = _connect(host, port)
    try:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sock = tls.wrap_socket(link, server_hostname=host) if tls else link
    except BaseException:
        link.close()
        raise
    return connection


def _connect(host: str, port: int) -> socket.socket:
    """A name is looked up in a real thread, since the system's resolver blocks."""
    try:
        found = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM, 0, socket.AI_NUMERICHOST)
    except socket.gaierror:
        found = tpool.execute(socket.getaddrinfo, host, port, 0, socket.SOCK_STREAM)
    failure = OSError("the name has no address")
    for *_, address in found:
        try:
            return socket.create_connection((str(address[0]), port))
        except OSError as error:
            failure = error
    raise failure
