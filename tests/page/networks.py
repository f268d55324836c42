"""Networks that try the page."""

import random

EDGE = ["adapt ethernet in mpls", "pass mpls"]


def backbone(switches=500, domains=10):
    """Each domain is a ring with chords, joined to the next two. Every fifth switch has a host."""
    rng = random.Random(1)
    size = switches // domains

    def name(domain, index):
        return f"d{domain % domains}-s{index % size}"

    nodes, hosts, links = {}, {}, []
    for domain in range(domains):
        for index in range(size):
            here = name(domain, index)
            functions = ["pass mpls"] if index % 5 else EDGE
            nodes[here] = {
                "dpid": 1000 + len(nodes),
                "domain": f"d{domain}",
                "functions": functions,
            }
            links.append([here, name(domain, index + 1)])
            if index % 2:
                links.append([here, name(domain, index + rng.randint(2, size // 4))])
            if index % 5 == 0:
                hosts[f"h-{here}"] = {}
                links.append([f"h-{here}", here])
        for step in (1, 1, 2):
            links.append(
                [name(domain, rng.randrange(size)), name(domain + step, rng.randrange(size))]
            )
    return {
        "version": 1,
        "switches": nodes,
        "hosts": hosts,
        "links": [{"ends": ends} for ends in links],
    }


IMAGE = "<img src=x onerror=alert(1)>"
BOLD = "<b>a/b&c?#%"
DOMAIN = "</text><script>alert(2)</script>"
SERVICE = "<svg onload=alert(3)> & 100%?#"
LINK = '"><i>north</i>'

# Names with markup, a path that must loop through gateway, parallel links and a one-way link.
AWKWARD = {
    "version": 1,
    "switches": {
        "pe1": {"domain": "west", "functions": EDGE},
        "edge": {"domain": "west", "functions": ["pass ethernet", "pass mpls"]},
        "gateway": {"domain": "west", "functions": ["adapt ethernet in mpls"]},
        IMAGE: {"domain": DOMAIN, "functions": ["pass mpls"]},
        BOLD: {"domain": DOMAIN, "functions": ["pass mpls"]},
        "pe2": {"functions": EDGE},
    },
    "hosts": {name: {} for name in ("h1", "h2", "h3", "h4", "loopy", "far")}
    | {"router": {"protocols": ["ip"]}},
    "links": [
        *({"ends": [host, "pe1"]} for host in ("h1", "h3")),
        *({"ends": [host, "pe2"]} for host in ("h2", "h4", "far", "router")),
        {"ends": ["loopy", "edge"]},
        {"ends": ["edge", "gateway"], "name": "spur"},
        {"ends": ["edge", "pe1"], "protocols": ["mpls"]},
        {"ends": ["pe1", IMAGE], "name": "first"},
        {"ends": [IMAGE, "pe1"], "name": "twin", "cost": 9},
        {"ends": [IMAGE, "pe2"], "name": LINK},
        {"ends": ["pe1", BOLD], "name": "south-west", "cost": 2},
        {"ends": [BOLD, "pe2"], "name": "south-east", "cost": 2},
        {"ends": ["pe1", "pe2"], "name": "express", "oneway": True, "cost": 50},
    ],
    "services": {
        SERVICE: {"a": "h1", "z": "h2", "objective": "cost", "protect": "node"},
        "detour": {"a": "loopy", "z": "far"},
    },
}
