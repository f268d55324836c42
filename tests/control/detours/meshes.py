"""Random networks with many ways round, whose switches each have only some of the functions."""

import random
from itertools import combinations

WIRES = {"mpls": "mpls", "sdh": "mpls", "vlan": "vlan", "qinq": "qinq"}
CLIENTS = ("ethernet", "ip")
_AGREED = {"label_in": 777, "label_out": 888, "next_hop": "02:00:00:00:00:99"}
# Each service's protocol, and the port and frames of each end. The VLANs are among the first that
# the controller uses for tags of its own.
USUAL = [
    ("ethernet", (20, {}), (20, {})),
    ("ethernet", (21, {"vlan": 2}), (21, {"vlan": 3})),
    ("ethernet", (21, {"vlan": 3}), (22, {})),
    ("ip", (21, {"vlan": 4}), (21, {"vlan": 2})),
]
RARE = [
    ("ethernet", (20, {"vlan": "untagged"}), (20, {"vlan": 2})),
    ("ethernet", (20, {"vlan": "7-9,96-127"}), (20, {"vlan": "7-9,96-127"})),
    ("ethernet", (20, {"vlan": 3, "inner_vlan": 2}), (20, {"vlan": 3, "inner_vlan": 4})),
    ("ip", (20, {"vlan": 3, "inner_vlan": 3}), (21, {})),
    ("ethernet", (22, {}), (22, {"pseudowire": _AGREED})),
]


def with_an_underlay(mesh, seed):
    """Some of its switches become members, and any may learn to handle IP as an outer layer."""
    rng, switches = random.Random(seed), mesh["switches"]
    ends = {spec[end]["at"].partition(":")[0] for spec in mesh["services"].values() for end in "az"}
    members = sorted({*rng.sample(sorted(switches), 3), *(x for x in ends if rng.random() < 0.6)})
    for name, switch in switches.items():
        more = ["pass ip", "adapt ip in ip", "adapt ethernet in ip", "convert ip to mpls"]
        more += [f"adapt {x} in {y}" for layer in WIRES for x, y in ((layer, "ip"), ("ip", layer))]
        more = [each for each in more if rng.random() < (0.4 if name in members else 0.15)]
        more += ["convert mpls to ip"] * ("convert ip to mpls" in more)
        switch["functions"] = list(dict.fromkeys([*switch["functions"], *more]))
        switch["profile"] = "ovs" if name in members else switch["profile"]
    address = rng.choice(["192.0.2.{}", "2001:db8::{}"])
    by_port = {f"{name}:30": address.format(n) for n, name in enumerate(members, 1)}
    mesh["links"] = [link for link in mesh["links"] if rng.random() < 0.7]
    device = {"at": f"{members[-1]}:30", "vxlan": {"remote": address.format(99), "vni": 1}}
    mesh["services"]["cloud"] = {"a": "s1:23", "z": device, "fast_reroute": True, "max_depth": 4}
    return mesh | {"underlays": {"wan": {"members": by_port}}}


def random_mesh(seed, *, rare_ends=False):
    """A network file's content, with a service of each kind. Not every one has a path."""
    rng = random.Random(seed)
    names = [f"s{number}" for number in range(1, rng.randint(5, 7) + 1)]
    layers = rng.sample(list(WIRES), rng.randint(2, 3))
    ends = [names[0], names[len(names) // 2]]
    switches = {name: _switch(rng, layers, name in ends) for name in names}
    for dpid, switch in enumerate(switches.values(), 1):
        switch["dpid"] = dpid

    ring = list(zip(names, names[1:] + names[:1], strict=True))
    pairs = ring + rng.sample([x for x in combinations(names, 2) if list(x) != ends], 3)
    ports = {name: iter(range(1, 20)) for name in names}
    links = [
        {"name": f"l{number}", "ends": [f"{name}:{next(ports[name])}" for name in pair]}
        for number, pair in enumerate(pairs)
    ]
    for link in links:
        if rng.random() < 0.15:
            link["mtu"] = rng.choice([1508, 1522, 1526])
        if rng.random() < 0.3:
            link["protocols"] = rng.sample([*layers, *CLIENTS], 3)
    if rng.random() < 0.3:
        for link in rng.sample(links, 3):
            link["risks"] = ["duct"]
    return {
        "version": 1,
        "protocols": {"sdh": {"wire": "mpls"}},
        "switches": switches,
        "links": links,
        "services": dict(_services(rng, ends, names, RARE if rare_ends else USUAL)),
    }


def _switch(rng, layers, is_an_end):
    functions = [f"pass {layer}" for layer in layers if rng.random() < 0.6]
    for outer in layers:
        if rng.random() < (0.6 if is_an_end else 0.25):
            functions += [f"adapt {client} in {outer}" for client in CLIENTS]
        functions += [f"adapt {inner} in {outer}" for inner in layers if rng.random() < 0.22]
    if rng.random() < 0.25:
        one, other = rng.sample(layers, 2)
        functions += [f"convert {one} to {other}", f"convert {other} to {one}"]
    if rng.random() < 0.25:
        functions += [f"pass {client}" for client in CLIENTS]
    if rng.random() < 0.15 and functions:  # The way back may have to differ.
        functions.append("encap {} in {}".format(*rng.sample(layers, 2)))
    return {
        "functions": functions,
        "profile": "openflow13" if rng.random() < 0.25 and not is_an_end else "ovs",
        "max_labels": rng.choice([1, 2, 3, 3, 3]),
    }


def _services(rng, ends, names, kinds):
    for number, (protocol, *places) in enumerate(kinds):
        a, z = (
            {"at": f"{switch}:{port}", **frames}
            for switch, (port, frames) in zip(ends, places, strict=True)
        )
        yield (
            f"service-{number}",
            {
                "a": a,
                "z": z,
                "protocol": protocol,
                "fast_reroute": True,
                "protect": rng.choice(["none", "none", "link", "node"]),
                "objective": rng.choice(["hops", "adaptations"]),
                "max_depth": 4,
                "avoid": [names[-1]] if rng.random() < 0.1 else [],
            },
        )
