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


def measure(per_domain):
    def service(vlan):
        far = {"domain": "east"} if per_domain else {}
        ends = {"a": {"at": "h1", "vlan": vlan}, "z": {"at": "h2", "vlan": vlan, **far}}
        return {"name": f"v{vlan}", **ends}

    def create(*vlans):
        body = {"services": [*map(service, vlans)]}
        made = call(lab, "POST", "services?brief=true", body)["services"]
        assert {each["state"] for each in made} == {"up"}

    with Lab(load_network(EXAMPLE), keep_state=True, per_domain=per_domain) as lab:
        lab.wait_for_state("up")
        call(lab, "DELETE", "services/west-east")
        times = []
        for vlan in range(1, REPEATS + 1):
            time.sleep(0.3)
            times.append(timed(partial(create, vlan)))
        call(lab, "DELETE", "services?all=true")
        time.sleep(SETTLE_SECONDS)
        before = per_domain and orders_to(lab, "east")
        batch = timed(partial(create, *range(1, BATCH + 1)))
        return median(times), batch, per_domain and orders_to(lab, "east") - before


if __name__ == "__main__":
    (one, many, _), (across, many_across, calls) = measure(False), measure(True)
    report("One service across three controllers", across, one, "under one")
    report(f"{BATCH:,} in one request", many_across, many, "under one")
    print(f"Calls with orders to each peer, for the {BATCH:,}: {calls}")
