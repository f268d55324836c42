"""Failover, bulk creation and scale on real Open vSwitch, each beside a baseline. Needs root.

Usage: python benchmarks/controller/run.py [failover] [bulk] [scale]
"""

import os
import random
import re
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import networkx as nx
from probes import longest_gap, repeatedly, slowest_echo

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.launch import listen_options, manager_command
from pwe3app.model.network import LinkEnd
from pwe3app.model.reader import load_network

CUTS = 5
ROUNDS = 3
SETTLE_SECONDS = 2
"""For the rules of the last cut's old paths to go."""
EDGE_PORT = 100
FUNCTIONS = ["adapt ethernet in mpls", "adapt ethernet in vlan", "pass mpls"]


def report(case, seconds, baseline, against):
    figures = f"{seconds * 1000:9.1f} ms {seconds / baseline:7.1f} x"
    print(f"{case:<62}{figures}  {against} ({baseline * 1000:.1f} ms)", flush=True)


def timed(action):
    start = time.monotonic()
    action()
    return time.monotonic() - start


def call(lab, method, route, body=None):
    status, answer = lab.controller.request(method, route, body)
    assert status < 300, answer
    assert status != 202, "a service has to wait"
    return answer


def wait_until_all_up(lab):
    def all_up():
        time.sleep(0.1)  # Asking must not be what keeps the controller busy.
        answer = call(lab, "GET", "services?limit=0")
        return answer["counts"]["up"] == sum(answer["counts"].values())

    wait_for(all_up, "every service to be up", 600)


def service(a, z, vlan, **fields):
    ends = {"a": {"at": a, "vlan": vlan}, "z": {"at": z, "vlan": vlan}}
    return {"name": f"s{vlan}-{a}", **ends, **fields}


def three_routes():
    """Two edges, joined over an MPLS switch, a VLAN switch and another MPLS switch."""
    cores = {"p1": "mpls", "p2": "vlan", "p3": "mpls"}
    switches = {"pe1": {"functions": FUNCTIONS}, "pe2": {"functions": FUNCTIONS}}
    switches |= {name: {"functions": [f"pass {layer}"]} for name, layer in cores.items()}
    links = [{"ends": ["h1", "pe1:1"]}, {"ends": ["h2", "pe2:1"]}]
    links += [
        {"ends": [f"pe{side}:{port}", f"{core}:{side}"], "name": f"{core}-{side}"}
        for port, core in enumerate(cores, 2)
        for side in (1, 2)
    ]
    for dpid, switch in enumerate(switches.values(), 1):
        switch["dpid"] = dpid
    return load_network({"switches": switches, "hosts": {"h1": {}, "h2": {}}, "links": links})


def gap_of_a_cut(lab, link, count, recover=wait_until_all_up):
    """Of many services, the first, the last and eight between them carry frames."""
    vlans = sorted({1 + round(index * (count - 1) / 9) for index in range(10)})
    gap = longest_gap(partial(lab.cut, link), lab, ("h1", "h2"), vlans)
    recover(lab)
    lab.restore(link)
    return gap


def bare_failover(count):
    with Lab(three_routes(), start_controller=False) as lab:
        command = manager_command(listen_options())
        command[-1] = str(Path(__file__).with_name("bare_app.py"))
        environment = os.environ | {"BARE_SERVICES": str(count)}
        lab.sandbox.spawn(command, lab.controller.log_file, environment)
        links = (f"p{turn % 2 + 1}-1" for turn in range(CUTS))
        return median(gap_of_a_cut(lab, link, count, recover=lambda _: None) for link in links)


def failover(count, protect, state):
    with Lab(three_routes(), state=state) as lab:
        wait_for(lab.all_connected, "the switches")
        services = [service("h1", "h2", vlan + 1, protect=protect) for vlan in range(count)]
        call(lab, "POST", "services", {"services": services})
        gaps = []
        for _ in range(CUTS):
            time.sleep(SETTLE_SECONDS)
            link = call(lab, "GET", "services/s1-h1")["forward"]["links"][1]
            assert call(lab, "GET", f"services?using={link}&limit=0")["total"] == count
            gaps.append(gap_of_a_cut(lab, link, count))
        return median(gaps), max(gaps)


def measure_failover(folder):
    baselines = {count: bare_failover(count) for count in (1, 1000)}
    for count, protect in (1, "link"), (1000, "link"), (1000, "none"):
        middle, worst = failover(count, protect, folder / f"{count}-{protect}.db")
        case = f"Gap, {count} with protect: {protect}"
        report(f"{case}, median of {CUTS}", middle, baselines[count], "bare Ryu app")
        report(f"{case}, worst", worst, baselines[count], "bare Ryu app")


def fifty_switches():
    graph = nx.connected_watts_strogatz_graph(50, 4, 0.2, seed=1)
    assert nx.is_biconnected(graph)
    switches = {f"n{node}": {"functions": FUNCTIONS} for node in graph}
    links = [{"ends": [f"n{one}", f"n{other}"]} for one, other in graph.edges]
    return load_network({"switches": switches, "links": links})


def random_services(vlans):
    """Protected, between random switches. They leave n0's and n25's ports to the probe."""
    rng = random.Random(vlans.start)
    ports = [f"n{node}:{EDGE_PORT}" for node in range(50) if node % 25]
    return [
        service(*rng.sample(ports, 2), vlan % 4000 + 1, protect="link") | {"name": f"s{vlan}"}
        for vlan in vlans
    ]


