"""How long reading takes: against the bare parsers, and with ten times the switches.

Usage: python benchmarks/reading.py [CASES.jsonl.gz]
With a case file, its largest network is timed too.
"""

import gzip
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import networkx as nx
import yaml

from pwe3app.model.files.writer import network_to_yaml
from pwe3app.model.importing.importer import import_graph
from pwe3app.model.reader import load_network

SIZES = (4_000, 40_000)
RUNS = 3

Reader = Callable[[str], object]


def bare_yaml(file: str) -> object:
    return yaml.load(Path(file).read_bytes(), yaml.CSafeLoader)


def bare_json(file: str) -> object:
    return json.loads(Path(file).read_bytes())


READERS: dict[str, tuple[Reader, Reader]] = {
    "yaml": (load_network, bare_yaml),
    "json": (load_network, bare_json),
    "gml": (import_graph, nx.read_gml),
    "graphml": (import_graph, nx.read_graphml),
}


def write_files(folder: Path, switches: int) -> None:
    """A ring with chords, at one and a half links to a switch, in every format."""
    graph = nx.cycle_graph(switches)
    graph.add_edges_from((node, (node + 37) % switches) for node in range(0, switches, 2))
    graph = nx.relabel_nodes(graph, "s{}".format)
    functions = ["adapt ethernet in mpls", "pass mpls"]
    mapping = {
        "switches": {name: {"dpid": n, "functions": functions} for n, name in enumerate(graph, 1)},
        "links": [{"ends": ends, "delay_ms": 1.5} for ends in graph.edges],
    }
    (folder / "net.json").write_text(json.dumps(mapping))
    (folder / "net.yaml").write_text(network_to_yaml(load_network(mapping)))
    nx.write_gml(graph, folder / "net.gml")
    nx.write_graphml(graph, folder / "net.graphml")


def seconds(read: Reader, file: Path) -> float:
    """The least processor time of a few runs."""
    times = []
    for _ in range(RUNS):
        start = time.process_time()
        read(str(file))
        times.append(time.process_time() - start)
    return min(times)


def largest_network(cases: str) -> dict[str, Any]:
    with gzip.open(cases) as lines:
        networks = (json.loads(line)["network"] for line in lines)
        return max(networks, key=lambda network: len(network["switches"]))


def main() -> None:
    with TemporaryDirectory() as name:
        small, large = (Path(name, str(size)) for size in SIZES)
        for folder, size in zip((small, large), SIZES, strict=True):
            folder.mkdir()
            write_files(folder, size)
        print(f"format  {SIZES[0]:>8,} {SIZES[1]:>8,}  growth  against the bare parser")
        for format_, (ours, bare) in READERS.items():
            few, many = (seconds(ours, folder / f"net.{format_}") for folder in (small, large))
            ratio = few / seconds(bare, small / f"net.{format_}")
            print(f"{format_:7} {few:7.2f}s {many:7.2f}s {many / few:6.1f}x {ratio:6.1f}x")
        for cases in sys.argv[1:]:
            network, file = largest_network(cases), Path(name, "case.json")
            file.write_text(json.dumps(network))
            print(f"{len(network['switches']):,} switches: {seconds(load_network, file):.2f}s")


if __name__ == "__main__":
    main()
