"""An *underlay*: a routed IP network that carries packets between any two of its members.

In a network it is a *hub*, which passes ``ip``, with a *spoke* from each member. A path goes over a
*pair link*, which stands for two spokes and is made only when it is needed.

To the rules a pair link is a cable like any other, between two *tunnel ports*: negative numbers
that hold the switch's real port, the address at the far end, and a VNI or key.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

Address = IPv4Address | IPv6Address

CARRIED = "ip"
KEYS = range(1, 2**24)
"""Key 0 is for the probes between members."""


class Encapsulation(StrEnum):
    VXLAN = "vxlan"
    GRE = "gre"

    def overhead(self, address: Address) -> int:
        """What an IP packet of the underlay holds beside the frame's payload."""
        own = 16 if self is Encapsulation.VXLAN else 8
        return (20 if address.version == 4 else 40) + own + 14


@dataclass(frozen=True, slots=True)
class Underlay:
    name: str
    wire: Encapsulation
    members: Mapping[str, Address]
    """By switch. Their ports, and all other figures, are those of the spokes."""

    @property
    def overhead(self) -> int:
        return self.wire.overhead(next(iter(self.members.values())))

    def spoke_name(self, switch: str) -> str:
        return f"{self.name}:{switch}"

    def pair_name(self, one: str, other: str) -> str:
        return f"{self.name}:{'--'.join(sorted((one, other)))}"

    def pair_in(self, name: str) -> tuple[str, str] | None:
        """In either order. A switch's name may have dashes of its own."""
        if not name.startswith(f"{self.name}:"):
            return None
        both = name[len(self.name) + 1 :]
        cuts = ((both[:at], both[at + 2 :]) for at in range(len(both)) if both.startswith("--", at))
        return next((x for x in cuts if x[0] != x[1] and all(y in self.members for y in x)), None)


class TunnelPort(NamedTuple):
    port: int
    remote: Address
    key: int = 0

    @property
    def number(self) -> int:
        place = (int(self.remote) << 1 | (self.remote.version == 6)) << 32 | self.port
        return -(place << 24 | self.key)

    def __str__(self) -> str:
        return f"{self.port} to {self.remote}" + f", key {self.key}" * bool(self.key)


def address_in(text: str) -> Address:
    """Also as ``ip address`` shows it, with the length of its prefix. Raises ValueError."""
    try:
        address = ip_address(text.partition("/")[0].strip().strip("[]"))
    except ValueError:
        raise ValueError("must be an IPv4 or IPv6 address") from None
    is_odd = address.is_unspecified or address.is_multicast or address.is_loopback
    is_odd |= address.version == 6 and (address.is_link_local or int(address) >> 48 == 0)
    if is_odd or "%" in text or str(address).startswith("255."):
        raise ValueError("must be an address that is routed to one machine")
    return address


def is_tunnel(port: int) -> bool:
    return port < 0


@lru_cache(maxsize=16384)
def tunnel_port(number: int) -> TunnelPort:
    rest, key = divmod(-number, 1 << 24)
    rest, port = divmod(rest, 1 << 32)
    return TunnelPort(port, (IPv6Address if rest & 1 else IPv4Address)(rest >> 1), key)


def with_key(number: int, key: int) -> int:
    """Any other port stays as it is."""
    return number + -number % (1 << 24) - key if number < 0 else number


def real_port(number: int) -> int:
    """The switch's own number for any port."""
    return (-number >> 24) % (1 << 32) if number < 0 else number
