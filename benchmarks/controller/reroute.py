"""Fast reroute on real Open vSwitch, beside hand-written groups and ``protect: link``. Needs root.

Usage: python benchmarks/controller/reroute.py [gap] [bulk] [SERVICES]
"""

import signal
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from probes import longest_gap
from run import (
    CUTS,
    ROUNDS,
    SETTLE_SECONDS,
    call,
    edge_ports,
    fifty_switches,
    random_services,
    report,
    service,
    three_routes,
    timed,
    wait_until_all_up,
    without_conflicts,
)

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab

WITH_TRAFFIC = 100
TURNED_BACK = 2000
"""What the hand-written rules add to the VLAN of a frame that goes back the way it came."""


def three_label_routes():
    """A frame that turns back cannot change from a label to a tag, so all three pass labels."""
    network = three_routes()
    second = replace(network.switches["p2"], functions=network.switches["p1"].functions)
    return replace(network, switches={**network.switches, "p2": second})


def gap_of_a_cut(lab, link, count):
    """Each stream has a frame about every millisecond, or every ten where there are 200."""
    vlans = sorted({1 + index * count // WITH_TRAFFIC for index in range(WITH_TRAFFIC)})
    pause = max(0.0004 / len(vlans), 0.00002)
    return longest_gap(partial(lab.cut, link), lab, ("h1", "h2"), vlans, pause)


def gap_of_a_move(lab, link, count):
    """Two services carry frames. A hundred would overflow the datapath while it takes rules."""

    def cut_and_wait():
        lab.cut(link)
        wait_until_all_up(lab)

    return longest_gap(cut_and_wait, lab, ("h1", "h2"), {1, count})


def gaps_without_a_controller(lab, link, count):
    gaps = []
    for _ in range(CUTS):
        time.sleep(SETTLE_SECONDS)
        gaps.append(gap_of_a_cut(lab, link, count))
        lab.restore(link)
    return gaps


def set_vlan(vlan):
    return f"set_field:{0x1000 | vlan}->vlan_vid"


def hand_written(vlans):
    """Groups and rules by switch: over p1, or else over p2, with a group for each service."""
    edge = {"groups": [], "flows": ["in_port=3,actions=1"]}
    middle = {"groups": [], "flows": []}
    for vlan in vlans:
        edge["groups"].append(
            f"group_id={vlan},type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3"
        )
        edge["flows"] += [
            f"in_port=1,dl_vlan={vlan},actions=group:{vlan}",
            f"in_port=2,dl_vlan={vlan},actions=1",
            f"in_port=2,dl_vlan={vlan + TURNED_BACK},actions={set_vlan(vlan)},3",
        ]
        for arrival, onward in (1, 2), (2, 1):
            middle["groups"].append(
                f"group_id={2 * vlan + arrival},type=ff,bucket=watch_port:{onward},output:{onward},"
                f"bucket=watch_port:{arrival},{set_vlan(vlan + TURNED_BACK)},in_port"
            )
            middle["flows"].append(
                f"in_port={arrival},dl_vlan={vlan},actions=group:{2 * vlan + arrival}"
            )
    spare = {"flows": ["in_port=1,actions=2", "in_port=2,actions=1"]}
    return {"pe1": edge, "pe2": edge, "p1": middle, "p2": spare}


def baseline_gap(count, folder):
    with Lab(three_label_routes(), start_controller=False) as lab:
        for switch, entries in hand_written(range(1, count + 1)).items():
            for kind, lines in entries.items():
                (folder / kind).write_text("\n".join(lines))
                lab.ofctl(f"add-{kind}", switch, "--bundle", str(folder / kind))
        return median(gaps_without_a_controller(lab, "p1-1", count))


def our_gaps(count, folder):
    """With the controller running, which then moves the services, and with it killed."""
    with Lab(three_label_routes(), state=folder / f"gap-{count}.db") as lab:
        wait_for(lab.all_connected, "the switches")
        services = [service("h1", "h2", vlan + 1, fast_reroute=True) for vlan in range(count)]
        call(lab, "POST", "services", {"services": services})

        def first_link():
            wait_until_all_up(lab)
            time.sleep(SETTLE_SECONDS)
            links = (
                each["forward"]["links"][1] for each in call(lab, "GET", "services")["services"]
            )
            (link,) = set(links)
            return link

        def gap_by(measure):
            link = first_link()
            gap = measure(lab, link, count)
            wait_until_all_up(lab)
            lab.restore(link)
            return gap

        measures = {"running": gap_of_a_cut, "moving them": gap_of_a_move}
        gaps = {case: [gap_by(each) for _ in range(CUTS)] for case, each in measures.items()}
        link = first_link()
        lab.controller.stop(signal.SIGKILL)
        return gaps | {"killed": gaps_without_a_controller(lab, link, count)}


def measure_gap(folder, most):
    for count in 1, most:
        baseline = baseline_gap(count, folder)
        for controller, gaps in our_gaps(count, folder).items():
            case = f"Gap, {count} with fast reroute, controller {controller}"
            report(f"{case}, median", median(gaps), baseline, "hand-written groups")
            report(f"{case}, worst", max(gaps), baseline, "hand-written groups")


def entries_on(lab):
    return [
        sum(lab.ofctl(command, name).count(word) for name in lab.network.switches)
        for command, word in (("dump-flows", "cookie="), ("dump-groups", "group_id="))
    ]


def creation(count, state, **fields):
    """The seconds that the request takes, and the rules and groups that each service gets."""
    network = fifty_switches()
    with Lab(network, edge_ports=edge_ports(network), state=state) as lab:
        wait_for(lab.all_connected, "the switches", 60)
        time.sleep(SETTLE_SECONDS)
        before = entries_on(lab)
        services = [each | fields for each in random_services(range(count))]
        seconds = timed(partial(call, lab, "POST", "services", without_conflicts(services, set())))
        wait_until_all_up(lab)
        time.sleep(SETTLE_SECONDS)
        return seconds, *(
            (new - old) / count for old, new in zip(before, entries_on(lab), strict=True)
        )


def measure_bulk(folder, count):
    kinds = {"protect: link": {}, "fast reroute": {"protect": "none", "fast_reroute": True}}
    runs = {kind: [] for kind in kinds}
    for turn in range(ROUNDS):
        for number, (kind, fields) in enumerate(kinds.items()):
            runs[kind].append(creation(count, folder / f"bulk-{turn}-{number}.db", **fields))
    baseline, ours = (median(seconds for seconds, *_ in each) for each in runs.values())
    report(f"{count:,} created with fast reroute, median", ours, baseline, "protect: link")
    for kind, ((_, rules, groups), *_) in runs.items():
        print(f"Each service with {kind}: {rules:.1f} rules and {groups:.1f} groups")


if __name__ == "__main__":
    parts = {"gap": measure_gap, "bulk": measure_bulk}
    size = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 1000)
    with TemporaryDirectory() as scratch:
        for part in [word for word in sys.argv[1:] if not word.isdecimal()] or parts:
            parts[part](Path(scratch), size)
