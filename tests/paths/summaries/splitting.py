"""A whole network, cut into the files that its owners would keep."""

import random
from itertools import product

import pwe3app
from pwe3app.model.summaries.summary_file import summary_to_json
from pwe3app.paths.summaries.publishing import publish


def domain_of(whole, node):
    return whole["switches"].get(node, {}).get("domain")


def owners_file(whole, domain):
    """Its own switches and their links. Of a neighbour, only the name and the domain."""
    links = [x for x in whole["links"] if domain in (domain_of(whole, end) for end in x["ends"])]
    near = {end for link in links for end in link["ends"]}
    return whole | {
        "switches": {
            name: switch if switch.get("domain") == domain else {"domain": switch.get("domain")}
            for name, switch in whole["switches"].items()
            if name in near or switch.get("domain") == domain
        },
        "links": links,
    }


def with_summaries(whole, domains, depth, folder):
    """The file of someone who has only the summaries of these domains."""
    files = [folder / f"{domain}.json" for domain in domains]
    for domain, file in zip(domains, files, strict=True):
        own = pwe3app.load_network(owners_file(whole, domain))
        file.write_text(summary_to_json(publish(own, domain, depth)), encoding="utf-8")
    return whole | {
        "summaries": list(map(str, files)),
        "switches": {n: s for n, s in whole["switches"].items() if s.get("domain") not in domains},
        "links": [
            link
            for link in whole["links"]
            if not any({domain_of(whole, end) for end in link["ends"]} == {x} for x in domains)
        ],
    }


def random_domains(seed):
    """h1, west, core, east and h2 in a row, with everything that the model allows."""
    draw = random.Random(seed)
    protocols = draw.sample(["ethernet", "ip", "mpls", "vlan", "sdh"], draw.choice([2, 2, 3]))
    density, nesting = draw.uniform(2, 4.5) / len(protocols) ** 3, draw.choice([0, 0.4])
    lopsided = draw.choice([0, 0.3])

    def sometimes(chance, **keys):
        return {key: draw.choice(values) for key, values in keys.items() if draw.random() < chance}

    def functions():
        for x, y in product(protocols, repeat=2):
            often = density * (nesting if x == y else 1)
            for chance, *texts in (
                (often * 0.8, f"adapt {x} in {y}"),
                (often * lopsided, f"encap {x} in {y}"),
                (often * lopsided, f"decap {x} from {y}"),
                (0.6 * (x == y), f"pass {x}"),
                (0.3 * lopsided * (x != y), f"convert {x} to {y}"),
                (0.04 * (x != y), f"convert {x} to {y}", f"convert {y} to {x}"),
            ):
                yield from texts if draw.random() < chance else ()

    sizes = {"west": draw.randint(1, 2), "core": draw.randint(3, 7), "east": draw.randint(1, 3)}
    members = {x: [f"{x[0]}{index}" for index in range(size)] for x, size in sizes.items()}
    switches = {
        name: {"domain": domain, "functions": list(functions())}
        | sometimes(0.2, max_labels=[0, 1, 2, 5], profile=["openflow13"])
        for domain, names in members.items()
        for name in names
    }
    west, core, east = members.values()
    pairs = [("h1", "w0"), (west[-1], "c0"), (core[-1], "e0"), (east[-1], "h2")]
    pairs += [("w0", draw.choice(core)), (draw.choice(core), east[-1])] * draw.randint(0, 1)
    pairs += [("w0", east[-1])] * (draw.random() < 0.3)
    for names in members.values():
        pairs += [(x, draw.choice(names[:index][-2:])) for index, x in enumerate(names) if index]
    pairs += (draw.sample(core, 2) for _ in range(draw.randint(0, 4)))
    pairs += (draw.sample(list(switches), 2) for _ in range(draw.randint(0, 2)))
    return {
        "protocols": {"sdh": {}},
        "switches": switches,
        "hosts": {host: {"protocols": protocols[: draw.choice([1, 2])]} for host in ("h1", "h2")},
        "links": [
            {"ends": list(pair), "name": f"l{index}"}
            | sometimes(0.7, cost=[0, 0.1, 0.2, 0.3, 2, 5], delay_ms=[0, 0.1, 0.2, 1, 3])
            | sometimes(0.3, capacity_mbps=[10, 20], mtu=[1504, 1508, 1518, 1522, 1526, 1530])
            | sometimes(lopsided / 3, oneway=[True])
            | sometimes(0.05, protocols=[protocols[:1], protocols[1:]])
            for index, pair in enumerate(pairs)
        ],
    }
