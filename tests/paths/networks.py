"""Networks for the path tests: written by line, drawn at random, or built to be hard."""

import gzip
import json
import random
from dataclasses import replace
from itertools import pairwise, product

import pytest

import pwe3app
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.paths.path import Path
from pwe3app.paths.query import Query
from tests.paths.reference import best_paths
from tests.support import ROOT, SHARED

PAPER = ROOT / "topologies" / "paper.yaml"


def cases(name):
    """The networks with known answers that lie beside the checkout."""
    file = SHARED / "cases" / f"{name}.jsonl.gz"
    if not file.exists():
        pytest.skip(f"{file} is absent")
    with gzip.open(file, "rt") as lines:
        return [json.loads(line) for line in lines]


def mapping(switches, links, hosts=None, protocols=()):
    """Switches are functions joined by commas, or mappings. A link is "a b", or that and keys."""

    def switch(value):
        keys = {"functions": value} if isinstance(value, str) else dict(value)
        return keys | {"functions": [each for each in keys["functions"].split(", ") if each]}

    def link(value):
        ends, keys = (value, {}) if isinstance(value, str) else value
        return {"ends": ends.split(), **keys}

    return {
        "version": 1,
        "protocols": {name: {} for name in protocols},
        "switches": {name: switch(value) for name, value in switches.items()},
        "hosts": {"h1": {}, "h2": {}} if hosts is None else hosts,
        "links": [link(value) for value in links],
    }


def network(switches, links, hosts=None, protocols=()):
    return pwe3app.load_network(mapping(switches, links, hosts, protocols))


def line(*switches, hosts=None, **link_keys):
    """h1, s1, s2 and so on to h2. Link l0 leaves h1, and ``l2={...}`` gives link l2 more keys."""
    names = [f"s{index}" for index in range(1, len(switches) + 1)]
    links = [
        (f"{a} {b}", {"name": f"l{index}", **link_keys.get(f"l{index}", {})})
        for index, (a, b) in enumerate(pairwise(["h1", *names, "h2"]))
    ]
    return network(dict(zip(names, switches, strict=True)), links, hosts)


def nodes(path):
    return " ".join(step.node for step in path.steps)


def rings(up, down):
    """The only path pushes a multiple of ``up`` labels and pops a multiple of ``down``."""
    switches = {"in": "encap ethernet in mpls", "out": "decap ethernet from mpls"}
    arcs = ["h1 in", "in u0", f"u{up - 1} d0", f"d{down - 1} out", "out h2"]
    for ring, size, function in (
        ("u", up, "encap mpls in mpls"),
        ("d", down, "decap mpls from mpls"),
    ):
        switches |= {f"{ring}{index}": function for index in range(size)}
        arcs += (f"{ring}{index} {ring}{(index + 1) % size}" for index in range(size))
    return network(switches, [(arc, {"oneway": True}) for arc in arcs])


def doubling(levels, shortcut=None, **link_keys):
    """Each level calls the one below it twice, so the only path has 8 * 2**levels - 3 hops.

    The buried protocol remembers which of the two calls is under way.
    """
    switches = {
        "first": "encap ethernet in a",
        "last": "decap ethernet from a",
        "in0": "pass a",
        "out0": "pass a",
    }
    arcs = ["h1 first", f"first in{levels}", f"out{levels} last", "last h2", "in0 out0"]
    for level in range(1, levels + 1):
        below = level - 1
        switches |= {
            f"in{level}": "encap a in a",
            f"back{level}": "decap a from a, decap b from a",
            f"again{level}": "convert a to b",
            f"call{level}": "encap b in a",
            f"out{level}": "convert b to a",
        }
        arcs += [f"in{level} in{below}", f"out{below} back{level}", f"back{level} again{level}"]
        arcs += [f"again{level} call{level}", f"call{level} in{below}", f"back{level} out{level}"]
    links = [(arc, {"oneway": True, **link_keys}) for arc in arcs]
    if shortcut is not None:
        links.append(("first last", shortcut))
    return network(switches, links, protocols="ab")


