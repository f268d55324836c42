"""The Ethernet addresses under which the controller's own frames and headers are sent."""

from functools import lru_cache
from hashlib import blake2b

from pwe3app.forwarding.rules import Port
from pwe3app.model.underlay import real_port


@lru_cache(maxsize=65536)
def address_of_port(port: Port) -> int:
    """Unicast and each port's own, so that a bridge learns it on one side only."""
    number = real_port(port.number)
    digest = blake2b(port.dpid.to_bytes(8) + number.to_bytes(4), digest_size=5).digest()
    return 0x0E << 40 | int.from_bytes(digest)


def alias_of(switch: str) -> int:
    """What stands for a border switch's dpid, in the domain on either side of its link."""
    return int.from_bytes(blake2b(switch.encode(), digest_size=8).digest()) | 1 << 63


def probe_address(random_bits: int) -> int:
    """A unicast source address that no customer can foresee."""
    return 0x06 << 40 | random_bits & (1 << 40) - 1
