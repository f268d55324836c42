"""Services across three controllers, beside the same under one. Needs root.

Usage: python benchmarks/controller/peers.py
"""

import re
import time
from functools import partial
from pathlib import Path
from statistics import median

from run import SETTLE_SECONDS, call, report, timed

from pwe3app.lab.lab import Lab
from pwe3app.model.reader import load_network

EXAMPLE = Path(__file__).parents[2] / "topologies/three-domains.yaml"
REPEATS, BATCH = 21, 1000


def orders_to(lab, domain):
    metrics = lab.controller_of(domain).request("GET", "/metrics").body
    return int(float(re.search(r'peering/segments",status="200"} (\S+)', metrics)[1]))


def create(lab, *vlans):
    far = {"domain": "east"} if lab.domains[1:] else {}
    services = [
        {"name": f"v{x}", "a": {"at": "h1", "vlan": x}, "z": {"at": "h2", "vlan": x, **far}}
        for x in vlans
    ]
    made = call(lab, "POST", "services?brief=true", {"services": services})["services"]
    assert {each["state"] for each in made} == {"up"}


def in_turn(labs, requests, pause):
    """The median time in each lab. They take turns, since the machine's speed varies."""
    times = [], []
    for vlans in requests:
        for lab, own in zip(labs, times, strict=True):
            call(lab, "DELETE", "services?all=true")
            time.sleep(pause)
            own.append(timed(partial(create, lab, *vlans)))
    return map(median, times)


if __name__ == "__main__":
    with_state = partial(Lab, load_network(EXAMPLE), keep_state=True)
    with with_state(per_domain=True) as three, with_state() as one:
        for each in three, one:
            each.wait_for_state("up")
        singly = in_turn((three, one), [[vlan + 1] for vlan in range(REPEATS)], 0.3)
        report("One service across three controllers", *singly, "under one")
        call(three, "DELETE", "services?all=true")
        before = orders_to(three, "east")
        batch = in_turn((three, one), [range(1, BATCH + 1)], SETTLE_SECONDS)
        report(f"{BATCH:,} in one request", *batch, "under one")
        print(f"Calls with orders to a peer, for those: {orders_to(three, 'east') - before}")
