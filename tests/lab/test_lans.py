"""LANs on real switches, against a bridge for each end switch."""

import random
import time
from collections import Counter
from contextlib import ExitStack
from signal import SIGKILL

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.model.service import spec_in
from tests.control.lans.sites import address, end_of, star
from tests.control.lans.test_forwarding import random_lan
from tests.forwarding.lan_reference import BROADCAST, Lan, random_frames
from tests.host.support import call, put, start, streaming, tables
from tests.support import DATAPATH

pytestmark = pytest.mark.kernel
SEEDS = range(3)
HOSTS = ["h1", "h2", "h3"]


def network():
    source = star(4)
    source["hosts"] |= {f"g{n}": {} for n in range(1, 5)}
    source["links"] += [{"ends": [f"g{n}", f"pe{n}:20"]} for n in range(1, 5)]
    return source


class Customers(ExitStack):
    def __init__(self, lab):
        super().__init__()
        self.lab = lab
        self.taps = {host: self.enter_context(lab.tap(host)) for host in lab.network.hosts}

    def host_at(self, end):
        return self.lab.cabling.customer_plugs(end.at)[0].node

    def send(self, end, frame, owed):
        """What arrives, once as much as is ``owed`` has. Any more shows with the next frame."""
        self.taps[self.host_at(end)].send(frame)
        arrived, deadline = Counter(), time.monotonic() + 2
        while True:
            arrived.update((host, x) for host, tap in self.taps.items() for x in tap.frames(0.001))
            if arrived.total() >= owed or time.monotonic() > deadline:
                return arrived

    def reached(self, source, host, to=BROADCAST, owed=1):
        frame = to + address(host) + b"\x88\xb5" + bytes(46)
        return sorted(host for host, _ in self.send(end_of(source), frame, owed).elements())


def addresses(lab):
    listed = call(lab, "GET", "services/lan/addresses", expect=200)["addresses"]
    return {(each["mac"], end_of(each["end"])) for each in listed}


@pytest.mark.quick
def test_random_frames_go_where_the_reference_says(open_lab):
    lab = start(open_lab, network())
    switch_of = {
        x.node: link.end_opposite(x.node).node
        for link in lab.network.links.values()
        for x in link.ends
    }
    with Customers(lab) as customers:
        for seed in SEEDS[: 1 if DATAPATH == "kernel" else None]:
            rng = random.Random(seed)
            spec = spec_in(put(lab, "lan", random_lan(rng)))
            lan = Lan({x: switch_of[customers.host_at(x)] for x in spec.ends}, spec.mac_limit)
            for end, frame in random_frames(rng, list(lan.ends), 50):
                before = repr(lan.learnt)
                owed = lan.send(end, frame)
                owed = Counter((customers.host_at(x), data) for x, data in owed.elements())
                assert customers.send(end, frame, owed.total()) == owed, (seed, end, frame.hex())
                for _ in range(2 * (repr(lan.learnt) != before)):  # Its cache must hear of that.
                    lab.sandbox.run("ovs-appctl", "revalidator/purge")
            assert addresses(lab) == lan.addresses()
            assert call(lab, "GET", "services/lan/trace", expect=200)["ok"]
            call(lab, "DELETE", "services/lan", expect=204)
    assert "table=7" not in str(tables(lab))


def test_it_learns_follows_and_goes_round_cuts_without_its_controller(open_lab):
    lan = {"ends": HOSTS, "objective": "cost", "fast_reroute": True}
    lab = start(open_lab, network() | {"services": {"lan": lan}}, keep_state=True)
    lab.wait_for_state("degraded")  # No detour can start at the switch in the middle.
    with streaming(lab, [5]) as streams:
        put(lab, "lan", lan | {"ends": ["g1", "h4", *HOSTS]}, expect=200)
        put(lab, "lan", lan | {"objective": "hops", "mac_age_s": "10min"}, expect=200)
        put(lab, "lan", lan, expect=200)
    assert (len(streams.lost), streams.strays) == (0, [])
    assert len(streams.received) == len(streams.sent)

    lab.controller.stop(SIGKILL)
    with Customers(lab) as customers:
        assert customers.reached("h1", 1, owed=2) == ["h2", "h3"]
        assert customers.reached("h2", 2, to=address(1)) == ["h1"]
        assert customers.reached("h3", 1, owed=2) == ["h1", "h2"]
        wait_for(lambda: customers.reached("h2", 2, to=address(1)) == ["h3"], "the move to show")

        lab.cut("lsr1")
        wait_for(lambda: customers.reached("h1", 7, owed=2) == ["h2", "h3"], "the detours")
        lab.cut("metro1")
        assert customers.reached("h1", 8, owed=0) == []
        assert customers.reached("h2", 9) == ["h3"]

    lab.controller.start()
    wait_for(lambda: "site pe1 (h1) is cut off" in str(lab.services()["lan"]["reason"]), "the news")
    wait_for(lambda: (address(9).hex(":"), end_of("h2")) in addresses(lab), "what it learnt alone")


def test_a_full_table_and_a_loop_are_told(open_lab):
    lan = {"ends": [*HOSTS, "h4"], "mac_limit": 4, "flood_mbps": 0.5}
    lab = start(open_lab, network() | {"services": {"lan": lan}})
    lab.wait_for_state("up")
    with Customers(lab) as customers:
        for host in range(6):
            assert customers.reached("h1", host, owed=3) == ["h2", "h3", "h4"]
        wait_for(
            lambda: "mac_limit of 4 on pe1" in str(lab.services()["lan"]["warnings"]), "a warning"
        )
        assert len(addresses(lab)) == 4
        ends = call(lab, "GET", "services/lan/stats", expect=200)["ends"]
        assert [(x["in"]["packets"], x["out"]["packets"]) for x in ends] == [(6, 0), *[(0, 6)] * 3]
        call(lab, "DELETE", "services/lan/addresses", expect=204)
        assert addresses(lab) == set()

        def is_told():
            for one, other in ("h2", "h3"), ("h3", "h2"):  # A cable between the two.
                for frame in list(customers.taps[one].frames())[:20]:
                    customers.taps[other].send(frame)
            for _ in range(5):
                customers.taps["h1"].send(BROADCAST + address(1) + b"\x88\xb5" + bytes(46))
            return "has a loop: addresses keep moving to" in str(lab.services()["lan"]["reason"])

        wait_for(is_told, "the loop to be told", 30)
    lab.wait_for_state("up")
