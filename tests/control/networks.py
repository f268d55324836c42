"""The network that most tests of the controller use.

         +-- lsr ------------+         mpls
h1 - pe1 +-- bridge ---------+ pe2 - h2    vlan
         +-- far1 --- far2 --+         bare, and one hop longer
"""

from copy import deepcopy

_EDGE = [
    f"{function} {client}{outer}"
    for client in ("ethernet", "ip")
    for function, outer in (("adapt", " in mpls"), ("adapt", " in vlan"), ("pass", ""))
]
_THREE_WAYS = {
    "version": 1,
    "switches": {
        "pe1": {"dpid": 1, "functions": _EDGE},
        "pe2": {"dpid": 2, "functions": _EDGE},
        "lsr": {"dpid": 3, "functions": ["pass mpls"]},
        "bridge": {"dpid": 4, "functions": ["pass vlan"]},
        "far1": {"dpid": 5, "functions": ["pass ethernet", "pass ip"]},
        "far2": {"dpid": 6, "functions": ["pass ethernet", "pass ip"]},
    },
    "hosts": {"h1": {"protocols": ["ethernet", "ip"]}, "h2": {"protocols": ["ethernet", "ip"]}},
    "links": [
        {"ends": ["h1", "pe1:1"], "name": "access1"},
        {"ends": ["h2", "pe2:1"], "name": "access2"},
        {"ends": ["pe1:2", "lsr:1"], "name": "lsr1"},
        {"ends": ["lsr:2", "pe2:2"], "name": "lsr2"},
        {"ends": ["pe1:3", "bridge:1"], "name": "bridge1", "cost": 2},
        {"ends": ["bridge:2", "pe2:3"], "name": "bridge2", "cost": 2},
        {"ends": ["pe1:4", "far1:1"], "name": "far-a", "cost": 2},
        {"ends": ["far1:2", "far2:1"], "name": "far-b", "cost": 2},
        {"ends": ["far2:2", "pe2:4"], "name": "far-c", "cost": 2},
    ],
}
LSR, BRIDGE, FAR = ["pe1", "lsr", "pe2"], ["pe1", "bridge", "pe2"], ["pe1", "far1", "far2", "pe2"]
BLUE = {"a": "h1", "z": "h2", "objective": "cost"}


def three_ways(*, without=(), services=None, **on_core_links):
    network = deepcopy(_THREE_WAYS)
    for link in network["links"][2:]:
        link.update(on_core_links)
    network["links"] = [link for link in network["links"] if link["name"] not in without]
    return network | {"services": services or {}}


def label_ways(**options):
    """The same, where all three ways pass labels."""
    network = three_ways(**options)
    for name in "pe1", "bridge", "far1", "far2":  # The two edges have one list.
        network["switches"][name]["functions"].append("pass mpls")
    return network


def rider(vlan, **fields):
    return on_vlan(vlan, transport="shared") | fields


def on_vlan(vlan, **fields):
    return BLUE | {"a": {"at": "h1", "vlan": vlan}, "z": {"at": "h2", "vlan": vlan}} | fields


def sixty_paths():
    """Two switches with twenty links, and on each three services that share no check."""
    links = [f"l{n}" for n in range(1, 21)]
    edge = {"functions": ["adapt ethernet in mpls"]}
    network = {
        "switches": {"pe1": edge | {"dpid": 1}, "pe2": edge | {"dpid": 2}},
        "hosts": {"h1": {}, "h2": {}},
        "links": [
            *({"ends": [f"h{n}", f"pe{n}:30"]} for n in (1, 2)),
            *({"ends": [f"pe1:{x[1:]}", f"pe2:{x[1:]}"], "name": x} for x in links),
        ],
    }
    services = {}
    for link in links:
        for a, z in ({}, {}), ({}, {"inner_vlan": 5}), ({"inner_vlan": 5}, {"inner_vlan": 5}):
            vlan = {"vlan": len(services) + 1}
            services[f"s{len(services)}"] = {
                "a": {"at": "h1", **vlan, **a},
                "z": {"at": "h2", **vlan, **z},
                "avoid": [each for each in links if each != link],
            }
    return network, services
