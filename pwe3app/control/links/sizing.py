"""Finds the largest frame that crosses a link."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Frame
from pwe3app.control.switches.probes import Inconclusive, Probe, Probes
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.probing.links import SMALLEST_PROBE, Cover, across, self_test
from pwe3app.forwarding.rules import Port
from pwe3app.model.limits import DEFAULT_MTU

LARGEST_PROBE = 65_000
"""An OpenFlow message holds little more."""
SIZINGS_AT_A_TIME = 8
_USUAL_SIZES = (9216, 9217, 9000, 9001, 1500, 1501, LARGEST_PROBE)


def largest_probe(topology: Topology, *ports: Port) -> int:
    """Only Open vSwitch is known to survive a frame that is too large."""
    if all(port.dpid in topology.ovs for port in ports):
        return LARGEST_PROBE
    watch = topology.watches.get(ports[0])
    return min((watch and watch.link.mtu) or DEFAULT_MTU, LARGEST_PROBE)


def largest_probe_along(topology: Topology, lane: Lane) -> int:
    return min(largest_probe(topology, port) for port in lane.ports[1:-1] or lane.ports)


async def largest_that_fits(fits: Callable[[int], Awaitable[bool]], low: int, high: int) -> int:
    """By bisection, given that ``low`` fits. The usual MTUs are tried first."""
    while low < high:
        size = next((each for each in _USUAL_SIZES if low < each <= high), (low + high + 1) // 2)
        low, high = (size, high) if await fits(size) else (low, size - 1)
    return low


class Sizer(NamedTuple):
    """Its coroutines raise Inconclusive. With the sender as the ``exit``, echoes are measured."""

    probes: Probes
    sender: Port
    exit: Port
    cover: Cover | None
    """None for frames that only go through the sender's own table."""

    async def measure(self, largest: int) -> int | None:
        """The MTU, or None if the link takes all that can be sent, up to ``largest``."""
        mtu = await largest_that_fits(self.fits, SMALLEST_PROBE, largest)
        # Some switches pass no large frame to or from the controller, whatever their ports take.
        alone = self._replace(exit=self.sender, cover=None)
        return mtu if mtu < largest and await alone.fits(mtu + 1) else None

    async def fits(self, size: int) -> bool:
        """The small probe leads, since Open vSwitch drops all of a batch after an oversized one."""
        small, large = self._probe(SMALLEST_PROBE), self._probe(size)
        with self.probes.volley(self.sender.dpid, [small, large]) as volley:
            for _ in times.ANSWER:
                is_back = await volley.fire(small, times.LATE, times.STRAGGLER / 2)
                if large in volley.arrivals:
                    return True
                if not is_back:
                    raise Inconclusive
        return False

    def _probe(self, size: int) -> Probe:
        sender, cover = self.sender, self.cover
        data = self_test(sender, size) if cover is None else across(sender, cover, size)
        return Probe(Frame(sender.number, data, as_received=cover is None), self.exit)
