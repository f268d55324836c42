"""A LAN's throughput beside a pseudowire's, and its creation beside its pairs'. Needs root.

Usage: python benchmarks/controller/lans.py [user|kernel]
"""

import sys
import time
from functools import partial
from itertools import combinations, count
from statistics import median

from run import SETTLE_SECONDS, call, report, service, timed
from underlays import TCP_BYTES, TURNS, transfer

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.model.reader import load_network

SITES, REPEATS = 32, 5


def star(sites):
    edges = {f"pe{n}": {"functions": ["adapt ethernet in mpls"]} for n in range(sites)}
    return {
        "switches": edges | {"lsr": {"functions": ["pass mpls"]}},
        "hosts": {f"h{n}": {} for n in range(sites)},
        "links": [{"ends": [f"pe{n}", x]} for n in range(sites) for x in (f"h{n}", "lsr")],
    }


def throughputs(datapath):
    source = star(3)
    source["hosts"] |= {"g0": {}, "g1": {}}
    source["links"] += [{"ends": [f"g{n}", f"pe{n}"]} for n in (0, 1)]
    source["services"] = {"lan": {"ends": ["h0", "h1", "h2"]}, "wire": {"a": "g0", "z": "g1"}}
    with Lab(load_network(source), datapath=datapath) as lab:
        lab.wait_for_state("up")
        turns = [(transfer(lab, "h0", "h1"), transfer(lab, "g0", "g1")) for _ in range(2 * TURNS)]
    return (TCP_BYTES * 8 / 1e6 / median(each) for each in zip(*turns, strict=True))


def create(lab, services):
    made = call(lab, "POST", "services", {"services": services})["services"]
    assert {each["state"] for each in made} == {"up"}


def creations():
    """Each time in a new lab, so that no search or check is remembered."""
    hosts, vlans = [f"h{n}" for n in range(SITES)], count(1)
    lan = [{"name": "lan", "ends": [{"at": host, "vlan": 5} for host in hosts]}]
    pairs = [{"name": f"{a}-{z}", **service(a, z, next(vlans))} for a, z in combinations(hosts, 2)]
    times = [], []
    for _ in range(REPEATS):
        for services, own in zip((lan, pairs), times, strict=True):
            with Lab(load_network(star(SITES)), keep_state=True) as lab:
                wait_for(lab.all_connected, "the switches to connect", 60)
                time.sleep(SETTLE_SECONDS)
                own.append(timed(partial(create, lab, services)))
    return map(median, times)


if __name__ == "__main__":
    lan, wire = throughputs((sys.argv[1:] or ["user"])[0])
    print(f"TCP: {lan:,.0f} Mbit/s, {lan / wire:.2f} x a pseudowire ({wire:,.0f})", flush=True)
    report(f"A LAN of {SITES} sites", *creations(), "its pairs as a batch")
