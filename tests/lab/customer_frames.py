"""Frames that customers send, spelt out in hex, and what a service owes each of them."""

from collections import Counter
from contextlib import ExitStack
from itertools import count
from typing import NamedTuple

from pwe3app.lab.cabling import place_of
from pwe3app.model.attachment import attach

UNICAST = "02aa00000002"
IPV4 = "0800 4500 002e 0001 0000 40fd f5ce c0000201 c0000202"
FULL_IPV4 = "0800 4500 05dc 0001 0000 40fd f020 c0000201 c0000202"
IPV6 = "86dd 60000000 0014 fd40" + "20010db8" + "00" * 11 + "01" + "20010db8" + "00" * 11 + "02"
ARP = "0806 0001 0800 0604 0001 02aa00000001 c0000201 000000000000 c0000202"
MOST_LABELS = 3
UNUSED_VLAN = 4000


class Kind(NamedTuple):
    headers: str
    """In hex, from the first ethertype on."""
    destination: str = UNICAST
    size: int = 80
    labels: int = 0
    is_ip: bool = False
    counts_as_ip: bool = False
    """OpenFlow takes a SNAP header's type for the ethertype, so an IP service may carry it."""
    tags: int = 0

    def is_warned_of(self, more_tags):
        """By a service whose pseudowire stows tags."""
        return "88a8" in self.headers or self.tags + more_tags + bool(self.labels) > 2


KINDS = {
    "IPv4": Kind(IPV4, is_ip=True),
    "full-size IPv4": Kind(FULL_IPV4, size=1514, is_ip=True),
    "IPv6": Kind(IPV6, "333300000001", is_ip=True),
    "ARP": Kind(ARP, "ffffffffffff", is_ip=True),
    "unknown ethertype": Kind("1234"),
    "shortest": Kind("88b6", size=60),
    "full size": Kind("88b5", size=1514),
    "tagged": Kind("8100 a002 1234", tags=1),
    "priority tagged": Kind("8100 6000" + IPV4, tags=1),
    "full size, tagged": Kind("8100 0003 88b5", size=1518, tags=1),
    "802.1ad tagged": Kind("88a8 2004 1234", tags=1),
    "double tagged": Kind("88a8 e002 8100 4003" + IPV4, tags=2),
    "two 802.1Q tags": Kind("8100 e002 8100 4003" + IPV4, tags=2),
    "triple tagged": Kind("8100 0005 8100 0002 8100 0003 1234", tags=3),
    "LLDP": Kind("88cc 0207 04 02aa00000001 0402 0731 0602 0078 0000", "0180c200000e"),
    "STP": Kind("0026 424203 0000 00 00", "0180c2000000"),
    "LACP": Kind("8809 0101 0114", "0180c2000002"),
    "CDP": Kind("0042 aaaa03 00000c 2000", "01000ccccccc"),
    "IPv4 in SNAP": Kind("0042 aaaa03 000000" + IPV4, counts_as_ip=True),
    # Labels 20 and 24 are among the first that the controller uses.
    "MPLS": Kind("8847 00014b40" + IPV4[4:], labels=1),
    "MPLS, TTL 1": Kind("8847 00018101", labels=1),
    "two labels": Kind("8847 00018a3f 00014140", labels=2),
    "multicast MPLS": Kind("8848 00014140", "01005e800014", labels=1),
    "tagged MPLS": Kind("8100 c002 8847 00018140", labels=1, tags=1),
    "tagged multicast MPLS": Kind("8100 0003 8848 00014140", labels=1, tags=1),
    "double-tagged MPLS": Kind("88a8 0002 8100 0003 8847 00014140", labels=1, tags=2),
    "another pseudowire": Kind("8847 00014140 02bb00000001 02bb00000002 1234", labels=1),
}


def with_tag(frame, vlan, priority):
    if vlan is None:
        return frame
    return frame[:12] + b"\x81\x00" + (priority << 13 | vlan).to_bytes(2) + frame[12:]


