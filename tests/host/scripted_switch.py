"""A small OpenFlow 1.3 switch on loopback, with faults that Open vSwitch does not have.

It keeps a table and forwards nothing. It shares no code with the controller's encoding.
"""

import socket
import struct
import threading
import time
from contextlib import suppress

HELLO, ERROR, ECHO, FEATURES, FLOW_MOD, MULTIPART, BARRIER = 0, 1, 2, 5, 14, 18, 20
ROLE, METER_MOD = 24, 29
DESCRIPTION, FLOWS, METERS, METER_FEATURES, PORTS = 0, 1, 10, 11, 13
KBPS, BURST = 1, 4
LINK_DOWN, LIVE = 1, 4
MATCH_ALL = struct.pack("!HH4x", 1, 4)


class ScriptedSwitch:
    def __init__(
        self,
        port,
        dpid=1,
        *,
        auxiliary_id=0,
        filters_cookies=True,
        counters=(0, 0),
        meter_flags=KBPS | BURST,
        seconds_per_rule=0,
        garble=bytes,
    ):
        self.dpid, self.auxiliary_id, self.counters = dpid, auxiliary_id, counters
        self.filters_cookies, self.meter_flags = filters_cookies, meter_flags
        self.seconds_per_rule = seconds_per_rule
        self.is_mute = False
        self.garble = garble
        self.ports = dict.fromkeys((1, 2), LIVE)
        """Their states. It never tells of a change."""
        self.rules = {}
        """(table, priority, match) -> (cookie, instructions)"""
        self.meters = {}
        self.writes = self.listings = 0
        self._socket = socket.create_connection(("127.0.0.1", port))
        self.address = "{}:{}".format(*self._socket.getsockname())
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def is_connected(self):
        return self._thread.is_alive()

    def close(self):
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()

    def _serve(self):
        with suppress(OSError), self._socket, self._socket.makefile("rb") as stream:
            self._send(HELLO, 0)
            while len(header := stream.read(8)) == 8:
                _, kind, length, xid = struct.unpack("!BBHI", header)
                body = stream.read(length - 8)
                if not self.is_mute:
                    self._handle(kind, xid, body)

    def _send(self, kind, xid, body=b""):
        self._socket.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body)

    def _handle(self, kind, xid, body):
        if kind in (ECHO, BARRIER, ROLE):
            self._send(kind + 1, xid, body)
        elif kind == FEATURES:
            self._send(kind + 1, xid, struct.pack("!QIBB10x", self.dpid, 0, 8, self.auxiliary_id))
        elif kind == FLOW_MOD:
            self._change_rule(body)
        elif kind == METER_MOD:
            self._change_meter(xid, body)
        elif kind == MULTIPART:
            parts = self._listing(int.from_bytes(body[:2]), body[8:]) or [b""]
            for left, part in zip(reversed(range(len(parts))), parts, strict=True):
                self._send(kind + 1, xid, body[:2] + struct.pack("!H4x", left > 0) + part)

    def _change_rule(self, body):
        time.sleep(self.seconds_per_rule)
        self.writes += 1
        cookie, table, command, priority = struct.unpack_from("!Q8xBB4xH", body)
        end = 40 + (int.from_bytes(body[42:44]) + 7) // 8 * 8
        if command == 0:
            self.rules[table, priority, body[40:end]] = (cookie, body[end:])
        else:
            self.rules.pop((table, priority, body[40:end]), None)

    def _change_meter(self, xid, body):
        self.writes += 1
        command, flags, meter = struct.unpack_from("!HHI", body)
        if command == 2:
            self.meters.pop(meter, None)
        elif flags & ~self.meter_flags:
            self._send(ERROR, xid, struct.pack("!HH", 12, 5))
        else:
            self.meters[meter] = body[2:]

    def _listing(self, kind, request):
        if kind == DESCRIPTION:
            return [b"".join(text.ljust(256, b"\0") for text in (b"", b"script", b"1", b""))]
        if kind == PORTS:
            return [
                struct.pack("!I12x16s4xI24x", n, b"eth%d" % n, x) for n, x in self.ports.items()
            ]
        if kind == METER_FEATURES:
            return [struct.pack("!IIIBB2x", 1000, 2, self.meter_flags, 1, 0)]
        if kind == METERS:
            return [(2 + len(meter)).to_bytes(2) + meter for meter in self.meters.values()]
        flows = self._flows(*struct.unpack_from("!16xQQ", request)) if kind == FLOWS else []
        return list(map(self.garble, flows))

    def _flows(self, wanted, mask):
        self.listings += 1
        return [
            struct.pack("!HB9xH10xQ", 48 + len(match + rest), table, priority, cookie)
            + struct.pack("!QQ", *self.counters)
            + match
            + rest
            for (table, priority, match), (cookie, rest) in self.rules.items()
            if not self.filters_cookies or cookie & mask == wanted & mask
        ]
