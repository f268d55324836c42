"""Four operators. North and south each join west to east, and north has two ways inside.

                  north: n1 ------- n3      (the short way; n2 is the other)
                        /  \\- n2 -/  \\
h1 - w1 - w2 ----------+              +---- e1 - e2 - h2
                        \\            /
                  south: s1 - s2 - s3
"""

CAPACITY = 100
_EDGE = [f"adapt {x} in {y}" for x in ("ethernet", "ip") for y in ("vlan", "mpls")]
_SWITCHES = {
    "west": {"w1": _EDGE, "w2": ["pass mpls", "adapt vlan in mpls", "pass vlan"]},
    "north": {name: ["pass mpls"] for name in ("n1", "n2", "n3")},
    "south": {name: ["pass mpls", "pass vlan"] for name in ("s1", "s2", "s3")},
    "east": {"e1": ["pass mpls", "adapt vlan in mpls", "pass vlan"], "e2": _EDGE},
}
_LINKS = {
    "w": ("w1:2", "w2:1"),
    "w-spare": ("w1:3", "w2:4"),
    "wn": ("w2:2", "n1:1"),
    "n-short": ("n1:2", "n3:1"),
    "n-a": ("n1:3", "n2:1"),
    "n-b": ("n2:2", "n3:3"),
    "ne": ("n3:2", "e1:1"),
    "ws": ("w2:3", "s1:1"),
    "s-a": ("s1:2", "s2:1"),
    "s-b": ("s2:2", "s3:1"),
    "se": ("s3:2", "e1:2"),
    "e": ("e1:3", "e2:2"),
}
LINKS = list(_LINKS)
NORTH, SOUTH = ["west", "north", "east"], ["west", "south", "east"]


def four_domains(**by_link):
    named = ((name, domain, x) for domain, own in _SWITCHES.items() for name, x in own.items())
    speaks = {"protocols": ["ethernet", "ip"]}
    return {
        "switches": {
            name: {"dpid": dpid, "domain": domain, "functions": functions}
            for dpid, (name, domain, functions) in enumerate(named, 1)
        },
        "hosts": {"h1": speaks, "h2": speaks},
        "links": [
            {"ends": ["h1", "w1:1"]},
            {"ends": ["h2", "e2:1"]},
            *(
                {"name": name, "ends": list(ends), "capacity_mbps": CAPACITY, "delay_ms": 1}
                | by_link.get(name.replace("-", "_"), {})
                for name, ends in _LINKS.items()
            ),
        ],
    }


def across(vlan=None, **fields):
    tagged = {"vlan": vlan} if vlan else {}
    return {"a": {"at": "h1", **tagged}, "z": {"domain": "east", "at": "h2", **tagged}} | fields