def random_case(seed, *, constrained=0.3):
    """A network of a few switches with everything that the model allows, and a query on it."""
    draw = random.Random(seed)
    protocols = draw.sample(["ethernet", "ip", "mpls", "vlan", "sdh"], draw.choice([2, 2, 3]))
    names = [f"s{index}" for index in range(draw.randint(2, 6))]
    density, nesting = draw.uniform(0.1, 0.6), draw.choice([0, 0, 0.3])

    def sometimes(chance, **keys):
        return {key: draw.choice(values) for key, values in keys.items() if draw.random() < chance}

    def functions():
        for x, y in product(protocols, repeat=2):
            often = density * (nesting if x == y else 1)
            for chance, *texts in (
                (often * 0.7, f"adapt {x} in {y}"),
                (often * 0.4, f"encap {x} in {y}"),
                (often * 0.4, f"decap {x} from {y}"),
                (0.5 * (x == y), f"pass {x}"),
                (0.08 * (x != y), f"convert {x} to {y}"),
                (0.04 * (x != y), f"convert {x} to {y}", f"convert {y} to {x}"),
            ):
                yield from texts if draw.random() < chance else ()

    switches = {
        name: {"functions": ", ".join(dict.fromkeys(functions()))}
        | sometimes(0.7, domain=["east", "west"])
        | sometimes(0.25, max_labels=[0, 1, 2], profile=["openflow13"])
        for name in names
    }
    hosts = {
        host: {"protocols": protocols[: draw.choice([1, 1, 2])][:: draw.choice([1, -1])]}
        for host in ("h1", "h2")
    }
    pairs = [(name, draw.choice(names[:index][-2:])) for index, name in enumerate(names) if index]
    pairs += (draw.sample(names, 2) for _ in range(draw.randint(0, 4)))
    pairs += [("h1", names[0]), (names[-1], "h2")]
    pairs += ((host, draw.choice(names)) for host in hosts if draw.random() < 0.15)
    pairs += [("h1", "h2")] * (draw.random() < 0.03)
    links = [
        (
            " ".join(pair),
            {"name": f"l{index}"}
            | sometimes(0.7, cost=[0, 0.1, 0.2, 0.3, 2, 5], delay_ms=[0, 0.1, 0.2, 1, 3])
            | sometimes(0.4, capacity_mbps=[10, 20, 30], mtu=[1500, 1504, 1508, 1518, 1522, 1526])
            | sometimes(0.1, oneway=[True], protocols=[protocols[:1], protocols[1:]]),
        )
        for index, pair in enumerate(pairs)
    ]
    drawn = network(switches, links, hosts, ["sdh"])
    arcs = [(link.name, end.node) for link in drawn.links.values() for end in link.ends]
    query = Query(
        draw.choice(["h1", "h1", names[0]]),
        draw.choice(["h2", "h2", "h2", "h1", names[-1], names[0]]),
        draw.choice(["hops", "adaptations", "cost", "delay"]),
        max_depth=draw.choice([1, 2, 2, 3, 4, None]),
        **sometimes(constrained, installable=[True], mtu=[1496, 1500], customer_tag_bytes=[4]),
        **sometimes(constrained, max_delay_ms=[0.3, 1, 2, 3.3, 5], bandwidth_mbps=[10, 15]),
        **sometimes(constrained, reserved_mbps=[dict.fromkeys(draw.sample(arcs, 3), 10)]),
        **sometimes(
            constrained / 2, co_routed=[True], confine_tunnels=[True], protocol=protocols[:2]
        ),
        **sometimes(
            constrained / 2,
            avoid=[frozenset([name]) for name in (*names, *drawn.links, *sorted(drawn.domains))],
        ),
    )
    return drawn, query


def transport_case(seed):
    """A random case between two switches, where more of them than usual handle labels."""
    drawn, query = random_case(seed, constrained=0.15)
    draw, client = random.Random(-seed), ["ethernet", "ip"][seed % 2]
    texts = [f"adapt {client} in mpls", "pass mpls", "adapt mpls in mpls", "adapt mpls in vlan"]
    texts += ["convert mpls to vlan", "convert vlan to mpls", f"pass {client}"]
    source = network_to_mapping(drawn)
    for switch in source["switches"].values():
        more = [x for at, x in enumerate(texts) if draw.random() < (0.8 if at < 2 else 0.2)]
        switch["functions"] = list(dict.fromkeys([*switch.get("functions", ()), *more]))
    a, z = draw.sample(list(drawn.switches), 2)
    ends = {"source": a, "destination": z, "protocol": client}
    return pwe3app.load_network(source), replace(query, **ends, installable=True, is_transport=True)


def routed_case(seed):
    """A random case with risks, and with waypoints, paths to keep away from, or given stacks."""
    drawn, query = random_case(seed, constrained=0.2)
    draw, risks = random.Random(-seed), ["duct", "power", "east", "s1"]

    def at_risk(elements):
        return {
            name: replace(each, risks=frozenset(x for x in risks if draw.random() < 0.08))
            for name, each in elements.items()
        }

    drawn = replace(drawn, switches=at_risk(drawn.switches), links=at_risk(drawn.links))
    switches, nodes = list(drawn.switches), [*drawn.switches, *drawn.hosts]
    if drawn.at_risk and draw.random() < 0.15:
        query = replace(query, avoid=query.avoid | {draw.choice(sorted(drawn.at_risk))})
    if draw.random() < 0.35:
        via = draw.choices([*switches, *switches, *drawn.links], k=draw.choice([1, 1, 2, 3]))
        query = replace(query, via=tuple(via))
    if draw.random() < 0.3:
        ends = draw.choice([(query.source, query.destination), draw.sample(nodes, 2)])
        others, _ = best_paths(drawn, Query(*ends, max_depth=2), visits=40)
        query = replace(query, diverse_from=tuple(Path("hops", steps) for steps in others[:1]))
    if draw.random() < 0.5:
        query = _with_stacks(drawn, query, draw)
    return drawn, query


def _with_stacks(drawn, query, draw):
    """Most stacks are those of a random walk, so that a path is likely."""
    switch = source = draw.choice(list(drawn.switches.values()))
    spoken = sorted({x.takes for each in drawn.switches.values() for x in each.functions} or ["ip"])
    stack = first = tuple(draw.choices(spoken, k=draw.choice([1, 2, 2, 3])))
    destination, last = source, first
    for _ in range(draw.randint(1, 5)):
        if stacks := [after for each in switch.functions if (after := each.apply(stack))]:
            destination, last = switch, (stack := draw.choice(stacks))
            peers = [link.end_opposite(switch.name).node for link in drawn.links_at[switch.name]]
            switch = drawn.switches.get(draw.choice(peers), switch)

    def domains(layers):
        return draw.choice([(), tuple(draw.choices(["east", "west", None], k=len(layers) - 1))])

    start = {"source": source.name, "source_stack": first, "opened_in": domains(first)}
    end = {"destination": destination.name, "destination_stack": last, "closed_in": domains(last)}
    sealed = {"sealed_layers": draw.randrange(min(len(first), len(last)))}
    depth = query.max_depth and query.max_depth + 1
    return replace(query, max_depth=depth, **draw.choice([start, end, start | end | sealed]))