def without_conflicts(services, taken):
    for each in services:
        ends = each["a"], each["z"]
        while any((end["at"], end["vlan"]) in taken for end in ends):
            for end in ends:
                end["vlan"] = end["vlan"] % 4094 + 1
        taken.update((end["at"], end["vlan"]) for end in ends)
    return {"services": services}


def ofctl_loading(lab, folder):
    """How long ovs-ofctl takes to write the rules that the switches hold, and how many they are."""
    seconds = rules = 0
    lab.controller.stop()  # A baseline must not depend on what it does in the background.
    for switch in lab.network.switches:
        flows = lab.ofctl("dump-flows", switch, "--no-stats")
        (folder / "flows").write_text(flows)
        seconds += timed(partial(lab.ofctl, "add-flows", switch, "--bundle", str(folder / "flows")))
        rules += flows.count("\n")
    return seconds, rules


def creation(network, edges, services, folder):
    """The seconds that one request takes, those of its baseline, and the number of rules."""
    (state := folder / "bulk.db").unlink(missing_ok=True)
    with Lab(network, edge_ports=edges, state=state) as lab:
        wait_for(lab.all_connected, "the switches", 60)
        time.sleep(2 * SETTLE_SECONDS)
        body = without_conflicts(services, set())
        return timed(partial(call, lab, "POST", "services", body)), *ofctl_loading(lab, folder)


def edge_ports(network):
    return [LinkEnd(name, EDGE_PORT) for name in network.switches]


def measure_bulk(folder):
    fifty = fifty_switches()
    same_ends = [service("h1", "h2", vlan + 1, protect="link") for vlan in range(1000)]
    cases = {
        "two ends": (three_routes(), [], same_ends),
        "50 switches": (fifty, edge_ports(fifty), random_services(range(1000))),
    }
    for name, case in cases.items():
        runs = [creation(*case, folder) for _ in range(ROUNDS)]
        seconds, baseline, rules = map(median, zip(*runs, strict=True))
        name = f"1,000 protected created, {name} ({rules:,} rules)"
        report(name, seconds, baseline, "ovs-ofctl bundles")


def measure_interference(lab, create):
    ends = f"n0:{EDGE_PORT}", f"n25:{EDGE_PORT}"
    call(lab, "POST", "services", {"services": [service(*ends, 1, protect="link")]})

    def cut_while(background):
        wait_until_all_up(lab)
        link = call(lab, "GET", f"services/s1-{ends[0]}")["forward"]["links"][1]

        def disturb():
            with ThreadPoolExecutor() as pool:
                work = pool.submit(background)
                time.sleep(0.3)
                assert not work.done(), "the background work is over too soon"
                lab.cut(link)
                work.result()

        gaps = []
        echo = slowest_echo(lambda: gaps.append(longest_gap(disturb, lab, ends, [1])), lab)
        lab.restore(link)
        return *gaps, echo

    def slow_queries():
        with repeatedly(partial(lab.controller.request, "GET", "paths?src=n1&dst=n26&k=100")):
            time.sleep(1.5)

    idle = partial(time.sleep, 1.5)
    works = {"idle": idle, "slow path queries": slow_queries, "a bulk request": create}
    runs = [[cut_while(work) for work in works.values()] for _ in range(ROUNDS)]
    medians = [[*map(median, zip(*cuts, strict=True))] for cuts in zip(*runs, strict=True)]
    (idle_gap, idle_echo), *busy = medians
    for name, (gap, echo) in zip([*works][1:], busy, strict=True):
        report(f"Gap of a protected service during {name}", gap, idle_gap, "idle")
        report(f"Slowest echo reply during {name}", echo, idle_echo, "idle")


def measure_scale(folder):
    network, taken = fifty_switches(), set()
    with Lab(network, edge_ports=edge_ports(network), state=folder / "scale.db") as lab:
        wait_for(lab.all_connected, "the switches", 60)

        def create(first, count=1000):
            body = without_conflicts(random_services(range(first, first + count)), taken)
            return timed(partial(call, lab, "POST", "services", body))

        def one_more(first):
            return median(create(first + index, 1) for index in range(21))

        alone, thousands = one_more(20_000), iter(range(0, 10_000, 1000))
        create(next(thousands))
        measure_interference(lab, lambda: create(next(thousands)))

        for first in thousands:
            create(first)
        wait_until_all_up(lab)
        report("One more protected beside 10,000, median", one_more(30_000), alone, "beside none")
        print(f"Peak memory with 10,000 protected: {peak_megabytes(lab)} MB")

        def restart():
            lab.controller.restart(signal.SIGKILL)
            wait_until_all_up(lab)

        def list_rules():
            for name in network.switches:
                lab.ofctl("dump-flows", name)

        seconds = median(timed(restart) for _ in range(ROUNDS))
        print(f"Peak memory after a restart: {peak_megabytes(lab)} MB")
        lab.controller.stop()
        baseline = median(timed(list_rules) for _ in range(ROUNDS))
        report("Restart and resync", seconds, baseline, "ovs-ofctl dump-flows")


def peak_megabytes(lab):
    status = Path(f"/proc/{lab.controller.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) // 1024


if __name__ == "__main__":
    parts = {"failover": measure_failover, "bulk": measure_bulk, "scale": measure_scale}
    with TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](Path(scratch))
