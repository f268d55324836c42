"""What a long-lived controller needs of its process."""

import ctypes
import gc
import signal
import socket
import sys
from collections.abc import Callable
from typing import Any

import eventlet
from ryu.lib import hub
from ryu.ofproto.ofproto_common import OFP_TCP_PORT

from pwe3app.launch import tls_obstacle

_YOUNG_COLLECTION_SECONDS = 0.25
_BLOCKS_TO_A_TURN = 2000
"""Full collections are as much rarer as they take longer: a minute apart, for a small heap."""
_GROWTH_TO_COLLECT = 1.15
_M_ARENA_MAX = -8


def listening_obstacle(conf: Any) -> str | None:
    """Why Ryu could not listen as it was told to. It would run on, deaf or without TLS."""
    uses_tls = (conf.ctl_cert, conf.ctl_privkey, conf.ca_certs) != (None, None, None)
    if uses_tls and (obstacle := _tls_obstacle(conf)):
        return obstacle
    tcp_port, tls_port = conf.ofp_tcp_listen_port, conf.ofp_ssl_listen_port
    if uses_tls and tcp_port and not tls_port:
        return "with a certificate, the port is given by --ofp-ssl-listen-port"
    if tls_port and not tcp_port and not uses_tls:
        return "--ofp-ssl-listen-port needs --ctl-cert and --ctl-privkey"
    return _busy_address(conf, (tls_port if uses_tls else tcp_port) or OFP_TCP_PORT)


def _tls_obstacle(conf: Any) -> str | None:
    if not (conf.ctl_cert and conf.ctl_privkey):
        return "OpenFlow over TLS needs both --ctl-cert and --ctl-privkey"
    if conf.ofp_switch_address_list:
        return "Ryu cannot use TLS towards the switches of --ofp-switch-address-list"
    return tls_obstacle(conf.ctl_cert, conf.ctl_privkey, conf.ca_certs)


def _busy_address(conf: Any, openflow_port: int) -> str | None:
    listeners = {
        "OpenFlow": (conf.ofp_listen_host, openflow_port),
        "HTTP": (conf.wsapi_host, conf.wsapi_port),
    }
    for purpose, (host, port) in listeners.items():
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            eventlet.listen((host, port), family, reuse_port=False).close()
        except OSError as error:
            return f"cannot listen for {purpose} on {host} port {port}: {error.strerror}"
    return None


def stop_on_signals() -> None:
    """End ryu-manager's main loop on SIGTERM or SIGINT, between two pieces of work."""
    main = hub.getcurrent()
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: None)

    def wait() -> None:
        receiver.recv(1)
        eventlet.kill(main, KeyboardInterrupt)

    hub.spawn(wait)


def tune_for_latency() -> None:
    """Keep the interpreter's own pauses well below the time that a failover may take."""
    # The store's thread holds the interpreter for this long each time that it gets it.
    sys.setswitchinterval(0.0002)
    # By itself the collector comes just when there is much to do, and finds nothing then.
    gc.disable()
    # With an arena of its own, each of the store's threads would keep the most that it ever used.
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_ARENA_MAX, 1)


def skip_the_last_collection() -> None:
    """As it exits, the interpreter would take half a minute to free 100,000 services."""
    gc.freeze()


def keep_collecting(is_busy: Callable[[], bool]) -> None:
    """Only young garbage, mostly. To look at ten thousand services takes most of a second."""
    gc.freeze()
    gc.unfreeze()  # All now count as old.
    blocks = blocks_in_use = sys.getallocatedblocks()
    while True:
        for _ in range(blocks // _BLOCKS_TO_A_TURN):
            hub.sleep(_YOUNG_COLLECTION_SECONDS)
            if is_busy():
                gc.freeze()
                gc.unfreeze()
            else:
                gc.collect(0)
        # With very many services that pause can cost a leader its lease, so it needs a cause.
        before, blocks = blocks, sys.getallocatedblocks()
        if blocks > before * 2:  # That much is new services, and not garbage.
            blocks_in_use = blocks
        elif blocks > blocks_in_use * _GROWTH_TO_COLLECT and not is_busy():
            gc.collect()
            blocks = blocks_in_use = sys.getallocatedblocks()
