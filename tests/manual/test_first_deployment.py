"""The walk through a first deployment, on two machines that are namespaces with a daemon each."""

import os
import re
import shlex
import socket
import struct
from contextlib import ExitStack

import pytest

from pwe3app.lab.errors import LabError, wait_for
from pwe3app.lab.frames import ethernet_frame, ipv4_frame, tagged
from pwe3app.lab.machine.controller import Controller
from pwe3app.lab.machine.emulation import start_open_vswitch
from pwe3app.lab.machine.sandbox import Sandbox, inside
from pwe3app.lab.tap import Tap
from tests.support import DATAPATH, ROOT, invoke

pytestmark = pytest.mark.lab

PAGE = (ROOT / "docs/first-deployment.md").read_text(encoding="utf-8")
CONTROLLER = socket.inet_aton("192.0.2.10")
ELSEWHERE = socket.inet_aton("192.0.2.77")
ARP_FROM_THE_CONTROLLER = ethernet_frame(
    0x0806, struct.pack("!HHBBH6s4s6x4s18x", 1, 0x800, 6, 4, 1, b"\2guest", CONTROLLER, ELSEWHERE)
)
TCP_TO_THE_CONTROLLER = ethernet_frame(
    0x0800,
    struct.pack("!BxH4xBB2x4s4s", 0x45, 46, 64, 6, ELSEWHERE, CONTROLLER)
    + struct.pack("!HH8xBB12x", 40000, 6653, 0x50, 2),
)
UDP_TO_BFD = ethernet_frame(
    0x0800,
    struct.pack("!BxH4xBB2x4s4s", 0x45, 52, 255, 17, ELSEWHERE, CONTROLLER)
    + struct.pack("!HHH26x", 49152, 3784, 32),
)


class Site:
    """Port 3 of each switch has a neighbour, whose service is the whole port."""

    def __init__(self, stack, folder):
        self.file = folder / "network.yaml"
        described, self.line = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
        self.file.write_text(described + '  green: {a: "west:3", z: "east:3"}\n')
        self.machines = {name: stack.enter_context(Sandbox()) for name in ("west", "east")}
        west, east = self.machines.values()
        customers = stack.enter_context(Sandbox())
        for name in "eth0", "eth2", "eth4":
            cable(west, name, east, name)
        self.taps = {}
        for (name, machine), address in zip(self.machines.items(), (10, 11), strict=True):
            machine.run("ip", "address", "add", f"192.0.2.{address}/24", "dev", "eth0")
            machine.run("ip", "link", "set", "eth0", "up")
            machine.run("ip", "address", "add", f"198.51.100.{address}/24", "dev", "eth2")
            machine.run("ip", "link", "set", "eth2", "mtu", "1554", "up")
            machine.run("ethtool", "-K", "eth2", "tx", "off")
            start_open_vswitch(machine, DATAPATH)
            for port in (1, 3):
                cable(machine, f"eth{port}", customers, f"{name}{port}")
                customers.run("ip", "link", "set", f"{name}{port}", "up")
                with inside(customers.namespace):
                    self.taps[name, port] = stack.enter_context(Tap([f"{name}{port}"]))
        self.controller = Controller(west, self.file, options=["--ofp-listen-host=192.0.2.10"])
        self.controller.start()

    def set_up(self, *more):
        lines = re.findall(r"^pwe3 (switch setup .*) >", PAGE, re.MULTILINE)
        for line, machine in zip(lines, self.machines.values(), strict=True):
            words = [self.file if word == "network.yaml" else word for word in shlex.split(line)]
            printed = invoke(*words, "--port", "3=eth3", "--datapath", DATAPATH, *more)
            assert printed.exit_code == 0, printed.output
            machine.run("sh", "-c", printed.stdout)
        wait_for(lambda: self.states() == {"up"}, "the services to be up", 60)

    def add_the_line(self, *more):
        if self.line not in (text := self.file.read_text()):
            self.file.write_text(self.line + text)
        self.set_up("--port", "4=eth4", *more)
        assert self.controller.request("POST", "reload").status == 200

    def states(self):
        return {each["state"] for each in self.controller.request("GET", "services")[1]["services"]}

    def reached_by(self, frame, place):
        """A frame that follows it tells when to stop waiting."""
        last = ipv4_frame(b"the last", 100)
        last = tagged(last, 10) if place[1] == 1 else last
        far = self.taps["east" if place[0] == "west" else "west", place[1]]
        self.taps[place].send(frame)
        self.taps[place].send(last)
        heard = {each: [] for each in self.taps}

        def has_arrived():
            for each, tap in self.taps.items():
                heard[each] += [(tap is far, got) for got in tap.frames(0.02)]
            return any((True, last) in frames for frames in heard.values())

        wait_for(has_arrived, "a frame to cross")
        return {each for each, frames in heard.items() if any(got == frame for _, got in frames)}


