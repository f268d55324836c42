"""How fast paths are computed. See docs/performance-paths.md."""

import gzip
import json
import random
import re
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import geometric_mean, mean, median
from tempfile import TemporaryDirectory
from typing import Any

import click
from paths_networks import Mapping, carrier, questions, scattered, synthetic, topology
from paths_timing import Unfinished, ask, dijkstra_seconds, plain_search, seconds

import pwe3app

TOPOLOGIES = {
    "germany50": "sndlib/germany50",
    "tata": "topozoo/TataNld",
    "as7018": "caida/2024-08/7018",
    "americas": "backbone/americas",
    "world": "backbone/world",
}
PLOTTED_SIZES = {
    carrier: (5, 10, 25, 50, 150, 500, 1500, 5000),
    scattered: (5, 10, 25, 50, 150, 500),
}


@click.group(help=__doc__)
def main() -> None:
    pass


def row(*cells: object) -> None:
    texts = (f"{cell:,.{2 * (cell < 10)}f}" if isinstance(cell, float) else cell for cell in cells)
    click.echo(f"| {' | '.join(map(str, texts))} |")


def generated_cases() -> Iterator[Mapping]:
    for name, key in TOPOLOGIES.items():
        yield {"name": f"{name}-carrier", "network": carrier(topology(key)), "queries": questions()}
    for name, protocols, chance in (("tata", 3, 0.3), ("as7018", 3, 0.15), ("americas", 2, 0.35)):
        network = scattered(topology(TOPOLOGIES[name]), protocols, chance)
        yield {"name": f"{name}-scattered", "network": network, "queries": questions()}


def answer(network: pwe3app.Network, question: Mapping) -> Mapping | None:
    with suppress(pwe3app.NoFeasiblePath):
        path = ask(network, question)
        return {"hops": path.hops, "adaptations": path.adaptations}
    return None


@main.command()
@click.option("--cases", type=click.Path(exists=True), help="Gzipped JSON Lines of networks.")
def queries(cases: str | None) -> None:
    """Cold queries on eight large networks, in Dijkstras."""
    lines = gzip.decompress(Path(cases).read_bytes()).splitlines() if cases else None
    row("Network", "Switches", "With a path", "Median", "Worst", "Slowest, ms", "PDAAAL")
    gains = []
    for case in map(json.loads, lines) if lines else generated_cases():
        network = pwe3app.load_network(case["network"])
        times, slowest, found, unit = [], 0.0, 0, dijkstra_seconds(network)
        for question in case["queries"]:
            result = answer(network, question)
            if result != question.get("expect", result):
                raise click.ClickException(f"{case['name']}: got {result} for {question}")
            spent = seconds(partial(ask, network, question))
            slowest = max(slowest, spent)
            if question.get("max_depth") is None:
                times.append(spent / unit)
                found += result is not None
        figures, peer = (median(times), max(times)), case.get("pdaaal_in_dijkstras")
        theirs = f"{peer['median']:,}, {peer['max']:,}" if peer else ""
        row(case["name"], len(network.switches), found, *figures, slowest * 1000, theirs)
        if peer:
            gains.append((peer["median"] / figures[0], peer["max"] / figures[1]))
    if gains:
        typical, worst = map(geometric_mean, zip(*gains, strict=True))
        click.echo(f"Times as fast as PDAAAL: {typical:.1f} at the median, {worst:.0f} at worst")


