"""What the metrics, the status and a dry run cost beside many services. Needs root.

Usage: python benchmarks/controller/operations.py [SERVICES]
"""

import sys
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

from run import (
    EDGE_PORT,
    call,
    fifty_switches,
    peak_megabytes,
    random_services,
    report,
    timed,
    wait_until_all_up,
    without_conflicts,
)

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.model.network import LinkEnd


def measure(count, folder):
    network, taken = fifty_switches(), set()
    edges = [LinkEnd(name, EDGE_PORT) for name in network.switches]
    with Lab(network, edge_ports=edges, state=folder / "state.db") as lab:
        wait_for(lab.all_connected, "the switches", 60)
        for first in range(0, count, 1000):
            services = random_services(range(first, min(first + 1000, count)))
            call(lab, "POST", "services?brief=true", without_conflicts(services, taken))
        wait_until_all_up(lab)

        def seconds_for(route):
            return timed(lambda: build_opener(ProxyHandler({})).open(lab.url + route).read())

        counting = seconds_for("/metrics")
        listing, *others = (
            median(seconds_for(route) for _ in range(3))
            for route in ("/pwe3/v1/services?brief=true", "/metrics", "/pwe3/v1/status")
        )
        report("Metrics, with a count on the switches", counting, listing, "listing them")
        for name, seconds in zip(("Metrics", "Status"), others, strict=True):
            report(f"{name} of {count:,} services, median", seconds, listing, "listing them")

        before, drain = peak_megabytes(lab), f"drains/{next(iter(network.links))}"
        dry = timed(partial(call, lab, "PUT", f"{drain}?dry_run=true"))
        print(f"Peak memory: {before} MB, and {peak_megabytes(lab)} MB with a dry run")
        real = timed(partial(call, lab, "PUT", drain))
        report("Dry run of a link's drain", dry, real, "the real drain")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        measure(int(sys.argv[1]) if sys.argv[1:] else 10_000, Path(scratch))
