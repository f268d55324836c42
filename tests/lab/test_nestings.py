"""Compiled lanes on real Open vSwitch, by the hundred, with no controller.

Two bridges stand for all switches: one on the datapath under test, and one in userspace. Cables
join each to itself and to the other, and a lane's hops go to and fro.
"""

import os
import random
import re
import socket
import struct
from contextlib import ExitStack
from itertools import count, pairwise, product

import pytest

from pwe3app.control.stepping.commands import Change
from pwe3app.forwarding.abilities.fitting import fitted
from pwe3app.forwarding.abilities.warnings import warnings_of
from pwe3app.forwarding.compiler import compile_lane
from pwe3app.forwarding.rules import COOKIE_PREFIX
from pwe3app.lab.machine.emulation import start_open_vswitch
from pwe3app.lab.machine.sandbox import Sandbox, inside
from pwe3app.lab.tap import Tap
from pwe3app.openflow import messages
from tests.forwarding.pipeline import KERNEL, KERNEL_WITHOUT_ADD_MPLS, USERSPACE
from tests.forwarding.test_abilities import findings_of, journey
from tests.forwarding.test_borders import in_domains
from tests.forwarding.test_compiler import random_lane, tagged
from tests.lab.customer_frames import KINDS
from tests.support import DATAPATH

pytestmark = [pytest.mark.lab, pytest.mark.kernel]

LANES = int(os.environ.get("PWE3_LAB_LANES", "45"))
TESTED, OTHER = 1, 2
CUSTOMER = 1
CABLES = {way: (10 + index, 20 + index) for index, way in enumerate(product([1, 2], repeat=2))}
"""From one bridge to another: the port out, and the port in."""
SENT = [
    "IPv4",
    "IPv6",
    "ARP",
    "STP",
    "tagged",
    "priority tagged",
    "full size, tagged",
    "802.1ad tagged",
    "double tagged",
    "triple tagged",
    "MPLS",
    "tagged MPLS",
    "tagged multicast MPLS",
]


class Bridges:
    def __init__(self, sandbox, stack):
        self.sandbox = sandbox
        start_open_vswitch(sandbox, DATAPATH)
        cables = [(f"{dpid}-{CUSTOMER}", f"customer{dpid}") for dpid in (TESTED, OTHER)]
        cables += [(f"{a}-{out}", f"{z}-{into}") for (a, z), (out, into) in CABLES.items()]
        links, settings = [], []
        for dpid, datapath in (TESTED, DATAPATH), (OTHER, "user"):
            kind = "netdev" if datapath == "user" else "system"
            settings.append(f"add-br b{dpid} -- set bridge b{dpid} datapath_type={kind}")
            settings.append(f"set-fail-mode b{dpid} secure")
        for one, other in cables:
            links.append(f"link add p{one} mtu 9000 type veth peer p{other} mtu 9000")
            links += [f"link set p{end} up" for end in (one, other)]
            for dpid, port in re.findall(r"(\d)-(\d+)", f"{one} {other}"):
                name = f"p{dpid}-{port}"
                settings.append(f"add-port b{dpid} {name} -- set int {name} ofport_request={port}")
        (sandbox.folder / "links").write_text("\n".join(links))
        sandbox.run("ip", "-batch", str(sandbox.folder / "links"))
        sandbox.run("ovs-vsctl", *" -- ".join(settings).split())
        with inside(sandbox.namespace):
            self.taps = {at: stack.enter_context(Tap([f"pcustomer{at}"])) for at in (TESTED, OTHER)}

    def install(self, placed):
        for dpid in TESTED, OTHER:
            sent = [
                messages.change_message(Change(None, rule))[1] for at, rule in placed if at == dpid
            ]
            with socket.socket(socket.AF_UNIX) as channel, channel.makefile("rb") as replies:
                channel.connect(str(self.sandbox.folder / f"b{dpid}.mgmt"))
                for message in messages.Message(0), *sent, messages.BARRIER:
                    channel.sendall(message.with_xid(0))
                kind = None
                while kind != messages.BARRIER.kind + 1:
                    _, kind, length, _ = struct.unpack("!BBHI", header := replies.read(8))
                    reply = header + replies.read(length - 8)
                    assert kind != 1, messages.read_error(reply)

    def upcalls(self):
        """How many frames the kernel has had to ask the daemon about."""
        shown = self.sandbox.run("ovs-appctl", "dpctl/show", "system@ovs-system")
        return int(re.search(r"missed:(\d+)", shown)[1])