def cable(one, name, other, other_name):
    namespace = f"/proc/{os.getpid()}/fd/{other.namespace}"
    one.run("ip", "link", "add", name, "type", "veth", "peer", other_name, "netns", namespace)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with ExitStack() as stack:
        site = Site(stack, tmp_path_factory.mktemp("site"))
        site.set_up()
        yield site


@pytest.mark.kernel
def test_full_size_frames_cross_both_ways(site):
    frame = tagged(ipv4_frame(b"full size", 1500), 10)

    assert site.reached_by(frame, ("west", 1)) == {("east", 1)}
    assert site.reached_by(frame, ("east", 1)) == {("west", 1)}


@pytest.mark.kernel
@pytest.mark.parametrize(
    "frame", [ARP_FROM_THE_CONTROLLER, TCP_TO_THE_CONTROLLER], ids=["arp", "tcp"]
)
def test_frames_that_look_like_the_control_channel_stay_in_their_service(site, frame):
    assert site.reached_by(frame, ("east", 3)) == {("west", 3)}
    assert site.reached_by(tagged(frame, 10), ("east", 1)) == {("west", 1)}


def test_in_band_control_would_leak_them_and_the_script_mends_that(site):
    east = site.machines["east"]
    east.run("ovs-vsctl", "remove", "bridge", "east", "other-config", "disable-in-band")
    east.run("ovs-vsctl", "clear", "controller", "east", "connection_mode")
    wait_for(lambda: ("east", 1) in site.reached_by(TCP_TO_THE_CONTROLLER, ("east", 3)), "a leak")

    site.set_up()

    assert site.reached_by(TCP_TO_THE_CONTROLLER, ("east", 3)) == {("west", 3)}


def test_bfd_comes_up_and_leaves_a_customers_bfd_alone(site):
    site.add_the_line("--bfd")

    west = site.machines["west"]
    wait_for(lambda: "Forwarding: true" in west.run("ovs-appctl", "bfd/show"), "BFD to come up")
    assert re.findall(r"---- (\w+) ----", west.run("ovs-appctl", "bfd/show")) == ["eth4"]

    def is_on_the_line():
        path = site.controller.request("POST", "services/green/reroute").body["forward"]
        return path["links"] == ["west--east"] and site.states() == {"up"}

    wait_for(is_on_the_line, "the service to take the line")
    assert site.reached_by(UDP_TO_BFD, ("east", 3)) == {("west", 3)}


def test_ports_that_are_not_named_are_found_on_the_bridge_or_reported(site):
    site.add_the_line()
    west = site.machines["west"]
    options = ("--controller", "192.0.2.10")
    west.run("ovs-vsctl", "set", "interface", "eth4", "mtu_request=1500")
    west.run("sh", "-c", invoke("switch", "setup", site.file, "west", *options).stdout)
    assert "mtu 1600" in west.run("ip", "link", "show", "eth4")

    more = site.file.with_name("more.yaml")
    more.write_text(site.file.read_text() + '  red: {a: "west:7", z: "east:7"}\n')
    with pytest.raises(LabError, match="port 7 is not on west: name its interface with --port 7="):
        west.run("sh", "-c", invoke("switch", "setup", more, "west", *options).stdout)
