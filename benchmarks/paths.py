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
from time import process_time
from typing import Any

import click
from paths_networks import Mapping, carrier, questions, scattered, synthetic, thin, topology
from paths_textbook import Textbook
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


def check(name: str, question: Mapping, result: Mapping | None, expected: Mapping | None) -> None:
    if result != expected:
        raise click.ClickException(f"{name}: got {result} for {question}, and not {expected}")


def read_cases(file: str) -> Iterator[Mapping]:
    return map(json.loads, gzip.decompress(Path(file).read_bytes()).splitlines())


@main.command()
@click.option("--cases", type=click.Path(exists=True), help="Gzipped JSON Lines of networks.")
def queries(cases: str | None) -> None:
    """Cold queries on eight large networks, in Dijkstras."""
    row("Network", "Switches", "With a path", "Median", "Worst", "Slowest, ms", "PDAAAL")
    gains = []
    for case in read_cases(cases) if cases else generated_cases():
        network = pwe3app.load_network(case["network"])
        times, slowest, found, unit = [], 0.0, 0, dijkstra_seconds(network)
        for question in case["queries"]:
            result = answer(network, question)
            check(case["name"], question, result, question.get("expect", result))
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


@main.command()
@click.argument("cases", type=click.Path(exists=True))
def hard(cases: str) -> None:
    """Queries that each record PDAAAL's time, as a multiple of that time."""
    row("Network", "Query", "Hops", "Dijkstras", "PDAAAL's", "Ratio")
    ratios = []
    for case in read_cases(cases):
        network = pwe3app.load_network(case["network"])
        for question in case["queries"]:
            check(case["name"], question, answer(network, question), question["expect"])
            # Side by side, so that both meet the same load.
            runs = [
                (seconds(partial(ask, network, question)), dijkstra_seconds(network))
                for _ in range(5)
            ]
            ours, theirs = median(a / b for a, b in runs), question["pdaaal_in_dijkstras"]
            ratios.append(ours / theirs)
            ends = f"{question['src']} to {question['dst']}"
            row(case["name"], ends, question["expect"]["hops"], ours, theirs, ratios[-1])
    click.echo(f"Of PDAAAL's time: {geometric_mean(ratios):.2f}, and {max(ratios):.2f} at worst")


@main.command()
def textbook() -> None:
    """Beside a plain backward saturation, on generated networks. It needs no case file."""
    networks = {
        "germany50, carrier": carrier(topology(TOPOLOGIES["germany50"])),
        "tata, carrier": carrier(topology(TOPOLOGIES["tata"])),
        **{f"150 switches, {n} protocols": thin(synthetic(150), n) for n in (4, 6, 8)},
    }
    row("Network", "With a path", "Compared", "Engine, ms", "Textbook, ms", "Ratio", "Worst ratio")
    for name, mapping in networks.items():
        network = pwe3app.load_network(mapping)
        rivals = {each: Textbook(network, each) for each in ("hops", "adaptations")}
        found = [question for question in questions() if answer(network, question)]
        times = []
        for question in found:
            with suppress(Unfinished):
                start, expected = process_time(), rivals[question["objective"]].answer(question)
                theirs = process_time() - start
                times.append((seconds(partial(ask, network, question), runs=1), theirs))
                check(name, question, answer(network, question), expected)
        ratios = [ours / theirs for ours, theirs in times]
        means = (geometric_mean(each) * 1000 for each in zip(*times, strict=True))
        row(name, len(found), len(times), *means, geometric_mean(ratios), max(ratios))


def in_a_fresh_process(file: Path) -> tuple[float, ...]:
    loaded = []
    load = seconds(lambda: loaded.append(pwe3app.load_network(file)), runs=1)
    times = [seconds(partial(ask, loaded[0], each), runs=1) * 1000 for each in questions()]
    (peak_kb,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    unit = dijkstra_seconds(loaded[0]) * 1000
    return load, median(times), max(times), median(times) / unit, int(peak_kb) / 1024


@main.command()
@click.option("--only", type=click.Choice(["carrier", "scattered"]))
def growth(only: str | None) -> None:
    """Time and memory with ten times the switches, and with more protocols."""
    networks = [("carrier", partial(synthetic, size), 4) for size in (50, 500, 5000, 50_000)]
    networks += [("carrier", partial(topology, TOPOLOGIES["world"]), n) for n in (4, 8, 16)]
    networks += [("scattered", partial(synthetic, 150), n) for n in (2, 4, 8)]
    networks += [("scattered", partial(synthetic, 500), 4)]
    titles = ("Load, s", "Median, ms", "Worst, ms", "Median, Dijkstras", "Peak, MB")
    row("Functions", "Switches", "Protocols", *titles)
    with TemporaryDirectory() as folder:
        file = Path(folder, "network.json")
        for kind, graph, protocols in (each for each in networks if only in (None, each[0])):
            equip = carrier if kind == "carrier" else thin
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
