"""The processor time of a controller that has nothing to do, on 50 switches. Needs root.

Usage: python benchmarks/controller/idle.py [SERVICES ...]
"""

import os
import sys
import time
from pathlib import Path

from run import (
    call,
    edge_ports,
    fifty_switches,
    random_services,
    wait_until_all_up,
    without_conflicts,
)

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab

SETTLE_SECONDS, SECONDS = 10, 30


def processor_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(count):
    network = fifty_switches()
    with Lab(network, edge_ports=edge_ports(network)) as lab:
        wait_for(lab.all_connected, "the switches", 60)
        if count:
            call(lab, "POST", "services", without_conflicts(random_services(range(count)), set()))
            wait_until_all_up(lab)
        time.sleep(SETTLE_SECONDS)
        switches = int((lab.sandbox.folder / "ovs-vswitchd.pid").read_text())
        pids = lab.controller.process.pid, switches
        before = [*map(processor_seconds, pids)]
        time.sleep(SECONDS)
        ours, theirs = (
            (processor_seconds(pid) - start) / SECONDS
            for pid, start in zip(pids, before, strict=True)
        )
    figures = f"{ours:.1%} of a core, {ours / theirs:.2f} x ovs-vswitchd ({theirs:.1%})"
    print(f"Idle with {count:,} protected services: {figures}", flush=True)


if __name__ == "__main__":
    for services in [*map(int, sys.argv[1:])] or (0, 1000):
        measure(services)