@pytest.fixture(scope="module")
def bridges():
    with Sandbox() as sandbox, ExitStack() as stack:
        bridges = Bridges(sandbox, stack)
        sandbox.run("ovs-vsctl", "set", "Open_vSwitch", ".", "other_config:max-idle=600000")
        yield bridges


MARKS, SOURCES = count(20, 4), count(0x02AA00010000)


def trial_of(seed, make, in_segments):
    """A lane's rules, and each frame with what the simulated switches make of it."""
    lane, _ = random_lane(seed, frames=seed % 3 > 0)
    rng = random.Random(seed)
    places = [rng.choice([TESTED, TESTED, OTHER]) for _ in lane.hops]
    makes = {at: make if place == TESTED else USERSPACE for at, place in enumerate(places)}
    found = {at: findings_of(each) for at, each in makes.items()}
    ports = [
        CUSTOMER,
        *(port for way in pairwise(places) for port in CABLES[way]),
        CUSTOMER,
    ]
    hops = (
        hop._replace(in_port=ports[2 * at], out_port=ports[2 * at + 1])
        for at, hop in enumerate(lane.hops)
    )
    lane = lane._replace(hops=tuple(hops), marks=tuple(next(MARKS) for _ in lane.marks))
    first, *others = in_domains(lane, found, rng) if in_segments else [fitted(lane, found)]
    lane = fitted(lane, found)

    # The lanes share the customers' ports, and are told apart by a source address.
    source, rules = next(SOURCES), compile_lane(first, COOKIE_PREFIX)
    ingress = [
        (at, rule._replace(match=rule.match._replace(eth_src=source))) for at, rule in rules.ingress
    ]
    placed = [(places[at], rule) for at, rule in ingress + rules.transit]
    placed += [
        (places[at], x)
        for each in others
        for part in compile_lane(each, COOKIE_PREFIX)
        for at, x in part
    ]
    frames = []
    for name in SENT:
        kind = KINDS[name]
        if lane.frames or kind.is_ip:
            head = bytes.fromhex(f"{kind.destination}{source:012x}{kind.headers}")
            frame = head.ljust(kind.size, b"\x55")
            expected = journey(lane, makes, frame)[-1]
            intact = tagged(frame, lane.exit.stored, priority=5 * lane.shape.carries_vlan)
            assert expected == intact or warnings_of([lane], found), (seed, name)
            if expected == intact:
                frames.append(
                    (f"{seed}, {name}", tagged(frame, lane.entry.stored, priority=5), intact)
                )
    return placed, [(name, places[0], frame, places[-1], intact) for name, frame, intact in frames]


def lost_among(bridges, frames):
    lost = []
    for name, source, frame, destination, intact in frames:
        bridges.taps[source].send(frame)
        if bridges.taps[destination].receive(1) != intact:
            lost.append(name)
    return lost


def prepare(bridges, seeds, make, in_segments=False):
    trials = [trial_of(seed, make, in_segments) for seed in seeds]
    bridges.install([each for placed, _ in trials for each in placed])
    return [each for _, frames in trials for each in frames]


@pytest.mark.quick
def test_any_nesting_carries_what_the_simulation_does_and_in_the_fast_path(bridges):
    frames = prepare(bridges, range(LANES), KERNEL if DATAPATH == "kernel" else USERSPACE)

    assert lost_among(bridges, frames) == []
    if DATAPATH == "kernel":
        before = bridges.upcalls()
        assert lost_among(bridges, frames) == []
        assert bridges.upcalls() == before
        assert "slow_path" not in bridges.sandbox.run(
            "ovs-appctl", "dpctl/dump-flows", "system@ovs-system"
        )


@pytest.mark.quick
def test_any_nesting_crosses_borders_wherever_they_lie(bridges):
    make = KERNEL if DATAPATH == "kernel" else USERSPACE
    frames = prepare(bridges, range(3000, 3000 + LANES), make, in_segments=True)

    assert lost_among(bridges, frames) == []


def test_the_ways_round_work_on_either_datapath(bridges):
    """They stay in use for a moment after a switch has been cured."""
    assert lost_among(bridges, prepare(bridges, range(1000, 1000 + LANES // 2), KERNEL)) == []


@pytest.mark.kernel(only=True)
def test_any_nesting_carries_every_frame_after_the_remedy(bridges):
    bridges.sandbox.run("ovs-appctl", "dpif/set-dp-features", "b1", "add_mpls", "false")
    frames = prepare(bridges, range(2000, 2000 + LANES), KERNEL_WITHOUT_ADD_MPLS)

    assert lost_among(bridges, frames) == []
