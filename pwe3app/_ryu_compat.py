"""Mends Ryu 4.34, the last release, for current Python and eventlet.

``ryu-manager`` fails while it imports ``ryu.app.wsgi``, before it loads any app. So ``setup.py``
installs ``pwe3app-ryu.pth``, which has this module imported ahead of either.
"""

import errno
import gc
import socket
import ssl
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

with warnings.catch_warnings():
    # Advice for Ryu's authors, which would otherwise head every operator's log.
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    import eventlet

import eventlet.wsgi
from ryu.lib import hub

_HANDSHAKE_SECONDS = 10
_ACCEPT_AGAIN_SECONDS = 0.1

Handler = Callable[[socket.socket, Any], None]


def _listen(
    self: Any, address: tuple[str, int], handle: Handler, ssl_ctx: Any = None, **tls: Any
) -> None:
    """Stands in for ``hub.StreamServer.__init__``.

    Ryu's own uses up its TLS settings on the first connection. It also lets a second controller
    bind the same port, after which the kernel deals the switches out between the two.
    """
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    self.handle = handle if ssl_ctx is None else _behind_tls(handle, ssl_ctx, **tls)
    self.server = eventlet.listen(address, family, backlog=socket.SOMAXCONN, reuse_port=False)
    self.server.accept = partial(_accept_patiently, self.server.accept)


def _accept_patiently(accept: Callable[[], Any]) -> Any:
    """One error, such as a lack of file descriptors, would end the listener for good."""
    is_first = True
    while True:
        try:
            return accept()
        except OSError as error:
            if error.errno == errno.EBADF:  # The listener itself was closed.
                raise
            if is_first:
                hub.LOG.warning("cannot accept a connection, and will try again: %s", error)
            is_first = False
            hub.sleep(_ACCEPT_AGAIN_SECONDS)


def _patch_at_once(**_: bool) -> None:
    """Stands in for ``hub.patch``, which ryu-manager calls first without threads and then for them.

    Patched in two goes, eventlet leaves the existing locks as they are, and complains of one that
    it has just made itself.
    """
    gc.set_threshold(100_000)  # A sixth of the start would go to looking for garbage among imports.
    eventlet.monkey_patch(all=True, thread="--enable-debugger" not in sys.argv)


def _behind_tls(
    handle: Handler,
    context: ssl.SSLContext,
    certfile: str,
    keyfile: str,
    cert_reqs: ssl.VerifyMode = ssl.CERT_NONE,
    ca_certs: str | None = None,
) -> Handler:
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.load_cert_chain(certfile, keyfile)
    context.verify_mode = cert_reqs
    if ca_certs is not None:
        context.load_verify_locations(ca_certs)

    def shake_hands(plain: socket.socket, peer: Any) -> None:
        plain.settimeout(_HANDSHAKE_SECONDS)
        secure = context.wrap_socket(plain, server_side=True, do_handshake_on_connect=False)
        try:
            secure.do_handshake()
        except OSError as error:
            hub.LOG.warning("TLS handshake with %s failed: %s", peer[0], error)
            secure.close()
        else:
            handle(secure, peer)

    return shake_hands


hub.StreamServer.__init__ = _listen
hub.patch = _patch_at_once

# Ryu wants this name at import, and uses it only to end a WebSocket, which pwe3app never opens.
vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", [])
