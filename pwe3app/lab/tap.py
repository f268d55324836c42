"""Raw sockets that send and receive exact Ethernet frames."""

import errno
import socket
import struct
import threading
import time
from collections.abc import Iterable, Iterator
from select import POLLIN, poll
from typing import Self

from pwe3app.lab.frames import tagged

_ETH_P_ALL = 3
_SO_RCVBUFFORCE = 33
_SOL_PACKET = 263
_PACKET_AUXDATA = 8
_PACKET_IGNORE_OUTGOING = 23
_TP_STATUS_VLAN_VALID = 0x10
_AUXDATA = struct.Struct("=I12xHH")
"""struct tpacket_auxdata: the status, then the TCI and the TPID of a tag."""

_BUFFER_BYTES = 8 << 20
_LARGEST_FRAME = 1 << 17


class Tap:
    """Sends out of some interfaces of the current network namespace, and hears what comes in."""

    def __init__(self, interfaces: Iterable[str]) -> None:
        self._sockets = {each.fileno(): each for each in map(_open, interfaces)}
        self._poller = poll()
        for descriptor in self._sockets:
            self._poller.register(descriptor, POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        # The kernel takes some 15 ms over each packet socket. Nobody need wait for that.
        for each in self._sockets.values():
            threading.Thread(target=each.close).start()

    def send(self, frame: bytes) -> None:
        """Send on every interface. A cable that is cut loses the frame without a word."""
        for each in self._sockets.values():
            try:
                each.send(frame)
            except OSError as error:
                if error.errno not in (errno.ENETDOWN, errno.ENOBUFS, errno.ENXIO):
                    raise

    def receive(self, seconds: float = 1) -> bytes | None:
        """The next frame, or None if none comes in that time."""
        deadline = time.monotonic() + seconds
        while ready := self._poller.poll(max(0, deadline - time.monotonic()) * 1000):
            try:
                return _read(self._sockets[ready[0][0]])
            except OSError as error:
                if error.errno != errno.ENETDOWN:
                    raise
        return None

    def frames(self, seconds: float = 0) -> Iterator[bytes]:
        """The frames that have come already, and those that come within that time."""
        deadline = time.monotonic() + seconds
        while (frame := self.receive(deadline - time.monotonic())) is not None:
            yield frame


def _open(interface: str) -> socket.socket:
    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    raw.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    raw.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, True)
    raw.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, True)
    raw.bind((interface, _ETH_P_ALL))
    return raw


def _read(raw: socket.socket) -> bytes:
    """The kernel hands over a frame's outer tag separately. Put it back."""
    frame, extras, _, _ = raw.recvmsg(_LARGEST_FRAME, socket.CMSG_SPACE(_AUXDATA.size))
    status, tci, tpid = _AUXDATA.unpack(extras[0][2])
    return tagged(frame, tci, tpid) if status & _TP_STATUS_VLAN_VALID else frame