def in_a_fresh_process(file: Path) -> tuple[float, ...]:
    loaded = []
    load = seconds(lambda: loaded.append(pwe3app.load_network(file)), runs=1)
    times = [seconds(partial(ask, loaded[0], each), runs=1) * 1000 for each in questions()]
    (peak_kb,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    unit = dijkstra_seconds(loaded[0]) * 1000
    return load, median(times), max(times), median(times) / unit, int(peak_kb) / 1024


@main.command()
def growth() -> None:
    """Time and memory with ten times the switches, and with more protocols."""
    networks = [("carrier", partial(synthetic, size), 4) for size in (50, 500, 5000, 50_000)]
    networks += [("carrier", partial(topology, TOPOLOGIES["world"]), n) for n in (4, 8, 16)]
    networks += [("scattered", partial(synthetic, 150), n) for n in (2, 4, 8)]
    titles = ("Load, s", "Median, ms", "Worst, ms", "Median, Dijkstras", "Peak, MB")
    row("Functions", "Switches", "Protocols", *titles)
    with TemporaryDirectory() as folder:
        file = Path(folder, "network.json")
        for kind, graph, protocols in networks:
            equip = carrier if kind == "carrier" else partial(scattered, chance=0.6 / protocols)
            network = equip(graph(), protocols)
            file.write_text(json.dumps(network))
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                figures = pool.submit(in_a_fresh_process, file).result()
            row(kind, f"{len(network['switches']):,}", protocols, *figures)


@main.command()
def constraints() -> None:
    """The queries that a controller asks, on 50 MPLS switches."""
    mapping = carrier(topology(TOPOLOGIES["germany50"]))
    draw = random.Random(0)
    for switch in mapping["switches"].values():
        switch["functions"] = ["adapt ethernet in mpls", "pass mpls"]
    for link in mapping["links"]:
        link.update(mtu=9000, capacity_mbps=1000, delay_ms=draw.randint(1, 20) / 10)
    network = pwe3app.load_network(mapping)
    ends = [draw.sample(list(network.switches), 2) for _ in range(200)]
    avoid = list(network.links)[-4:]
    searches: dict[str, Any] = {
        "One path": pwe3app.shortest_path,
        "With `avoid` and bandwidth": partial(pwe3app.shortest_path, avoid=avoid, bandwidth_mbps=9),
        "With a delay limit": partial(pwe3app.shortest_path, max_delay_ms=4),
        "A link-disjoint pair": pwe3app.disjoint_paths,
        "The 5 best": partial(pwe3app.shortest_paths, k=5),
    }
    row("Installable query", "Mean, ms", "Dijkstras")
    for name, search in searches.items():
        asked = partial(search, network, protocol="ethernet", installable=True)
        spent = mean(seconds(partial(asked, *pair)) for pair in ends)
        row(name, spent * 1000, spent / dijkstra_seconds(network))


def mean_times(network: pwe3app.Network) -> Iterator[tuple[str, float, bool]]:
    """Each method's mean time in ms, and whether it answered every query."""
    asked = questions(8)
    yield "Default engine", mean(seconds(partial(ask, network, q)) for q in asked) * 1000, True
    unfinished = []

    def plain(question: Mapping) -> None:
        try:
            plain_search(network, question)
        except Unfinished:
            unfinished.append(question)

    spent = mean(seconds(partial(plain, q), runs=1) for q in asked)
    yield "Plain search over whole stacks", spent * 1000, not unfinished
    with suppress(pwe3app.InvalidQuery):
        spent = mean(seconds(partial(ask, network, q, "paper"), runs=2) for q in asked)
        yield "The paper's pipeline", spent * 1000, True


@main.command()
@click.argument("out", type=click.Path())
def plot(out: str) -> None:
    """Draw the engine beside the paper's pipeline and a plain search."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, equip in zip(panels, PLOTTED_SIZES, strict=True):
        curves: dict[str, list[tuple[int, float, bool]]] = {}
        for size in PLOTTED_SIZES[equip]:
            for method, *point in mean_times(pwe3app.load_network(equip(synthetic(size)))):
                curves.setdefault(method, []).append((size, *point))
        for method, points in curves.items():
            sizes, times, finished = zip(*points, strict=True)
            (curve,) = axes.loglog(sizes, times, label=method)
            faces = [curve.get_color() if each else "white" for each in finished]
            axes.scatter(sizes, times, 25, faces, edgecolors=curve.get_color(), zorder=3)
        axes.set(title=f"{equip.__name__.capitalize()} functions", xlabel="Switches")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Mean time of a query, ms")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(out, dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    main()
