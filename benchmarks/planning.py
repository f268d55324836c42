"""Publishing a large domain, and trying every single failure, each beside a baseline.

Usage: python benchmarks/planning.py [publish] [whatif]
"""

import json
import os
import random
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx
from paths_networks import Mapping, synthetic, topology

MPLS = ["adapt ethernet in mpls", "pass mpls"]
MIXED = [*MPLS, "pass ethernet", "adapt ethernet in vlan", "pass vlan"]
MIXED += ["adapt vlan in mpls", "adapt mpls in mpls"]


def domain(switches: int, borders: int, *, mixed: bool) -> Mapping:
    """Every link has a cost and a delay of its own, so that the four objectives all differ."""
    draw, graph = random.Random(0), synthetic(switches)
    edge = draw.sample(list(graph), borders)

    def functions(node: str) -> list[str]:
        if mixed:
            return [each for each in MIXED if draw.random() < 0.35] + MPLS * (node in edge)
        return MPLS if node in edge else ["pass mpls"]

    inner = [
        {
            "ends": [f"n{a}", f"n{b}"],
            "cost": draw.randint(1, 20),
            "delay_ms": draw.randint(1, 50) / 10,
        }
        for a, b in graph.edges
    ]
    return {
        "switches": {f"n{x}": {"domain": "core", "functions": functions(x)} for x in graph},
        "hosts": {f"h{x}": {} for x in edge},
        "links": inner + [{"ends": [f"h{x}", f"n{x}"]} for x in edge],
    }


def loaded(**settings: object) -> Mapping:
    """A real backbone of 50 switches and 88 links, with 1,000 services between random switches."""
    draw, graph = random.Random(0), topology("sndlib/germany50")
    ends = (draw.sample(list(graph), 2) for _ in range(1000))
    return {
        "switches": {f"n{node}": {"functions": MPLS} for node in graph},
        "links": [{"ends": [f"n{a}", f"n{b}"], "capacity_mbps": 10_000} for a, b in graph.edges],
        "services": {
            f"s{vlan}": {
                "a": {"at": f"n{a}:100", "vlan": vlan},
                "z": {"at": f"n{z}:100", "vlan": vlan},
                **settings,
            }
            for vlan, (a, z) in enumerate(ends, 1)
        },
    }


def pwe3(*arguments: object) -> tuple[float, float]:
    """Seconds on the clock, and of processor time."""
    start, before = time.monotonic(), sum(os.times()[2:4])
    command = [Path(sys.executable).with_name("pwe3"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode in (0, 1), done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return time.monotonic() - start, sum(os.times()[2:4]) - before


def plain_distances(network: Mapping) -> float:
    """NetworkX's Dijkstra from every border for four objectives, blind to protocols."""
    graph = nx.Graph((*link["ends"], {"weight": link.get("cost", 1)}) for link in network["links"])
    start = time.process_time()
    for host in [*network["hosts"]] * 4:
        nx.single_source_dijkstra_path_length(graph, host)
    return time.process_time() - start


def publish(folder: Path) -> None:
    file, out = folder / "core.json", folder / "summary.json"
    print("functions  switches  borders   offers   file    time     CPU  against plain Dijkstra")
    for mixed, switches, borders in (
        *((False, 100, 20), (False, 500, 20), (False, 2000, 20), (False, 500, 40)),
        *((True, 100, 20), (True, 500, 20)),
    ):
        network = domain(switches, borders, mixed=mixed)
        file.write_text(json.dumps(network))
        seconds, cpu = pwe3("publish", file, "core", "-o", out)
        offers = len(json.loads(out.read_text())["offers"])
        print(
            f"{'mixed' if mixed else 'MPLS':9} {switches:9,} {borders:8} {offers:8,}"
            f" {out.stat().st_size / 1e6:4.1f} MB {seconds:5.1f} s {cpu:5.1f} s"
            f" {cpu / plain_distances(network):6.0f} x",
            flush=True,
        )


def whatif(folder: Path) -> None:
    file = folder / "backbone.json"
    print("1,000 services              time     CPU  against one failure")
    for case, settings in {
        "unprotected": {},
        "protected": {"protect": "link"},
        "protected, with bandwidth": {"protect": "link", "bandwidth_mbps": 10},
    }.items():
        network = loaded(**settings)
        file.write_text(json.dumps(network))
        _, one = pwe3("whatif", file, "--fail", "--".join(network["links"][0]["ends"]))
        seconds, cpu = pwe3("whatif", file)
        print(f"{case:25} {seconds:5.1f} s {cpu:5.1f} s {cpu / one:6.1f} x", flush=True)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        for part in (publish, whatif):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(name))
