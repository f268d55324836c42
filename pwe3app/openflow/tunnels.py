"""Tunnel ports as Open vSwitch has them: a real port, with fields for the address and the key."""

import struct
from ipaddress import ip_address

from pwe3app.model.underlay import TunnelPort, tunnel_port
from pwe3app.openflow.nicira import FORGET_PORT

_KEY = struct.pack("!HBB", 0x8000, 38 << 1, 8)
_SOURCES = {4: struct.pack("!HBB", 1, 31 << 1, 4), 6: struct.pack("!HBB", 1, 109 << 1, 16)}
_TARGETS = {4: struct.pack("!HBB", 1, 32 << 1, 4), 6: struct.pack("!HBB", 1, 110 << 1, 16)}
_SET_FIELD = 25


def _set(field: bytes, value: int) -> bytes:
    body = field + value.to_bytes(field[3])
    body += bytes(-(4 + len(body)) % 8)
    return struct.pack("!HH", _SET_FIELD, 4 + len(body)) + body


def fields_of(number: int) -> bytes:
    _, remote, key = tunnel_port(number)
    return _KEY + key.to_bytes(8) + _SOURCES[remote.version] + remote.packed


def port_with(port: int, fields: bytes) -> int | None:
    """The tunnel port that these fields of a match name, if they are just such."""
    for version, header in _SOURCES.items():
        if fields[:4] == _KEY and fields[12:16] == header and len(fields) == 16 + header[3]:
            return _number(port, version, fields[16:], fields[4:12])
    return None


def arrival_among(port: int, fields: dict[bytes, bytes]) -> int:
    """Of a frame that is handed to the controller, without its key."""
    sources = (fields[header] for header in _SOURCES.values() if header in fields)
    return next((TunnelPort(port, ip_address(x)).number for x in sources), port)


def before_sending(number: int) -> bytes:
    """A frame that came by a tunnel still has that one's address, maybe of the other version."""
    _, remote, key = tunnel_port(number)
    targets = (_set(x, int(remote) * (k == remote.version)) for k, x in _TARGETS.items())
    return FORGET_PORT + _set(_KEY, key) + b"".join(targets)


SENDING_BYTES = len(before_sending(TunnelPort(1, ip_address(1)).number))


def sent_to(port: int, before: bytes) -> int | None:
    """The inverse of ``before_sending``."""
    key, four, six = before[24:32], before[40:44], before[56:72]
    number = _number(port, *((4, four) if any(four) else (6, six)), key)
    return number if number and before_sending(number) == before else None


def as_if_received(number: int) -> bytes:
    """The switch forgets the rest unless there is a destination too, which nothing reads."""
    _, remote, key = tunnel_port(number)
    source, target = _SOURCES[remote.version], _TARGETS[remote.version]
    return _set(_KEY, key) + _set(source, int(remote)) + _set(target, 1)


def _number(port: int, version: int, address: bytes, key: bytes) -> int | None:
    if not port or any(key[:5]) or len(address) != _SOURCES[version][3]:
        return None
    return TunnelPort(port, ip_address(address), int.from_bytes(key)).number
