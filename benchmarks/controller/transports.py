"""Shared transports on real Open vSwitch, each figure beside its baseline. Needs root.

Usage: python benchmarks/controller/transports.py [gap] [scale] [SERVICES]
"""

import signal
import sys
import time
from collections import Counter
from functools import partial
from itertools import combinations, count, cycle, islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from probes import longest_gap
from reroute import three_label_routes
from run import (
    CUTS,
    EDGE_PORT,
    SETTLE_SECONDS,
    call,
    fifty_switches,
    gap_of_a_cut,
    ofctl_loading,
    peak_megabytes,
    report,
    service,
    timed,
    wait_until_all_up,
)

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.model.network import LinkEnd

ON_ONE_ROUTE = 4000
FEW, BATCH = 5000, 5000
REPEATS = 21


def on_one_route(riders, folder, **fields):
    """The median gap, and the rules and groups of a transit switch."""
    with Lab(three_label_routes(), state=folder / f"{riders}-{len(fields)}.db") as lab:
        wait_for(lab.all_connected, "the switches")
        fields["transport"] = "shared"
        services = [service("h1", "h2", vlan + 1, **fields) for vlan in range(riders)]
        call(lab, "POST", "services?brief=true", {"services": services})
        wait_until_all_up(lab)
        time.sleep(SETTLE_SECONDS)

        def first_hop():
            (transport,) = call(lab, "GET", "transports")["transports"]
            return transport["forward"]["links"][0], transport["forward"]["steps"][1]["node"]

        link, transit = first_hop()
        kinds = ("dump-flows", "cookie="), ("dump-groups", "group_id=")
        entries = [lab.ofctl(command, transit).count(word) for command, word in kinds]
        if is_dead := fields.get("fast_reroute"):
            lab.controller.stop(signal.SIGKILL)
        gaps = []
        for _ in range(CUTS):
            time.sleep(SETTLE_SECONDS)
            recover = (lambda _: None) if is_dead else wait_until_all_up
            gaps.append(gap_of_a_cut(lab, link if is_dead else first_hop()[0], riders, recover))
        return median(gaps), entries


def measure_gap(folder, _):
    cases = {"by detours, controller dead": {"fast_reroute": True}, "by a new path": {}}
    for case, fields in cases.items():
        (one, few), (gap, many) = (on_one_route(x, folder, **fields) for x in (1, ON_ONE_ROUTE))
        report(f"Gap with {ON_ONE_ROUTE:,} {case}", gap, one, "one service")
        print(f"Rules and groups on a transit switch: {many}, and with one service {few}")


def riders():
    """Protected, between each two switches in turn. A switch has two ports for them."""
    ends = Counter()

    def end_on(switch):
        vlan, port = divmod(ends[switch], 2)
        ends[switch] += 1
        return {"at": f"n{switch}:{EDGE_PORT + port}", "vlan": vlan + 1}

    pairs = [(0, 25), *(x for x in combinations(range(50), 2) if x != (0, 25))]
    for number, (a, z) in zip(count(), cycle(pairs)):
        ends_of_it = {"a": end_on(a), "z": end_on(z)}
        yield {"name": f"s{number}", **ends_of_it, "protect": "link", "transport": "shared"}


def small_things(lab, coming):
    def one_more():
        return timed(partial(call, lab, "PUT", f"services/{(new := next(coming))['name']}", new))

    def repair():
        """The longest gap of one service, and the time until all have a backup again."""
        time.sleep(2 * SETTLE_SECONDS)
        link, took = call(lab, "GET", "services/s0")["forward"]["links"][0], []

        def cut():
            took.append(timed(lambda: (lab.cut(link), wait_until_all_up(lab))))

        gap = longest_gap(cut, lab, (f"n0:{EDGE_PORT}", f"n25:{EDGE_PORT}"), [1])
        lab.restore(link)
        time.sleep(SETTLE_SECONDS)
        transports = call(lab, "GET", "transports?brief=true")["transports"]
        assert all(each["state"] == "up" for each in transports)
        return gap, *took

    wait_until_all_up(lab)
    time.sleep(2 * SETTLE_SECONDS)
    preview = partial(call, lab, "POST", "preview", next(coming))
    page = partial(call, lab, "GET", "services?brief=true&order=natural&offset=2000&limit=100")
    figures = {
        "One more service": median(one_more() for _ in range(REPEATS)),
        "A preview": median(timed(preview) for _ in range(REPEATS)),
        "A page of the list": median(timed(page) for _ in range(REPEATS)),
    }
    gap, whole = map(median, zip(*(repair() for _ in range(CUTS)), strict=True))
    return figures | {"The gap of a cut": gap, "From a cut until all are up": whole}


def measure_scale(folder, most):
    network, coming = fifty_switches(), riders()
    edges = [LinkEnd(name, EDGE_PORT + port) for name in network.switches for port in (0, 1)]
    with Lab(network, edge_ports=edges, state=folder / "scale.db") as lab:
        wait_for(lab.all_connected, "the switches", 60)

        def create(how_many):
            bodies = [{"services": [*islice(coming, BATCH)]} for _ in range(how_many // BATCH)]
            return sum(timed(partial(call, lab, "POST", "services?brief=true", x)) for x in bodies)

        creating = create(FEW)
        beside_few = small_things(lab, coming)
        creating += create(most - FEW)
        for case, seconds in small_things(lab, coming).items():
            report(f"{case}, beside {most:,}", seconds, beside_few[case], f"beside {FEW:,}")
        print(f"Peak memory: {peak_megabytes(lab)} MB", flush=True)

        restart = timed(lambda: (lab.controller.restart(signal.SIGKILL), wait_until_all_up(lab)))
        print(f"Peak memory after a restart: {peak_megabytes(lab)} MB", flush=True)
        lab.controller.stop()
        listing = sum(timed(partial(lab.ofctl, "dump-flows", x)) for x in network.switches)
        report("A restart", restart, listing, "ovs-ofctl dump-flows")
        writing, rules = ofctl_loading(lab, folder)
        report(f"{most:,} created ({rules:,} rules)", creating, writing, "ovs-ofctl bundles")


if __name__ == "__main__":
    parts = {"gap": measure_gap, "scale": measure_scale}
    size = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 100_000)
    with TemporaryDirectory() as scratch:
        for part in [word for word in sys.argv[1:] if not word.isdecimal()] or parts:
            parts[part](Path(scratch), size)
