"""A LAN as RFC 4762 has it: a learning bridge for each end switch, and split horizon.

It shares no code with the rules.
"""

from collections import Counter

from pwe3app.forwarding.lane import Lane
from pwe3app.model.selection import WHOLE_PORT
from tests.forwarding.end_reference import owed

BROADCAST, MULTICAST = b"\xff" * 6, bytes.fromhex("01005e000001")
SPANNING_TREE = bytes.fromhex("0180c2000000")
_TAGGED_MPLS = bytes.fromhex("8100 8847")


class Lan:
    """``ends`` has each one's switch, by anything that has a ``selection``."""

    def __init__(self, ends, mac_limit=1000):
        self.ends, self.mac_limit = ends, mac_limit
        self.learnt = {switch: {} for switch in ends.values()}

    def send(self, end, frame):
        """Each end where the frame comes out, with how it looks there."""
        bare = owed(Lane((), True, end.selection, WHOLE_PORT), frame)
        reached = self._bridge(self.ends[end], end, bare) if bare else []
        if bare and bare[12:14] + bare[16:18] == _TAGGED_MPLS:  # As in a pseudowire, which warns.
            reached = [each for each in reached if each.selection.tags < 2]
        leaving = ((x, owed(Lane((), True, WHOLE_PORT, x.selection), bare)) for x in reached)
        return Counter(each for each in leaving if each[1])

    def addresses(self):
        tables = self.learnt.values()
        return {
            (x.hex(":"), port) for each in tables for x, port in each.items() if port in self.ends
        }

    def _bridge(self, switch, came_by, frame):
        table, destination, source = self.learnt[switch], frame[:6], frame[6:12]
        known = dict(table)  # What a frame teaches does not hold for that frame yet.
        if not source[0] & 1 and (source in table or len(table) < self.mac_limit):
            table[source] = came_by
        ports = [end for end, at in self.ends.items() if at == switch]
        ports += [other for other in self.learnt if other != switch and came_by in self.ends]
        chosen = [x for x in ports if x != came_by and known.get(destination, x) == x]
        onward = ([x] if x in self.ends else self._bridge(x, switch, frame) for x in chosen)
        return [end for reached in onward for end in reached]


def random_frames(rng, ends, count, *, hosts=6):
    """Each with the end where it goes in. Hosts move now and then."""
    addresses = [bytes([2, 0xBB, 0, 0, 0, n]) for n in range(hosts)]
    homes = {each: rng.choice(ends) for each in addresses}
    for number in range(count):
        source, *others = rng.sample(addresses, hosts)
        if rng.random() < 0.1:
            homes[source] = rng.choice(ends)
        end = homes[source]
        destination = rng.choice([*others, BROADCAST, MULTICAST, SPANNING_TREE, b"\x02" * 6])
        source = MULTICAST if rng.random() < 0.03 else source
        tag = rng.choice([b"", b"", b"", b"\x81\x00\xa9\x29"])
        ethertype = rng.choice([b"\x88\xb5", b"\x88\xb5", b"\x88\x47"])
        payload = bytes.fromhex("00014140") + f"frame {number};".encode().ljust(46)
        yield end, end.selection.dressed(destination + source + tag + ethertype + payload)