def faults_in_delivery(lab, services=None):
    """Send every kind of frame through every service, both ways. Returns all that went wrong.

    A service with a warning need not deliver the kinds that it names, nor deliver them intact.
    """
    with ExitStack() as stack:
        ends = {place_of(end) for spec in lab.network.services.values() for end in spec.ends}
        trial = _Trial({at: stack.enter_context(lab.tap(at)) for at in ends})
        for name, service in (services or lab.services()).items():
            if (spec := lab.network.services[name]).is_lan:
                continue  # Its frames go by their addresses.
            is_ip = attach(lab.network, spec).client == "ip"
            for way, (source, destination) in ("forward", spec.ends), ("reverse", spec.ends[::-1]):
                paths = (service[way], *service["detours"])
                room = MOST_LABELS - max(_most_labels(lab.network, path) for path in paths)
                stows = any(step.get("clears_tags") for step in service[way]["steps"])
                is_warned = stows and any("802.1ad" in text for text in service["warnings"])
                trial.send_all(f"{name} {way}", source, destination, is_ip, room, is_warned)
        return trial.finish()


def _most_labels(network, path):
    stacks = (step["stack"][1:] for step in path["steps"])
    return max(sum(network.protocols[layer] == "mpls" for layer in stack) for stack in stacks)


class _Trial:
    def __init__(self, taps):
        self.taps = taps
        self.serials = count()
        self.names = {}
        self.allowed = {at: set() for at in taps}
        self.received = {at: Counter() for at in taps}
        self.may_be_altered = {}
        self.faults = []

    def frame(self, name, kind):
        """Its last bytes tell it from all others."""
        mark = b"frame" + next(self.serials).to_bytes(3)
        self.names[mark] = name
        head = bytes.fromhex(kind.destination + "02aa00000001" + kind.headers)
        return head.ljust(kind.size - len(mark), b"\x55") + mark

    def send_all(self, way, source, destination, is_ip, room_for_labels, is_warned):
        owed = {}
        for index, (name, kind) in enumerate(KINDS.items()):
            frame = self.frame(f"{way}, {name}", kind)
            priority = 0 if is_ip else index % 8
            self.taps[place_of(source)].send(with_tag(frame, source.vlan, priority))
            arriving = with_tag(frame, destination.vlan, priority if source.vlan else 0)
            belongs = kind.is_ip or not is_ip
            if belongs or kind.counts_as_ip:
                self.allowed[place_of(destination)].add(arriving)
            if is_warned and kind.is_warned_of(None not in (source.vlan, destination.vlan)):
                self.may_be_altered[frame[-8:]] = place_of(destination)
            elif belongs and kind.labels <= room_for_labels:
                owed[arriving] = name
        if source.vlan is not None:
            for vlan in None, UNUSED_VLAN:
                stray = self.frame(f"{way}, outside its VLAN", KINDS["IPv4"])
                self.taps[place_of(source)].send(with_tag(stray, vlan, 0))

        received = self.received[place_of(destination)]
        while owed.keys() - received.keys() and (
            frame := self.taps[place_of(destination)].receive(2)
        ):
            received[frame] += 1
        if lost := [name for frame, name in owed.items() if frame not in received]:
            self.faults.append(f"{way}: did not arrive intact: {', '.join(lost)}")

    def finish(self):
        for index, (at, tap) in enumerate(self.taps.items()):
            self.received[at].update(tap.frames(0 if index else 0.2))
            for frame, times in self.received[at].items():
                name = self.names.get(frame[-8:], "an unknown frame")
                if frame not in self.allowed[at] and self.may_be_altered.get(frame[-8:]) != at:
                    self.faults.append(f"{name}: must not reach {at} as {frame[:48].hex()}")
                elif times > 1:
                    self.faults.append(f"{name}: reached {at} {times} times")
        return self.faults
