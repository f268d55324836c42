"""How long a standby takes to carry out requests, beside a restart on the same etcd. Needs root.

Usage: python benchmarks/controller/takeover.py [SERVICES]...    (by default 1000 and 10000)
"""

import re
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

from run import (
    EDGE_PORT,
    call,
    fifty_switches,
    random_services,
    report,
    service,
    wait_until_all_up,
    without_conflicts,
)

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.model.network import LinkEnd

NEW = service(f"n0:{EDGE_PORT}", f"n25:{EDGE_PORT}", 1, protect="link")
WAYS_TO_GO = {"a step-down": None, "kill -9": signal.SIGKILL, "a clean stop": signal.SIGTERM}


def leads(controller):
    return controller.request("GET", "cluster").body["role"] == "leader"


def processor_seconds(controller):
    fields = Path(f"/proc/{controller.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def wait_until_warm(lab):
    """Until both have every switch, and the standby has nothing left to take in."""

    def is_warm():
        members = call(lab, "GET", "cluster")["members"]
        standby = next(each for each in lab.controllers if each is not lab.leader())
        before = processor_seconds(standby)
        time.sleep(2)
        is_idle = processor_seconds(standby) - before < 0.2
        return is_idle and [each["switches"] for each in members] == [50, 50]

    wait_for(lab.leader, "a leader", 120)
    wait_for(is_warm, "the standby to catch up", 600)
    wait_until_all_up(lab)


def time_to_serve(asked, since):
    """Until a new service is accepted, until it is up, and until all the others are known to be."""

    def state():
        status, answer = asked.request("PUT", "services/new", NEW | {"name": "new"})
        return answer["state"] if status < 300 else None

    wait_for(state, "a request to be taken", 300)
    taken = time.monotonic() - since
    wait_for(lambda: state() == "up", "the new service to be up", 300)
    carried_out = time.monotonic() - since
    only = SimpleNamespace(controller=asked)  # The lab's choice may be the one that is stopping.
    wait_until_all_up(only)
    everything = time.monotonic() - since
    call(only, "DELETE", "services/new")
    return taken, carried_out, everything


def youngest_rule(lab):
    """When it was written, of the services' rules on a few switches."""
    now, dumps = time.monotonic(), (lab.ofctl("dump-flows", f"n{n}") for n in (1, 2, 3))
    found = re.findall(r"cookie=(\w+), duration=([\d.]+)s", "".join(dumps))
    return now - min(float(age) for cookie, age in found if cookie != "0x5033000000000000")


def measure(lab, count):
    times = {}
    for case, how in WAYS_TO_GO.items():
        wait_until_warm(lab)
        leader = lab.leader()
        standby = next(each for each in lab.controllers if each is not leader)
        since = time.monotonic()
        if how:
            leader.process.send_signal(how)
        else:
            assert leader.request("POST", "cluster/step-down").status == 202
            wait_for(lambda new=standby: leads(new), "the standby to lead")
        times[case] = time_to_serve(standby, since)
        if how:
            leader.process.wait()
        wait_for(lambda start=since: youngest_rule(lab) < start, "no rule to have been rewritten")
        if how is signal.SIGKILL:
            leader.start()

    since = time.monotonic()
    standby.restart(signal.SIGKILL)
    restart = time_to_serve(standby, since)
    leader.start()
    steps = "a request is taken", "its service is up", "all are known to be up"
    for case, figures in times.items():
        for step, seconds, baseline in zip(steps, figures, restart, strict=True):
            report(f"{count:,}, from {case} until {step}", seconds, baseline, "a restart")


def main(counts):
    network, taken, made = fifty_switches(), set(), 0
    edges = [LinkEnd(name, EDGE_PORT) for name in network.switches]
    with Lab(network, edge_ports=edges, controllers=2, etcd_members=3) as lab:
        wait_for(lab.all_connected, "the switches", 120)
        for count in counts:
            for first in range(made, count, 1000):
                services = random_services(range(first, min(first + 1000, count)))
                call(lab, "POST", "services", without_conflicts(services, taken))
            made = count
            measure(lab, count)


if __name__ == "__main__":
    main(sorted(map(int, sys.argv[1:])) or [1000, 10_000])
