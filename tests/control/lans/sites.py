"""Networks for LANs, and where their frames come out."""

from collections import Counter

from pwe3app.model.service import End
from tests.control.world import World
from tests.forwarding.lan_reference import BROADCAST, Lan

EDGE = ["adapt ethernet in mpls", "adapt ethernet in vlan"]


def star(count=3, **on_links):
    """Each site is on an MPLS switch, and at twice the cost on a VLAN switch."""
    sites = [f"pe{n}" for n in range(1, count + 1)]
    functions = dict.fromkeys(sites, EDGE) | {"lsr": ["pass mpls"], "metro": ["pass vlan"]}
    return {
        "switches": {x: {"dpid": n, "functions": functions[x]} for n, x in enumerate(functions, 1)},
        "hosts": {f"h{n}": {} for n in range(1, count + 1)},
        "links": [
            link
            for n, site in enumerate(sites, 1)
            for link in (
                {"name": f"access{n}", "ends": [f"h{n}", f"{site}:1"]},
                {"name": f"lsr{n}", "ends": [f"{site}:2", f"lsr:{n}"], **on_links},
                {"name": f"metro{n}", "ends": [f"{site}:3", f"metro:{n}"], "cost": 2, **on_links},
            )
        ],
    }


def campus(ends=("h1", "h2", "h3"), source=None, **fields):
    world = World(source or star())
    world.put("lan", ends=ends, **{"objective": "cost"} | fields)
    return world


def end_of(written):
    return End(at=written) if isinstance(written, str) else End(**written)


def reference(world, name="lan"):
    spec = world.core.services[name].spec
    return Lan({end: world.place_of(end)[0] for end in spec.ends}, spec.mac_limit)


def as_on_the_wire(world, owed):
    return Counter((*world.place_of(end)[:2], frame) for end, frame in owed.elements())


def reached(world, source, host=1, to=BROADCAST):
    """The hosts that get a frame from an address of that number at the end ``source``."""
    frame = to + address(host) + b"\x88\xb5" + bytes(46)
    end = end_of(source)
    left = world.receive(*world.place_of(end)[:2], end.selection.dressed(frame))
    links = (world.network.link_on_port.get((switch, port)) for switch, port, _ in left)
    return sorted(link.ends[0].node for link in links if link)


def address(host):
    return bytes([2, 0xAA, 0, 0, 0, host])


def learnt(world, name="lan"):
    found = world.call(world.core.bridges.learnt(world.core.services[name])).addresses
    return {(mac.to_bytes(6).hex(":"), part.ends[0]) for mac, part in found}
